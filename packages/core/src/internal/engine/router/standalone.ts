import * as Effect from "effect/Effect"
import { type RedisError, redisError } from "../../model/errors.ts"
import { movedTo } from "../../model/notices.ts"
import { addressOf, type Endpoint, formatAddress } from "../../model/transport.ts"
import type { Connection } from "../connection/connection.ts"
import { type Fleet, Node } from "../node/node.ts"
import type { Trouble } from "../node/terms.ts"
import type { Router } from "./router.ts"

interface Options {
  readonly lazy?: boolean | undefined
  readonly anyMode?: boolean | undefined
}

interface Host {
  readonly runtime: Fleet
  reroute(): void
}

/** The least time between two searches for the primary, and the most servers that one search asks. */
const searchGap = 250
const maxHops = 3

const rightLayer: Readonly<Record<string, string>> = {
  cluster: "the server is a cluster node: use Cluster.layer",
  sentinel: "the server is a Sentinel: use Sentinel.layer"
}

const requireStandalone = (connection: Connection): Effect.Effect<void, RedisError> => {
  const advice = rightLayer[connection.facts.mode ?? ""]
  if (advice === undefined) return Effect.void
  const message = `${advice} from redwheel/cluster, or set anyMode to talk to this one server`
  return redisError({ _tag: "InvalidConfig", message }, { node: connection.address })
}

/** Everything goes to one node: the address that was given, or one that its server has sent the client on to. */
class StandaloneRouter implements Router {
  readonly sharded = false
  node: Node
  private readonly host: Host
  private readonly seed: Endpoint
  private readonly anyMode: boolean
  /** A client that has only ever seen a replica was pointed at it on purpose. */
  private wantsPrimary = false
  private searchAfter = -Infinity

  constructor(host: Host, seed: Endpoint, { anyMode = false }: Options) {
    this.host = host
    this.seed = seed
    this.anyMode = anyMode
    this.node = this.nodeAt(seed)
  }

  route(): Node {
    return this.node
  }

  primaryFor(): Node {
    return this.node
  }

  primaries(): ReadonlyArray<Node> {
    return [this.node]
  }

  hasConnected(): boolean {
    this.node.start()
    return this.node.connection !== undefined
  }

  onTrouble(troubled: Node, trouble: Trouble): void {
    const { node, seed, wantsPrimary } = this
    if (troubled.principal !== node || trouble === "recovered") return
    const isAway = node.address !== addressOf(seed)
    if (trouble !== "refusing") return isAway ? this.search(Effect.succeed(seed)) : undefined
    const demoted = (troubled.gate.refusal?.code ?? "READONLY") === "READONLY"
    if (wantsPrimary && demoted) this.search(Effect.suspend(() => this.afterDemotion(troubled)))
  }

  onMoving(from: Node, address: string): void {
    const target = movedTo(from.endpoint, address)
    // The notice does not come again, so it need not keep the gap.
    if (this.searchAfter < Infinity) this.searchAfter = -Infinity
    if (!this.anyMode && target !== undefined) this.pursue(from, target)
  }

  /** The new address may not be listening yet. */
  private pursue(from: Node, target: Endpoint): void {
    const { runtime } = this.host
    if (from !== this.node || addressOf(target) === from.address) return
    this.search(Effect.succeed(target))
    const again = (): void => (from.maintenance.isUnderWay || !from.usable ? this.pursue(from, target) : undefined)
    runtime.fork(runtime.after(2 * searchGap, again))
  }

  private nodeAt(endpoint: Endpoint): Node {
    const setup = (connection: Connection): Effect.Effect<void, RedisError> =>
      Effect.andThen(requireStandalone(connection), () => this.askForRedirects(connection))
    return new Node(this.host.runtime, endpoint, { findsReplicas: true, setup: this.anyMode ? undefined : setup })
  }

  private askForRedirects(connection: Connection): Effect.Effect<void, RedisError> {
    const { role, isValkey } = connection.facts
    this.wantsPrimary ||= role === "master"
    // A replica that is dialled goes on serving reads while the primary that it names is looked for.
    return role === "master" && isValkey ? Effect.asVoid(connection.call(["CLIENT", "CAPA", "redirect"])) : Effect.void
  }

  /** The address that was given comes first, since it may lead to the new primary already. */
  private afterDemotion(node: Node): Effect.Effect<Endpoint | undefined, RedisError> {
    const demoted = node.connection
    const named = /\bREDIRECT (\S+)$/.exec(node.gate.refusal?.message ?? "")?.[1]
    if (named !== undefined && demoted?.facts.role === "master") demoted.send(["READONLY"], () => {})
    return Effect.flatMap(
      node.until(() => node.recycling === undefined || node.isClosed),
      () =>
        named !== undefined && node.connection === demoted
          ? Effect.succeed(movedTo(node.endpoint, named))
          : this.primaryNamedBy(node)
    )
  }

  /** A script gets READONLY where a command gets REDIRECT, so the server can also be asked. */
  private primaryNamedBy({ connection, endpoint }: Node): Effect.Effect<Endpoint | undefined, RedisError> {
    if (!connection?.facts.isValkey) return Effect.undefined
    return Effect.map(connection.call(["ROLE"]), (role) =>
      Array.isArray(role) && role[0] === "slave"
        ? movedTo(endpoint, formatAddress(String(role[1]), Number(role[2])))
        : undefined
    )
  }

  /** Traffic moves only to a server that has answered, so an address that cannot be reached from here costs nothing. */
  private search(first: Effect.Effect<Endpoint | undefined, RedisError>): void {
    const { runtime } = this.host
    if (runtime.timers.now() < this.searchAfter) return
    this.searchAfter = Infinity
    let candidate: Node | undefined
    const found = Effect.gen({ self: this }, function* () {
      let endpoint = yield* first
      for (let hop = 0; hop < maxHops && endpoint !== undefined && addressOf(endpoint) !== this.node.address; hop++) {
        candidate?.close()
        candidate = this.nodeAt(endpoint)
        const { facts } = yield* candidate.ready(1)
        if (facts.role !== "replica" || !this.wantsPrimary) return this.moveTo(candidate)
        endpoint = yield* this.primaryNamedBy(candidate)
      }
    })
    const limit = runtime.policy.settings.connectTimeout * maxHops
    runtime.fork(
      Effect.map(
        runtime.timers.timeout(Effect.ignore(found), limit, () => Effect.void),
        () => {
          if (candidate !== this.node) candidate?.close()
          this.searchAfter = runtime.timers.now() + searchGap
        }
      )
    )
  }

  private moveTo(next: Node): void {
    const old = this.node
    this.node = next
    this.host.reroute()
    old.drain()
  }
}

export const standaloneRouter = (host: Host, endpoint: Endpoint, options: Options): Effect.Effect<Router, RedisError> =>
  Effect.suspend(() => {
    const router = new StandaloneRouter(host, endpoint, options)
    const { initialAttempts } = host.runtime.policy.settings.reconnect
    return Effect.as(options.lazy ? Effect.void : router.node.ready(initialAttempts), router)
  })
