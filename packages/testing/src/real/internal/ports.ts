import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { randomInt } from "node:crypto"
import * as Dgram from "node:dgram"
import * as Net from "node:net"
import { invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"

/** Below the ports of outgoing connections, even with the 10,000 that a cluster adds for its bus. */
const firstPort = 10_000
const lastPort = 19_999
const maxTries = 50

export class PortTaken {
  readonly _tag = "PortTaken"
}

export const loopbackHost = (host: string = "127.0.0.1"): Effect.Effect<string, RedisError> =>
  host === "::1" || (Net.isIPv4(host) && host.startsWith("127."))
    ? Effect.succeed(host)
    : Effect.fail(invalidConfig("host must be a loopback address, such as 127.0.0.1 or ::1"))

/**
 * Holds the UDP port of the same number as a lock, which every test process sees and which ends with its holder. That
 * keeps a port ours while its server is stopped.
 */
const lock = (port: number): Effect.Effect<Dgram.Socket, PortTaken> =>
  Effect.callback((resume) => {
    const socket = Dgram.createSocket("udp4").unref()
    socket.once("error", () => socket.close(() => resume(Effect.fail(new PortTaken()))))
    socket.bind({ port, address: "127.0.0.1", exclusive: true }, () => resume(Effect.succeed(socket)))
  })

/** Tries `listen` on random ports until one is free, and keeps that port reserved for the scope. */
export const onFreePort = Effect.fnUntraced(function* (
  listen: (port: number) => Effect.Effect<void, RedisError | PortTaken>
): Effect.fn.Return<number, RedisError, Scope.Scope> {
  let held: Dgram.Socket | undefined
  const release = Effect.sync(() => {
    held?.close()
    held = undefined
  })
  yield* Effect.addFinalizer(() => release)
  for (let tries = 0; tries < maxTries; tries++) {
    const port = randomInt(firstPort, lastPort + 1)
    const listening = yield* lock(port).pipe(
      Effect.map((socket) => (held = socket)),
      Effect.uninterruptible,
      Effect.andThen(() => listen(port)),
      Effect.as(true),
      Effect.catchTag("PortTaken", () => Effect.as(release, false))
    )
    if (listening) return port
  }
  return yield* invalidConfig(`found no free port between ${firstPort} and ${lastPort}`)
})

/** For listening again on a port that is already ours. */
export const onSamePort = (listen: Effect.Effect<void, RedisError | PortTaken>): Effect.Effect<void, RedisError> =>
  Effect.catchTag(listen, "PortTaken", () => invalidConfig("another program took the port in the meantime"))
