import type { RetryClass } from "../command/spec.ts"
import type { Resend } from "../policy/settings.ts"
import type { Meaning } from "./table.ts"

/** What happens next to a request that has met a failure. */
export type Verdict =
  /** The caller gets the error. */
  | "fail"
  /** It fails, having been redirected too often. */
  | "giveUpRouting"
  /** It rests for the next delay of its Schedule, and spends an attempt and some of the retry budget. */
  | "backOff"
  /** It is not sent again, but waits for its reply until its deadline. */
  | "listen"
  /** It waits for the node to stop refusing, which spends only time. */
  | "wait"
  /** It keeps its place, and waits for the next dial. */
  | "stay"
  /** It is routed again after a pause, as if nothing had happened. */
  | "requeue"
  /** The same at once. */
  | "again"
  /** It goes to the node that was named, at once. */
  | "follow"
  /** The same after a pause, since the nodes seem to disagree. */
  | "followLater"
  /** It goes to the same node with its script's source. */
  | "sendScript"

/** All that a verdict depends on, beside the meaning of the failure. */
export interface Case {
  readonly retry: RetryClass
  /** A script or a transaction, which may have written before it failed. */
  readonly compound: boolean
  /** The server can tell a second run from the first. */
  readonly once: boolean
  readonly hasSource: boolean
  /** It may go over one connection only, or to one node only. */
  readonly pinnedTo: "connection" | "node" | undefined
  /** It is still on a live connection, and the policy lets a write wait there. */
  readonly mayListen: boolean
  readonly resend: Resend
  readonly maxAttempts: number
  readonly maxRedirects: number
  readonly attempts: number
  readonly redirects: number
  readonly repeats: number
  /** Does the policy list the failure? It may run the user's code, so it is asked last. */
  listed(): boolean
}

/** So many redirects or repeats follow at once. More suggest that something needs time. */
const prompt = 2

const danger: Readonly<Record<RetryClass, number>> = { read: 1, idempotent: 2, convergent: 3, unsafe: 4 }
const tolerance: Readonly<Record<Resend, number>> = { none: 0, reads: 1, idempotent: 2, convergent: 3, all: 4 }

/** A plain command that answers with an error has changed nothing. */
export const mayHaveRun = ({ ran }: Meaning, { compound }: Pick<Case, "compound">): boolean =>
  ran === "maybe" || (ran === "yes" && compound)

export const isResendable = (
  meaning: Meaning,
  request: Pick<Case, "compound" | "once" | "retry" | "resend">
): boolean =>
  !mayHaveRun(meaning, request) ||
  (request.once && meaning.ran === "maybe") ||
  danger[request.retry] <= tolerance[request.resend]

/** The one decision whether a command is sent again. */
export const decide = (meaning: Meaning, request: Case): Verdict => {
  const { remedy } = meaning
  if (remedy === "sendScript" && request.hasSource) return "sendScript"
  const otherwise = request.mayListen && request.retry !== "read" ? "listen" : "fail"
  if (remedy === "none" || request.pinnedTo === "connection") return otherwise
  if (remedy === "dial") return request.listed() ? "stay" : "fail"
  if (remedy === "repeat" && request.repeats <= prompt) return "again"
  if (remedy === "requeue" || remedy === "repeat") return "requeue"
  if (remedy === "redirect") {
    if (request.pinnedTo === "node") return "fail"
    if (request.redirects >= request.maxRedirects) return "giveUpRouting"
    return request.redirects < prompt ? "follow" : "followLater"
  }
  if (remedy === "wait") return request.maxAttempts > 1 && (meaning.unlisted || request.listed()) ? "wait" : "fail"
  const safe = isResendable(meaning, request)
  return safe && request.attempts < request.maxAttempts && request.listed() ? "backOff" : otherwise
}
