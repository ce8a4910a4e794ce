import { type Duration, Effect } from "effect"
import { Redis, type RedisTypes as T, type TypedRedis } from "redwheel"

type Readable<A extends Duration.Input | undefined> = A

// Effect can read each duration in the named options.
export type Durations = Readable<
  | T.ClientFilter["olderThan"]
  | T.ConsumeOptions["reclaimAfter"]
  | T.FailoverOptions["timeout"]
  | T.HsetexOptions["ttl"]
  | T.MigrateOptions["timeout"]
  | T.ReadExpiry["ttl"]
  | T.RestoreOptions["ttl" | "idleTime"]
  | T.SetOptions<unknown>["ttl"]
  | T.WriteExpiry["ttl"]
  | T.XautoclaimOptions["minIdle"]
  | T.XclaimOptions["minIdle" | "idle"]
  | T.XpendingOptions["minIdle"]
  | T.XreadOptions["block"]
  | T.XreadgroupOptions["block"]
>

// They can still be extended, and passed on by generic code.
interface Worker<E> extends T.ConsumeOptions<E> {
  readonly stream: string
}
export const work = <E>(worker: Worker<E>) => [
  Redis.consume(worker.stream, worker),
  Effect.sleep(worker.reclaimAfter ?? 5)
]
export const store = <Types extends T.Types>(
  redis: TypedRedis<Types>,
  key: Types["keyIn"],
  value: Types["valueIn"],
  options: T.SetOptions<Types["valueIn"]>
) => redis.set(key, value, options)
export const read = <Pairs extends boolean>(options: T.XreadOptions<Pairs>) => Redis.xread({ s: "0" }, options)

export const ttls: ReadonlyArray<T.SetOptions<string>> = [{ ttl: 5 }, { ttl: "5 seconds" }, { ttl: { minutes: 1 } }, {}]
export const widest = (ttl: Duration.Input): T.WriteExpiry => ({ ttl })
// @ts-expect-error: the options still exclude each other
export const both: T.SetOptions<string> = { nx: true, xx: true }

const short: T.SetOptionsInput<string> = { ttl: "60s" }
export const texts = [Redis.set("k", "v", short), Redis.set("k", "v", { ttl: "60s" })]
