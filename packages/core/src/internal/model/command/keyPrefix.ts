import * as Redacted from "effect/Redacted"
import type { AnyCommand } from "./command.ts"
import { escapeGlob } from "./glob.ts"
import { type Argument, type Arguments, argumentText, asBuffer, Unencodable } from "../../ground/protocol/argument.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"

type Strip = (key: Reply) => Reply
type Rewrite = (reply: ReadonlyArray<Reply>, strip: Strip) => Reply

const firstIsKey: Rewrite = ([key, ...rest], strip) => [strip(key), ...rest]
const pageOfKeys: Rewrite = ([cursor, keys], strip) => [cursor, (keys as Array<Reply>).map(strip)]
/** RESP2 has a pair for each stream, and RESP3 a flat map. */
const streamsByKey: Rewrite = (reply, strip) =>
  reply.map((item, index) =>
    Array.isArray(reply[0]) ? firstIsKey(item as Array<Reply>, strip) : index % 2 ? item : strip(item)
  )

/** The replies that name keys. */
const rewrites: ReadonlyMap<string, Rewrite> = new Map<string, Rewrite>([
  ["KEYS", (keys, strip) => keys.map(strip)],
  ["SCAN", pageOfKeys],
  ["CLUSTERSCAN", pageOfKeys],
  ["XREAD", streamsByKey],
  ["XREADGROUP", streamsByKey],
  ...["BLPOP", "BRPOP", "LMPOP", "BLMPOP", "BZPOPMIN", "BZPOPMAX", "ZMPOP", "BZMPOP"].map(
    (name) => [name, firstIsKey] as const
  )
])

const join = (prefix: string, argument: Argument | Unencodable): Argument | Unencodable => {
  if (argument instanceof Uint8Array) return Buffer.concat([Buffer.from(prefix), argument])
  // Whatever cannot be sent must stay as it is, to be refused.
  const sendable = typeof argument === "string" || typeof argument === "bigint" || Number.isFinite(argument)
  return sendable
    ? prefix + argumentText(argument)
    : Redacted.isRedacted(argument)
      ? Redacted.make(prefix + Redacted.value(argument))
      : argument
}

/** Puts a prefix before every key and key pattern that is sent, and takes it off the keys in replies. */
export class KeyPrefix {
  private readonly prefix: string
  private readonly bytes: Buffer

  constructor(prefix: string) {
    this.prefix = prefix
    this.bytes = Buffer.from(prefix)
  }

  apply(command: AnyCommand): AnyCommand {
    const { traits, spec, decode } = command
    if (spec.categories.includes("@pubsub") || traits?.local !== undefined) return command
    const members = traits?.members
    if (members !== undefined) {
      const restoreAll = (reply: Reply): Reply =>
        Array.isArray(reply) ? reply.map((item, index) => this.restore(members[index].spec.name, item)) : reply
      const prefixed = members.map((member) => this.apply(member))
      return command.with({ traits: { members: prefixed }, decode: (reply) => decode(restoreAll(reply)) })
    }
    const namesKeys = rewrites.has(spec.name) || spec.name === "RANDOMKEY"
    return command.with({
      frame: this.frameOf(command, command.frame),
      ...(namesKeys && { decode: (reply: Reply) => decode(this.restore(spec.name, reply)) }),
      ...(traits?.withBody && { traits: { withBody: this.frameOf(command, traits.withBody) } })
    })
  }

  private frameOf(command: AnyCommand, original: Arguments): Arguments {
    const frame = original.slice()
    const word = (index: number): string => argumentText(original[index]).toUpperCase()
    const { name } = command.spec
    // CLUSTERSCAN is routed by its cursor, which is not a key.
    for (const index of name === "CLUSTERSCAN" ? [] : command.keyIndexes) frame[index] = join(this.prefix, frame[index])
    if (name === "KEYS" && frame.length > 1) frame[1] = join(escapeGlob(this.prefix), frame[1])
    if (name === "SCAN" || name === "CLUSTERSCAN") {
      const pattern = frame.findLastIndex((_, index) => index > 2 && index % 2 === 1 && word(index - 1) === "MATCH")
      if (pattern === -1) frame.push("MATCH", `${escapeGlob(this.prefix)}*`)
      else frame[pattern] = join(escapeGlob(this.prefix), frame[pattern])
    }
    if (name === "SORT" || name === "SORT_RO") {
      for (let index = 2; index < frame.length - 1; index++) {
        const option = word(index)
        if (option !== "BY" && option !== "GET" && option !== "STORE") continue
        // Without a star, a pattern names no key.
        if (!word(++index).includes("*") || option === "STORE") continue
        // The server fills in the first star, and has no way to escape one.
        frame[index] = this.prefix.includes("*")
          ? new Unencodable(`a ${option} pattern cannot follow a keyPrefix that holds a *`)
          : join(this.prefix, frame[index])
      }
    }
    return frame
  }

  private restore(name: string, reply: Reply): Reply {
    if (name === "RANDOMKEY") return reply instanceof ErrorReply ? reply : this.strip(reply)
    const rewrite = rewrites.get(name)
    return rewrite !== undefined && Array.isArray(reply) && reply.length > 0 ? rewrite(reply, this.strip) : reply
  }

  /** Someone else's key reads as none. */
  private readonly strip: Strip = (key) => {
    if (typeof key === "string") return key.startsWith(this.prefix) ? key.slice(this.prefix.length) : null
    if (!(key instanceof Uint8Array)) return key
    const bytes = asBuffer(key)
    return bytes.subarray(0, this.bytes.length).equals(this.bytes) ? bytes.subarray(this.bytes.length) : null
  }
}
