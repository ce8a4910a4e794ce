import { nodeCrypto, sha1 } from "../../ground/builtins.ts"
import { argumentText } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { AnyCommand, Answerer } from "./command.ts"

// A scan's cursor is a place in one process's hash table, and any other process would skip members from there. So the
// cursors that callers get carry a tag of their server, and a page from another server starts the scan again.
//
// A tagged cursor is still a decimal number: 2^52 + tag * 2^32 + cursor, which is a safe integer. A cursor of more than
// 32 bits, as some proxies give, becomes 2^84 + tag * 2^64 + cursor. A number in neither form is a server's own.

const tagCount = 2 ** 20
const tagBits = 20n
const widths = [32n, 64n]

const cursorAt: Readonly<Record<string, number | undefined>> = { SCAN: 1, HSCAN: 2, SSCAN: 2, ZSCAN: 2 }

const tags = new WeakMap<Answerer, number>()
/** The tags that stand for a connection, because its server would not name its process. */
const connectionTags = new Set<number>()

/** The same for all connections to one run of a server process, as far as can be told. */
export const serverTag = (server: Answerer): number => {
  let tag = tags.get(server)
  if (tag !== undefined) return tag
  if (server.runId === undefined) connectionTags.add((tag = nodeCrypto().randomInt(tagCount)))
  else tag = Number.parseInt(sha1(server.runId).slice(0, 8), 16) % tagCount
  tags.set(server, tag)
  return tag
}

/** Whatever is behind the connection may be another process by now, so the cursors that it gave start again. */
export const doubtServer = (server: Answerer): void => void tags.delete(server)

/** A tag that another program gave to its own connection says nothing, and restarting on it would never end. */
export const isAnotherServer = (tag: number, server: Answerer): boolean =>
  tag !== serverTag(server) && (server.runId !== undefined || connectionTags.has(tag))

const tagged = (cursor: bigint, tag: number): string => {
  const width = widths.find((bits) => cursor >> bits === 0n)
  return String(width === undefined ? cursor : (BigInt(tagCount + tag) << width) + cursor)
}

const untagged = (given: bigint): { readonly cursor: bigint; readonly tag?: number } => {
  const width = widths.find((bits) => given >> (bits + tagBits) === 1n)
  if (width === undefined) return { cursor: given }
  return { cursor: BigInt.asUintN(Number(width), given), tag: Number(given >> width) - tagCount }
}

const numberIn = (text: string): bigint | undefined => (/^\d{1,26}$/.test(text) ? BigInt(text) : undefined)

export const hasCursor = ({ spec, traits }: AnyCommand): boolean =>
  spec.name in cursorAt || traits?.members?.some(hasCursor) === true

/** The command with the server's own cursor, and with its reply's cursor tagged. */
export const withPinnedCursor = (command: AnyCommand): AnyCommand => {
  const members = command.traits?.members?.map(withPinnedCursor)
  if (members !== undefined) {
    const amend = (reply: Reply, server: Answerer): Reply =>
      Array.isArray(reply) ? reply.map((item, at) => members[at]?.traits?.amend?.(item, server) ?? item) : reply
    return command.with({ traits: { members, amend } })
  }
  const at = cursorAt[command.spec.name]
  const given = at === undefined ? undefined : numberIn(argumentText(command.frame[at]))
  if (at === undefined || given === undefined) return command
  const { cursor, tag } = untagged(given)
  const amend = (reply: Reply, server: Answerer): Reply => {
    if (!Array.isArray(reply) || !(typeof reply[0] === "string" || reply[0] instanceof Uint8Array)) return reply
    const restarts = cursor !== 0n && tag !== undefined && isAnotherServer(tag, server)
    const next = restarts ? 0n : numberIn(argumentText(reply[0]))
    if (next === undefined || (next === 0n && !restarts)) return reply
    const text = tagged(next, serverTag(server))
    return [typeof reply[0] === "string" ? text : Buffer.from(text), restarts ? [] : reply[1]]
  }
  return command.with({ frame: command.frame.with(at, String(cursor)), traits: { amend } })
}
