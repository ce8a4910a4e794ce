import type { ErrorReply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../command/command.ts"
import type { Reason } from "../errors.ts"

/** A command, as far as it decides whether a node's refusal concerns it. */
export interface Subject {
  readonly command: AnyCommand
  readonly mayWrite: boolean
  hasFlag(flag: string): boolean
}

/** What a failure says of the command and of the node. */
export interface Meaning {
  readonly ran: "no" | "yes" | "maybe"
  /**
   * - `none`: nothing can mend it.
   * - `retry`: another attempt might, if the policy lists the failure.
   * - `wait`: it passes by itself. The default policy lists it, and waiting spends no attempts.
   * - `requeue`: the command never left, so it only needs a place to wait.
   * - `redirect`: the error names the node to ask.
   * - `sendScript`: the node wants the script's source.
   */
  readonly remedy: "none" | "retry" | "wait" | "requeue" | "redirect" | "sendScript"
  /** It is waited out whether or not the policy lists it. */
  readonly unlisted?: true
  /** The whole node refuses such commands, so they wait there together. */
  readonly stops?: (subject: Subject) => boolean
  /** `demoted`: it is no longer a primary. `stale`: it has lost its primary. `full`: it hangs up on newcomers. */
  readonly node?: "demoted" | "stale" | "full"
  /** The server's exact words when it gives this in place of starting a script. */
  readonly wording?: RegExp
  /** Only a cluster node gives it. */
  readonly clustered?: true
}

type Row = Meaning & { readonly code: string; readonly text?: RegExp }

const refused = { ran: "no", remedy: "retry" } as const
const passing = { ran: "no", remedy: "wait" } as const
const redirect = { ran: "no", remedy: "redirect", clustered: true } as const

/** The errors that a server gives instead of running a command. The first row that fits counts. */
const rows: ReadonlyArray<Row> = [
  {
    code: "LOADING",
    ...passing,
    stops: (subject) => !subject.hasFlag("loading"),
    wording: /^LOADING \w+ is loading the dataset in memory$/
  },
  {
    code: "READONLY",
    ...passing,
    stops: (subject) => subject.mayWrite,
    node: "demoted",
    // A script that meets this one runs on a replica, where it cannot have written before.
    wording: /^READONLY You can't write against a read only replica\.|^READONLY Can not run script with write flag/
  },
  {
    code: "MASTERDOWN",
    ...passing,
    // A script may start on a stale replica, but must not pass the writes that wait here.
    stops: (subject) => subject.mayWrite || !subject.hasFlag("stale"),
    node: "stale",
    wording: /^MASTERDOWN Link with MASTER is down and \w+-serve-stale-data is set to 'no'\.$/
  },
  {
    code: "BUSY",
    ...passing,
    stops: (subject) => !subject.hasFlag("allow_busy") && !/^(SCRIPT|FUNCTION) KILL$/.test(subject.command.name),
    wording: /^BUSY \w+ is busy running a \w+( command)?\.( You can only call \w+ KILL or SHUTDOWN NOSAVE\.)?$/
  },
  {
    code: "CLUSTERDOWN",
    text: /Hash slot not served/,
    ...passing,
    clustered: true,
    wording: /^\w+ Hash slot not served$/
  },
  {
    code: "CLUSTERDOWN",
    ...passing,
    stops: (subject) => subject.command.keys.length > 0,
    clustered: true,
    wording: /^CLUSTERDOWN The cluster is down( and only accepts read commands)?$/
  },
  {
    code: "TRYAGAIN",
    ...passing,
    clustered: true,
    wording: /^TRYAGAIN Multiple keys request during rehashing of slot$/
  },
  { code: "MOVED", ...redirect, wording: /^MOVED \d+ \S*:\d+$/ },
  { code: "ASK", ...redirect, wording: /^ASK \d+ \S*:\d+$/ },
  {
    code: "NOSCRIPT",
    ran: "no",
    remedy: "sendScript",
    wording: /^NOSCRIPT No matching script\.( Please use EVAL\.)?$/
  },
  { code: "UNBLOCKED", text: /instance state changed/, ...passing, unlisted: true, node: "demoted" },
  { code: "UNBLOCKED", ...refused },
  { code: "NOAUTH", ...refused, wording: /^NOAUTH Authentication required\.$/ },
  { code: "NOPERM", ...refused },
  { code: "NOREPLICAS", ...refused },
  { code: "OOM", ...refused },
  {
    code: "CROSSSLOT",
    ...refused,
    clustered: true,
    wording: /^CROSSSLOT Keys in request don't hash to the same slot$/
  },
  { code: "EXECABORT", ...refused },
  { code: "DENIED", text: /^DENIED \w+ is running in protected mode/, ran: "no", remedy: "requeue", node: "full" },
  { code: "ERR", text: /^ERR max number of clients/, ran: "no", remedy: "requeue", node: "full" }
]

/** The ways in which an attempt ends other than by a row above. */
export const endings: Readonly<
  Record<"answered" | "refused" | "unanswered" | "unsent" | "turnedAway" | "recalled", Meaning>
> = {
  /** The command ran, and its reply is an error. */
  answered: { ran: "yes", remedy: "retry" },
  refused,
  /** It was written, and then the connection ended or the attempt's time did. */
  unanswered: { ran: "maybe", remedy: "retry" },
  /** The place where it waited is gone. */
  unsent: { ran: "no", remedy: "requeue" },
  /** A queue, a pool or a breaker did not let it in. */
  turnedAway: refused,
  /** We had the server wake a blocked command, since its node is leaving. */
  recalled: { ...passing, unlisted: true }
}

export const meaningOfReply = ({ code, message }: Pick<ErrorReply, "code" | "message">): Meaning =>
  rows.find((row) => row.code === code && (row.text?.test(message) ?? true)) ?? endings.answered

/** An ending, unless its reason is one that no attempt can get past. */
export const meaningOfEnding = (ending: keyof typeof endings, reason: Reason): Meaning => {
  const { _tag } = reason
  const hopeless = _tag === "Closed" || _tag === "GaveUp" || (_tag === "Protocol" && reason.limit !== undefined)
  return hopeless ? { ...endings[ending], remedy: "none" } : endings[ending]
}

/** The codes that the default policy waits out. */
export const passingCodes: ReadonlyArray<string> = [
  ...new Set(rows.filter((row) => row.remedy === "wait" && !row.unlisted).map((row) => row.code))
]

export const isNodeRefusal = (reason: Reason): boolean =>
  reason._tag === "Server" && meaningOfReply(reason).stops !== undefined

/** For callers that hold a connection of their own: may another, a little later, do better? */
export const isPassing = (reason: Reason): boolean => {
  if (reason._tag !== "Server") return ["ConnectFailed", "ConnectionLost", "Timeout", "Routing"].includes(reason._tag)
  const { remedy, unlisted } = meaningOfReply(reason)
  return (remedy === "wait" && !unlisted) || remedy === "redirect"
}
