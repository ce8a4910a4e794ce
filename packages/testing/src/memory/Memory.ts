/** What the in-memory deployments have in common. */
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type * as Nodes from "#cluster/Nodes"
import type { Argument, Reply } from "#core/ground"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type { Transport } from "#core/Transport"
import type { Faults } from "../faults/Faults.ts"
import type { Timings } from "../real/Deployment.ts"

/** Options for all the servers. */
export interface Options {
  /** The user that `password` belongs to. Default: `default`. */
  readonly username?: string | undefined
  /** Makes the servers ask for it. Clients made by the Layer or by `client` give it. */
  readonly password?: string | Redacted.Redacted<string> | undefined
  /** Keeps every write across a restart. Default: false, so a restarted primary is empty. */
  readonly persistence?: boolean | undefined
  /** How long a write takes to reach a replica, on Effect's `Clock`. It may be infinite. Default: no time. */
  readonly replicationLag?: Duration.Input | undefined
  /** Lines of redis.conf, for the settings that `CONFIG SET` takes in memory: `"min-replicas-to-write 1"`. */
  readonly config?: ReadonlyArray<string> | undefined
  /** What the servers call themselves. Only `valkey` knows `CLIENT CAPA redirect`. Default: `redis`. */
  readonly flavour?: "redis" | "valkey" | undefined
  /** False leaves `tot-net-in` out of `CLIENT LIST`, as Redis 8.0 and earlier do. Default: true. */
  readonly reportsBytesRead?: boolean | undefined
  /** Tells the addresses of several deployments apart. It must end in `.invalid`. Default: `memory.invalid`. */
  readonly hostname?: string | undefined
  /** Lets clients ask for maintenance notices, which `Faults.announce` sends. Default: false. */
  readonly maintenanceNotices?: boolean | undefined
  /** False keeps `Faults.record` empty, for long runs. */
  readonly record?: boolean | undefined
}

/** How soon a primary that is stopped or frozen is replaced. */
export interface Timing {
  /** `stock` makes the default times those of Redis's own settings. Default: `quick`. */
  readonly timings?: Timings | undefined
  /** How long it takes to promote a replica, once its primary counts as failed. */
  readonly failoverDelay?: Duration.Input | undefined
}

/** A write command that a server ran without an error, whether or not it changed anything. */
export interface Write {
  /** The whole command as text, name included. */
  readonly args: ReadonlyArray<string>
  readonly database: number
  /** The `Clock`'s time in milliseconds. */
  readonly at: number
  /** Whether it came by itself, inside MULTI or from `redis.call`. */
  readonly via: "command" | "transaction" | "script"
}

/** What can be asked of a server or a cluster, behind the back of clients and faults. */
export interface Probe {
  /** Runs one command in database 0, and gives its RESP2 reply as text. It never blocks. An error reply fails it. */
  call(...args: ReadonlyArray<Argument>): Effect.Effect<Reply, RedisError>
  /** Every write that was run for a client, including those that were lost afterwards. */
  readonly executedWrites: Effect.Effect<ReadonlyArray<Write>>
  /** The writes that no failover or restart has lost. A later write may still have overwritten one. */
  readonly survivingWrites: Effect.Effect<ReadonlyArray<Write>>
  /** How many client connections are open. A close takes a turn to arrive, so `settle` first. */
  readonly connections: Effect.Effect<number>
}

/** Apart from `Probe`, which programs implement. */
interface Evicting {
  /** Evicts the keys that match this glob from the running primaries, whatever `maxmemory` says, and counts them. */
  evict(pattern: string): Effect.Effect<number>
}

/** One server. */
export interface Node extends Probe, Evicting {
  /** `host:port`. The host is one that no real resolver knows. */
  readonly address: string
  readonly url: string
  readonly state: Effect.Effect<"running" | "frozen" | "stopped">
  /** Crashes it. Connections break, and new ones are refused until `restart`. */
  readonly kill: Effect.Effect<void>
  /** Stops it as SIGSTOP does: it accepts connections, and reads what they sent only after `thaw`. */
  readonly freeze: Effect.Effect<void>
  readonly thaw: Effect.Effect<void>
  /** Starts it anew, crashing it first if it runs. It has another run id and no scripts. */
  restart(options?: Pick<Options, "persistence">): Effect.Effect<void>
  /** Changes how far it trails its primary, whenever it is a replica. `Infinity` holds replication back. */
  setReplicationLag(lag: Duration.Input): Effect.Effect<void, RedisError>
}

/** How to fail over. */
export interface FailoverOptions {
  /**
   * The primary crashes first, so its connections break and what had not reached the replica is lost. By default the
   * replica catches up and connections stay open. Either way the old primary carries on as a replica.
   */
  readonly abrupt?: boolean | undefined
  /** The primary first holds writes for this long, as `CLIENT PAUSE … WRITE` does. The call waits on the `Clock`. */
  readonly pause?: Duration.Input | undefined
}

/** What can be done with a server and with a cluster. */
export interface Service<ClientOptions, Client = RedisClient.Service> extends Probe, Evicting {
  /** Reaches these servers and nothing else. */
  readonly transport: Transport
  /** Also provided as `Faults`. */
  readonly faults: Faults.Service
  /** Connects one more real client. */
  client(options?: ClientOptions): Effect.Effect<Client, RedisError, Scope.Scope>
  /**
   * Waits until no bytes are on their way, without moving the clock. Use it between forking a command and
   * `TestClock.adjust`, which would otherwise move time before the command has reached the server.
   */
  readonly settle: Effect.Effect<void>
}

/** The shape of a primary and its replicas. */
export interface GroupOptions extends Options {
  /** Default: 1. */
  readonly replicas?: number | undefined
}

/** A primary and its replicas, each at an address of its own. `call` goes to the primary. */
export interface Group extends Service<Nodes.Options, Nodes.Service> {
  /** The URLs that a client starts from. */
  readonly seeds: ReadonlyArray<string>
  /** The first primary, then its replicas. They take `REPLICAOF` and `FAILOVER`, and keep their roles in a restart. */
  readonly nodes: ReadonlyArray<Node>
  /** A dead one counts until it is replaced. */
  readonly primary: Effect.Effect<Node>
  /** The other servers, running or not. */
  readonly replicas: Effect.Effect<ReadonlyArray<Node>>
  /** Promotes the running replica that has received the most, and gives it. */
  failover(options?: FailoverOptions): Effect.Effect<Node, RedisError>
}
