import { argumentText } from "../../ground/protocol/argument.ts"
import type { Reason } from "../../model/errors.ts"
import type { Connection } from "../connection/connection.ts"
import type { Request } from "./request.ts"

// A server hangs up on an argument that is too long, often before its error can be read, and every command on the
// connection is then in doubt. So it is asked for its limits first, or else a large command goes alone.

const settings = ["proto-max-bulk-len", "client-query-buffer-limit"]

/** No limits means that the server would not tell. */
const limits = new WeakMap<Connection, "asking" | ReadonlyMap<string, number>>()

const ask = (connection: Connection): void => {
  const found = new Map<string, number>()
  limits.set(connection, "asking")
  for (const name of settings) {
    connection.send(["CONFIG", "GET", name], (reply) => {
      if (Array.isArray(reply) && Number(reply[1]) > 0) found.set(name, Number(reply[1]))
      if (name === settings.at(-1)) limits.set(connection, found)
    })
  }
}

const longestArgument = ({ command }: Request): number =>
  (command.traits?.members ?? [command])
    .flatMap(({ frame }) => frame)
    .reduce<number>(
      (most, one) => Math.max(most, Buffer.byteLength(one instanceof Uint8Array ? one : argumentText(one))),
      0
    )

/** For a request that is larger than any that the connection is known to take. */
export const sizeVerdict = (request: Request, connection: Connection): "fits" | "wait" | "try" | Reason => {
  // A proxy may hang up on CONFIG.
  const known = connection.facts.runId === undefined ? new Map<string, number>() : limits.get(connection)
  if (known === undefined) ask(connection)
  if (known === undefined || known === "asking") return "wait"
  if (known.size === 0) return connection.receivers.count > 0 ? "wait" : "try"
  const length = longestArgument(request)
  const passed = [...known].find(([, limit]) => length > limit)
  if (passed === undefined) {
    // A character takes up to three bytes.
    connection.provenSize = Math.max(connection.provenSize, Math.min(...known.values()) / 3)
    return "fits"
  }
  // It may have been raised by the next time.
  limits.delete(connection)
  return {
    _tag: "InvalidArgument",
    message: `an argument of ${length} bytes is over the server's ${passed[0]} of ${passed[1]}`
  }
}

export const withSizeHint = <R extends Reason>(reason: R, size: number): R => ({
  ...reason,
  message: `${reason.message}; the command has about ${size} bytes, which may be over the server's ${settings.join(" or ")}`
})
