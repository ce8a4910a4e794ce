// What compiled against the first release, and reads or implements a type that has grown since.
import { type Duration, Effect } from "effect"
import { type RedisClient, TimingWheel } from "redwheel"
import type { Memory, TestCluster, TestRedis, TestSentinel } from "redwheel/testing"

export const tick = (options: TimingWheel.Options) => Effect.sleep(options.tick ?? 1)
export const expiry = (credentials: RedisClient.Credentials) => Effect.sleep(credentials.expiresIn ?? 0)

declare const later: (delay: Duration.Input, callback: () => void) => () => void
export const wheel: TimingWheel.Service = {
  scheduleUnsafe: (delay, callback) => later(delay, callback),
  size: Effect.succeed(0)
}

export const probe: Memory.Probe = {
  call: () => Effect.succeed("OK"),
  executedWrites: Effect.succeed([]),
  survivingWrites: Effect.succeed([]),
  connections: Effect.succeed(0)
}

// Callers keep what was added.
export const coarse = TimingWheel.layer({ tick: "5ms" })
export const evict = (servers: TestRedis.Service | TestCluster.Service | TestSentinel.Service | Memory.Node) =>
  servers.evict("*")
