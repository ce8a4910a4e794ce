// What is said of an operation, by OpenTelemetry's conventions for databases. Its span and its duration say the same.
import { argumentText } from "../../ground/protocol/argument.ts"
import { type AnyCommand, CommandImpl } from "../../model/command/command.ts"
import type { Reason } from "../../model/errors.ts"
import type { Endpoint } from "../../model/transport.ts"

/** The low-cardinality name of a failure, for `error.type`. A script can start its error with any word, even a value. */
export const errorType = (reason: Reason): string =>
  reason._tag === "Server" && /^[A-Z_]{2,24}$/.test(reason.code) ? reason.code : reason._tag

/** What follows a command's name and is no known subcommand may be a key. */
const operationName = ({ name, spec }: AnyCommand): string => (spec.known ? name : name.split(" ")[0])

/** A command, a transaction or a pipeline. */
export interface Operation {
  readonly name: string
  /** For the span alone: they would make too many series. */
  readonly attributes?: Readonly<Record<string, unknown>> | undefined
}

/** `MULTI` or `PIPELINE`, followed by the commands' name when they share one. */
export const batchOperation = (kind: string, commands: ReadonlyArray<AnyCommand>): Operation => {
  const [first] = commands
  const shared = first instanceof CommandImpl && commands.every((command) => command?.name === first.name)
  return {
    name: shared ? `${kind} ${operationName(first)}` : kind,
    attributes: commands.length !== 1 ? { "db.operation.batch.size": commands.length } : undefined
  }
}

export const operationOf = (command: AnyCommand): Operation => {
  const { spec, frame, traits } = command
  if (traits?.members !== undefined) return batchOperation("MULTI", traits.members)
  const callsByName = spec.script && frame.length > 1 && /^(EVALSHA|FCALL)/.test(spec.name)
  return {
    name: operationName(command),
    attributes: callsByName ? { "db.stored_procedure.name": argumentText(frame[1]) } : undefined
  }
}

export const startAttributes = (name: string, database: number): Record<string, string> => ({
  "db.system.name": "redis",
  "db.namespace": String(database),
  "db.operation.name": name
})

export const endAttributes = (
  endpoint: Endpoint | undefined,
  failure: Reason | undefined
): Record<string, string | number> => ({
  ...(endpoint?._tag === "Tcp" && { "server.address": endpoint.host, "server.port": endpoint.port }),
  ...(endpoint !== undefined && endpoint._tag !== "Tcp" && { "server.address": endpoint.path }),
  ...(failure && { "error.type": errorType(failure) }),
  ...(failure && errorType(failure) !== failure._tag && { "db.response.status_code": errorType(failure) })
})
