import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import * as SubscriptionRef from "effect/SubscriptionRef"
import type { RedisError } from "#core/RedisError"

/** Opinions on health differ all the time, so only the primaries and their slots are put to the vote. */
const ownership = (view: Topology.View): string =>
  view
    .flatMap(({ id, role, slots }) => (role === "primary" && slots?.length !== 0 ? [`${id} ${slots}`] : []))
    .sort()
    .join("\n")

const newestView = (reports: Topology.Reports, current: Topology.View | undefined): Topology.View => {
  const epoch = Math.max(...reports.map((report) => report.epoch ?? -1))
  const newest = reports.filter((report) => (report.epoch ?? -1) === epoch)
  if (newest.length === 1) return newest[0].view
  const claims = newest.map(({ view }) => ownership(view))
  const standing = current && ownership(current)
  const support = claims.map(
    (claim) => claims.filter((other) => other === claim).length + (claim === standing ? 0.5 : 0)
  )
  return newest[support.indexOf(Math.max(...support))].view
}

/**
 * Where a client of several nodes gets its view of the nodes. Provide one to the client's Layer; without one, the
 * client uses `Topology.layer()`, which asks the servers.
 *
 * @example
 * Cluster.layer({ seeds }).pipe(Layer.provide(Topology.layerStatic([
 *   { id: "a", host: "127.0.0.1", port: 7000, role: "primary", slots: [[0, 16383]] }
 * ])))
 */
export class Topology extends Context.Service<Topology, Topology.Service>()("redwheel/cluster/Topology") {
  /** Asks the servers, and chooses among their answers. */
  static readonly make = ({ choose = newestView }: Topology.Options = {}): Topology.Service => ({
    discover: (ask, current) => Effect.map(ask, (reports) => choose(reports, current))
  })

  /** Discovery, with a strategy of your own. */
  static readonly layer = (options?: Topology.Options): Layer.Layer<Topology> =>
    Layer.succeed(Topology, Topology.make(options))

  /** One view for good. No server is asked, though redirects are still followed. */
  static readonly layerStatic = (view: Topology.View): Layer.Layer<Topology> =>
    Layer.succeed(Topology, { discover: () => Effect.succeed(view) })

  /** The latest view of a Stream. The client starts with the first, and refreshes on each later one. */
  static readonly layerScripted = <R>(views: Stream.Stream<Topology.View, never, R>): Layer.Layer<Topology, never, R> =>
    Layer.effect(
      Topology,
      Effect.gen(function* () {
        const latest = yield* SubscriptionRef.make<Topology.View | undefined>(undefined)
        yield* Effect.forkScoped(Stream.runForEach(views, (view) => SubscriptionRef.set(latest, view)))
        const news = Stream.filter(SubscriptionRef.changes(latest), (view) => view !== undefined)
        const discovered = Effect.map(Stream.runCollect(Stream.take(news, 1)), ([view]) => view)
        return { discover: () => discovered, news }
      })
    )
}

export declare namespace Topology {
  /** A source of views. The client decides when to ask it, and ignores a view in which no primary serves. */
  export interface Service {
    /** One refresh. `ask` questions the servers as the policy says, and leaves out empty and stale answers. */
    discover(ask: Effect.Effect<Reports, RedisError>, current: View | undefined): Effect.Effect<View, RedisError>
    /** Each element makes the client refresh. */
    readonly news?: Stream.Stream<unknown> | undefined
  }

  /** Options of discovery. */
  export interface Options {
    /** Default: the highest epoch; among those, the view that most nodes hold; among those, the current one. */
    readonly choose?: ((reports: Reports, current: View | undefined) => View) | undefined
  }

  /** A host, without brackets, and a port. */
  export interface Address {
    readonly host: string
    readonly port: number
  }

  /** The first and the last slot of a run. */
  export type SlotRange = readonly [first: number, last: number]

  /** A server, at the address that it announces. */
  export interface Member extends Address {
    /** The cluster's node id. Outside a cluster it is `host:port`. */
    readonly id: string
    readonly role: "primary" | "replica"
    /** Whose replica it is. */
    readonly primaryId?: string | undefined
    /** What a cluster primary serves. */
    readonly slots?: ReadonlyArray<SlotRange> | undefined
    /** What its peers think of it. Only an `online` replica serves reads. Default: `online`. */
    readonly health?: "online" | "loading" | "failed" | undefined
    /** The name on its certificate. */
    readonly hostname?: string | undefined
    readonly zone?: string | undefined
  }

  /** All the servers, as someone sees them. */
  export type View = ReadonlyArray<Member>

  /** One server's answer. */
  export interface Report {
    /** `host:port` of the node or Sentinel that answered. */
    readonly source: string
    /** Grows with each failover. Absent if the server would not tell. */
    readonly epoch: number | undefined
    readonly view: View
  }

  /** The answers of one refresh, in the order they came. */
  export type Reports = readonly [Report, ...Array<Report>]
}
