import * as Config from "effect/Config"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Pipeable } from "effect/Pipeable"
import type * as Redacted from "effect/Redacted"
import { invalidConfig, type RedisError } from "../errors.ts"

/** Values that have no `Config` inside them: Effects, Layers and Streams are all `Pipeable`. */
type Opaque = Function | Pipeable | Duration.Duration | Redacted.Redacted<unknown> | ArrayBufferView

type Members<A> = A extends Opaque ? A : A extends object ? { readonly [Key in keyof A]: Configurable<A[Key]> } : A

/** What a `layerConfig` takes: options in which the whole, or any member at any depth, may be a `Config`. */
export type Configurable<A> = Config.Config<A> | Members<A>

export const isContainer = (value: unknown): value is object =>
  Array.isArray(value) ||
  (typeof value === "object" &&
    value !== null &&
    [Object.prototype, null].includes(Object.getPrototypeOf(value)) &&
    !("pipe" in value))

type Unwrapped<A> = Effect.Effect<A, RedisError | Config.ConfigError>

const unwrapMembers = (
  container: object,
  path: ReadonlyArray<string>,
  above: ReadonlyArray<object>
): Unwrapped<object> => {
  if (above.includes(container)) return invalidConfig(`the option ${path.join(".")} contains itself`)
  const entries = Effect.forEach(Object.entries(container), ([key, member]) => {
    const value: Unwrapped<unknown> = Config.isConfig(member)
      ? member
      : isContainer(member)
        ? unwrapMembers(member, [...path, key], [...above, container])
        : Effect.succeed(member)
    return Effect.map(value, (plain) => [key, plain] as const)
  })
  return Effect.map(entries, (all) =>
    Array.isArray(container) ? all.map(([, item]) => item) : { ...container, ...Object.fromEntries(all) }
  )
}

/** Reads every `Config` in the argument of a `layerConfig`, and leaves the plain values as they are. */
export const unwrapOptions = <A>(options: Configurable<A> | Config.Wrap<A>): Unwrapped<A> =>
  Effect.suspend(() => {
    if (Config.isConfig(options)) return options as Config.Config<A>
    if (typeof options === "object" && options !== null) return unwrapMembers(options, [], []) as Unwrapped<A>
    return invalidConfig("the options must be an object or a Config of one")
  })
