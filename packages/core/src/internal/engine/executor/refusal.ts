import type { AnyCommand } from "../../model/command/command.ts"
import { mentions } from "../../model/command/scriptBody.ts"
import type { RetryClass } from "../../model/command/spec.ts"
import type { Connection } from "../connection/connection.ts"
import type { Resend } from "../../model/policy/settings.ts"
import type { Reason } from "../../model/errors.ts"
import { ErrorReply } from "../../ground/protocol/reply.ts"

/** The errors that a server gives instead of running a command, with its wording where it gives them before a script. */
const refusals: ReadonlyMap<string, RegExp | undefined> = new Map([
  ["MOVED", /^MOVED \d+ \S*:\d+$/],
  ["ASK", /^ASK \d+ \S*:\d+$/],
  ["TRYAGAIN", /^TRYAGAIN Multiple keys request during rehashing of slot$/],
  ["LOADING", /^LOADING \w+ is loading the dataset in memory$/],
  // A script that meets this one runs on a replica, where it cannot have written before.
  ["READONLY", /^READONLY You can't write against a read only replica\.|^READONLY Can not run script with write flag/],
  ["CLUSTERDOWN", /^CLUSTERDOWN (The cluster is down( and only accepts read commands)?|Hash slot not served)$/],
  ["MASTERDOWN", /^MASTERDOWN Link with MASTER is down and \w+-serve-stale-data is set to 'no'\.$/],
  ["BUSY", /^BUSY \w+ is busy running a \w+( command)?\.( You can only call \w+ KILL or SHUTDOWN NOSAVE\.)?$/],
  ["NOSCRIPT", /^NOSCRIPT No matching script\.( Please use EVAL\.)?$/],
  ["UNBLOCKED", undefined],
  ["NOAUTH", /^NOAUTH Authentication required\.$/],
  ["NOPERM", undefined],
  ["NOREPLICAS", undefined],
  ["OOM", undefined],
  ["CROSSSLOT", /^CROSSSLOT Keys in request don't hash to the same slot$/],
  ["EXECABORT", undefined]
])

const clusterCodes: ReadonlySet<string> = new Set(["MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN", "CROSSSLOT"])
const nodeCodes: ReadonlySet<string> = new Set(["LOADING", "READONLY", "MASTERDOWN", "BUSY"])

/**
 * Does the error prove that nothing ran? A script can raise any error after it has written, so from a script only the
 * server's exact wording counts, and where even that could be the script's own, the server must `confirm` it. The
 * script of `once` raises none after writing.
 */
export const judge = (error: ErrorReply, command: AnyCommand, sharded: boolean): "refused" | "ran" | "doubtful" => {
  const { code, message } = error
  const { spec, traits } = command
  if (!refusals.has(code)) return "ran"
  if (!spec.script || traits?.once === true) return "refused"
  if (refusals.get(code)?.test(message) !== true) return "ran"
  if (spec.name.endsWith("_RO")) return "refused"
  if (nodeCodes.has(code)) {
    const sourceKnown = spec.name === "EVAL" || traits?.withBody !== undefined
    return sourceKnown && !mentions(command, code) ? "refused" : "doubtful"
  }
  const possible = clusterCodes.has(code)
    ? sharded && (code !== "TRYAGAIN" || command.keyIndexes.length > 1)
    : code !== "NOSCRIPT" || spec.name === "EVALSHA"
  return possible && !mentions(command, message) ? "refused" : "ran"
}

/** A replica lets a script publish, and stops it only at its first write. */
export const mayHavePublished = (error: ErrorReply, command: AnyCommand): boolean =>
  error.code === "READONLY" &&
  error.message.includes(" script: ") &&
  (mentions(command, "publish") || mentions(command, "PUBLISH"))

/** Asks the server whether it is in the state that the error names. */
export const confirm = (error: ErrorReply, over: Connection | undefined, done: (confirmed: boolean) => void): void => {
  if (over === undefined) return done(false)
  over.send([error.code === "READONLY" ? "ROLE" : "DBSIZE"], (reply) => {
    const role = Array.isArray(reply) ? reply[0] : reply instanceof ErrorReply ? over.facts.role : "master"
    done(error.code === "READONLY" ? role !== "master" : reply instanceof ErrorReply && reply.code === error.code)
  })
}

/** For callers that hold a connection of their own: may another, a little later, do better? */
export const isPassing = (reason: Reason): boolean =>
  reason._tag === "Server"
    ? nodeCodes.has(reason.code) || (clusterCodes.has(reason.code) && reason.code !== "CROSSSLOT")
    : ["ConnectFailed", "ConnectionLost", "Timeout", "Routing"].includes(reason._tag)

/** The error behind EXECABORT: the first that a queued command got, or the one that EXEC quotes. */
export const behindAbort = (error: ErrorReply, early: ErrorReply | undefined): ErrorReply => {
  const quoted = /^EXECABORT Transaction discarded because of: (.*)$/s.exec(error.message)
  return early ?? (quoted === null ? error : new ErrorReply(quoted[1]))
}

const danger: Readonly<Record<RetryClass, number>> = { read: 1, idempotent: 2, convergent: 3, unsafe: 4 }
const tolerance: Readonly<Record<Resend, number>> = { none: 0, reads: 1, idempotent: 2, convergent: 3, all: 4 }

export const mayResend = (retry: RetryClass, resend: Resend): boolean => danger[retry] <= tolerance[resend]
