import { expect, it } from "@effect/vitest"
import { Option, Result } from "effect"
import { Redis } from "redwheel"
import { PrimaryReplica } from "redwheel/cluster"
import { Fault, FaultProxy, RedisServer } from "redwheel/testing"
import { replicaOf } from "../../core/test/support.ts"
import { on, scenario } from "./support.ts"

it.live(
  "a hedge does not take a read past the confirmed write before it",
  scenario(function* () {
    const primary = yield* RedisServer.make()
    const [replica, proxy] = [yield* replicaOf(primary), yield* FaultProxy.make({ target: primary })]
    const policy = { confirm: { replicas: 1 }, hedge: { enabled: true, delay: 5 } }
    const client = yield* PrimaryReplica.make({ seeds: [proxy.url, replica.url], policy })
    yield* proxy.faults.inject(Fault.delay(300, { command: "SET", on: "request" }))
    const results = yield* on(client, Redis.pipeline([Redis.set("k", "v"), Redis.get("k")]))
    expect(results).toEqual([true, Option.some("v")].map(Result.succeed))
  })
)
