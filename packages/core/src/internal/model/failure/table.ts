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
   * - `dial`: the next dial might, if the policy lists the failure.
   * - `repeat`: it was passed over through no fault of its own, and can go again at once.
   * - `redirect`: the error names the node to ask.
   * - `sendScript`: the node wants the script's source.
   */
  readonly remedy: "none" | "retry" | "wait" | "requeue" | "dial" | "repeat" | "redirect" | "sendScript"
  /** It is waited out whether or not the policy lists it. */
  readonly unlisted?: true
  /** The whole node refuses such commands, so they wait there together. */
  readonly stops?: (subject: Subject) => boolean
  /**
   * `demoted`: it is no longer a primary. `stale`: it has lost its primary. `full`: it turns newcomers away.
   * `hangsUp`: it reads no more from this connection.
   */
  readonly node?: "demoted" | "stale" | "full" | "hangsUp"
  /** The server's exact words when it gives this in place of starting a script. */
  readonly wording?: RegExp
  /** Only a cluster node gives it. */
  readonly clustered?: true
  /** The slot's keys are on two nodes. */
  readonly slotIsMoving?: true
  /** A script that has started can meet it at its first write, having done nothing but read and publish. */
  readonly atFirstWrite?: true
  /** A command that shows whether the node is in this state, where a script may have made the error up. */
  readonly probe?: string
  /** Policies and callers know it by this code. */
  readonly countsAs?: string
  /** A proxy says it of the server behind it, so it counts as this reason. */
  readonly standsFor?: "ConnectFailed" | "ConnectionLost"
}

type Row = Meaning & { readonly code: string; readonly text?: RegExp }

const refused = { ran: "no", remedy: "retry" } as const
const passing = { ran: "no", remedy: "wait" } as const
const redirect = { ran: "no", remedy: "redirect", clustered: true } as const
const writesRefused = { ...passing, stops: (subject: Subject) => subject.mayWrite, atFirstWrite: true } as const
const unreachable = { ...passing, standsFor: "ConnectFailed" } as const
const cutOff = { ran: "maybe", remedy: "retry", standsFor: "ConnectionLost" } as const

const worded = (text: RegExp): { readonly text: RegExp; readonly wording: RegExp } => ({ text, wording: text })

/** The errors that are not a command's own. The first row that fits counts. */
const rows: ReadonlyArray<Row> = [
  {
    code: "LOADING",
    ...passing,
    stops: (subject) => !subject.hasFlag("loading"),
    wording: /^LOADING \w+ is loading the dataset in memory$/,
    probe: "DBSIZE"
  },
  {
    code: "READONLY",
    ...writesRefused,
    node: "demoted",
    wording: /^READONLY (You can't write against a read only replica\.|Can not run script with write flag)/,
    probe: "ROLE"
  },
  {
    code: "MASTERDOWN",
    ...passing,
    // A script may start on a stale replica, but must not pass the writes that wait here.
    stops: (subject) => subject.mayWrite || !subject.hasFlag("stale"),
    node: "stale",
    wording: /^MASTERDOWN Link with MASTER is down( and|,) \w+-serve-stale-data is set to 'no'/,
    probe: "DBSIZE"
  },
  {
    code: "BUSY",
    ...passing,
    stops: (subject) => !subject.hasFlag("allow_busy") && !/^(SCRIPT|FUNCTION) KILL$/.test(subject.command.name),
    wording: /^BUSY \w+ is busy running a \w+( command)?\.( You can only call \w+ KILL or SHUTDOWN NOSAVE\.)?$/,
    probe: "DBSIZE"
  },
  { code: "NOREPLICAS", ...writesRefused, wording: /^NOREPLICAS Not enough good replicas to write\./ },
  {
    code: "MISCONF",
    ...writesRefused,
    wording: /^MISCONF (\w+ is configured to |Errors writing to the AOF file)/,
    probe: "PING"
  },
  { code: "CLUSTERDOWN", ...passing, clustered: true, ...worded(/^CLUSTERDOWN Hash slot not served$/) },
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
    slotIsMoving: true,
    wording: /^TRYAGAIN Multiple keys request during rehashing of slot$/
  },
  { code: "MOVED", ...redirect, wording: /^MOVED \d+ \S*:\d+$/ },
  { code: "ASK", ...redirect, slotIsMoving: true, wording: /^ASK \d+ \S*:\d+$/ },
  // It is a replica that names its primary. The router goes there once that answers.
  {
    code: "REDIRECT",
    ...passing,
    stops: (subject) => subject.mayWrite,
    node: "demoted",
    countsAs: "READONLY",
    wording: /^REDIRECT \S*:\d+$/
  },
  {
    code: "NOSCRIPT",
    ran: "no",
    remedy: "sendScript",
    wording: /^NOSCRIPT No matching script\.( Please use EVAL\.)?$/
  },
  { code: "UNBLOCKED", text: /instance state changed/, ...passing, unlisted: true, node: "demoted" },
  { code: "UNBLOCKED", ...refused },
  { code: "NOAUTH", ...refused, wording: /^NOAUTH Authentication required\.?$/ },
  { code: "NOPERM", ...refused, wording: /^NOPERM (User \S+ has no|this user has no|No) permissions to / },
  { code: "NOSUB", ...refused },
  {
    code: "OOM",
    ...refused,
    atFirstWrite: true,
    wording: /^OOM (command not allowed when used memory|allow-oom flag is not)/
  },
  {
    code: "CROSSSLOT",
    ...refused,
    clustered: true,
    wording: /^CROSSSLOT Keys in request don't hash to the same slot$/
  },
  { code: "EXECABORT", ...refused },
  { code: "DENIED", text: /[Rr]unning in protected mode/, ran: "no", remedy: "requeue", node: "full" },
  { code: "ERR", text: /^ERR max number of clients/, ran: "no", remedy: "requeue", node: "full" },
  { code: "ERR", ran: "no", remedy: "none", node: "hangsUp", ...worded(/^ERR Protocol error: /) },
  // The command was not let in.
  {
    code: "ERR",
    ...refused,
    text: /^ERR (unknown (sub)?command ['`]|wrong number of arguments for '\S+' command$)/,
    // A script's own calls get the same words, about another command.
    wording: /^ERR (unknown command|wrong number of arguments for) ['`](eval|evalsha|fcall)(_ro)?['`]/i
  },
  {
    code: "ERR",
    ...refused,
    text: /^ERR (\w+ command not allowed|Command .*not allowed inside a transaction$|Can't execute ')/
  },
  {
    code: "ERR",
    ...refused,
    text: /^ERR (Replica can't interact|.* is not supported( by the proxy)?$|unsupported cluster scope)/
  },
  // The script did not start.
  { code: "ERR", ...refused, ...worded(/^ERR (Function not found$|Error compiling script|Number of keys can't be )/) },
  {
    code: "ERR",
    ...refused,
    ...worded(/^ERR (.* in script shebang|Could not find scripting engine|Can not (run|execute a) script )/)
  },
  // What a script's call gets in place of CLUSTERDOWN.
  {
    code: "ERR",
    ...passing,
    unlisted: true,
    clustered: true,
    atFirstWrite: true,
    ...worded(/^ERR (Script attempted to|Can not) execute a .*command .*while the cluster is down/)
  },
  // twemproxy gives the system's words for what befell its own connection.
  {
    code: "ERR",
    ...unreachable,
    ...worded(
      /^ERR (Connection refused|Host is down|Too many open files|Cannot assign requested address|No such file or directory)$/
    )
  },
  {
    code: "ERR",
    ...cutOff,
    text: /^ERR ((Connection|Operation) timed out|Connection reset by peer|Broken pipe|unknown|Invalid argument)$/
  },
  {
    code: "ERR",
    ...cutOff,
    text: /^ERR (No route to host|(Host|Network) is unreachable|Network is down|Cannot allocate memory)$/
  },
  { code: "ERR", ...cutOff, text: /^ERR (Software caused connection abort|Transport endpoint is not connected)$/ },
  // Envoy's errors have no code, so their first word stands as one.
  { code: "no", ...unreachable, ...worded(/^no upstream host$/) },
  { code: "upstream", ...cutOff, text: /^upstream (failure|protocol error)$/ },
  { code: "finished", ...cutOff, text: /^finished with \d+ error/ },
  { code: "downstream", ...cutOff, text: /^downstream protocol error$/ },
  { code: "invalid", ...refused, ...worded(/^invalid request$/) },
  { code: "wrong", ...refused, ...worded(/^wrong number of arguments for /) },
  { code: "unsupported", ...refused, ...worded(/^unsupported command '/) }
]

/** The ways in which an attempt ends other than by a row above. */
export const endings: Readonly<
  Record<
    "answered" | "refused" | "unanswered" | "unsent" | "undialled" | "passedOver" | "turnedAway" | "recalled",
    Meaning
  >
> = {
  /** The command ran, and its reply is an error. */
  answered: { ran: "yes", remedy: "retry" },
  refused,
  /** It was written, and then the connection ended or the attempt's time did. */
  unanswered: { ran: "maybe", remedy: "retry" },
  /** The place where it waited is gone. */
  unsent: { ran: "no", remedy: "requeue" },
  /** A dial failed while it waited for a connection. */
  undialled: { ran: "no", remedy: "dial" },
  /** It was written, and the server has shown that it did not run. */
  passedOver: { ran: "no", remedy: "repeat" },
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
  ...new Set(
    rows
      .filter((row) => row.remedy === "wait" && !row.unlisted && !row.standsFor && !row.countsAs)
      .map((row) => row.code)
  )
]

export const isNodeRefusal = (reason: Reason): boolean =>
  reason._tag === "Server" && meaningOfReply(reason).stops !== undefined

/** For callers that hold a connection of their own: may another, a little later, do better? */
export const isPassing = (reason: Reason): boolean => {
  if (reason._tag !== "Server") return ["ConnectFailed", "ConnectionLost", "Timeout", "Routing"].includes(reason._tag)
  const { remedy } = meaningOfReply(reason)
  return remedy === "wait" || remedy === "redirect"
}
