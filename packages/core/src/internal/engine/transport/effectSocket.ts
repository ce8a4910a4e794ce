import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import { RedisError, redisError } from "../../model/errors.ts"
import {
  addressOf,
  type Endpoint,
  type Listener,
  type OpenSocket,
  type SocketOptions,
  type Transport,
  type Wire
} from "../../model/transport.ts"

/** The client is asked to wait once the Socket has yet to accept this many bytes. */
const highWaterMark = 64 * 1024

const misuse = (endpoint: Endpoint, message: string): RedisError =>
  redisError({ _tag: "InvalidConfig", message }, { node: addressOf(endpoint) })

/** The system's error behind a Socket's, or nothing for an orderly close. */
const errorOf = (cause: Cause.Cause<unknown>): NodeJS.ErrnoException | undefined => {
  if (Cause.hasInterruptsOnly(cause)) return new Error("the transport was closed")
  const error = Cause.squash(cause)
  if (!Socket.isSocketError(error)) return error instanceof Error ? error : new Error("the Socket failed")
  const { reason } = error
  if (reason._tag === "SocketCloseError") return reason.code === 1000 ? undefined : error
  return reason.cause instanceof Error ? reason.cause : error
}

const connectError = (endpoint: Endpoint, error: NodeJS.ErrnoException | undefined): RedisError => {
  if (error instanceof RedisError) return error
  const code = typeof error?.code === "string" ? error.code : undefined
  const detail = error === undefined ? "it was closed" : (code ?? (error.message || error.name))
  const message = `the Socket did not open (${detail}): check the address and whatever lies between`
  return redisError({ _tag: "ConnectFailed", code, message }, { node: addressOf(endpoint) })
}

/** One Socket as one connection. Nothing that is written to it can reach another. */
class SocketWire implements Wire {
  state: "connecting" | "open" | "closed" = "connecting"
  /** Ends the fiber that holds the Socket. */
  release: () => void = () => {}
  private readonly listener: Listener
  private readonly outbox: Queue.Queue<Uint8Array>
  private unaccepted = 0
  private congested = false

  constructor(listener: Listener, outbox: Queue.Queue<Uint8Array>) {
    this.listener = listener
    this.outbox = outbox
  }

  write(bytes: Uint8Array): boolean {
    if (this.state !== "open") return false
    this.unaccepted += bytes.length
    this.congested = this.unaccepted >= highWaterMark
    Queue.offerUnsafe(this.outbox, bytes)
    return !this.congested
  }

  close(): void {
    if (this.state === "closed") return
    this.state = "closed"
    this.release()
  }

  /** Opens the Socket, and carries bytes both ways until it fails. */
  carry(socket: Socket.Socket, onOpen: () => void): Effect.Effect<never, Socket.SocketError, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      const pull = yield* Socket.readerBytes(socket)
      const writer = yield* socket.writer
      // Closing the scope alone would flush what is unsent, and wait for a peer that may never read it.
      const hangUp = Effect.ignoreCause(writer.write(new Socket.CloseEvent()))
      yield* Effect.addFinalizer(() => Effect.raceFirst(hangUp, Effect.yieldNow))
      this.state = "open"
      onOpen()
      // The listener hears nothing until `connect` has returned.
      yield* Effect.yieldNow
      const read = Effect.map(pull, (chunks) => {
        for (const chunk of chunks) if (this.state === "open") this.listener.onData(chunk, chunk.length)
      })
      const write = Effect.flatMap(Queue.takeAll(this.outbox), (chunks) =>
        Effect.map(writer.writeAll(chunks), () => this.noteAccepted(chunks))
      )
      return yield* Effect.raceFirst(Effect.forever(read), Effect.forever(write))
    })
  }

  private noteAccepted(chunks: ReadonlyArray<Uint8Array>): void {
    for (const chunk of chunks) this.unaccepted -= chunk.length
    if (!this.congested || this.unaccepted >= highWaterMark || this.state !== "open") return
    this.congested = false
    this.listener.onDrain()
  }
}

export const makeSocketTransport = <R>(
  open: OpenSocket<R>,
  options: SocketOptions | undefined
): Effect.Effect<Transport, never, R | Scope.Scope> =>
  Effect.gen(function* () {
    const fork = yield* FiberSet.makeRuntime<R, void, never>()
    const used = new WeakSet<Socket.Socket>()

    const freshSocket = Effect.fnUntraced(function* (endpoint: Endpoint) {
      if (endpoint._tag === "Tcp" && endpoint.tls !== undefined && options?.handlesTls !== true) {
        return yield* misuse(endpoint, "the client wants TLS: make the Socket apply endpoint.tls, and set handlesTls")
      }
      const socket = yield* open(endpoint)
      if (used.has(socket)) return yield* misuse(endpoint, "the transport must make a new Socket for each connection")
      used.add(socket)
      return socket
    })

    const connect = (endpoint: Endpoint, listener: Listener, wire: SocketWire): Effect.Effect<Wire, RedisError> =>
      Effect.callback((resume) => {
        const ended = (cause: Cause.Cause<unknown>): void => {
          const was = wire.state
          wire.state = "closed"
          if (was === "open") listener.onClose(errorOf(cause))
          if (was === "connecting") resume(Effect.fail(connectError(endpoint, errorOf(cause))))
        }
        const fiber = freshSocket(endpoint).pipe(
          Effect.flatMap((socket) => wire.carry(socket, () => resume(Effect.succeed(wire)))),
          // The client hears of the end before the Socket's finalizers run, however long they take.
          Effect.onError((cause) => Effect.sync(() => ended(cause))),
          Effect.scoped,
          Effect.ignoreCause,
          fork
        )
        // A transport whose scope has closed starts nothing.
        fiber.addObserver(() => ended(Cause.interrupt()))
        wire.release = () => fiber.interruptUnsafe()
        return Effect.sync(() => wire.close())
      })

    return {
      connect: (endpoint, listener) =>
        Effect.flatMap(Queue.unbounded<Uint8Array>(), (outbox) =>
          connect(endpoint, listener, new SocketWire(listener, outbox))
        )
    }
  })
