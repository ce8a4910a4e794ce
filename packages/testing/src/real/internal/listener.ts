import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Net from "node:net"
import { invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"
import { onFreePort, onSamePort, PortTaken } from "./ports.ts"

export interface Listener {
  readonly port: number
  /** Closes or reopens the port. A connection made right after this call already finds it so. */
  setOpen(open: boolean): void
  /** Fails if the port could not be reopened. */
  readonly settled: Effect.Effect<void, RedisError>
}

export const makeListener = Effect.fnUntraced(function* (
  host: string,
  onSocket: (socket: Net.Socket) => void
): Effect.fn.Return<Listener, RedisError, Scope.Scope> {
  let server: Net.Server | undefined
  let opening: Promise<NodeJS.ErrnoException | void> = Promise.resolve()
  let closed = false

  const close = (): void => {
    server?.close()
    server = undefined
  }
  const open = (port: number): void => {
    close()
    const fresh = (server = Net.createServer({ noDelay: true }, onSocket))
    opening = new Promise((resolve) => {
      fresh.on("error", resolve).on("close", resolve)
      // Node 20 still binds after a `close` that came too early.
      fresh.listen({ host, port, exclusive: true }, () => resolve(void (fresh !== server && fresh.close())))
    })
  }
  const opened = Effect.flatMap(
    Effect.promise(() => opening),
    (error): Effect.Effect<void, RedisError | PortTaken> => {
      if (!(error instanceof Error)) return Effect.void
      return Effect.fail(
        error.code === "EADDRINUSE" ? new PortTaken() : invalidConfig(`cannot listen: ${error.message}`)
      )
    }
  )
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      closed = true
      close()
    })
  )
  const port = yield* onFreePort((candidate) =>
    Effect.andThen(
      Effect.sync(() => open(candidate)),
      opened
    )
  )
  return {
    port,
    setOpen: (wanted) => {
      if (!wanted) close()
      else if (server === undefined && !closed) open(port)
    },
    settled: onSamePort(opened)
  }
})
