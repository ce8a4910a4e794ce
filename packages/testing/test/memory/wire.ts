import { Effect } from "effect"
import { Transport } from "redwheel"

/** A reply with its RESP type byte. Strings have one character for each byte. */
export type Frame = readonly [type: string, value: string | null | ReadonlyArray<Frame>]

export type Words = string | ReadonlyArray<string>

/** Unlike the client's decoder, this keeps the types apart, so that a set is not taken for an array. */
const parse = (input: string, start: number): [Frame, end: number] | undefined => {
  const lineEnd = input.indexOf("\r\n", start)
  if (lineEnd === -1) return undefined
  const [type, line] = [input[start], input.slice(start + 1, lineEnd)]
  let at = lineEnd + 2
  if (!"$=*%~>".includes(type)) return [[type, line], at]
  const size = Number(line) * (type === "%" ? 2 : 1)
  if (size < 0) return [[type, null], at]
  if ("$=".includes(type))
    return input.length < at + size + 2 ? undefined : [[type, input.slice(at, at + size)], at + size + 2]
  const items: Array<Frame> = []
  while (items.length < size) {
    const item = parse(input, at)
    if (item === undefined) return undefined
    items.push(item[0])
    at = item[1]
  }
  return [[type, items], at]
}

const encode = (command: Words) => {
  const words = typeof command === "string" ? command.split(" ") : command
  return `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join("")}`
}

/** Without its types, but for the dash of an error. */
export const plain = ([type, value]: Frame): any => {
  if (value === null || type === "_") return null
  if (typeof value !== "string") return value.map(plain)
  return type === ":" ? Number(value) : type === "-" ? `-${value}` : value
}

/** A bare connection to a real server, or to one in memory if a transport is given. */
export const dial = Effect.fnUntraced(function* (address: string, transport = Transport.make()) {
  const frames: Array<Frame> = []
  let input = ""
  let open = true
  let bytesSent = 0
  let wake = () => {}
  const [host, port] = address.split(":")
  const wire = yield* transport.connect(
    { _tag: "Tcp", host, port: Number(port) },
    {
      onData(chunk, length) {
        input += Buffer.from(chunk.subarray(0, length)).toString("latin1")
        let at = 0
        for (let next = parse(input, at); next !== undefined; next = parse(input, at)) {
          frames.push(next[0])
          at = next[1]
        }
        input = input.slice(at)
        wake()
      },
      onDrain() {},
      onClose() {
        open = false
        wake()
      }
    }
  )
  yield* Effect.addFinalizer(() => Effect.sync(() => wire.close()))

  const until = (holds: () => boolean) =>
    Effect.callback<void>((resume) => {
      wake = () => (holds() || !open) && resume(Effect.void)
      wake()
    })
  const send = (...commands: ReadonlyArray<Words>) =>
    Effect.sync(() => {
      const bytes = Buffer.from(commands.map(encode).join(""), "latin1")
      bytesSent += bytes.length
      wire.write(bytes)
    })
  const take = (count: number) =>
    Effect.map(
      until(() => frames.length >= count),
      () => frames.splice(0, count)
    )
  const exchange = (commands: ReadonlyArray<Words>) => Effect.andThen(send(...commands), take(commands.length))
  return {
    wire,
    frames,
    send,
    exchange,
    bytesSent: () => bytesSent,
    closed: until(() => false),
    next: Effect.map(take(1), ([frame]) => plain(frame)),
    ask: (command: Words) => Effect.map(exchange([command]), ([frame]) => plain(frame)),
    askAll: (...commands: ReadonlyArray<Words>) => Effect.map(exchange(commands), (replies) => replies.map(plain)),
    /** All that arrives up to the reply to a PING, which a RESP2 subscriber may send too. */
    drain: Effect.gen(function* () {
      yield* send("PING drained")
      yield* until(() => JSON.stringify(frames.at(-1) ?? "").includes("drained"))
      return frames.splice(0).slice(0, -1)
    })
  }
})

export type Connection = Effect.Success<ReturnType<typeof dial>>

export const infoOf = (text: string): Record<string, string> =>
  Object.fromEntries(text.split("\r\n").map((line) => line.split(":")))
