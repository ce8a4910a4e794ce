/** The types that the namespace `RedisCluster` names. */
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { RedisError } from "#core/RedisError"
import type * as Deployment from "../../Deployment.ts"

/** How to start a cluster. */
export interface Options extends Deployment.Options {
  /** Default: 3. With fewer, the primaries have no majority that can replace one of them. */
  readonly shards?: number | undefined
  /** How long a node may be silent before the others replace it. Default: 2 seconds, or 15 with `stock` timings. */
  readonly nodeTimeout?: Duration.Input | undefined
}

/** A server of the cluster. */
export interface Node extends Deployment.Node {
  /** Its name in `CLUSTER` commands. */
  readonly id: string
}

/** A slot by its number, or by a key in it. */
export type Slot = number | string | Uint8Array

/** A slot on its way. Its source answers `ASK` for the keys that it no longer has. */
export interface Move {
  readonly slot: number
  readonly source: Node
  readonly target: Node
  /** Moves these keys, or all that are left. */
  moveKeys(keys?: ReadonlyArray<string | Uint8Array>): Effect.Effect<void, RedisError>
  /** Moves the remaining keys, hands the slot over, and waits until every running node knows. */
  readonly finish: Effect.Effect<void, RedisError>
}

/** A cluster and its controls. */
export interface Service extends Deployment.Service {
  /** The URLs of the first primaries, or of their proxies. They hold no password. */
  readonly seeds: ReadonlyArray<string>
  /** The nodes as they are now: the first primaries in slot order, their replicas, then those added. */
  readonly nodes: ReadonlyArray<Node>
  /** The primaries that own slots, in slot order. A dead one counts until it is replaced. */
  readonly primaries: Effect.Effect<ReadonlyArray<Node>, RedisError>
  /** The slot's owner. A dead one counts until it is replaced. */
  primaryOf(slot: Slot): Effect.Effect<Node, RedisError>
  /** The replicas of the slot's owner, running or not. */
  replicasOf(slot: Slot): Effect.Effect<ReadonlyArray<Node>, RedisError>
  /**
   * Has a running replica take over the shard of this slot or node, waits until settled, and gives the new primary. No
   * write is lost if the old primary runs. A node that was elected in the last few seconds has to wait for its turn.
   */
  failover(shard: Slot | Node): Effect.Effect<Node, RedisError>
  /** Moves a slot and its keys to another primary. */
  moveSlot(slot: Slot, target: Node): Effect.Effect<void, RedisError>
  /** `moveSlot`, step by step: this only marks the slot as migrating. */
  beginMove(slot: Slot, target: Node): Effect.Effect<Move, RedisError>
  /** Adds a primary with no slots, and its replicas. Gives the primary. */
  addShard(options?: Pick<Options, "replicas">): Effect.Effect<Node, RedisError>
  /**
   * Moves the slots of this node's shard to another primary, waits up to five seconds for busy clients to follow, then
   * ends its nodes and has the others forget them. Valkey waits for the replicas at every slot, so with replicas a full
   * shard takes some 20 seconds there.
   */
  removeShard(node: Node): Effect.Effect<void, RedisError>
}
