/** Each key's history must fit the order of issue. */
import { Option } from "effect"
import { type Evidence, type Execution, groupBy, isConfirmed, replyOf, succeeded } from "./evidence.ts"
import { type Call, tokensIn } from "./history.ts"

export const issuedBefore = (one: Call, other: Call) =>
  one.start === other.start ? one.place < other.place : (one.deferred ? one.end : one.start).order < other.start.order

/** What goes on a pooled connection has no place in the order, nor has a call that is issued anew for each try. */
const hasPlace = ({ step, form }: Call) => step.kind !== "watch" && step.kind !== "pop" && form !== "rerun"

export const checkOrder = ({ scenario, history, runsOf, callOf, survivalIsKnown, mayRepeat }: Evidence) => {
  const fenced = scenario.client.policy.reconnect?.fence !== false && !scenario.client.minimalHandshake
  const all = history.calls.flatMap((call) =>
    call.step.writes.map(({ key, token }) => ({ call, key, runs: runsOf(token), sends: history.sendsOf(token) }))
  )
  type Issued = (typeof all)[number]
  const writesTo = groupBy(all, ({ key }) => key)

  /** A server that was replaced has a history of its own, in which nothing is promised. */
  const inOneHistory = (one: Execution, other: Execution) =>
    (survivalIsKnown && one.survived && other.survived) || !history.saw("loss", one.at, other.at)

  const checkPair = (earlier: Issued, later: Issued) => {
    const late = earlier.runs.at(-1)
    const passed = late && later.runs.findLast((run) => run.index < late.index && inOneHistory(run, late))
    if (late === undefined || passed === undefined) return
    // Both may be sent again in their order. If the later one then fails, it is as if it had never run.
    const isRedone = later.runs.at(-1)!.index > late.index || !succeeded(later.call)
    if (mayRepeat(later.call) && isRedone) return history.count("replays in order")
    const heldUp = earlier.sends.some(
      ({ at, connection }) => at <= passed.at && later.sends.some((send) => send.connection !== connection)
    )
    // One server cannot fence off a connection to another.
    const elsewhere = history.saw("failover", passed.at, late.at) || history.saw("move", passed.at, late.at)
    if (heldUp && (!fenced || elsewhere)) return
    const apart = heldUp && !succeeded(earlier.call) && isConfirmed(earlier.call) !== isConfirmed(later.call)
    const resent = earlier.sends.at(-1)!.order > later.sends[0].order
    history.violate(
      resent ? "order" : "fence",
      `${earlier.call.step.label} landed at ${late.at}, after ${later.call.step.label}${apart ? ", of which one is confirmed" : ""}`
    )
  }

  const checkRead = (read: Call, key: string, value: Option.Option<string>) => {
    const source = Option.isSome(value) ? callOf.get(tokensIn(value.value)[0]) : undefined
    if (source?.start === read.start && source.place > read.place) {
      history.violate("order", `${read.step.label} saw ${source.step.label}, which is behind it in the pipeline`)
    }
    if (source !== undefined && !hasPlace(source)) return
    for (const { call, runs } of writesTo(key)) {
      if (!hasPlace(call) || !succeeded(call) || !issuedBefore(call, read) || call.end.order < read.start.order)
        continue
      history.count("reads behind a pending write")
      if (source !== undefined && !issuedBefore(source, call)) continue
      // A held-up write can undo it, which is for `checkPair` to judge.
      if (source !== undefined && runsOf(tokensIn(Option.getOrThrow(value))[0]).at(-1)!.index > runs.at(-1)!.index)
        continue
      if (history.saw("loss", call.start.at, Math.max(call.end.at, read.end.at))) continue
      history.violate("order", `${read.step.label} at ${read.start.at} passed ${call.step.label}`)
    }
  }

  for (const later of all) {
    for (const earlier of later.runs.length > 0 && hasPlace(later.call) ? writesTo(later.key) : []) {
      if (hasPlace(earlier.call) && issuedBefore(earlier.call, later.call)) checkPair(earlier, later)
    }
  }
  for (const call of scenario.readsReplicas ? [] : history.calls) {
    const { reads = [], kind, fits } = call.step
    if (!succeeded(call) || kind === "cached" || !hasPlace(call) || !fits(replyOf(call))) continue
    const values = [replyOf(call)].flat() as Array<Option.Option<string>>
    reads.forEach((key, index) => checkRead(call, key, values[index]))
  }
}
