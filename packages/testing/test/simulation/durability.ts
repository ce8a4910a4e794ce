/** What `once`, `confirm` and WAIT vouch for. */
import { Option } from "effect"
import { errorOf, type Evidence, isConfirmed, replyOf, succeeded } from "./evidence.ts"
import type { Call } from "./history.ts"

/** These may leave the data as it was, and then there is nothing to replicate. */
const mayChangeNothing = ({ step }: Call) => step.kind === "pop" || step.label.includes("DEL")

export const checkDurability = ({ scenario, history, runsOf, lists, survivalIsKnown, isOnce }: Evidence) => {
  const { replicas, replicationLag } = scenario.servers

  const checkOnce = (call: Call, token: string, key: string) => {
    const [runs, name] = [runsOf(token), `${token} of ${call.step.label}`]
    const kept = runs.filter(({ survived }) => survived).length
    const lostBetween = runs.slice(1).every((run, index) => history.saw("loss", runs[index].at, run.at))
    const copies = lists.get(key)?.filter((element) => element === token).length ?? 0
    if (!lostBetween || (kept > 1 && survivalIsKnown) || copies > 1) {
      history.violate("once", `${name} ran ${runs.length} times`)
    } else if (runs.length > 1) history.count("once, run again after a loss")
    if (succeeded(call) && kept === 0 && !history.saw("loss", call.start.at)) history.violate("once", `${name} is gone`)
  }

  /** Every replica was said to have the call's writes by the end of `voucher`. */
  const checkVouched = (invariant: "confirm" | "wait", call: Call, voucher: Call) => {
    for (const { token } of mayChangeNothing(call) ? [] : call.step.writes) {
      const [runs, name] = [runsOf(token), `${token} of ${call.step.label}`]
      if (runs.length === 0) continue
      history.count(`vouched for by ${invariant}`)
      const { at } = runs[0]
      // A replica that is promoted, or that joins, catches up at once.
      const caughtUp = (["failover", "loss", "move"] as const).some((kind) => history.saw(kind, at, voucher.end.at))
      if (voucher.end.at < at + replicationLag && !caughtUp) {
        history.violate(invariant, `${name} was vouched for at ${voucher.end.at}, before a replica had it`)
      }
      if (!survivalIsKnown || history.saw("wipe", at)) continue
      if (history.saw("loss", at)) history.count("vouched for, before a loss")
      // Demoted, overwritten and promoted again under one connection, a server gives no sign of it.
      const failovers = history.upheavals.filter(
        ({ kinds, from }) => kinds.includes("failover") && from >= at && from <= voucher.start.at
      )
      if (invariant === "wait" && failovers.length > 1 && history.saw("stall", at, voucher.start.at)) continue
      if (!runs.some(({ survived }) => survived)) history.violate(invariant, `${name} was vouched for, and is lost`)
    }
  }

  /** It speaks of what the client has written since its last WAIT. */
  const checkWait = (wait: Call, waits: ReadonlyArray<Call>) => {
    const others = waits.filter((other) => other !== wait && other.start.order < wait.end.order)
    const since = Math.max(-1, ...others.map(({ end }) => end.order))
    for (const call of history.calls) {
      if (succeeded(call) && call.start.order > since && call.end.order < wait.start.order)
        checkVouched("wait", call, wait)
    }
  }

  /** A job is in its list, or with one caller, or with a pop that is in doubt. */
  const checkJobs = (key: string, pushed: ReadonlyArray<string>) => {
    const pops = history.calls.filter(({ step }) => step.pops === key)
    const taken = pops.flatMap((pop) =>
      succeeded(pop) ? Option.toArray(replyOf(pop) as Option.Option<{ value: string }>).map(({ value }) => value) : []
    )
    const found = [...taken, ...(lists.get(key) ?? [])]
    const doubts = pops.filter((pop) => !succeeded(pop) && errorOf(pop)?.outcome !== "NotExecuted").length
    const repeats = pops.some((pop) => !isOnce(pop) && pop.terms.resend === "all")
    if (pops.some(isOnce)) history.count("job lists under once")
    if (new Set(found).size < found.length || (found.length + doubts < pushed.length && !repeats)) {
      history.violate("pop", `${key} was given [${pushed}], of which [${found}] are left or taken`)
    }
  }

  const waits = history.calls.filter(({ step }) => step.kind === "wait")
  for (const call of history.calls) {
    const { writes, kind } = call.step
    if (isOnce(call) && kind !== "pop") for (const { token, key } of writes) checkOnce(call, token, key)
    if (!succeeded(call)) continue
    if (isConfirmed(call)) checkVouched("confirm", call, call)
    if (kind === "wait" && replicas > 0 && (replyOf(call) as number) >= replicas) checkWait(call, waits)
  }
  if (!history.saw("loss")) for (const [key, pushed] of history.jobs) checkJobs(key, pushed)
}
