import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { addressOf, redisError } from "#core/model"
import { asBuffer } from "#core/ground"
import type { Listener, Transport, Wire } from "#core/Transport"
import type { Faults } from "../../faults/Faults.ts"
import { type EngineOptions, makeEngine } from "../../faults/internal/engine.ts"
import type { End, Link } from "../../faults/internal/link.ts"
import type { FaultNode } from "../../faults/internal/node.ts"
import type * as Memory from "../Memory.ts"
import { RequestReader } from "./server/reader.ts"
import type { Server } from "./server/server.ts"
import { type Bytes, Refusal, toBuffer } from "./server/value.ts"

/** What answers at an address. */
interface Host {
  readonly server: Server
  readonly faults: FaultNode
}

/** The server's end of a link. It answers on a later turn, so that no fault can strike in the middle of a command. */
const serverEnd = (server: Server, link: Link): End => {
  const { world } = server
  let unsent: Bytes = ""
  const flush = (): void => {
    const chunk = toBuffer(unsent)
    unsent = ""
    link.fromServer(chunk)
  }
  const session = server.accept({
    send(bytes) {
      if (unsent === "" && bytes !== "") world.defer(flush)
      unsent += bytes
    },
    end: () => world.defer(() => link.serverClosed())
  })
  const reader = new RequestReader()
  return {
    write(bytes) {
      if (session.bytesRead !== undefined) session.bytesRead += bytes.length
      try {
        for (const argv of reader.feed(asBuffer(bytes).toString("latin1"))) session.inbox.push(argv)
      } catch (thrown) {
        if (!(thrown instanceof Refusal)) throw thrown
        server.drain(session)
        session.send(thrown)
        server.close(session)
      }
      server.drain(session)
    },
    close() {
      session.hungUp = true
      server.drain(session)
    }
  }
}

/** Joins a client to a server through the faults. Undefined if the connection is refused. */
const open = ({ server, faults }: Host, listener: Listener): Wire | undefined => {
  if (server.state === "down") return undefined
  const { defer } = server.world
  let listening = true
  const hangUp = (): void => {
    if (!listening) return
    listening = false
    listener.onClose()
  }
  const link = faults.connect({
    client: {
      write: (bytes) => defer(() => listening && listener.onData(bytes, bytes.length)),
      close: () => defer(hangUp)
    },
    server: { write: (bytes) => far.write(bytes), close: () => far.close() }
  })
  if (link === undefined) return undefined
  const far = serverEnd(server, link)
  return {
    write(bytes) {
      if (listening) defer(() => link.fromClient(bytes))
      return true
    },
    close() {
      listening = false
      defer(() => link.clientClosed())
    }
  }
}

/** A transport that reaches these hosts and nothing else. A frozen server accepts, as its kernel would. */
const makeTransport = (hostAt: (address: string) => Host | undefined): Transport => ({
  connect: (endpoint, listener) =>
    Effect.flatMap(Effect.yieldNow, () => {
      const node = addressOf(endpoint)
      const host = hostAt(node)
      const wire = host && open(host, listener)
      if (wire !== undefined) return Effect.succeed(wire)
      const message = host === undefined ? "no in-memory server has this address" : "the connection was refused"
      return Effect.fail(redisError({ _tag: "ConnectFailed", message, code: "ECONNREFUSED" }, { node }))
    })
})

interface Network {
  readonly transport: Transport
  readonly faults: Faults.Service
  /** Makes the node's address lead to whichever server this gives at the time. */
  add(node: Pick<Memory.Node, "address" | "restart">, server: () => Server): void
}

export const makeNetwork = (
  { record, maintenanceNotices, flavour }: Memory.Options,
  failover: NonNullable<EngineOptions["failover"]>
): Effect.Effect<Network, never, Scope.Scope> =>
  Effect.map(makeEngine({ record, failover }), (engine) => {
    const hosts = new Map<string, () => Host>()
    return {
      transport: makeTransport((address) => hosts.get(address)?.()),
      faults: engine.faults,
      add({ address, restart }, server) {
        const faults = engine.addNode({ address, flavour, maintenanceNotices, restart: restart() })
        hosts.set(address, () => ({ server: server(), faults }))
      }
    }
  })
