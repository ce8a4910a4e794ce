import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { type AnyCommand, slotOf, untyped } from "#core/model"
import { type Executor, runPipeline } from "#core/routing"
import { type Arguments, argumentText, type Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import { decodeMerged } from "../routing/aim.ts"
import { itemsOf } from "../topology/views.ts"
import { combinedError, type Failure } from "./failures.ts"

interface Splittable {
  /** The arguments that each key takes up. */
  readonly step: number
  /** `groups` holds, for each reply, the indexes in the frame of its keys. */
  readonly merge: (replies: ReadonlyArray<Reply>, groups: ReadonlyArray<ReadonlyArray<number>>) => Reply
}

export const sum = (replies: ReadonlyArray<Reply>): number =>
  replies.reduce<number>((total, count) => total + Number(count), 0)

const inOrder: Splittable["merge"] = (replies, groups) => {
  const values = new Array<Reply>(sum(groups.map(({ length }) => length)))
  groups.forEach((group, part) => group.forEach((index, at) => (values[index - 1] = itemsOf(replies[part])[at])))
  return values
}

const splittables: ReadonlyMap<string, Splittable> = new Map<string, Splittable>([
  ["MGET", { step: 1, merge: inOrder }],
  ["MSET", { step: 2, merge: (replies) => replies[0] }],
  ["MSETNX", { step: 2, merge: (replies) => (replies.every((reply) => reply === 1) ? 1 : 0) }],
  ...["DEL", "UNLINK", "EXISTS", "TOUCH"].map((name) => [name, { step: 1, merge: sum }] as const)
])

/** The key as the caller gave it. */
const unprefixed = (key: Arguments[number], prefix: string): string | Uint8Array =>
  key instanceof Uint8Array ? key.subarray(Buffer.byteLength(prefix)) : argumentText(key).slice(prefix.length)

/** Sends one command for each slot and merges the replies. `undefined` for a command that needs no split or has none. */
export const splitBySlot = (
  executor: Executor,
  command: AnyCommand
): Effect.Effect<unknown, RedisError> | undefined => {
  const { frame } = command
  const splittable = splittables.get(command.spec.name)
  if (splittable === undefined || frame.length <= splittable.step + 1) return undefined
  const { step, merge } = splittable
  const bySlot = new Map<number, Array<number>>()
  for (let index = 1; index < frame.length; index += step) {
    const slot = slotOf(frame[index])
    const group = bySlot.get(slot)
    if (group === undefined) bySlot.set(slot, [index])
    else group.push(index)
  }
  if (bySlot.size === 1 || (frame.length - 1) % step !== 0) return undefined

  const groups = [...bySlot.values()]
  const parts = groups.map((group) =>
    command.with({
      frame: [frame[0], ...group.flatMap((index) => frame.slice(index, index + step))],
      decode: untyped,
      ...(command.traits && { traits: { keyIndexes: undefined } })
    })
  )
  return Effect.flatMap(runPipeline(executor, parts, true), (results) => {
    const replies: Array<Reply> = []
    const failures: Array<Failure> = []
    results.forEach((result, part) => {
      if (Result.isSuccess(result)) return replies.push(result.success as Reply)
      const keys = groups[part].map((index) => unprefixed(frame[index], executor.preparer.prefix))
      return failures.push({ keys, error: result.failure })
    })
    return failures.length > 0
      ? combinedError(command, failures, parts.length)
      : decodeMerged(command, merge(replies, groups))
  })
}
