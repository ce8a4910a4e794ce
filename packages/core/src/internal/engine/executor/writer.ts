import { type Arguments, argumentText } from "../../ground/protocol/argument.ts"
import { withBlockTime } from "../../model/command/blockTime.ts"
import type { Reason } from "../../model/errors.ts"
import { spansShards } from "../../model/once/coverage.ts"
import type { Connection } from "../connection/connection.ts"
import type { Fleet } from "../node/node.ts"
import type { Parcel } from "../node/parcel.ts"
import type { OnceWriter } from "../once/writer.ts"
import type { Router } from "../router/router.ts"
import type { Ledger } from "./ledger.ts"
import type { Request } from "./request.ts"
import { sizeVerdict } from "./sizeLimit.ts"
import type { Strays } from "./strays.ts"

/** How many of the commands behind a script are searched for one that could overtake it. */
const lookahead = 32

/** A resharding is taken to go on for this long after the last sign of it. */
const migrationMemory = 10_000

const acrossShards: Reason = {
  _tag: "InvalidArgument",
  message: "behind a proxy its keys may be on several servers, which Redis.once cannot cover; give them one hash tag"
}

interface Host {
  readonly runtime: Fleet
  readonly router: Router
}

const isFollowedByWrite = ({ command, next }: Request): boolean => {
  let keys: ReadonlySet<string> | undefined
  for (let other: Parcel | undefined = next, left = lookahead; other && left > 0; other = other.next, left--) {
    // Another script would get NOSCRIPT as well.
    if (other.command.spec.name === "EVALSHA" || other.command.spec.flags.has("readonly")) continue
    keys ??= new Set(command.keys.map(argumentText))
    if (other.command.keys.some((key) => keys!.has(argumentText(key)))) return true
  }
  return false
}

/** Writes the requests that take more than their frame: see `Request.plain`. */
export class Writer {
  private readonly host: Host
  private readonly runtime: Fleet
  private readonly ledger: Ledger
  private readonly strays: Strays
  private readonly once: OnceWriter

  constructor(host: Host, ledger: Ledger, strays: Strays, once: OnceWriter) {
    this.host = host
    this.runtime = host.runtime
    this.ledger = ledger
    this.strays = strays
    this.once = once
  }

  /** False holds up the queue until the connection has something new to say. */
  onTurn(request: Request, connection: Connection, now: number): boolean {
    if (request.isLate(now)) {
      request.withdraw()
      request.rest(now)
      return true
    }
    const admission = request.turn?.admission(connection)
    if (admission === "later" || (admission !== "never" && this.strays.holdsUp(request, connection))) {
      request.stepAside()
      return true
    }
    if (admission === "never") {
      const message = request.command.spec.script ? "the server had lost its script" : "it was held up"
      const cause = request.history?.cause ?? { _tag: "Routing", message }
      return this.refuse(request, { ...cause, message: `${cause.message}; a later write to its key has passed it` })
    }
    const size = request.size > connection.provenSize ? sizeVerdict(request, connection) : "fits"
    if (size === "wait") return false
    if (typeof size === "object") return this.refuse(request, size)
    // A proxy does not number its clients.
    if (request.once && connection.facts.clientId === undefined && spansShards(request.command)) {
      if (request.command.traits?.once) return this.refuse(request, acrossShards)
      request.once = false
    }
    const isProbe = request.node!.gate.stops(request)
    if (isProbe || this.mayMeetMovingSlot(request, now)) this.sendAlone(request)
    if (!request.once) request.write(connection, now, this.frameOf(request, connection))
    else if (!this.once.write(request, connection, now)) return false
    if (size === "try") connection.putOnTrial()
    return true
  }

  /** A half-moved slot refuses a write to several keys, and would take a later one to any of them. */
  private mayMeetMovingSlot({ command, once, rules, history, batch }: Request, now: number): boolean {
    if (command.spec.soleKey !== 0 || !this.host.router.sharded) return false
    const wary = once || rules.once || history !== undefined || now - this.runtime.migrationAt < migrationMemory
    // A read in a pipeline must not be passed either.
    return wary && (command.retry !== "read" || batch?.writes() === true) && command.keys.length > 1
  }

  /** Later commands on its keys wait for its answer. */
  private sendAlone(request: Request): void {
    this.ledger.disturb()
    if (request.turn !== undefined) request.turn.alone = true
  }

  private frameOf(request: Request, connection: Connection): Arguments {
    const { spec, frame, traits } = request.command
    if (traits?.withBody !== undefined) {
      // After NOSCRIPT it would land behind whatever followed it.
      if (connection.scripts.has(frame[1])) return isFollowedByWrite(request) ? traits.withBody : frame
      this.sendAlone(request)
    }
    if (request.blockTime === 0 || request.placement?.lease !== undefined) return frame
    // A connection that says nothing for long is cut by whatever lies between, and that leaves a pop in doubt.
    const { idlePing } = this.runtime.policy.settings.health
    const { blockTime, history } = request
    if (blockTime <= idlePing && history === undefined) return frame
    const sliced = withBlockTime(spec.name, frame, Math.min(blockTime, idlePing))
    request.remember().slice = sliced !== undefined && blockTime > idlePing ? idlePing : 0
    return blockTime === Infinity && idlePing === Infinity ? frame : (sliced ?? frame)
  }

  /** No caller is resumed from inside a flush. */
  private refuse(request: Request, reason: Reason): true {
    request.withdraw()
    request.rest(Infinity)
    this.runtime.defer(() => request.fail(reason))
    return true
  }
}
