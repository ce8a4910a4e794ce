/** How the workloads run a command, and how they report. */
import { Effect, Option, Random, Result } from "effect"
import { Policy, type RedisClient, type RedisError } from "redwheel"
import { type Excuse, now, type Report, type Violation } from "./protocol.ts"

/** The default total timeout, and time for a busy machine to notice it. */
const hangsAfter = 15_000
/** How long a node may take to pass something on. What is older than this at a crash must survive it. */
export const peerLag = 1000

export type Task = Effect.Effect<void, never, RedisClient>

export interface Workload {
  /** Each is one step of a loop of its own. */
  readonly lanes: ReadonlyArray<Task>
  /** Listens, or audits, until after the lanes have stopped. */
  readonly background?: Task | undefined
  /** Checks whatever has not been checked yet. */
  readonly lastAudit?: Task | undefined
}

export const counts: Record<string, number> = {}
export const worst: { slowestMillis: number; stalestMillis: number } = { slowestMillis: 0, stalestMillis: 0 }

export const count = (name: string): void => void (counts[name] = (counts[name] ?? 0) + 1)

export const tell = (report: Report): void => void (process.connected && process.send?.(report))

export const flag = (violation: Violation, detail: string, excuse?: Excuse): void =>
  tell({ _tag: "Finding", finding: { violation, detail, excuse } })

/** Jittered, so that the lanes do not fall into step. */
export const pause = (millis: number): Effect.Effect<void> =>
  Effect.flatMap(Random.nextBetween(millis / 2, millis * 1.5), Effect.sleep)

export type Attempt<A> = { readonly from: number; readonly to: number } & (
  | { readonly outcome: "Acknowledged"; readonly value: A }
  | { readonly outcome: RedisError.Outcome }
)

/** The excuse of a write that was acknowledged, and is gone. */
export const lostInFailover = (tag: string, { from, to }: Pick<Attempt<unknown>, "from" | "to">): Excuse => ({
  by: "promotion",
  tag,
  from,
  to: to + peerLag
})

export interface Terms {
  readonly tag?: string | undefined
  /** It is never sent twice, so it fails as Unknown when its reply is lost. */
  readonly unsafe?: boolean | undefined
  /** It gets too little time to ride out a fault, which is where `NotExecuted` comes from. */
  readonly hurried?: boolean | undefined
  /** Time that it may take beyond the total timeout. */
  readonly extraMillis?: number | undefined
  /** Has a write to its key that began after then run, or may it have? */
  readonly isFollowed?: ((since: number) => boolean) | undefined
}

const hurry = Policy.override({ timeout: { total: "250 millis" } })

const excuseFor = ({ outcome, reason }: RedisError, { hurried, unsafe }: Terms): Excuse["by"] | undefined => {
  if (reason._tag === "PartialFailure") {
    return reason.failures.every(({ error }) => excuseFor(error, {}) === "longOutage") ? "longOutage" : undefined
  }
  const unanswered = reason._tag === "ConnectionLost" || reason._tag === "Timeout"
  // A hurried command may have no time left for the backoff before a resend.
  if ((unsafe || hurried) && unanswered && outcome === "Unknown") return "brokenConnection"
  return reason._tag === "Timeout" && reason.phase === "total" ? "longOutage" : undefined
}

/** Runs a command, and flags a hang or a failure. What the reply should be is for the caller to check. */
export const attempt = Effect.fnUntraced(function* <A, R>(
  name: string,
  command: Effect.Effect<A, RedisError, R>,
  terms: Terms
): Effect.fn.Return<Attempt<A>, never, R> {
  const limit = hangsAfter + (terms.extraMillis ?? 0)
  const from = now()
  const settled = yield* Effect.timeoutOption(Effect.result(terms.hurried ? hurry(command) : command), limit)
  const to = now()
  const what = terms.tag === undefined ? name : `${name} on {${terms.tag}}`
  if (Option.isNone(settled)) {
    flag("hang", `${what} had not settled after ${limit} ms`)
    return { from, to, outcome: "Unknown" }
  }
  if (Result.isSuccess(settled.value)) {
    count(`ok: ${name}`)
    worst.slowestMillis = Math.max(worst.slowestMillis, to - from)
    return { from, to, outcome: "Acknowledged", value: settled.value.success }
  }
  const error = settled.value.failure
  const by = excuseFor(error, terms)
  if (by === undefined && error.message.includes("has passed it") && terms.isFollowed?.(from)) {
    flag("passed write", `${what}: ${error.message}`, { by: "brokenConnection", tag: terms.tag, from, to })
  } else if (terms.hurried && by !== undefined) count(`hurried writes that ended ${error.outcome}`)
  else {
    const detail = `${what}, after ${Math.round(to - from)} ms: ${error.message}`
    flag("needless failure", detail, by && { by, tag: terms.tag, from, to })
  }
  return { from, to, outcome: error.outcome }
})
