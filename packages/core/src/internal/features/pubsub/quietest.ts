import * as Effect from "effect/Effect"
import { raw } from "../../model/command/raw.ts"
import type { Engine, Node } from "../../engine/index.ts"

/** How long a node may take to say how many clients it has. */
const patience = 500
/** A node that will not say still beats one that does not answer. */
const untold = 2 ** 32

const clientsOf = (executor: Engine, node: Node): Effect.Effect<number> =>
  executor.timers.timeout(
    Effect.match(executor.send(raw("INFO", "clients"), { node }), {
      onSuccess: (info) => Number(/^connected_clients:(\d+)/m.exec(String(info))?.[1] ?? untold),
      onFailure: (error) => (error.reason._tag === "Server" ? untold : 2 * untold)
    }),
    patience,
    () => Effect.succeed(2 * untold)
  )

/** The node with the fewest clients. Ties fall at random, so that clients which start together spread out. */
export const quietest = (executor: Engine, nodes: ReadonlyArray<Node>): Effect.Effect<Node | undefined> =>
  nodes.length < 2
    ? Effect.succeed(nodes.at(0))
    : Effect.map(
        Effect.forEach(nodes, (node) => clientsOf(executor, node), { concurrency: "unbounded" }),
        (counts) => {
          const scores = counts.map((count) => count + executor.runtime.jitter(0.5))
          return nodes[scores.indexOf(Math.min(...scores))]
        }
      )
