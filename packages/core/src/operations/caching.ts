import { cached } from "../internal/features/cache/cached.ts"
import type { Command } from "../internal/model/client.ts"

/** Reads that the client remembers. */
export interface Caching {
  /**
   * Answers a read from the client's memory until the server says that one of its keys changed. The policy's `cache`
   * section bounds the memory. This client's writes show at once, and others' when their invalidation arrives; if the
   * connection goes silent, hits stop within two seconds.
   *
   * Writes, scripts, keyless commands and reads that change by themselves, such as TTL, fail with `InvalidArgument`.
   * Inside a transaction or `Redis.watch`, the read goes to the server.
   *
   * @example
   * const profile = yield* Redis.cached(Redis.hgetall("user:1"))
   */
  cached<A>(command: Command<A>): Command<A>
}

export const caching: Caching = { cached }
