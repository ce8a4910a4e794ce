import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { ErrorReply } from "../ground/protocol/reply.ts"
import type { Timers } from "../ground/wheel/timers.ts"
import type { AnyCommand, Command, Runner } from "../model/command/command.ts"
import type { Reason, RedisError } from "../model/errors.ts"
import type { Rules } from "../model/policy/settings.ts"
import type { Caller, Sink, Ticket } from "./executor/ticket.ts"
import type { Lease } from "./node/lease.ts"
import type { Node } from "./node/node.ts"
import type { NodeOptions, Trouble } from "./node/terms.ts"
import type { Placement } from "./router/router.ts"
import type { Runtime } from "./runtime.ts"

type Visible = "address" | "connection" | "failure" | "obstacle" | "usable" | "silent" | "queued" | "isClosed"

/** What a feature sees of a node. */
export interface Server extends Readonly<
  Pick<Node, Visible | "start" | "ready" | "until" | "close" | "noteDemoted" | "dialer">
> {
  readonly principal: Server
  sibling(name: string, options: NodeOptions): Server
}

export interface Extension {
  /** Under `Failover`, the client has left this engine's database. */
  onLeft(): void
}

/** All that a feature may ask of the engine. */
export interface Engine extends Runner {
  readonly runtime: Runtime
  readonly timers: Timers
  readonly router: {
    readonly sharded: boolean
    primaryFor(slot: number | undefined): Server | undefined
    primaries(): ReadonlyArray<Server>
    redirect?(error: ErrorReply, from: Server): Server | undefined
    onTrouble?(node: Server, trouble: Trouble): void
  }
  /** Turns a user's command into the one that is sent: its keys known, and prefixed. */
  readonly preparer: {
    readonly prefix: string
    prefixed(command: AnyCommand): AnyCommand
    prepare(command: AnyCommand): Effect.Effect<AnyCommand, RedisError>
  }
  readonly telemetry: { noteCacheRead(hit: boolean): void }
  /** Called after each `reroute`, for whatever else follows the topology. */
  readonly topologyListeners: Set<() => void>
  /** Why no more commands are taken. */
  readonly ended: Reason | undefined
  /** Succeeds with the reason once the client has closed or given up. */
  readonly untilEnded: Effect.Effect<Reason>
  /** Sees each command that may have written, before its caller does. */
  onWrite: ((command: AnyCommand) => void) | undefined

  /** Under `Failover`, the engine of the database in use. Otherwise this one. */
  readonly serving: Engine
  /** Set under `Failover`, with the name of this engine's database. */
  readonly succession: { readonly name: string } | undefined

  /** Interrupts the Effect if the client leaves this engine's database, and goes on with `orElse`. */
  unlessLeft<A, E, R>(effect: Effect.Effect<A, E, R>, orElse: () => Effect.Effect<A, E, R>): Effect.Effect<A, E, R>
  /** Runs a user's command with no fiber, or gives `undefined` if it needs one. The sink may be called at once. */
  call(command: AnyCommand, caller: Caller, sink: Sink, waiter: unknown): Ticket | undefined
  /** Sends a prepared command. */
  send<A>(command: Command<A>, placement?: Placement<Server>): Effect.Effect<A, RedisError>
  /** `send` for callers that wait in their own way. The sink may be called at once. */
  submit(
    command: AnyCommand,
    caller: Caller,
    sink: Sink,
    placement: Placement<Server> | undefined,
    batch: undefined,
    waiter: unknown
  ): Ticket
  /** How long something that began then may wait: `timeout.failover` if there has been one to wait for, or else the total. */
  limitFor(rules: Rules, startedAt: number): number
  /** Replaces the connections to the node with this address, or to all. */
  reconnect(address: string | undefined): Effect.Effect<void, RedisError>
  /** Borrows a pooled connection to a node for the scope, within the deadline of something that began then. */
  lease(node: Server, rules: Rules, startedAt: number): Effect.Effect<Lease<Server>, RedisError, Scope.Scope>
  /** Call when the router's answers have changed: every unwritten request is routed again. */
  reroute(): void
  /** State that a feature keeps for each client, made on first use. */
  extension<A extends Extension>(make: new (engine: Engine) => A): A
}
