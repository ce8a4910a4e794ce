/** Holds what the callers were told against what the servers did. docs/delivery.md is the contract. */
import { Option } from "effect"
import type { RedisError } from "redwheel"
import { checkAvailability } from "./availability.ts"
import { checkDurability } from "./durability.ts"
import { errorOf, type Evidence, groupBy, replyOf, succeeded } from "./evidence.ts"
import { type Call, tokensIn } from "./history.ts"
import { checkOrder } from "./order.ts"
import type { Write } from "./steps.ts"

/** How long the cache trusts a connection that says nothing. */
const cacheTrust = 2000

/** A command that was split tells of each key. */
const errorFor = (error: RedisError | undefined, { key }: Write) =>
  error?.reason._tag === "PartialFailure" ? error.reason.failures.find(({ keys }) => keys.includes(key))?.error : error

export const checkInvariants = (evidence: Evidence) => {
  const { scenario, history, executions, runsOf, callOf, survivalIsKnown, isOnce, mayRepeat } = evidence
  const setsOf = groupBy(executions, ({ token, args }) => args.find((arg) => arg.endsWith(token))?.split("#")[0] ?? "")

  const checkReply = (call: Call) => {
    const { label, fits } = call.step
    const error = errorOf(call)
    if (succeeded(call) && !fits(replyOf(call)))
      history.violate("reply", `${label} got ${JSON.stringify(replyOf(call))}`)
    if (error?.reason._tag === "Decode" || error?.reason._tag === "Protocol") history.violate("reply", error.message)
    if (error?.reason._tag === "InvalidArgument" || error?.reason._tag === "CrossSlot") {
      history.violate("defect", `${label}: ${error.message}`)
    }
    history.count(call.result === "interrupted" ? "interrupted" : (error?.outcome ?? "succeeded"))
    if (error !== undefined) history.count(`failed ${error.reason._tag}`)
  }

  const checkWrite = (call: Call, write: Write) => {
    const { step, terms } = call
    const runs = runsOf(write.token)
    const name = `${write.token} of ${step.label}`
    const poppedNothing =
      step.kind === "pop" && succeeded(call) && Option.isNone(replyOf(call) as Option.Option<unknown>)
    if (succeeded(call) && !poppedNothing && runs.length === 0) history.violate("outcome", `${name} succeeded, unrun`)
    // Under `once`, a pop is tried until it finds something.
    const polls = step.kind === "pop" && (terms.once || scenario.updatesPolicy)
    const error = polls ? undefined : errorFor(errorOf(call), write)
    // A watch may fail with the error of a read in its body.
    // Under `once`, a run that a failover has dropped does not count.
    const dropped =
      (terms.once || isOnce(call)) &&
      runs.every(({ at, survived }) => (!survived || !survivalIsKnown) && history.saw("loss", at, call.end.at))
    if (error?.outcome === "NotExecuted" && runs.length > 0 && !dropped)
      history.violate("outcome", `${name} ran: ${error.message}`)
    if (error?.outcome === "Unknown") history.count(runs.length > 0 ? "Unknown, and ran" : "Unknown, and did not run")
    if ((history.sendsOf(write.token).at(-1)?.order ?? 0) > call.end.order) {
      history.violate("unwritten", `${name} was written after its caller had gone`)
    }
    // Where the policy changes under a call, a part of it may be under `once`, and run again after a loss.
    const mayBeOnce = isOnce(call) || ((terms.once || scenario.updatesPolicy) && history.saw("loss", call.start.at))
    if (polls) return
    if (runs.length > (mayRepeat(call) || mayBeOnce ? terms.maxAttempts : 1)) {
      history.violate("resend", `${name} ran ${runs.length} times under ${JSON.stringify(terms)}`)
    } else if (runs.length > 1) history.count("allowed repeats")
  }

  const checkAtomic = ({ step }: Call) => {
    const counts = new Set(step.writes.map(({ token }) => runsOf(token).length))
    if (counts.size > 1) history.violate("atomic", `${step.label} ran in part`)
  }

  /** A read never gives a value that a write had replaced, if the client made that write or had time to hear of it. */
  const checkFreshness = (call: Call, key: string, value: Option.Option<string>) => {
    const { start, step } = call
    const seen = Option.isSome(value)
      ? runsOf(tokensIn(value.value)[0]).findLast(({ at }) => at <= call.end.at)
      : undefined
    if (Option.isSome(value) && seen === undefined)
      return history.violate("reply", `${step.label} got an unwritten value`)
    // A replaced primary that still answers counts as the primary.
    const { topology, servers, readsReplicas } = scenario
    const staysBehind = topology === "single" ? servers.replicationLag > 0 : topology !== "cluster"
    const mayTrail = readsReplicas || (staysBehind && history.saw("failover", 0, call.end.at))
    if (mayTrail || !survivalIsKnown) return
    const grace = step.kind !== "cached" ? 0 : history.saw("stall", 0, start.at) ? cacheTrust : 2 * scenario.latency
    for (const newer of setsOf(key)) {
      if (!newer.survived || newer.index <= (seen?.index ?? -1)) continue
      const writer = callOf.get(newer.token)
      const returned = writer && succeeded(writer) && writer.end.order < start.order && newer.at <= writer.end.at
      if (!returned && newer.at + grace >= start.at) continue
      return history.violate("freshness", `${step.label} at ${start.at} missed ${newer.token}, written at ${newer.at}`)
    }
  }

  const checkCounters = () => {
    const values = new Map<string, number>()
    for (const { args, survived, token } of survivalIsKnown ? executions : []) {
      if (!survived || !args[1].endsWith(":counter")) continue
      const [before, after] = [values.get(args[1]) ?? 0, Number.parseInt(args[2])]
      if (after !== before + 1) history.violate("watch", `${token} took ${args[1]} from ${before} to ${after}`)
      values.set(args[1], after)
    }
  }

  for (const call of history.calls) {
    const { writes, reads = [], kind } = call.step
    checkReply(call)
    for (const write of writes) checkWrite(call, write)
    if (kind === "transaction" || kind === "watch") checkAtomic(call)
    if (!succeeded(call) || !call.step.fits(replyOf(call))) continue
    const values = [replyOf(call)].flat() as Array<Option.Option<string>>
    reads.forEach((key, index) => checkFreshness(call, key, values[index]))
  }
  // Without INFO, a watch cannot tell that its reads still go to a demoted primary.
  const blind = scenario.client.minimalHandshake && scenario.servers.replicationLag > 0 && history.saw("failover")
  if (!blind) checkCounters()
  checkOrder(evidence)
  checkDurability(evidence)
  if (scenario.stock) checkAvailability(evidence)
}
