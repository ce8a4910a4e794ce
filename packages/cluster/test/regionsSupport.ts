import { Effect, Layer } from "effect"
import { TestClock } from "effect/testing"
import { RedisClient } from "redwheel"
import { Failover } from "redwheel/cluster"
import { TestRedis } from "redwheel/testing"
import { eventsOf, on, scenario } from "./support.ts"

export const layerOf = (region, options?) => Layer.effect(RedisClient, region.client(options))

/** Moves the clock in steps, between which the bytes arrive. */
export const passing = (regions) =>
  Effect.fnUntraced(function* (seconds: number) {
    const settle = Effect.forEach([...regions, ...regions], (region) => region.settle)
    for (let step = 0; step < seconds * 4; step++) yield* Effect.andThen(settle, TestClock.adjust(250))
    yield* settle
  })

/** With the default checks. East is the heavier. */
export const withRegions = (
  { kinds = [TestRedis, TestRedis], client: own = {}, west: westOnly = {}, servers = {}, ...options },
  body
) =>
  scenario(function* () {
    const config = ["notify-keyspace-events KEA"]
    const east = yield* kinds[0].make({ hostname: "east.invalid", config, persistence: true, ...servers })
    const west = yield* kinds[1].make({ hostname: "west.invalid", config, persistence: true, ...servers })
    const members = [
      { name: "east", layer: layerOf(east, own), weight: 2 },
      { name: "west", layer: layerOf(west, { ...own, ...westOnly }) }
    ]
    const client = yield* Failover.make({ members, ...options })
    const pass = passing([east, west])
    yield* pass(1)
    const states = Effect.map(client.members, (all) => all.map(({ state }) => state))
    const { tagged } = yield* eventsOf(client)
    yield* on(client, () => body({ east, west, client, pass, states, tagged }))
  })
