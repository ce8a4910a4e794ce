/** What the servers did in one run, set beside the calls that asked for it. */
import { Array as Arrays, Result } from "effect"
import type { Memory } from "redwheel/testing"
import { type Call, type History, type Terms, tokensIn } from "./history.ts"
import type { Scenario } from "./scenario.ts"
import type { Step } from "./steps.ts"
import { sinceStart } from "./virtualTime.ts"

/** One time that a server ran one write. */
export interface Execution {
  readonly token: string
  readonly index: number
  readonly at: number
  readonly survived: boolean
  readonly args: ReadonlyArray<string>
}

export interface Remains {
  readonly executed: ReadonlyArray<Memory.Write>
  readonly surviving: ReadonlyArray<Memory.Write>
  /** What each list holds at the end. */
  readonly lists: ReadonlyMap<string, ReadonlyArray<string>>
}

export const succeeded = (call: Call) => call.result !== "interrupted" && Result.isSuccess(call.result)
export const isConfirmed = ({ step, terms }: Call) => step.confirmed === true || terms.confirmed
export const replyOf = ({ result }: Call) => (result === "interrupted" ? undefined : Result.getOrUndefined(result))
export const errorOf = ({ result }: Call) =>
  result !== "interrupted" && Result.isFailure(result) ? result.failure : undefined

export const groupBy = <A>(items: ReadonlyArray<A>, keyOf: (item: A) => string) => {
  const groups = Arrays.groupBy(items, keyOf)
  return (key: string): ReadonlyArray<A> => groups[key] ?? []
}

const resendsOf: Record<Step["safety"], ReadonlyArray<Terms["resend"]>> = {
  read: [],
  idempotent: ["idempotent", "convergent", "all"],
  convergent: ["convergent", "all"],
  unsafe: ["all"],
  once: []
}

const executionsOf = ({ executed, surviving }: Remains): Array<Execution> => {
  const identity = ({ at, args }: Memory.Write) => `${at} ${args.join(" ")}`
  const survivors = surviving.map(identity).reduce((all, id) => all.set(id, (all.get(id) ?? 0) + 1), new Map())
  // Of two alike, it is the later that survived.
  return executed
    .map((write, index) => ({ write, index }))
    .reverse()
    .flatMap(({ write, index }) => {
      if (write.args[1]?.includes("redwheel:")) return []
      const id = identity(write)
      const survived = survivors.get(id) > 0
      if (survived) survivors.set(id, survivors.get(id) - 1)
      return tokensIn(id).map((token) => ({ token, index, at: sinceStart(write.at), survived, args: write.args }))
    })
    .reverse()
}

export const gather = (scenario: Scenario, history: History, remains: Remains) => {
  const executions = executionsOf(remains)
  const firstMove = Math.min(...history.upheavals.flatMap(({ kinds, from }) => (kinds.includes("move") ? from : [])))
  /** The policy gives up `once` on a server that is out of memory, and never asks it of a `watch`. */
  const isOnce = ({ step, terms, end }: Call) =>
    step.safety === "once" ||
    (terms.once && step.safety !== "read" && step.kind !== "watch" && !history.saw("full", 0, end.at))
  return {
    scenario,
    history,
    executions,
    lists: remains.lists,
    runsOf: groupBy(executions, ({ token }) => token),
    callOf: new Map(history.calls.flatMap((call) => call.step.writes.map(({ token }) => [token, call] as const))),
    /** A key that moves leaves its writes in its old shard's history, which a later loss makes no guide to what survived. */
    survivalIsKnown: firstMove === Infinity || !history.saw("loss", firstMove - scenario.servers.replicationLag),
    isOnce,
    mayRepeat: (call: Call) =>
      call.step.kind !== "watch" && !isOnce(call) && resendsOf[call.step.safety].includes(call.terms.resend)
  }
}

export type Evidence = ReturnType<typeof gather>
