import type { Argument, Arguments } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { type AnyCommand, CommandImpl } from "../command/command.ts"
import { specOf } from "../command/table.ts"

interface Form {
  readonly frame: (blocking: Arguments) => Arguments
  readonly reshape?: (reply: ReadonlyArray<Reply>) => Reply
}

const flattened = ([key, popped]: ReadonlyArray<Reply>): Reply => [key, ...(popped as Array<Reply>).flat()]

const fromKeys = (name: string, end: string): Form => ({
  frame: (blocking) => [name, blocking.length - 2, ...blocking.slice(1, -1), end],
  reshape: flattened
})

const forms: ReadonlyMap<string, Form> = new Map<string, Form>([
  ["BLPOP", fromKeys("LMPOP", "LEFT")],
  ["BRPOP", fromKeys("LMPOP", "RIGHT")],
  ["BZPOPMIN", fromKeys("ZMPOP", "MIN")],
  ["BZPOPMAX", fromKeys("ZMPOP", "MAX")],
  ["BLMOVE", { frame: (blocking) => ["LMOVE", ...blocking.slice(1, -1)] }],
  ["BRPOPLPUSH", { frame: (blocking) => ["RPOPLPUSH", ...blocking.slice(1, -1)] }],
  ["BLMPOP", { frame: (blocking) => ["LMPOP", ...blocking.slice(2)] }],
  ["BZMPOP", { frame: (blocking) => ["ZMPOP", ...blocking.slice(2)] }]
])

export const isBlockingPop = ({ spec, frame }: AnyCommand): boolean =>
  forms.has(spec.name) && frame.length >= Math.abs(spec.arity) && spec.blockTime!(frame) > 0

/** The keys that a blocking pop waits on. */
export const sourcesOf = ({ spec, keys }: AnyCommand): ReadonlyArray<Argument> =>
  spec.name === "BLMOVE" || spec.name === "BRPOPLPUSH" ? keys.slice(0, 1) : keys

export const nothing: unique symbol = Symbol("nothing")

/** The same pop without the wait, under `once`. It gives the blocking command's result, or `nothing`. */
export const immediatePop = (blocking: AnyCommand): AnyCommand => {
  const { frame: frameOf, reshape } = forms.get(blocking.spec.name)!
  const frame = frameOf(blocking.frame)
  const decode = (reply: Reply): unknown =>
    reply === null ? nothing : blocking.decode(reshape?.(reply as Array<Reply>) ?? reply)
  const traits = { once: true, confirm: blocking.traits?.confirm, alias: blocking.spec }
  return new CommandImpl(specOf(frame), frame, decode, blocking.binary, "idempotent", traits)
}
