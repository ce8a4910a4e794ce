/** The types that the namespace `TestCluster` names. */
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Nodes from "#cluster/Nodes"
import type { RedisError } from "#core/RedisError"
import type * as RedisCluster from "../../../real/internal/types/RedisCluster.ts"
import type * as Memory from "../../Memory.ts"

/** The shape of a cluster. */
export interface Options extends Memory.Options, Memory.Timing {
  /** Default: 3. With fewer, the primaries have no majority that can replace one of them. */
  readonly shards?: number | undefined
  /** Replicas of each primary. Default: 1. */
  readonly replicas?: number | undefined
  /**
   * How long a node may be stopped or frozen before it counts as failed. Default: 2 seconds, with no `failoverDelay`.
   * With `stock` timings it is 15, and the delay is 4.
   */
  readonly nodeTimeout?: Duration.Input | undefined
  /** False lets the other shards serve while one has no primary. Default: true, as on a real cluster. */
  readonly requireFullCoverage?: boolean | undefined
}

/** A server of the cluster. */
export interface Node extends Memory.Node {
  /** Its name in `CLUSTER` commands. */
  readonly id: string
}

/** A slot by its number, or by a key in it. */
export type Slot = RedisCluster.Slot

/** A slot on its way. Its source answers `ASK` for the keys that it no longer has. A failover does not end it. */
export interface Move extends Omit<RedisCluster.Move, "source" | "target"> {
  /** The primaries when the move began. Its steps need both shards' primaries to be running. */
  readonly source: Node
  readonly target: Node
}

/** A cluster and its controls. `call` goes to the node that has the command's first key. */
export interface Service extends Memory.Service<Nodes.Options, Nodes.Service> {
  /** The URLs of the first primaries. */
  readonly seeds: ReadonlyArray<string>
  /** The first primaries in slot order, then their replicas. */
  readonly nodes: ReadonlyArray<Node>
  /** One for each shard. A dead one counts until it is replaced. */
  readonly primaries: Effect.Effect<ReadonlyArray<Node>>
  /** The slot's owner. A dead one counts until it is replaced. */
  primaryOf(slot: Slot): Effect.Effect<Node, RedisError>
  /** The replicas of the slot's owner, running or not. */
  replicasOf(slot: Slot): Effect.Effect<ReadonlyArray<Node>, RedisError>
  /** Has a running replica take over the shard of this slot or node at once, and gives the new primary. */
  failover(shard: Slot | Node, options?: Memory.FailoverOptions): Effect.Effect<Node, RedisError>
  /** Moves a slot and its keys to the shard of another node. */
  moveSlot(slot: Slot, target: Node): Effect.Effect<void, RedisError>
  /** `moveSlot`, step by step: this only marks the slot as migrating. */
  beginMove(slot: Slot, target: Node): Effect.Effect<Move, RedisError>
}
