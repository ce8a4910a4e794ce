import { Effect } from "effect"
import * as Net from "node:net"
import { setTimeout } from "node:timers/promises"
import { FaultProxy, RedisServer } from "redwheel/testing"
import { vi } from "vitest"
import { Decoder, type Reply } from "#core/ground"

/** Waits on real time until the condition holds. */
export const eventually = (condition: () => boolean) =>
  Effect.promise(() => vi.waitUntil(condition, { timeout: 30_000, interval: 2 }))

/** Gives what must not happen the time to happen. Load can only make such a check weaker, never fail it. */
export const pause = Effect.promise(() => setTimeout(30))

/** Commands whose words are separated by spaces, as RESP. */
export const resp = (...commands: ReadonlyArray<string>) =>
  commands
    .map((command) => command.split(" "))
    .map((words) => `*${words.length}\r\n${words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join("")}`)
    .join("")

/** A bare RESP connection, so that the test Layers are tested without the client that they exist to test. */
export const dial = Effect.fnUntraced(function* (target: Net.Socket | { host: string; port: number }) {
  const socket = target instanceof Net.Socket ? target : Net.connect(target.port, target.host)
  yield* Effect.addFinalizer(() => Effect.sync(() => socket.destroy()))
  const replies: Array<Reply> = []
  const chunks: Array<string> = []
  const errors: Array<string | undefined> = []
  const decoder = new Decoder({ wantsBytes: () => false, onFrame: (reply) => void replies.push(reply) })
  socket.setNoDelay(true)
  socket.on("error", (error: NodeJS.ErrnoException) => errors.push(error.code))
  socket.on("data", (chunk: Buffer) => {
    chunks.push(chunk.toString())
    decoder.feed(chunk)
  })
  yield* eventually(() => !socket.connecting)

  const send = (...commands: ReadonlyArray<string>) => void socket.write(resp(...commands))
  const take = (count: number) =>
    Effect.map(
      eventually(() => replies.length >= count),
      () => replies.splice(0, count)
    )
  const askAll = (...commands: ReadonlyArray<string>) =>
    Effect.andThen(
      Effect.sync(() => send(...commands)),
      take(commands.length)
    )
  return {
    socket,
    replies,
    chunks,
    errors,
    send,
    take,
    askAll,
    ask: (command: string) => Effect.map(askAll(command), ([reply]) => reply),
    /** Waits for the end of the connection, and gives the replies that nobody took. */
    closed: Effect.as(
      eventually(() => socket.closed),
      replies
    )
  }
})

/** A server, a proxy in front of it, and a client whose first PING has come back. */
export const proxied = Effect.gen(function* () {
  const server = yield* RedisServer.make()
  const proxy = yield* FaultProxy.make({ target: server })
  const client = yield* dial(proxy)
  yield* client.ask("PING")
  client.chunks.length = 0
  return { server, proxy, client, faults: proxy.faults }
})
