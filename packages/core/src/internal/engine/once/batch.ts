import { type Argument, type Arguments, argumentText, asBuffer } from "../../ground/protocol/argument.ts"
import { type Packed, unpack } from "../../ground/protocol/msgpack.ts"
import { ErrorReply, type Reply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { Reason } from "../../model/errors.ts"
import { meaningOfReply } from "../../model/failure/table.ts"
import { runsInResp2 } from "../../model/once/coverage.ts"
import { Finding, Kind, type Program } from "../../model/once/programs.ts"
import { hindrance, replyOf } from "../../model/once/replies.ts"
import { connectionLost, type Gathering } from "../connection/connection.ts"
import type { Receiver } from "../connection/receivers.ts"
import type { Carrier, Request } from "../executor/request.ts"
import type { Channel } from "./channel.ts"
import { Inquiry, type Report, unknowable } from "./inquiry.ts"
import type { Lane, Lanes } from "./lanes.ts"
import { onBatchRefused, onMemberError } from "./refusals.ts"

const maxMembers = 256
const maxBytes = 64 * 1024

const unpackAll = (reply: Reply): ReadonlyArray<Packed> | undefined => {
  try {
    const values = reply instanceof Uint8Array ? unpack(asBuffer(reply)) : undefined
    return Array.isArray(values) ? values : undefined
  } catch {
    return undefined
  }
}

/**
 * The writes of one flush under `once`: one script call and one record. It is sent once and never again. If its reply
 * is lost, an `Inquiry` finds the replies or proves that it did not run.
 */
export class OnceBatch implements Gathering, Receiver, Carrier {
  expected = 1
  readonly binary = true
  readonly channel: Channel
  readonly lanes: Lanes
  readonly lane: Lane
  readonly program: Program
  /** It holds one write, whose keys the server checks before the script starts. */
  readonly solo: boolean
  readonly members: Array<Request> = []
  private readonly mark: string
  private readonly sentAt: number
  private lifetime = 0
  private chain = 0
  private bytes = 0
  /** The members that still depend on its record. */
  private open = 0
  private answered = false
  private keys: Set<string> | undefined = undefined
  private inquiry: Inquiry | undefined = undefined
  private report: Report | undefined = undefined
  private recorded: ReadonlyArray<Packed> | undefined = undefined

  constructor(channel: Channel, lanes: Lanes, lane: Lane, program: Program, solo: boolean, mark: string, now: number) {
    this.channel = channel
    this.lanes = lanes
    this.lane = lane
    this.program = program
    this.solo = solo
    this.mark = mark
    this.sentAt = now
  }

  get hasRoom(): boolean {
    return !this.solo && this.members.length < maxMembers && this.bytes < maxBytes
  }

  add(request: Request, now: number): void {
    request.writeIn(this, this.members.length, this.channel.connection, now)
    this.members.push(request)
    this.open++
    this.bytes += request.size
    if (this.keys !== undefined) for (const key of request.command.keys) this.keys.add(argumentText(key))
  }

  /** A read of another key may go ahead. */
  before(command: AnyCommand): void {
    const reads = command.spec.flags.has("readonly")
    this.keys ??= new Set(this.members.flatMap((member) => member.command.keys.map(argumentText)))
    const keys = command.keys
    const shares = keys.some((key) => this.keys!.has(argumentText(key)))
    // After NOSCRIPT, the batch would land behind a write that followed it.
    if (shares || !reads || keys.length === 0 || command.spec.script) this.seal(shares && !reads)
  }

  seal(withSource = false): void {
    const { lanes, lane, program, members } = this
    const { connection, mode } = this.channel
    connection.gathering = undefined
    const earlier = lanes.latest
    // A cluster node checks the keys of a solo, and often redirects it. Nothing is chained to it, nor doomed with it.
    const byOwnKeys = mode === "undeclared" && this.solo
    if (!byOwnKeys) lanes.latest = { key: lane.key, mark: this.mark }
    this.chain = byOwnKeys ? -1 : lanes.chain
    this.lifetime = lanes.lifetime

    const known = !withSource && connection.scripts.has(program.sha)
    const frame: Array<Arguments[number]> = known ? ["EVALSHA", program.sha, 0] : ["EVAL", program.source, 0]
    if (mode !== "undeclared" || this.solo) for (const { command } of members) this.nameKeys(command, frame)
    if (!byOwnKeys || frame.length === 3) frame.push(lane.key)
    if (mode !== "undeclared" && earlier !== undefined) frame.push(earlier.key)
    frame[2] = frame.length - 3
    const isTransaction = members[0].command.traits?.members !== undefined
    frame.push(
      lane.key,
      lane.mark,
      this.mark,
      this.lifetime,
      earlier?.key ?? "",
      earlier?.mark ?? "",
      Number(isTransaction)
    )
    this.plan(frame)

    connection.noteScript(program.sha)
    connection.expect(this, this.sentAt)
    connection.riders += members.length - 1
    if (members[0].history?.asking) {
      this.expected++
      connection.encode(["ASKING"])
    }
    connection.encode(frame)
  }

  onEarlyReply(): void {}

  onReply(reply: Reply): void {
    const { lanes, lane, members } = this
    const { connection, host } = this.channel
    const values = unpackAll(reply)
    connection.riders -= members.length - 1
    if (lanes.latest?.mark === this.mark) lanes.latest = undefined
    if (values === undefined && this.chain === lanes.chain) {
      host.recovery.noteRefusal(connection)
      lanes.chain++
      lanes.latest = undefined
    }
    const refused =
      reply instanceof ErrorReply && (meaningOfReply(reply).ran === "no" || hindrance(reply) !== undefined)
    if (values === undefined && !refused && reply !== Finding.missing && reply !== Finding.passedOver) {
      const said = reply instanceof ErrorReply ? reply.message : "something that is no record"
      lanes.giveBack(lane, false)
      return this.onLost(connectionLost(`the script of once was answered with ${said}`))
    }
    if (values !== undefined && this.inquiry === undefined) {
      lane.mark = this.mark
      lane.expiresAt = this.sentAt + this.lifetime
      lanes.proven = true
    }
    // Until the last member lets go, the lane is not free.
    this.open++
    this.answered = reply !== Finding.missing
    if (!this.answered) lanes.giveBack(lane, false)
    const waiting = members.filter((member) => member.carrier === this && member.connection === connection)
    for (const member of waiting) member.noteAnswered()
    if (reply instanceof ErrorReply) onBatchRefused(this, waiting, reply)
    else {
      for (const member of waiting) {
        if (member.carrier !== this) continue
        if (values === undefined) host.recovery.onPassedOver(member)
        else this.answer(member, values, true)
      }
    }
    this.release()
  }

  onLost(reason: Reason): void {
    const { connection } = this.channel
    for (const member of this.members) {
      if (member.carrier === this && member.connection === connection) member.onLost(reason)
    }
  }

  inquire(request: Request): void {
    request.inquire()
    if (this.report !== undefined) return this.conclude(request, this.report)
    if (this.inquiry !== undefined) return
    const { channel, lane } = this
    const routing = channel.mode === "slotted" ? request.command.keys.slice(0, 1) : []
    this.inquiry = new Inquiry(channel, lane, this.mark, [...routing, lane.key], request, (report) => {
      this.report = report
      for (const member of this.members) {
        if (member.carrier === this && member.phase === "inquiring") this.conclude(member, report)
      }
    })
    this.inquiry.start()
  }

  release(): void {
    if (--this.open > 0) return
    const { connection, host } = this.channel
    this.inquiry?.cancel()
    if (!this.answered) return
    // An inquiry that is still on its way must not find a later batch's mark.
    this.lanes.giveBack(this.lane, this.inquiry === undefined)
    if (!connection.reading) host.runtime.defer(() => connection.onActivity?.())
  }

  private nameKeys(command: AnyCommand, frame: Array<Arguments[number]>): void {
    const { spec, traits } = command
    if (spec.soleKey !== 0 && traits?.keyIndexes === undefined) return void frame.push(command.frame[spec.soleKey])
    const keys: ReadonlyArray<Argument> = command.keys
    for (const key of keys) frame.push(key)
    // In a slot that is moving, a key that one command deletes is out of the next one's reach. Naming a key that does
    // not exist has the server say TRYAGAIN instead.
    if (
      this.channel.mode === "undeclared" &&
      traits?.members !== undefined &&
      traits.members.length > 1 &&
      keys.length > 0
    ) {
      frame.push(this.channel.nameIn(keys[0], "none"))
    }
  }

  private plan(frame: Array<Arguments[number]>): void {
    const { members } = this
    const resp3 = this.channel.connection.facts.protocol === 3
    const transaction = members[0].command.traits?.members
    const count = transaction?.length ?? members.length
    const plan = Buffer.allocUnsafe(3 * count)
    frame.push(plan)
    let script: number = Kind.firstScript
    for (let index = 0; index < count; index++) {
      const { spec, frame: own } = transaction?.[index] ?? members[index].command
      const skipped = spec.script ? 2 : 0
      if (spec.script) plan[3 * index] = transaction === undefined ? script : script++
      else plan[3 * index] = resp3 && !runsInResp2(spec) ? Kind.resp3 : Kind.resp2
      plan[3 * index + 1] = (own.length - skipped) >> 7
      plan[3 * index + 2] = (own.length - skipped) & 127
      for (let at = skipped; at < own.length; at++) frame.push(own[at])
    }
  }

  private conclude(request: Request, report: Report): void {
    if (report._tag === "Ran") {
      const values = (this.recorded ??= unpackAll(report.replies))
      if (values === undefined) return this.conclude(request, unknowable("its record cannot be read"))
      request.remember().unknown = false
      return this.answer(request, values, false)
    }
    if (report._tag === "Unknown") return request.fail(report.reason)
    if (!report.holdsFor(request)) return this.conclude(request, unknowable("its slot moved during a failover"))
    this.channel.host.recovery.onDropped(request)
  }

  /** A reply that an inquiry found has been confirmed with it. */
  private answer(request: Request, values: ReadonlyArray<Packed>, direct: boolean): void {
    const { command } = request
    const { protocol } = this.channel.connection.facts
    const reply =
      command.traits?.members?.map((part, at) => replyOf(values[at], part, command.binary, protocol)) ??
      replyOf(values[request.position], command, command.binary, protocol)
    if (reply instanceof ErrorReply) onMemberError(this, request, reply)
    else if (direct) request.onReply(reply)
    else request.deliver(reply)
  }
}
