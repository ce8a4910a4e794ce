import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Result from "effect/Result"
import { type AnyCommand, type Reason, redisError, untyped } from "#core/model"
import type { Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import { Aim, decodeMerged } from "../routing/aim.ts"
import type { TopologyRouter } from "../routing/router.ts"
import type { Member } from "../topology/member.ts"
import { shuffled } from "../topology/survey.ts"
import { clusterWide, type Plan } from "./clusterWide.ts"
import { combinedError } from "./failures.ts"

/** How long a command waits to hear of shards that the client did not know. */
const newShardPatience = 250

const outOfReach: Reason = { _tag: "Routing", message: "the node is out of reach" }
const dissolved: Reason = { _tag: "Routing", message: "the shard has left the cluster" }

type Outcome = Result.Result<Reply, RedisError>

/** One command, sent to many nodes. */
class Broadcast {
  private readonly router: TopologyRouter
  private readonly command: AnyCommand
  private readonly plan: Plan
  /** The shards that have been sent to, each as a function that gives its primary of the moment. */
  private readonly shards: Array<() => Member | undefined> = []
  private readonly reached = new Set<Member>()

  constructor(router: TopologyRouter, command: AnyCommand, plan: Plan) {
    this.router = router
    this.command = command
    this.plan = plan
  }

  /** The first parts leave before anything is waited for, so that the command keeps its place in a pipeline. */
  readonly run: Effect.Effect<unknown, RedisError> = Effect.gen({ self: this }, function* () {
    const { router, plan, command } = this
    const first = yield* Effect.forkChild(this.sendToNewcomers(), { startImmediately: true })
    if (plan.thorough) yield* router.refresher.freshen(newShardPatience)
    const late = plan.thorough ? yield* this.sendToNewcomers() : []
    const outcomes = [...(yield* Fiber.join(first)), ...late]

    const replies = outcomes.flatMap((outcome) => (Result.isSuccess(outcome) ? [outcome.success] : []))
    const errors = outcomes.flatMap((outcome) => (Result.isFailure(outcome) ? [outcome.failure] : []))
    const serious = errors.filter((error) => error.reason !== dissolved && !plan.tolerates?.(error))
    const failed = replies.length === 0 ? (serious.length > 0 ? serious : errors) : plan.oneIsEnough ? [] : serious
    if (outcomes.length === 0) return yield* redisError(outOfReach, { command: command.name })
    if (failed.length === 0) return yield* decodeMerged(command, plan.merge(shuffled(router.runtime, replies)))
    const failures = failed.map((error) => ({ keys: [], error }))
    return yield* combinedError(command, failures, failed.length + replies.length)
  })

  private sendToNewcomers(): Effect.Effect<Array<Outcome>> {
    const { router, plan, reached } = this
    const heirs = new Set(this.shards.map((primary) => primary()))
    const primaries = new Set(router.roster.primaries)
    const sends = this.audience()
      .filter((member) => !reached.has(member) && !heirs.has(member))
      .map((member) => {
        reached.add(member)
        return member.serves && !plan.pinned ? this.sendToShard(member, primaries) : this.sendToNode(member)
      })
    return Effect.map(Effect.all(sends, { concurrency: "unbounded" }), (all) => all.flat())
  }

  private audience(): ReadonlyArray<Member> {
    const { router, plan } = this
    // A primary with no slots counts, since it may be importing its first.
    const members = router.roster.members.filter(
      ({ serves, isFailed, info }) => serves || (!isFailed && (plan.to === "all" || info.role === "primary"))
    )
    if (!plan.usedOnly) return members
    const used = members.filter(({ node }) => node.state !== "idle" && (plan.to === "primaries" || node.usable))
    return used.length > 0 ? used : members.filter(({ node }) => node === router.primaryFor(undefined))
  }

  /** A failover is waited out, and the new primary asked. */
  private sendToShard(member: Member, wasPrimary: ReadonlySet<Member>): Effect.Effect<Array<Outcome>> {
    const { router } = this
    const [[slot]] = router.roster.slotsOf(member.info)

    const primary = (): Member | undefined => (member.serves ? member : router.roster.owners[slot])
    this.shards.push(primary)
    const aim = new Aim((request) => {
      const current = primary()
      return current !== member && current !== undefined && wasPrimary.has(current)
        ? dissolved
        : router.serve(current, request)
    })
    return Effect.map(this.send(aim), (outcome) => [outcome])
  }

  /** Nobody takes over from such a node, so it is not waited for. */
  private sendToNode(member: Member): Effect.Effect<Array<Outcome>> {
    const isReachable = ({ node }: Member): boolean => !node.isClosed && node.failure === undefined && !node.silent
    if (!this.plan.strict && !isReachable(member)) return Effect.succeed([])
    const aim = new Aim(() => (isReachable(member) ? member.node : outOfReach))
    return Effect.map(this.send(aim), (outcome) => {
      if (Result.isSuccess(outcome) || outcome.failure.reason._tag === "Server") return [outcome]
      const { failure } = outcome
      return this.plan.strict
        ? [Result.fail(redisError(failure.reason, { ...failure, node: member.node.address }))]
        : []
    })
  }

  private send(aim: Aim): Effect.Effect<Outcome> {
    const sent = this.router.executor.send(this.command.with({ decode: untyped }), aim)
    const { hangsUp } = this.plan
    return Effect.result(
      Effect.catchIf(
        sent,
        ({ reason, outcome }) => hangsUp === true && reason._tag === "ConnectionLost" && outcome === "Unknown",
        () => Effect.succeed("OK")
      )
    )
  }
}

/** `undefined` for a command that one node can answer. */
export const broadcast = (
  router: TopologyRouter,
  command: AnyCommand
): Effect.Effect<unknown, RedisError> | undefined => {
  const plan = clusterWide.get(command.spec.name)
  if (plan === undefined) return undefined
  if (command.traits?.once) {
    const message = "Redis.once cannot wrap a command that goes to many nodes"
    return redisError({ _tag: "InvalidArgument", message }, { command: command.name })
  }
  return Effect.flatMap(router.whenKnown, () => new Broadcast(router, command, plan).run)
}
