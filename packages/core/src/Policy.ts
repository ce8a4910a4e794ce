/**
 * Everything that is tunable, as data: timeouts, retries, reconnects, queues and pools. A policy comes from code, from
 * the environment or from a JSON file, and a running client can take a new one.
 */
import type * as Config from "effect/Config"
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Result from "effect/Result"
import type * as Schema from "effect/Schema"
import type * as Stream from "effect/Stream"
import { checked } from "./internal/model/command/checkedOptions.ts"
import * as environment from "./internal/model/policy/config.ts"
import { explainPolicy, type Explanation } from "./internal/model/policy/explain.ts"
import * as file from "./internal/model/policy/file.ts"
import * as layout from "./internal/model/policy/layout.ts"
import type { DurationInput, Input, Override, Policy, RetryOptions } from "./internal/model/policy/model.ts"
import * as overrides from "./internal/model/policy/override.ts"
import * as block from "./internal/model/policy/retry.ts"
import { complete, PolicySchema } from "./internal/model/policy/schema.ts"
import type { RedisError } from "./RedisError.ts"

export type { Explanation } from "./internal/model/policy/explain.ts"
export type {
  Backoff,
  CommandInput,
  ConfirmInput,
  DurationInput,
  Input,
  Override,
  Policy,
  RetryInput,
  RetryOptions
} from "./internal/model/policy/model.ts"
export type { ReadFrom, Resend } from "./internal/model/policy/settings.ts"

/** The policy of a client that was given none. */
export const defaults: Policy = layout.defaults

/**
 * Starting points. Pass one as `policy`, or adjust it with `make`.
 *
 * - `cache` fails fast: within half a second, and at once while a node keeps failing.
 * - `store` waits up to 45 seconds, which rides out 30 seconds of a read-only or absent primary.
 * - `atMostOnce` never sends again a command that may have run, not even a read, except under `Redis.once`
 *   and for the steps of a `Lock` or a `SharedCache`.
 * - `exactlyOnce` treats every write as if it were in `Redis.once`.
 */
export const presets: {
  readonly cache: Input
  readonly store: Input
  readonly atMostOnce: Input
  readonly exactlyOnce: Input
} = {
  cache: {
    timeout: { connect: "1 second", attempt: "200 millis", total: "500 millis" },
    retry: { maxAttempts: 2, backoff: { kind: "fullJitter", base: "20 millis", cap: "50 millis" } },
    breaker: { enabled: true, cooldown: "1 second" },
    queue: { drainTimeout: "500 millis" },
    pool: { maxWait: "200 millis" }
  },
  store: {
    timeout: { attempt: "5 seconds", total: "45 seconds" },
    retry: { maxAttempts: "infinite", backoff: { base: "100 millis", cap: "2 seconds" } },
    pool: { maxWait: "45 seconds" }
  },
  atMostOnce: { timeout: { failover: "off" }, retry: { resend: "none" } },
  exactlyOnce: { retry: { once: true } }
}

/**
 * Decodes an `Input` to a complete policy, and encodes a policy to plain JSON data. Encoding leaves out the members
 * that only code can give: Schedules, the predicate and the hook.
 */
export const schema: Schema.Codec<Policy, unknown> = PolicySchema

/**
 * Lays each input over the one before, starting from the defaults. Fails with `InvalidConfig` and the path of what is
 * wrong.
 */
export const make = (...inputs: ReadonlyArray<Input>): Effect.Effect<Policy, RedisError> =>
  Effect.suspend(() => Effect.fromResult(complete(defaults, ...inputs)))

/**
 * Like `make`, but throws the `RedisError`. For policies written in code.
 *
 * @example
 * Policy.makeUnsafe(Policy.presets.cache, { timeout: { total: "100ms" } })
 */
export const makeUnsafe = (...inputs: ReadonlyArray<Input>): Policy => Result.getOrThrow(complete(defaults, ...inputs))

/**
 * Reads a policy from the environment: `REDIS_POLICY_TIMEOUT_TOTAL=2s`, `REDIS_POLICY_RETRY_MAX_ATTEMPTS=3`, and so on
 * for each setting. `REDIS_POLICY` may hold a whole policy as JSON, and `REDIS_POLICY_COMMANDS` that one section. A
 * misspelt name under the prefix is refused.
 *
 * @example
 * RedisClient.layerConfig({ url: Config.Redacted("REDIS_URL"), policy: Policy.config() })
 */
export const config = (prefix: string = "REDIS_POLICY"): Config.Config<Input> => environment.config(prefix)

/** Reads and checks a JSON policy file in UTF-8 or UTF-16. A key that is given twice is refused. */
export const fromFile = (path: string | URL): Effect.Effect<Input, RedisError> => file.fromFile(path)

/**
 * The policy in a file, now and after each change, for a Layer's `policyUpdates`. It looks once a second, by path, so
 * it follows renames and swapped symlinks. While the file is missing or invalid it logs one warning and emits nothing.
 *
 * @example
 * RedisClient.layer({ url, policyUpdates: Policy.watchFile("/etc/app/redis-policy.json") })
 */
export const watchFile = (
  path: string | URL,
  options?: { readonly interval?: DurationInput | undefined }
): Stream.Stream<Input, RedisError> =>
  checked("Policy.watchFile", (given: typeof options) => file.watchFile(path, given?.interval ?? "1 second"), {
    at: 0,
    names: ["interval"]
  })(options)

/**
 * Works out the attempts, delays and worst-case latency of a policy, and warns of settings that defeat each other.
 * With `command`, the figures take in the entries of `commands` that match it.
 *
 * @example
 * Effect.runSync(Policy.explain(Policy.presets.cache)).worstCase // 500
 */
export const explain = (
  policy: Input,
  options?: { readonly command?: string | undefined }
): Effect.Effect<Explanation, RedisError> =>
  checked(
    "Policy.explain",
    (given: typeof options) => Effect.map(make(policy), (full) => explainPolicy(full, given?.command)),
    { at: 0, names: ["command"] }
  )(options)

/**
 * Changes the policy for every command that an Effect runs, on any client. It outranks the Layer's policy, including
 * its `commands`, and an inner override outranks an outer one. A bad override fails with `InvalidConfig`, and the
 * Effect does not run.
 *
 * `timeout.total` bounds each command, not the Effect as a whole.
 *
 * @example
 * Redis.get("greeting").pipe(Policy.override({ timeout: { total: "500 millis" } }))
 */
export const override: {
  (override: Override): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E | RedisError, R>
  <A, E, R>(self: Effect.Effect<A, E, R>, override: Override): Effect.Effect<A, E | RedisError, R>
} = overrides.override

/**
 * Runs an Effect of several commands again, from its start, when it fails with a `RedisError` that the policy retries.
 * Inside it each command gets one attempt and a nested `Policy.retry` does nothing, so retries never multiply.
 *
 * The block is not run again once a write in it has an unknown outcome, or once a write whose second reply could
 * differ has run (INCR, GETDEL, a `once`), unless `rerunAfterWrite` says so. Whatever else the Effect does is repeated with it.
 *
 * @example
 * Redis.get("from").pipe(Effect.flatMap(render), Effect.flatMap((page) => Redis.set("to", page)), Policy.retry())
 */
export const retry: {
  <A, E, R>(self: Effect.Effect<A, E, R>, options?: RetryOptions): Effect.Effect<A, E | RedisError, R>
  (options?: RetryOptions): <A, E, R>(self: Effect.Effect<A, E, R>) => Effect.Effect<A, E | RedisError, R>
} = dual((args) => Effect.isEffect(args[0]), block.retry)
