import * as Effect from "effect/Effect"
import { type Command, implOf, redisError } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type * as Nodes from "../../Nodes.ts"
import type { Topology } from "../../Topology.ts"
import { callOption, nameOf, withoutBrackets } from "../topology/addressing.ts"
import type { Member } from "../topology/member.ts"
import type { TopologyRouter } from "./router.ts"

const named: Readonly<Record<string, (node: Nodes.Node) => boolean>> = {
  all: () => true,
  primaries: ({ role, health, slots }) => role === "primary" && (health !== "failed" || slots.length > 0),
  replicas: ({ role }) => role === "replica"
}

const refuse = (
  _tag: "InvalidArgument" | "Routing",
  message: string,
  { name }: Command<unknown>,
  node?: string
): RedisError => redisError({ _tag, message }, { command: name, node })

const sendTo = <A>({ executor }: TopologyRouter, member: Member, command: Command<A>): Effect.Effect<A, RedisError> =>
  Effect.flatMap(executor.preparer.prepare(implOf(command)), (prepared) =>
    executor.send(prepared as Command<A>, { node: member.node })
  )

export const runOn = <A>(
  router: TopologyRouter,
  target: string | Topology.Address,
  command: Command<A>
): Effect.Effect<A, RedisError> =>
  Effect.flatMap(router.whenKnown, () => {
    if (typeof target !== "string" && typeof target?.host !== "string") {
      return refuse("InvalidArgument", "name the node by its id, or by its host and port", command)
    }
    const name = typeof target === "string" ? target : nameOf({ host: withoutBrackets(target.host), port: target.port })
    const find = (): Member | undefined =>
      router.roster.members.find(({ info, node }) => [info.id, nameOf(info), node.address].includes(name))
    const looked = find() === undefined ? router.refresher.freshen(1000) : Effect.void
    return Effect.flatMap(looked, () => {
      const member = find()
      return member ? sendTo(router, member, command) : refuse("Routing", `the topology has no node ${name}`, command)
    })
  })

export const runOnEach = <A>(
  router: TopologyRouter,
  selection: Nodes.Selection,
  command: Command<A>
): Effect.Effect<ReadonlyArray<Nodes.Answer<A>>, RedisError> =>
  Effect.gen(function* () {
    if (typeof selection !== "function" && !Object.hasOwn(named, selection)) {
      return yield* refuse("InvalidArgument", 'select "all", "primaries" or "replicas", or give a predicate', command)
    }
    const selects = typeof selection === "function" ? selection : named[selection]
    yield* router.whenKnown
    const all = router.roster.members.map((member) => ({ member, node: member.describe() }))
    const chosen = yield* Effect.fromResult(callOption("selection", () => all.filter(({ node }) => selects(node))))
    return yield* Effect.forEach(
      chosen,
      ({ member, node }) => {
        const sent = member.isFailed
          ? refuse("Routing", "its peers call the node failed", command, node.address)
          : sendTo(router, member, command)
        return Effect.map(Effect.result(sent), (result) => ({ node, result }))
      },
      { concurrency: "unbounded" }
    )
  })
