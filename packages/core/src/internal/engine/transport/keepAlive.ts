import * as Effect from "effect/Effect"
import * as Net from "node:net"
import type { Endpoint } from "../../model/transport.ts"

type SetKeepAlive = (enable: boolean, delay: number, interval?: number, count?: number) => unknown

/** A runtime without the last two parameters takes them and does nothing. */
const canSetProbes = Net.Socket.prototype.setKeepAlive.length >= 4

/** Node rounds down to seconds. The system refuses zero and more than 32,767, and then waits its own two hours. */
const inWholeSeconds = (millis: number): number => Math.min(Math.ceil(millis / 1000), 32_767) * 1000

export const setKeepAlive = (socket: Net.Socket, { keepAlive, keepAliveProbes }: Endpoint & { _tag: "Tcp" }): void => {
  if (!keepAlive) return
  const { interval, count } = keepAliveProbes ?? {}
  const set: SetKeepAlive = socket.setKeepAlive
  set.call(socket, true, inWholeSeconds(keepAlive), interval && inWholeSeconds(interval), count)
}

/** A client's later dials carry the same object, and so do the nodes that it discovers. */
const warnedOf = new WeakSet<object>()

export const warnOfFixedProbes = (endpoint: Endpoint): Effect.Effect<void> =>
  Effect.suspend(() => {
    const probes = endpoint._tag === "Tcp" ? endpoint.keepAliveProbes : undefined
    if (canSetProbes || probes === undefined || warnedOf.has(probes)) return Effect.void
    warnedOf.add(probes)
    return Effect.logWarning(
      "Redis: keepAliveInterval and keepAliveCount have no effect, since this runtime cannot set them; a current Node 24 can. keepAlive itself applies."
    )
  })
