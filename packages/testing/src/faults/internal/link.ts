import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { commandsIn, specOf } from "#core/model"
import type { Delay, Fault } from "../Fault.ts"
import type { Faults } from "../Faults.ts"
import { isNodeFault, type NodeFault } from "./aim.ts"
import { type Frame, Framer } from "./framer.ts"
import { ReplyMatcher } from "./matcher.ts"
import type { NoticeHandshake } from "./notices.ts"
import { errorLine, type Flavour } from "./wording.ts"

/** One side of a connection. The link never changes bytes that it has written, and calls `close` once. */
export interface End {
  write(bytes: Uint8Array): void
  close(): void
}

export interface Ends {
  readonly client: End
  readonly server: End
  /** Sees each frame on its way to the client, and gives the bytes to send in its place. */
  readonly rewrite?: (reply: Buffer, request: Faults.Request | undefined) => Uint8Array
}

export interface Verdict {
  readonly delay?: Delay | undefined
  readonly fault?: Exclude<Fault, Delay> | undefined
}

/** What a link needs from its node. */
export interface LinkHost {
  readonly node: string
  readonly connection: number
  readonly flavour: Flavour
  readonly notices: NoticeHandshake | undefined
  now(): number
  fork(effect: Effect.Effect<void>): Fiber.Fiber<void>
  arrived(request: Faults.Request): void
  judge(request: Faults.Request): Verdict
  strike(fault: NodeFault): Effect.Effect<void>
  reached(request: Faults.Request): void
  ended(): void
}

interface Queued {
  readonly bytes: Uint8Array
  /** False while it is delayed, which also holds up what is behind it. */
  ready: boolean
}

interface Outgoing extends Queued {
  readonly request?: Faults.Request
  /** Strikes when the request's turn comes. */
  trigger?: NodeFault | undefined
  readonly replyDelay?: Delay | undefined
  readonly dropReply?: boolean
  /** The line to answer with. `bytes` are then a stand-in for the request. */
  readonly error?: string | undefined
  /** Answered with OK in the same way, for a server that does not know the request. */
  readonly accepted?: boolean
}

// A stand-in is as long as its request, so that the server's count of bytes read stays the client's count of bytes sent.

/** The server knows no such command. That keeps the place of the error among the replies, and aborts a transaction. */
const refusedLike = (request: Buffer): Buffer => {
  const name = request.indexOf("\n", request.indexOf("$")) + 1
  return Buffer.from(request).fill("_", name, request.indexOf("\r", name))
}
const discardLike = (exec: Buffer): Buffer => Buffer.from(`${"DISCARD".padEnd(exec.length - 2)}\r\n`)
const arrayType = 0x2a

/** One connection between a client's bytes and a server's bytes, on which faults act. See `engine.ts`. */
export class Link {
  private readonly host: LinkHost
  private readonly ends: Ends
  private readonly requestFramer = new Framer()
  private readonly replyFramer = new Framer()
  private readonly matcher = new ReplyMatcher<Outgoing & { readonly request: Faults.Request }>()
  private readonly requests: Array<Outgoing> = []
  private readonly replies: Array<Queued> = []
  private readonly timers = new Set<Fiber.Fiber<void>>()
  private readonly held = { requests: false, replies: false }
  private started = false
  private inTransaction = false
  private dropExecReply = false
  /** A drop has struck: no further request is taken, and the link ends once the earlier ones are answered. */
  private doomed = false
  private clientGone = false
  private serverGone = false
  private ended = false
  private silences = 0
  private lostBytes = false
  private pumping = false
  private pumpAgain = false

  constructor(host: LinkHost, ends: Ends) {
    this.host = host
    this.ends = ends
  }

  /** How many frames wait to go to the client. */
  get waitingReplies(): number {
    return this.replies.length
  }

  fromClient(chunk: Uint8Array): void {
    if (this.ended || this.clientGone || chunk.length === 0) return
    if (!this.started && chunk[0] !== arrayType) {
      this.requestFramer.passThrough()
      this.replyFramer.passThrough()
    }
    this.started = true
    for (const frame of this.requestFramer.feed(chunk)) this.admit(frame)
    this.pump()
  }

  fromServer(chunk: Uint8Array): void {
    if (this.ended || this.serverGone) return
    for (const frame of this.replyFramer.feed(chunk)) this.answer(frame)
    this.pump()
  }

  /** Requests that are delayed or held still go to the server. */
  clientClosed(): void {
    this.clientGone = true
    this.pump()
  }

  /** Replies that are delayed or held still go to the client. */
  serverClosed(): void {
    if (!this.serverGone) for (const frame of this.replyFramer.rest()) this.answer(frame)
    this.serverGone = true
    this.pump()
  }

  /** Closes both ends, and drops what was on its way. */
  cut(): void {
    if (this.ended) return
    this.ended = true
    this.requests.length = this.replies.length = 0
    for (const timer of this.timers) timer.interruptUnsafe()
    this.host.ended()
    this.ends.server.close()
    this.ends.client.close()
  }

  /** What was held goes on in one chunk. */
  hold(direction: "requests" | "replies", held: boolean): void {
    this.held[direction] = held
    this.pump()
  }

  /** Sends the client bytes that the server never wrote, between two frames. */
  inject(bytes: Uint8Array): void {
    this.replies.push({ bytes, ready: true })
    this.pump()
  }

  /** Whether the client had asked for notices. */
  announce(notice: Faults.Notice, sequence: number): boolean {
    const push = this.host.notices?.pushFor(notice, sequence)
    if (push !== undefined) this.inject(push)
    return push !== undefined
  }

  mute(): void {
    this.silences++
  }

  /** A stream with a hole in it cannot go on. */
  unmute(): void {
    if (--this.silences === 0 && this.lostBytes) this.cut()
    else this.pump()
  }

  private admit({ bytes, value }: Frame): void {
    if (!Array.isArray(value) || value.length === 0) {
      if (!this.swallows() && !this.doomed) this.requests.push({ bytes, ready: true })
      return
    }
    const request = this.describe(value.map(String))
    this.host.arrived(request)
    if (this.swallows() || this.doomed) return
    const { delay, fault } = this.host.judge(request)
    if (fault?._tag === "DropRequest") return void (this.doomed = true)

    const error = fault?._tag === "ErrorReply" ? errorLine(fault.error, this.host.flavour) : undefined
    const abortsExec = error !== undefined && this.inTransaction && request.command === "EXEC"
    if (error === undefined || abortsExec) this.followTransaction(request.command)
    if (fault?._tag === "DropReply") this.dropExecReply = true
    this.doomed = this.dropExecReply && !this.inTransaction
    const accepted = error === undefined && !this.inTransaction && this.host.notices?.accepts(request) === true
    const outgoing: Outgoing = {
      accepted,
      bytes: error === undefined && !accepted ? bytes : abortsExec ? discardLike(bytes) : refusedLike(bytes),
      ready: true,
      request,
      trigger: fault !== undefined && isNodeFault(fault) ? fault : undefined,
      replyDelay: delay?.on === "request" ? undefined : delay,
      dropReply: this.doomed,
      error: abortsExec ? `EXECABORT Transaction discarded because of: ${error}` : error
    }
    this.requests.push(outgoing)
    if (delay?.on === "request") this.postpone(outgoing, Effect.sleep(delay.duration))
  }

  private describe(args: ReadonlyArray<string>): Faults.Request {
    const { connection, node } = this.host
    const spec = specOf(args)
    const keysOf = (words: ReadonlyArray<string>): Array<string> =>
      specOf(words)
        .keyIndexes(words)
        .map((index) => words[index])
    const declared = keysOf(args)
    // In a cluster, a batch of `once` does not declare its commands' keys.
    const keys = [
      ...declared,
      ...commandsIn(args)
        .flatMap(keysOf)
        .filter((key) => !declared.includes(key))
    ]
    return { node, connection, command: spec.name, args, keys, at: this.host.now() }
  }

  private followTransaction(command: string): void {
    if (command === "MULTI") this.inTransaction = true
    else if (command === "EXEC" || command === "DISCARD" || command === "RESET") this.inTransaction = false
  }

  private answer(frame: Frame): void {
    if (this.serverGone || this.swallows()) return
    const sent = this.matcher.match(frame)
    if (sent?.dropReply) this.serverGone = true
    const line = sent?.accepted ? "+OK" : sent?.error && `-${sent.error}`
    const bytes = line === undefined ? frame.bytes : Buffer.from(`${line}\r\n`)
    const reply: Queued = {
      bytes: this.serverGone ? Buffer.alloc(0) : (this.ends.rewrite?.(bytes, sent?.request) ?? bytes),
      ready: true
    }
    if (reply.bytes.length === 0 && sent?.replyDelay === undefined) return
    this.replies.push(reply)
    if (sent?.replyDelay !== undefined) this.postpone(reply, Effect.sleep(sent.replyDelay.duration))
  }

  private postpone(queued: Queued, wait: Effect.Effect<void>): void {
    queued.ready = false
    const timer = this.host.fork(wait)
    this.timers.add(timer)
    timer.addObserver((exit) => {
      this.timers.delete(timer)
      if (exit._tag === "Failure") return
      queued.ready = true
      this.pump()
    })
  }

  /** Either end may call back from inside a write, so only the outermost call moves bytes. */
  private pump(): void {
    this.pumpAgain = true
    if (this.pumping) return
    this.pumping = true
    try {
      while (this.pumpAgain && !this.ended) {
        this.pumpAgain = false
        this.sendRequests()
        this.sendReplies()
        if (!this.pumpAgain && this.isOver()) this.cut()
      }
    } finally {
      this.pumping = false
    }
  }

  private isOver(): boolean {
    if (this.clientGone && this.requests.length === 0) return true
    if (this.silences > 0 || this.replies.length > 0) return false
    return this.serverGone || (this.doomed && this.requests.length === 0 && this.matcher.idle)
  }

  private sendRequests(): void {
    if (this.held.requests) return
    const batch = takeWhile(this.requests, (outgoing) => outgoing.ready && outgoing.trigger === undefined)
    if (batch.length > 0 && !this.swallows() && !this.serverGone) {
      for (const { request, ...outgoing } of batch) {
        if (request === undefined) continue
        this.matcher.expect({ ...outgoing, request })
        if (outgoing.error === undefined) this.host.reached({ ...request, at: this.host.now() })
      }
      this.ends.server.write(Buffer.concat(batch.map(({ bytes }) => bytes)))
    }
    const next = this.requests.at(0)
    if (!next?.ready || next.trigger === undefined) return
    const { trigger } = next
    next.trigger = undefined
    this.postpone(next, this.host.strike(trigger))
  }

  private sendReplies(): void {
    if (this.held.replies) return
    const bytes = Buffer.concat(takeWhile(this.replies, ({ ready }) => ready).map((reply) => reply.bytes))
    if (bytes.length > 0 && !this.swallows() && !this.clientGone) this.ends.client.write(bytes)
  }

  /** Whether bytes are lost now. Ask only with bytes in hand, since it notes the loss. */
  private swallows(): boolean {
    this.lostBytes ||= this.silences > 0
    return this.silences > 0
  }
}

const takeWhile = <A>(queue: Array<A>, test: (item: A) => boolean): Array<A> => {
  const stop = queue.findIndex((item) => !test(item))
  return queue.splice(0, stop === -1 ? queue.length : stop)
}
