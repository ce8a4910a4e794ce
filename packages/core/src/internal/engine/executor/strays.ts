import * as Effect from "effect/Effect"
import { argumentText } from "../../ground/protocol/argument.ts"
import type { Connection } from "../connection/connection.ts"
import type { Node } from "../node/node.ts"
import type { Runtime } from "../runtime.ts"
import type { Request } from "./request.ts"

/** The writes that were given up on one connection. */
interface Trail {
  readonly node: Node
  /** For each key, how far the connection must have answered. The oldest is first. */
  readonly marks: Map<string, number>
  readonly waiting: Array<Request>
}

const areSiblings = (one: Node, other: Node): boolean => one !== other && one.principal === other.principal

const isOrderedWrite = ({ command, leases, placement }: Request): boolean =>
  command.retry !== "read" && !leases && placement === undefined

/**
 * Writes that nobody listens for any more, and that the server may yet run. Their own node's later commands are behind
 * them on the wire, or behind the fence. Those that go to the same server by a sibling have to wait here.
 */
export class Strays {
  private readonly runtime: Runtime
  private readonly trails = new Map<Connection, Trail>()

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  areBeside(node: Node): boolean {
    if (this.trails.size === 0) return false
    for (const trail of this.trails.values()) if (areSiblings(trail.node, node)) return true
    return false
  }

  note(request: Request, connection: Connection): void {
    if (!isOrderedWrite(request)) return
    const { command, node } = request
    const known = this.trails.get(connection)
    const trail: Trail = known ?? { node: node!, marks: new Map(), waiting: [] }
    for (const key of command.keys.map(argumentText)) {
      trail.marks.delete(key)
      trail.marks.set(key, connection.receivers.tail)
    }
    if (known !== undefined) return
    this.trails.set(connection, trail)
    this.runtime.fork(this.follow(connection, trail))
  }

  /** If it does, the request is stepped back into its queue when there is news. */
  holdsUp(request: Request, connection: Connection): boolean {
    if (this.trails.size === 0 || !isOrderedWrite(request)) return false
    const { command, node } = request
    for (const [other, trail] of this.trails) {
      if (!areSiblings(trail.node, node!) || other.facts.runId !== connection.facts.runId) continue
      if (!command.keys.some((key) => trail.marks.has(argumentText(key)))) continue
      trail.waiting.push(request)
      return true
    }
    return false
  }

  private follow(connection: Connection, { node, marks, waiting }: Trail): Effect.Effect<void> {
    const isOver = (mark: number): boolean =>
      connection.death === undefined
        ? ((mark - connection.receivers.head) | 0) <= 0
        : node.isClosed || !node.fence.isPending(connection)
    return Effect.gen({ self: this }, function* () {
      for (const [key, mark] of marks) {
        yield* node.until(() => isOver(mark))
        if (marks.get(key) === mark) marks.delete(key)
        for (const request of waiting.splice(0)) request.stepBack()
      }
      this.trails.delete(connection)
    })
  }
}
