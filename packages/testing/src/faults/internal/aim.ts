import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import { specOf } from "#core/model"
import type { Failover, Fault, Match, Refuse, Restart, Silence } from "../Fault.ts"
import type { Faults } from "../Faults.ts"
import { isErrorLine } from "./wording.ts"

export type NodeFault = Silence | Refuse | Restart | Failover

const nodeFaults: ReadonlyArray<string> = ["Silence", "Refuse", "Restart", "Failover"]
const requestFaults: ReadonlyArray<string> = ["DropRequest", "DropReply", "Delay", "ErrorReply"]

const housekeeping = new Set(
  [
    "HELLO AUTH SELECT CLIENT READONLY READWRITE RESET QUIT",
    "PING INFO ROLE COMMAND CLUSTER SENTINEL",
    "ASKING MULTI EXEC DISCARD UNWATCH"
  ].flatMap((names) => names.split(" "))
)

export const isNodeFault = (fault: Fault): fault is NodeFault => nodeFaults.includes(fault._tag)

export const waitsForRequest = (fault: Fault): boolean =>
  !isNodeFault(fault) || fault.command !== undefined || fault.key !== undefined || fault.skip !== undefined

export const fits = ({ command, key }: Match, request: Faults.Request): boolean => {
  if (key !== undefined && !request.keys.includes(key)) return false
  const name = request.args[0].toUpperCase()
  if (command === undefined) return !housekeeping.has(name)
  const withSubcommand = `${name} ${request.args[1]?.toUpperCase()}`
  return [command]
    .flat()
    .some((wanted) =>
      wanted.startsWith("@")
        ? specOf(request.args).categories.includes(wanted.toLowerCase())
        : [name, withSubcommand].includes(wanted.toUpperCase())
    )
}

export const isCount = (count: number, least: number): boolean =>
  count >= least && (Number.isInteger(count) || count === Infinity)

export const isDuration = (input: Duration.Input): boolean =>
  !Number.isNaN(input) && Option.exists(Duration.fromInput(input), (duration) => !Duration.isNegative(duration))

/** What is wrong with the fault itself, which may have come from JSON. */
export const flawOf = (fault: Fault): string | undefined => {
  if (!isNodeFault(fault) && !requestFaults.includes(fault._tag)) return "its _tag is not that of a fault"
  const durations = {
    after: fault.after ?? 0,
    during: ("during" in fault ? fault.during : undefined) ?? 0,
    duration: fault._tag === "Delay" ? fault.duration : 0
  }
  for (const [name, input] of Object.entries(durations)) {
    if (!isDuration(input)) return `${name} must be a duration that is not negative`
  }
  if (!isCount(fault.skip ?? 0, 0)) return "skip must be a whole number that is not negative"
  if ("times" in fault && !isCount(fault.times ?? 1, 1)) return "times must be a whole number above 0, or Infinity"
  if (fault.command?.length === 0) return "command must not be empty"
  if (fault._tag === "ErrorReply" && !isErrorLine(fault.error)) {
    return "error must be a known code such as LOADING, or one whole line such as 'ERR out of luck'"
  }
  return undefined
}

/** A fault that waits for requests, with its counts. Times are monotonic milliseconds. */
export class Armed {
  readonly fault: Fault
  private readonly node: string | undefined
  private readonly from: number
  private readonly until: number
  private toSkip: number
  private left: number

  constructor(fault: Fault, node: string | undefined, now: number) {
    const during = isNodeFault(fault) ? undefined : fault.during
    this.fault = fault
    this.node = node
    this.from = now + Duration.toMillis(fault.after ?? 0)
    this.until = during === undefined ? Infinity : this.from + Duration.toMillis(during)
    this.toSkip = fault.skip ?? 0
    this.left = isNodeFault(fault) ? 1 : (fault.times ?? (during === undefined ? 1 : Infinity))
  }

  spent(now: number): boolean {
    return this.left === 0 || now >= this.until
  }

  /** Counts the request, and says whether it is hit. */
  hits(request: Faults.Request, now: number): boolean {
    if (now < this.from || (this.node ?? request.node) !== request.node || !fits(this.fault, request)) return false
    if (this.toSkip-- > 0) return false
    this.left--
    return true
  }
}
