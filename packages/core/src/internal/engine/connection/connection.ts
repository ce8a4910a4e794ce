import * as Effect from "effect/Effect"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { type Notice, noticeIn } from "../../model/notices.ts"
import type { Listener, Wire } from "../../model/transport.ts"
import type { Arguments } from "../../ground/protocol/argument.ts"
import { Decoder, type FrameSink, type Limits, ProtocolViolation } from "../../ground/protocol/decoder.ts"
import { Encoder } from "../../ground/protocol/encoder.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import type { Timers } from "../../ground/wheel/timers.ts"
import type { OwnWire } from "../transport/nodeTransport.ts"
import { type Receiver, Receivers } from "./receivers.ts"

/** A long write goes out in pieces, so that its progress shows. */
const maxWrite = 2 * 1024 * 1024
/** A server keeps this many of the scripts that came by EVAL. */
const maxScripts = 500

/** No server can be set to refuse a command of this size. */
export const alwaysFits: number = 1024 * 1024

/** What the handshake learnt. A server that refuses HELLO or INFO leaves the rest unknown. */
export interface ServerFacts {
  protocol: 2 | 3
  clientId?: string | undefined
  /** Names one run of one server process. Client ids are unique within it. */
  runId?: string | undefined
  mode?: string | undefined
  role?: string | undefined
  isValkey?: boolean | undefined
  zone?: string | undefined
  /** It has a replica, or is one. */
  replicated?: boolean | undefined
  /** CLIENT LIST counts exactly the bytes that we send, so nothing between us rewrites or shares the connection. */
  countsBytes?: boolean | undefined
  /** One round trip, in milliseconds. */
  latency?: number | undefined
}

/** Commands that are being gathered into one, and have yet to be encoded. */
export interface Gathering {
  /** Another command is about to be written. */
  before(command: AnyCommand): void
  seal(): void
}

export const connectionLost = (message: string): Reason => ({ _tag: "ConnectionLost", message })

export const nodeLeft: Reason = connectionLost("the node left the topology")

/** One socket with its codec and its queue of receivers. It lives once and dies once. */
export class Connection implements Listener, FrameSink {
  readonly address: string
  readonly facts: ServerFacts = { protocol: 2 }
  readonly receivers = new Receivers()
  /** Why it died. */
  death: Reason | undefined = undefined
  /** It died owing replies, so the server may yet run what was written. */
  diedOwing = false
  /** The server has sent something. */
  heard = false
  /** A chunk is being handled, and `onActivity` will follow. */
  reading = false
  /** When bytes last arrived, a long write last advanced, or replies last began to be owed. */
  progressAt: number
  /** Silence is expected until then: a WAIT is running. */
  blockedUntil = 0
  /** Bytes that have been flushed. */
  sent = 0
  received = 0
  /** How many more commands are unanswered than there are receivers, since a batch has one. */
  riders = 0
  /** Writes that it has carried are waiting for the replicas. */
  confirming = false
  gathering: Gathering | undefined = undefined
  /** Its server has been seen to hold one of its commands back, by CLIENT PAUSE. */
  paused = false
  /** Counts refusals. What was on the wire at one may be refused as well, so nothing should follow it. */
  refusals = 0
  /** It has carried a write. */
  wrote = false
  /** The digests of the scripts that its server has been seen to have. */
  readonly scripts = new Set<unknown>()
  /** The largest command that its server is known to take. */
  provenSize = alwaysFits
  /** Nothing more is written until it answers. */
  onTrial = false
  /** The least silence that makes it overdue, and the idleness after which `onStale` must vouch for it. */
  patience = Infinity
  maxIdle = Infinity
  onStale: (() => void) | undefined = undefined

  /** After each read, and when the socket has room again. */
  onActivity: (() => void) | undefined = undefined
  /** When replies begin to be owed. */
  onOwing: (() => void) | undefined = undefined
  /** The port has accepted, and the TLS handshake begins. Only the default transport says so. */
  onSecuring?: () => void
  onNotice: ((notice: Notice) => void) | undefined = undefined
  onPush: ((push: Reply) => void) | undefined = undefined
  /** Picks out the frames that are pushes without saying so: RESP2 messages, MONITOR lines. */
  isPush: ((frame: Reply) => boolean) | undefined = undefined
  binaryPushes = true

  private readonly timers: Timers
  private readonly decoder: Decoder
  private readonly encoder = new Encoder()
  private readonly mourners = new Set<(reason: Reason) => void>()
  private wire: OwnWire | undefined = undefined
  private congested = false
  /** The rest of a long write, and the position of the first receiver whose bytes it held. */
  private unsent: Buffer | undefined = undefined
  private unsentFrom = 0
  private flushedTo = 0
  /** How long it usually takes to start answering. */
  private roundTrip = 0
  private timing = false
  /** From the start of a read to the end of the flush that follows it. */
  private answering = false

  constructor(address: string, timers: Timers, limits: Limits) {
    this.address = address
    this.timers = timers
    this.decoder = new Decoder(this, limits)
    this.progressAt = timers.now()
  }

  open(wire: Wire): void {
    this.wire = wire
    if (this.death !== undefined) wire.close()
  }

  get writable(): boolean {
    return !this.congested && this.death === undefined
  }

  get isIdle(): boolean {
    return this.receivers.count === 0 && !this.confirming
  }

  /** A long request or reply is on its way, which explains why others wait. */
  get transferring(): boolean {
    return this.congested || this.decoder.midFrame
  }

  /** What is written to a connection that has silently died is in doubt, so little is written to one that may have. */
  isTrusted(now: number): boolean {
    const quiet = now - this.progressAt
    if (this.answering && quiet <= this.maxIdle) return true
    if (this.receivers.count > 0) return quiet <= this.patience || quiet <= 2 * this.roundTrip
    if (quiet > this.maxIdle) this.onStale?.()
    return !this.onTrial
  }

  noteScript(digest: unknown): void {
    if (this.scripts.size >= maxScripts) this.scripts.clear()
    this.scripts.add(digest)
  }

  putOnTrial(): void {
    this.onTrial = true
  }

  /** Bytes encoded and not yet flushed. */
  get buffered(): number {
    return this.encoder.length
  }

  /** Queues a receiver and returns its position. Its frames follow through `encode`, then `flush`. */
  expect(receiver: Receiver, now: number): number {
    const position = this.receivers.push(receiver)
    if (position === this.receivers.head) {
      this.progressAt = now
      this.timing = this.blockedUntil === 0
      this.onOwing?.()
    }
    return position
  }

  /** Gives where the command ends among all the bytes of the connection, to 32 bits. */
  encode(args: Arguments): number {
    this.encoder.write(args)
    return (this.sent + this.encoder.length) | 0
  }

  flush(): void {
    this.gathering?.seal()
    while (this.writable && this.wire !== undefined) {
      if (this.unsent === undefined) {
        if (this.encoder.length === 0) return this.wire.isFlushed?.() ? this.encoder.rewind() : undefined
        this.unsent = this.encoder.take()
        this.sent += this.unsent.length
        this.unsentFrom = this.flushedTo
        this.flushedTo = this.receivers.tail
      }
      const bytes = this.unsent
      this.unsent = bytes.length > maxWrite ? bytes.subarray(maxWrite) : undefined
      this.congested = !this.wire.write(this.unsent === undefined ? bytes : bytes.subarray(0, maxWrite))
    }
  }

  /** Frees the buffers that large values have left. */
  shrink(): void {
    this.encoder.shrink()
    this.decoder.shrink()
  }

  /** Writes one command now, past any queue. An error reply is a success here. */
  send(args: Arguments, done: (reply: Reply, lost?: Reason) => void, claims?: Receiver["claims"]): void {
    if (this.death !== undefined) return done(null, this.death)
    const receiver: Receiver = {
      expected: 1,
      binary: false,
      onEarlyReply() {},
      onReply: (reply) => done(reply),
      onLost: (reason) => done(null, reason),
      ...(claims && { claims })
    }
    this.gathering?.seal()
    this.expect(receiver, this.timers.now())
    this.encode(args)
    this.flush()
  }

  /** `send` for several commands in one round trip. It has no deadline of its own. */
  callAll(commands: ReadonlyArray<Arguments>): Effect.Effect<Array<Reply>, RedisError> {
    return Effect.callback((resume) => {
      const replies: Array<Reply> = []
      if (commands.length === 0) return resume(Effect.succeed(replies))
      for (const args of commands) {
        this.send(args, (reply, lost) => {
          if (lost !== undefined) resume(Effect.fail(redisError(lost, { node: this.address })))
          else if (replies.push(reply) === commands.length) resume(Effect.succeed(replies))
        })
      }
    })
  }

  call(args: Arguments): Effect.Effect<Reply, RedisError> {
    return Effect.map(this.callAll([args]), (replies) => replies[0])
  }

  /** Mourners hear of the death before any receiver does, so that they can make their state consistent. Returns a function that takes the mourner off. */
  onDeath(mourner: (reason: Reason) => void): () => void {
    if (this.death === undefined) this.mourners.add(mourner)
    else mourner(this.death)
    return () => void this.mourners.delete(mourner)
  }

  /** A socket that is left `open` stays in the server's list of clients until `hangUp`. */
  destroy(reason: Reason, socket: "closed" | "open" = "closed"): void {
    if (this.death !== undefined) return
    this.death = reason
    this.diedOwing = this.receivers.count > 0
    this.unsent = undefined
    this.decoder.stop()
    if (socket === "closed") this.hangUp()
    for (const mourner of this.mourners) mourner(reason)
    this.mourners.clear()
    this.receivers.shift()?.onLost(reason)
    // Only the first one's reply was at fault.
    const bystander =
      reason._tag === "Protocol" ? connectionLost(`the connection was closed, as ${reason.message}`) : reason
    while (this.receivers.count > 0) this.receivers.shift()?.onLost(bystander)
  }

  hangUp(): void {
    const { wire } = this
    this.wire = undefined
    wire?.close()
  }

  onData(chunk: Uint8Array, length: number): void {
    if (this.death !== undefined) return
    const now = this.timers.now()
    if (this.timing) {
      // One slow command must not make it patient for long.
      const change = now - this.progressAt - this.roundTrip
      this.roundTrip += change * (change < 0 || !this.heard ? 0.5 : 0.1)
    }
    this.heard = this.reading = this.answering = true
    this.timing = this.onTrial = false
    this.progressAt = now
    this.received += length
    try {
      this.decoder.feed(chunk, length)
    } catch (error) {
      if (!(error instanceof ProtocolViolation)) {
        // The rest of the chunk is unread, so no later reply could be trusted.
        this.destroy({ _tag: "Protocol", message: "a reply could not be handled" })
        throw error
      }
      this.destroy({ _tag: "Protocol", message: error.message, limit: error.limit })
    }
    this.reading = false
    if (this.death === undefined) this.onActivity?.()
    this.answering = false
  }

  onDrain(): void {
    this.congested = false
    // Only the oldest request's own upload is progress: a dead peer can swallow new requests for ever.
    if (((this.receivers.head - this.unsentFrom) | 0) >= 0) this.progressAt = this.timers.now()
    this.flush()
    if (this.death === undefined) this.onActivity?.()
  }

  onClose(error?: NodeJS.ErrnoException): void {
    const cause = error === undefined ? "was closed by the server" : `broke (${error.code ?? error.message})`
    this.destroy(connectionLost(`the connection ${cause}`))
  }

  wantsBytes(push: boolean): boolean {
    return push || this.isPush !== undefined ? this.binaryPushes : (this.receivers.first?.binary ?? true)
  }

  onFrame(reply: Reply, push: boolean): void {
    const receiver = this.receivers.first
    if (push || this.isPush?.(reply)) {
      const notice = push && Array.isArray(reply) ? noticeIn(reply) : undefined
      if (notice !== undefined) return this.onNotice?.(notice)
      if (!(Array.isArray(reply) && receiver?.claims?.(reply))) return this.onPush?.(reply)
    }
    if (receiver === undefined) {
      return this.destroy(
        reply instanceof ErrorReply
          ? connectionLost(`the server ended the connection with ${reply.message}`)
          : { _tag: "Protocol", message: "the server sent a reply that nothing asked for" }
      )
    }
    if (--receiver.expected > 0) return receiver.onEarlyReply(reply)
    this.receivers.shift()
    receiver.onReply(reply)
  }
}
