import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import type { Argument } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { type Answerer, CommandImpl } from "../../model/command/command.ts"
import { slotOf } from "../../model/command/slot.ts"
import { specNamed } from "../../model/command/table.ts"
import type { Reason, RedisError } from "../../model/errors.ts"
import { isPassing } from "../../model/failure/table.ts"
import { evicts, hasPassed } from "../../model/once/evidence.ts"
import { Finding, inquiry } from "../../model/once/programs.ts"
import type { Rules } from "../../model/policy/settings.ts"
import { connectionLost } from "../connection/connection.ts"
import type { Request } from "../executor/request.ts"
import type { Node } from "../node/node.ts"
import type { Channel } from "./channel.ts"
import { type Lane, margin } from "./lanes.ts"

/** What became of a batch whose reply was lost. */
export type Report =
  | { readonly _tag: "Ran"; readonly replies: Uint8Array }
  | { readonly _tag: "NeverRan"; readonly holdsFor: (request: Request) => boolean }
  | { readonly _tag: "Unknown"; readonly reason: Reason }

export const unknowable = (why: string): Report & { readonly _tag: "Unknown" } => ({
  _tag: "Unknown",
  reason: connectionLost(`its reply was lost, and ${why}`)
})

const noRecord = unknowable("its record is gone, perhaps evicted or expired")
const unexplained = unknowable(
  "its record is gone; without the right to INFO, a failover cannot be told from an eviction"
)

/** It goes on for as long as any write waits for it. */
const untiring = ({ attemptTimeout, confirm }: Rules): Rules => ({
  attemptTimeout,
  totalTimeout: Infinity,
  failoverTimeout: Infinity,
  listens: true,
  once: false,
  confirm,
  maxAttempts: Infinity,
  resend: "all",
  schedule: Schedule.jittered(Schedule.spaced(100)),
  retries: ({ reason }) => isPassing(reason) || reason._tag === "CircuitOpen" || reason._tag === "Protocol",
  isData: true,
  onFailure: undefined,
  hedgeDelay: Infinity
})

/** Asks whichever server has a batch's record now. If the batch has not run, it never will afterwards. */
export class Inquiry {
  private readonly channel: Channel
  private readonly lane: Lane
  private readonly done: (report: Report) => void
  private readonly ask: () => void
  private asking: Request | undefined = undefined

  constructor(
    channel: Channel,
    lane: Lane,
    mark: string,
    keys: ReadonlyArray<Argument>,
    client: Request,
    done: Inquiry["done"]
  ) {
    this.channel = channel
    this.lane = lane
    this.done = done
    const { host } = channel
    let server: Answerer = {}
    const amend = (reply: Reply, answerer: Answerer): Reply => ((server = answerer), reply)
    this.ask = () => {
      const lifetime = Math.ceil(Math.max(margin, lane.expiresAt - host.runtime.timers.now())) + margin
      const frame = ["EVAL", inquiry, keys.length, ...keys, lane.key, mark, lifetime]
      const command = new CommandImpl(specNamed("EVAL"), frame, (reply) => reply, true, "idempotent", { amend })
      this.asking = host.assist(client, command, untiring(client.rules), (exit, { node }) =>
        this.read(exit, server, node)
      )
    }
  }

  start(): void {
    this.ask()
  }

  cancel(): void {
    this.asking?.cancel()
  }

  private read(exit: Exit.Exit<unknown, RedisError>, server: Answerer, node: Node | undefined): void {
    if (Exit.isFailure(exit)) {
      return this.done({ _tag: "Unknown", reason: Option.getOrThrow(Exit.findErrorOption(exit)).reason })
    }
    const { host, connection, mayEvict } = this.channel
    const found = exit.value
    if (found instanceof Uint8Array) return this.done({ _tag: "Ran", replies: found })
    const first = connection.facts.runId
    // A failover may have dropped the record's news, while the key took the write with it to another shard.
    const holdsFor = ({ command }: Request): boolean => {
      if (!host.router.sharded || server.runId === first || command.keys.length === 0) return true
      if (host.router.primaryFor(slotOf(command.keys[0])) === node?.principal) return true
      // With no failover there, the record has merely moved, with all its news.
      const origin = this.channel.node.principal
      return found === Finding.passedOver && host.router.primaries().includes(origin) && origin.lastRunId === first
    }
    if (found === Finding.passedOver) return this.done({ _tag: "NeverRan", holdsFor })
    if (found !== Finding.missing) return this.done(unknowable("so was the record of it"))
    // Only a server that never got the record proves anything by lacking it.
    if (first === undefined || server.runId === undefined) return this.done(unexplained)
    if (server.runId === first) return this.done(noRecord)
    const over = node?.connection
    if (over?.facts !== server) return this.ask()
    let mayBeRemoved = mayEvict || host.runtime.timers.now() > this.lane.expiresAt - margin / 2
    over.send(["INFO", "memory"], (info) => (mayBeRemoved ||= evicts(info)))
    over.send(["INFO", "replication"], (info, lost) => {
      if (lost !== undefined) return this.ask()
      // If it got the record, then it also got whatever removed it. If not, it got no batch either.
      this.done(
        (hasPassed(info, this.lane.opened.position) ?? mayBeRemoved) ? noRecord : { _tag: "NeverRan", holdsFor }
      )
    })
  }
}
