import * as Effect from "effect/Effect"
import * as Store from "effect/persistence/Redis"
import { sha1 } from "../../ground/builtins.ts"
import type { RedisError } from "../../model/errors.ts"
import { type AnyCommand, CommandImpl } from "../../model/command/command.ts"
import { guarded } from "../../model/command/raw.ts"
import { specNamed, specOf } from "../../model/command/table.ts"
import type { Reply } from "../../ground/protocol/reply.ts"

type AnyScript = Store.Script<{ readonly params: ReadonlyArray<unknown>; readonly result: unknown }>

export const storeError = (cause: RedisError): Store.RedisError => new Store.RedisError({ cause })

/** Effect's stores expect strings, numbers and arrays. An integer that no number can hold stays exact as a string. */
const plain = (reply: Reply): unknown => {
  if (typeof reply === "boolean") return Number(reply)
  if (typeof reply === "bigint") return String(reply)
  return Array.isArray(reply) ? reply.map(plain) : reply
}

/**
 * PersistedQueue's `take` script builds the names of its locks from an argument, and its caller passes them back as
 * keys. Treated as a key, that argument gets the client's prefix, and a lock in another slot is refused before the
 * script can drop its jobs by failing half way.
 */
const lockPrefixArgument = /^local lock_prefix = ARGV\[(\d+)\]$/m

/** Keys come back without the client's prefix. */
const unprefixLocks = (reply: unknown, prefix: string, lockPrefix: string): unknown =>
  Array.isArray(reply)
    ? reply.map((item) =>
        typeof item === "string" && item.startsWith(prefix + lockPrefix) ? item.slice(prefix.length) : item
      )
    : reply

/** EVALSHA that falls back to its body on the node that lacks it. As any script, it is not resent after a lost reply. */
const scriptCommand = (script: AnyScript, prefix: string): ((params: ReadonlyArray<unknown>) => AnyCommand) => {
  const sha = sha1(script.lua)
  const lockArgument = lockPrefixArgument.exec(script.lua)?.[1]
  return (params) => {
    const keyCount = script.numberOfKeys(...params)
    const tail = [keyCount, ...script.params(...params).map(String)]
    const command = new CommandImpl(specNamed("EVALSHA"), ["EVALSHA", sha, ...tail], plain, false, undefined, {
      withBody: ["EVAL", script.lua, ...tail]
    })
    if (lockArgument === undefined) return command
    const lockIndex = 2 + keyCount + Number(lockArgument)
    return command.with({
      decode: (reply) => unprefixLocks(plain(reply), prefix, String(command.frame[lockIndex])),
      traits: { keyIndexes: [...command.keyIndexes, lockIndex] }
    })
  }
}

/** Effect's `send` and `eval` over a way to run commands. `allowed` names those that `Redis.raw` would refuse. */
export const makeConnection = (
  run: (command: AnyCommand) => Effect.Effect<unknown, RedisError>,
  prefix: string,
  allowed?: ReadonlySet<string>
): Store.Connection => {
  const send = <A>(command: AnyCommand) =>
    Effect.mapError(run(command), storeError) as Effect.Effect<A, Store.RedisError>
  return {
    send: (...args) => {
      const spec = specOf(args)
      return send(new CommandImpl(spec, allowed?.has(spec.name) ? args : guarded(spec, args), plain, false))
    },
    eval: (script) => {
      const commandFor = scriptCommand(script as unknown as AnyScript, prefix)
      return (...params) => Effect.suspend(() => send(commandFor(params)))
    }
  }
}
