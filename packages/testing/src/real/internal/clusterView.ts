import * as Effect from "effect/Effect"
import type { RedisError } from "#core/RedisError"
import type * as RedisCluster from "./types/RedisCluster.ts"
import { all, hasCaughtUp, inParallel, running } from "./deployment.ts"

type Node = RedisCluster.Node

/** One line of CLUSTER NODES. */
export interface Member {
  readonly id: string
  readonly flags: ReadonlyArray<string>
  /** Undefined for a primary. */
  readonly primaryId: string | undefined
  readonly epoch: number
  readonly ranges: ReadonlyArray<readonly [first: number, last: number]>
}

/** The cluster as one node sees it. */
export type View = ReadonlyArray<Member>

const parseMember = (line: string): Member => {
  const [id, , flags, primaryId, , , epoch, , ...slots] = line.split(" ")
  return {
    id,
    flags: flags.split(","),
    primaryId: primaryId === "-" ? undefined : primaryId,
    epoch: Number(epoch),
    ranges: slots
      .filter((range) => !range.startsWith("["))
      .map((range) => range.split("-").map(Number))
      .map(([first, last]) => [first, last ?? first])
  }
}

export const viewOf = (node: Node): Effect.Effect<View, RedisError> =>
  Effect.map(node.call("CLUSTER", "NODES"), (text) => String(text).trim().split("\n").map(parseMember))

export const viewsOf = (nodes: ReadonlyArray<Node>): Effect.Effect<ReadonlyArray<View>, RedisError> =>
  Effect.flatMap(running(nodes), (up) => Effect.forEach(up, viewOf, inParallel))

/** Each node's own word on itself; for those that cannot be asked, the word of the others. */
export const membersOf = (nodes: ReadonlyArray<Node>): Effect.Effect<View, RedisError> =>
  Effect.map(viewsOf(nodes), (views) =>
    nodes.flatMap(({ id }) => {
      const lines = views.flat().filter((member) => member.id === id)
      return lines.find((member) => member.flags.includes("myself")) ?? lines.slice(0, 1)
    })
  )

/** Of two that claim a slot, the later epoch wins. */
export const ownerIn = (view: View, slot: number): Member | undefined =>
  view
    .filter(({ ranges }) => ranges.some(([first, last]) => first <= slot && slot <= last))
    .toSorted((a, b) => b.epoch - a.epoch)
    .at(0)

const layoutOf = (view: View): string =>
  view
    .map(({ epoch, id, primaryId, ranges }) => `${id} ${primaryId ?? (ranges.length > 0 && epoch)} ${ranges.join(" ")}`)
    .toSorted()
    .join("\n")

export const isSettled = Effect.fnUntraced(function* (
  nodes: ReadonlyArray<Node>
): Effect.fn.Return<boolean, RedisError> {
  const up = new Map((yield* running(nodes)).map((node) => [node.id, node]))
  const views = yield* viewsOf(nodes)
  const isJudgedRightly = ({ flags, id, ranges }: Member): boolean =>
    up.has(id) ? !flags.some((flag) => flag.startsWith("fail")) : flags.includes("fail") && ranges.length === 0
  const agreed = (view: View): boolean =>
    view.length === nodes.length && view.every(isJudgedRightly) && layoutOf(view) === layoutOf(views[0])
  if (views.length === 0 || !views.every(agreed)) return false

  const serving = views[0].filter(({ id, primaryId }) => {
    const primary = views[0].find((member) => member.id === (primaryId ?? id))
    return up.has(id) && primary !== undefined && primary.ranges.length > 0
  })
  // A node leaves a replica out of its answers to clients until it has heard that the replica has data.
  const serves = Effect.fnUntraced(function* (node: Node) {
    if (!String(yield* node.call("CLUSTER", "INFO")).includes("cluster_state:ok")) return false
    const slots = String(yield* node.call("CLUSTER", "SLOTS"))
    return serving.every(({ id }) => slots.includes(id))
  })
  const follows = ({ id, primaryId }: Member): Effect.Effect<boolean, RedisError> => {
    const [replica, primary] = [up.get(id), up.get(primaryId ?? "")]
    if (replica === undefined || primaryId === undefined) return Effect.succeed(true)
    return primary === undefined ? Effect.succeed(false) : hasCaughtUp(replica, primary)
  }
  return (yield* all(up.values(), serves)) && (yield* all(views[0], follows))
})
