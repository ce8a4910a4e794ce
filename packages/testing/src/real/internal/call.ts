import * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import * as Net from "node:net"
import { type Reason, redisError, reveal } from "#core/model"
import { type Argument, argumentText, Decoder, ErrorReply, type Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import { within } from "./live.ts"

const bytesOf = (argument: Argument): Uint8Array =>
  argument instanceof Uint8Array
    ? argument
    : Buffer.from(typeof argument === "object" ? reveal(argument) : String(argument))

const encode = (args: ReadonlyArray<Argument>): Buffer =>
  Buffer.concat([
    Buffer.from(`*${args.length}\r\n`),
    ...args.map(bytesOf).flatMap((bytes) => [Buffer.from(`$${bytes.length}\r\n`), bytes, Buffer.from("\r\n")])
  ])

export interface CallTarget {
  readonly socketPath: string
  readonly address: string
  readonly password: string | Redacted.Redacted<string> | undefined
}

/** Commands on a connection of their own. It shares only the decoder with the client that it helps to test. */
export const callAll = (
  target: CallTarget,
  commands: ReadonlyArray<ReadonlyArray<Argument>>,
  strings: "text" | "bytes" = "text"
): Effect.Effect<ReadonlyArray<Reply>, RedisError> => {
  const command = argumentText(commands[0]?.[0] ?? "").toUpperCase()
  const fail = (reason: Reason, outcome: RedisError.Outcome): Effect.Effect<never, RedisError> =>
    Effect.fail(redisError(reason, { command, node: target.address, attempts: 1, outcome }))
  if (command === "") return fail({ _tag: "InvalidArgument", message: "call needs a command" }, "NotExecuted")

  const exchange = Effect.callback<ReadonlyArray<Reply>, RedisError>((resume) => {
    const requests = target.password === undefined ? commands : [["AUTH", target.password], ...commands]
    const socket = Net.connect(target.socketPath)
    const replies: Array<Reply> = []
    let connected = false
    let result: Effect.Effect<ReadonlyArray<Reply>, RedisError> | undefined
    const decoder = new Decoder({
      wantsBytes: () => strings === "bytes",
      onFrame: (reply) => {
        if (replies.push(reply) !== requests.length) return
        // A refused AUTH is passed over: the commands' own replies say whether that mattered.
        const answers = replies.slice(-commands.length)
        const error = answers.find((answer) => answer instanceof ErrorReply)
        result =
          error === undefined
            ? Effect.succeed(answers)
            : fail({ _tag: "Server", code: error.code, message: error.message }, "Executed")
        socket.destroy()
      }
    })
    socket.on("connect", () => (connected = true))
    socket.on("data", (chunk: Buffer) => {
      try {
        decoder.feed(chunk)
      } catch (violation) {
        result ??= fail({ _tag: "Protocol", message: String(violation) }, "Unknown")
        socket.destroy()
      }
    })
    socket.on("error", () => socket.destroy())
    socket.on("close", () => {
      result ??= connected
        ? fail({ _tag: "ConnectionLost", message: "the server hung up before it answered" }, "Unknown")
        : fail({ _tag: "ConnectFailed", message: "the server is not running" }, "NotExecuted")
      resume(result)
    })
    socket.write(Buffer.concat(requests.map(encode)))
    return Effect.sync(() => socket.destroy())
  })
  return within(exchange, "30 seconds", () => `${target.address} did not answer ${command}`)
}

export const call = (target: CallTarget, args: ReadonlyArray<Argument>): Effect.Effect<Reply, RedisError> =>
  Effect.map(callAll(target, [args]), ([reply]) => reply)
