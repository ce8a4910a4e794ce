import { uniqueId } from "../../ground/builtins.ts"
import type { Argument } from "../../ground/protocol/argument.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import { slotCount, slotOf, tagForSlot } from "../../model/command/slot.ts"
import { sourceOf } from "../../model/once/coverage.ts"
import { evicts } from "../../model/once/evidence.ts"
import { markOf, type Program, programFor } from "../../model/once/programs.ts"
import type { Connection } from "../connection/connection.ts"
import { Request } from "../executor/request.ts"
import { OnceBatch } from "./batch.ts"
import type { Channel, Host } from "./channel.ts"
import { Lanes } from "./lanes.ts"
import { onOpeningRefused } from "./refusals.ts"

/** A record lasts at most this long for a write that has no deadline. */
const maxHorizon = 10 * 60 * 1000
/** Where each slot has its own lanes, those of so many queued writes are opened in one round trip. */
const lookahead = 256

const horizonOf = ({ rules }: Request): number => Math.min(rules.failoverTimeout, maxHorizon)

/** Gathers the writes that are under `once` into batches, as a connection's queue is flushed. */
export class OnceWriter {
  private readonly host: Host
  private client: string | undefined = undefined
  private readonly channels = new WeakMap<Connection, Channel>()
  private plain: Program | undefined = undefined
  private records = 0
  private batches = 0

  constructor(host: Host) {
    this.host = host
  }

  /** False while there is no lane for it. */
  write(request: Request, connection: Connection, now: number): boolean {
    const { command, history } = request
    const program = this.programOf(command)
    const open = connection.gathering instanceof OnceBatch ? connection.gathering : undefined
    const channel = open?.channel ?? this.channelOf(request, connection)
    const { mode } = channel
    const solo =
      mode === "slotted" ||
      command.traits?.members !== undefined ||
      (mode === "undeclared" && command.spec.script) ||
      (history !== undefined && (history.solo || history.asking))
    if (open !== undefined) {
      if (
        !solo &&
        open.hasRoom &&
        open.program === program &&
        open.members[0].rules.failoverTimeout >= horizonOf(request)
      ) {
        open.add(request, now)
        return true
      }
      open.seal()
    }
    const lanes = this.lanesOf(channel, command)
    const lane = lanes.take(now, horizonOf(request))
    if (lane === undefined) {
      this.openFor(request, channel, now)
      return false
    }
    const batch = new OnceBatch(channel, lanes, lane, program, solo, markOf(++this.batches), now)
    connection.gathering = batch
    batch.add(request, now)
    return true
  }

  private programOf(command: AnyCommand): Program {
    const parts = command.traits?.members
    if (parts === undefined && !command.spec.script) return (this.plain ??= programFor([]))
    return programFor((parts ?? [command]).flatMap((part) => sourceOf(part) ?? []))
  }

  private channelOf(request: Request, connection: Connection): Channel {
    let channel = this.channels.get(connection)
    if (channel === undefined) {
      const { host } = this
      // A proxy does not number its clients.
      const mode = connection.facts.clientId === undefined ? "slotted" : host.router.sharded ? "undeclared" : "declared"
      const nameIn = (key: Argument, token: string): string => this.nameIn(slotOf(key), token)
      channel = { host, connection, node: request.node!, mode, lanes: new Map(), mayEvict: true, nameIn }
      this.channels.set(connection, channel)
    }
    return channel
  }

  private lanesOf(channel: Channel, { keys }: Pick<AnyCommand, "keys">): Lanes {
    const group = channel.mode === "slotted" && keys.length > 0 ? slotOf(keys[0]) : -1
    let lanes = channel.lanes.get(group)
    if (lanes === undefined) channel.lanes.set(group, (lanes = new Lanes()))
    return lanes
  }

  private openFor(head: Request, channel: Channel, now: number): void {
    const { connection, mode } = channel
    let request: unknown = head
    for (let left = mode === "slotted" ? lookahead : 1; request instanceof Request && left > 0; left--) {
      const client = request
      request = client.next
      const lanes = this.lanesOf(channel, client.command)
      if (!client.once || !lanes.needsMore) continue
      lanes.take(now, horizonOf(client))
      const keys = client.command.keys.slice(0, 1)
      const slot = (lanes.slot ??= this.slotFor(channel, client, keys[0]))
      const name = (): string => this.nameIn(slot, `${(this.client ??= uniqueId())}:${(this.records++).toString(36)}`)
      if (client === head && connection.facts.runId !== undefined) {
        connection.send(["INFO", "memory"], (info, lost) => lost ?? (channel.mayEvict = evicts(info)))
      }
      lanes.open(connection, now, mode === "slotted" ? keys : [], name, (error) =>
        onOpeningRefused(channel, lanes, client, error)
      )
    }
  }

  /** The key's own slot where that will do, since a key prefix may allow no other. */
  private slotFor({ mode, node }: Channel, request: Request, key: Argument | undefined): number {
    const { router, runtime, preparer } = this.host
    const own = slotOf(key ?? `${preparer.prefix}redwheel`)
    if (mode !== "undeclared") return own
    const isOurs = (slot: number): boolean => router.primaryFor(slot) === node.principal
    if ((request.history?.repeats ?? 0) === 0 && isOurs(own)) return own
    const start = Math.floor(runtime.jitter(2 * slotCount))
    for (let step = 0; step < slotCount; step++) {
      const slot = (start + step) % slotCount
      if (isOurs(slot)) return this.nameIn(slot, "").startsWith(preparer.prefix) ? slot : own
    }
    return own
  }

  private nameIn(slot: number, token: string): string {
    const { prefix } = this.host.preparer
    const name = `redwheel:once:{${tagForSlot(slot)}}:${token}`
    // A prefix with a brace of its own would move the record to another slot.
    return slotOf(prefix + name) === slot ? prefix + name : name
  }
}
