import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type * as Net from "node:net"
import { formatAddress, invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"
import * as Fault from "../../faults/Fault.ts"
import type { Faults } from "../../faults/Faults.ts"
import { fits, isCount, isDuration } from "../../faults/internal/aim.ts"
import type { Engine } from "../../faults/internal/engine.ts"
import { hitsExisting, hitsNew } from "../../faults/internal/node.ts"
import type * as FaultProxy from "./types/FaultProxy.ts"
import { type Listener, makeListener } from "./listener.ts"
import { patience, within } from "./live.ts"
import { unshaped } from "./pipe.ts"
import { loopbackHost } from "./ports.ts"
import { urlOf } from "./server.ts"
import { watchForHello } from "./serverName.ts"
import { openTunnel, type Stop, type Tunnel } from "./tunnel.ts"

type Rewrite = Parameters<FaultProxy.Service["rewriteReplies"]>[0]

const keepReply: Rewrite = (reply) => reply

const checked = (valid: boolean, complaint: string, action: () => void): Effect.Effect<void, RedisError> =>
  valid ? Effect.sync(() => void action()) : Effect.fail(invalidConfig(complaint))

export const makeProxy = Effect.fnUntraced(function* (
  engine: Engine,
  options: FaultProxy.Options
): Effect.fn.Return<FaultProxy.Service, RedisError, Scope.Scope> {
  const host = yield* loopbackHost(options.host)
  let { target } = options
  const isPort = (port: number): boolean => isCount(port, 1) && port <= 65_535
  if (!isPort(target.port)) return yield* invalidConfig("target.port must be between 1 and 65535")

  const clients = new Set<Net.Socket>()
  const tunnels = new Set<Tunnel>()
  const accepts: Array<number> = []
  const serverNames: Array<string | undefined> = []
  const sent: Array<Faults.Request> = []
  const waiters = new Set<() => void>()
  const shaping = { requests: unshaped(), replies: unshaped() }
  const stopsForNew = new Set<Stop>()
  const endOutages: Array<() => void> = []
  let rewrite = keepReply
  let listener: Listener | undefined

  const onChange = (): void => waiters.forEach((check) => check())
  const node = engine.addNode({
    address: formatAddress(target.host, target.port),
    flavour: target.flavour,
    maintenanceNotices: options.maintenanceNotices,
    restart:
      target.restart && Effect.suspend(() => target.restart?.() ?? invalidConfig("the new target cannot be restarted")),
    listen: (open) => listener?.setOpen(open),
    onRequest: (request) => void (options.record !== false && sent.push(request)),
    onClearRecord: () => void (sent.length = 0)
  })
  const cut = (): void => tunnels.forEach((tunnel) => tunnel.destroy())
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      cut()
      engine.removeNode(node)
    })
  )

  listener = yield* makeListener(host, (client) => {
    accepts.push(performance.now())
    clients.add(client)
    client.on("error", () => client.destroy())
    client.on("close", () => {
      clients.delete(client)
      onChange()
    })
    client.on(
      "data",
      watchForHello((name) => serverNames.push(name))
    )
    const tunnel = openTunnel(client, {
      node,
      target,
      shaping,
      stops: stopsForNew,
      rewrite: (reply, request) => (rewrite === keepReply ? reply : Buffer.from(rewrite(reply, request))),
      onChange,
      onEnd: (ended) => tunnels.delete(ended)
    })
    if (tunnel === undefined) client.resetAndDestroy()
    else tunnels.add(tunnel)
    onChange()
  })
  const { port, settled } = listener
  const address = formatAddress(host, port)
  node.alias = address

  const waitFor = <A>(what: string, find: () => A | undefined | false): Effect.Effect<A, RedisError> =>
    within(
      Effect.callback<A>((resume) => {
        const check = (): void => {
          const found = find()
          if (found === undefined || found === false) return
          waiters.delete(check)
          resume(Effect.succeed(found))
        }
        waiters.add(check)
        check()
        return Effect.sync(() => waiters.delete(check))
      }),
      patience,
      () => `the proxy gave up waiting for ${what}`
    )
  const waitUntil = (what: string, holds: () => boolean): Effect.Effect<void, RedisError> =>
    Effect.asVoid(waitFor(what, holds))
  const heldReplies = (): number => [...tunnels].reduce((sum, tunnel) => sum + tunnel.heldReplies(), 0)

  const stop = (what: Stop, which: FaultProxy.Sockets = {}): Effect.Effect<void> =>
    Effect.sync(() => {
      if (hitsNew(which)) stopsForNew.add(what)
      if (hitsExisting(which)) for (const tunnel of tunnels) tunnel.stop(what, true)
    })
  const release = (what: Stop): Effect.Effect<void> =>
    Effect.sync(() => {
      stopsForNew.delete(what)
      for (const tunnel of tunnels) tunnel.stop(what, false)
    })
  const begin = (outage: Fault.Silence | Fault.Refuse): Effect.Effect<void> =>
    Effect.sync(() => void endOutages.push(node.begin(outage)))

  return {
    host,
    port,
    address,
    url: urlOf(address, target.url?.startsWith("rediss:") === true),
    faults: engine.faults,

    cut: Effect.sync(cut),
    cutAt: (direction, bytes) =>
      checked(isCount(bytes, 0), "cutAt needs a whole number of bytes", () => (shaping[direction].cutIn = bytes)),
    cutAfter: (match) => engine.faults.inject(Fault.dropReply({ ...match, node: address })),
    holdRequests: (which) => stop("requests", which),
    releaseRequests: release("requests"),
    holdReplies: (which) => stop("replies", which),
    releaseReplies: release("replies"),
    delay: (duration, direction = "replies") =>
      checked(isDuration(duration), "delay needs a duration that is not negative", () => {
        shaping[direction].delayMillis = Duration.toMillis(duration)
      }),
    split: (how) =>
      "size" in how
        ? checked(
            isCount(how.size, 1),
            "size must be a whole number above 0",
            () => (shaping.replies.pieceSize = how.size)
          )
        : checked(isCount(how.at, 0), "at must be a whole number of bytes", () => (shaping.replies.splitIn = how.at)),
    silence: (which) => begin({ _tag: "Silence", sockets: which?.sockets }),
    stopReading: (which) => stop("reading", which),
    refuse: (how) => begin({ _tag: "Refuse", sockets: how?.sockets, times: how?.reset ? Infinity : undefined }),
    retarget: (next) => checked(isPort(next.port), "port must be between 1 and 65535", () => (target = next)),
    injectReply: (bytes) =>
      Effect.sync(() => {
        for (const link of node.links) link.inject(Buffer.from(bytes))
        onChange()
      }),
    rewriteReplies: (next) => Effect.sync(() => void (rewrite = next)),
    heal: Effect.gen(function* () {
      rewrite = keepReply
      for (const direction of Object.values(shaping)) Object.assign(direction, unshaped())
      for (const end of endOutages.splice(0)) end()
      for (const what of ["requests", "replies", "reading"] as const) yield* release(what)
      yield* settled
    }),

    accepts: Effect.sync(() => [...accepts]),
    openSockets: Effect.sync(() => clients.size),
    serverNames: Effect.sync(() => [...serverNames]),
    record: Effect.map(engine.faults.record, (record) =>
      record.filter((request) => request.node === node.options.address)
    ),
    awaitRequest: ({ count = 1, ...match } = {}) =>
      options.record === false || !isCount(count, 1)
        ? Effect.fail(invalidConfig("awaitRequest needs the record, and a count above 0"))
        : waitFor(`${match.command ?? "a"} request`, () =>
            sent.filter((request) => fits(match, request)).at(count - 1)
          ),
    awaitHeldReplies: (count = 1) => waitUntil(`${count} held replies`, () => heldReplies() >= count),
    awaitAccepts: (count) => waitUntil(`${count} accepted connections`, () => accepts.length >= count),
    awaitOpenSockets: (count) => waitUntil(`${count} open sockets`, () => clients.size === count)
  }
})
