import type * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type { Reason, RedisError } from "../../model/errors.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { Subject } from "../../model/failure/table.ts"
import type { Confirm } from "../../model/policy/settings.ts"
import type { Lease } from "../node/lease.ts"
import type { Node } from "../node/node.ts"
import type { Trouble } from "../node/terms.ts"
import type { ErrorReply } from "../../ground/protocol/reply.ts"

/** Takes a command's destination out of the router's hands. */
export interface Placement<N = Node> {
  /** This node and no other: redirects are not followed. */
  readonly node?: N | undefined
  /** This connection, once: nothing is retried. */
  readonly lease?: Lease<N> | undefined
  /** A primary of the router's choice, reached through the node that this returns for it. */
  via?(node: N): N
  /** The sender may start again, so it is given the warning of a failure, to log if that turns out final. */
  readonly holdWarning?: ((warn: () => void) => void) | undefined
}

/** What a router sees of a request. */
export interface Routable extends Subject {
  readonly context: Context.Context<never>
  readonly placement: Placement | undefined
  readonly avoid: Node | undefined
  /** It blocks, on a connection of its own. */
  readonly leases: boolean
  /** Its result waits for replicas. */
  readonly confirm: Confirm | undefined
  /** It is a read that a replica may serve, and so has no place among the writes. */
  leaveOrder(): void
  /** Says why it is parked, for the error if it times out. */
  waitsFor(cause: Reason): void
}

/** Says where a command goes, never whether it is tried again. All but `split` are synchronous and resume nobody. */
export interface Router {
  /** Keys decide the node, so those of an unknown command must be learnt first. */
  readonly sharded: boolean
  /** It follows a topology, so after trouble it may have another node to offer. */
  readonly discovers?: boolean
  /**
   * The node for the next attempt, or why the command can never be sent. `undefined` parks it until the router calls
   * `executor.reroute`. Where there is a choice, `request.avoid` is the node that just failed it.
   */
  route(request: Routable): Node | Reason | undefined
  /** Why a command that bypasses `route` on a leased connection can never be sent, if so. */
  refuse?(command: AnyCommand): Reason | undefined
  /** For a command that spans slots or nodes: the Effect that sends its parts and merges their replies. */
  split?(command: AnyCommand, context: Context.Context<never>): Effect.Effect<unknown, RedisError> | undefined
  /** Where MOVED or ASK points. `undefined` sends the command through `route` again after a pause. */
  redirect?(error: ErrorReply, from: Node): Node | undefined
  /** The server has announced that it is moving to this `host:port`. */
  onMoving?(node: Node, address: string): void
  onTrouble?(node: Node, trouble: Trouble): void
  /** False while the router knows of no server that answers. It may start to look for one. */
  hasConnected?(): boolean
  /** The primary that serves a slot, or any primary. */
  primaryFor(slot: number | undefined): Node | undefined
  primaries(): ReadonlyArray<Node>
}
