import * as Effect from "effect/Effect"
import { array, invalidConfig, record, text } from "#core/model"
import { Redis } from "#core/Redis"
import type { RedisError } from "#core/RedisError"
import type { Deployment, Fields, Server } from "../deployment.ts"
import { type Entry, someAtOnce } from "./entry.ts"

const instances = array(record(text))

const ask = (entry: Entry, ...args: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Fields>, RedisError> =>
  Effect.map(entry.client.run(Redis.raw("SENTINEL", ...args)), instances)

export const surveySentinel: (entry: Entry, name: string | undefined) => Effect.Effect<Deployment, RedisError> =
  Effect.fnUntraced(function* (entry, wanted) {
    const groups = yield* ask(entry, "MASTERS")
    const matching = groups.filter(({ name }) => wanted === undefined || name === wanted)
    if (matching.length !== 1) {
      const names = groups.map(({ name }) => name).join(", ")
      return yield* invalidConfig(
        groups.length === 0
          ? "the Sentinel watches no primary"
          : `the Sentinel watches ${names}: choose one with --name`
      )
    }
    const [group] = matching
    const name = group.name!
    const visit =
      (role: Server["role"]) =>
      ({ ip = "", port, flags = "", "master-link-status": link }: Fields) =>
        entry.visit({ host: ip, port: Number(port), role, down: /[so]_down/.test(flags) || link === "err" })
    const [primary, replicas, others] = yield* Effect.all(
      [
        visit("primary")(group),
        Effect.flatMap(ask(entry, "REPLICAS", name), (all) => Effect.forEach(all, visit("replica"), someAtOnce)),
        Effect.flatMap(ask(entry, "SENTINELS", name), (all) => Effect.forEach(all, visit("sentinel"), someAtOnce))
      ],
      someAtOnce
    )
    return {
      kind: "sentinel",
      shards: [{ primary, replicas }],
      group: {
        name,
        quorum: Number(group.quorum),
        downAfter: Number(group["down-after-milliseconds"]),
        sentinels: [yield* entry.self("sentinel", false), ...others]
      }
    }
  })
