import { type AnyCommand, redisError } from "#core/model"
import type { RedisError } from "#core/RedisError"

export type Failure = RedisError.PartialFailure["failures"][number]

const kindOf = ({ reason }: RedisError): string => (reason._tag === "Server" ? reason.code : reason._tag)

/** The error of a command that was sent in `total` parts. When they all fail alike, it is that failure itself. */
export const combinedError = (command: AnyCommand, failures: ReadonlyArray<Failure>, total: number): RedisError => {
  const errors = failures.map(({ error }) => error)
  const [first] = errors
  const some = (outcome: RedisError.Outcome): boolean => errors.some((error) => error.outcome === outcome)
  const partial = errors.length < total
  const details = {
    command: command.name,
    node: errors.every(({ node }) => node === first.node) ? first.node : undefined,
    attempts: errors.reduce((most, { attempts }) => Math.max(most, attempts), 0),
    outcome: some("Unknown") ? "Unknown" : partial || some("Executed") ? "Executed" : "NotExecuted"
  } as const
  if (!partial && errors.every((error) => kindOf(error) === kindOf(first))) return redisError(first.reason, details)
  const message = `${errors.length} of its ${total} parts failed, the first because ${first.reason.message}`
  return redisError({ _tag: "PartialFailure", failures, message }, details)
}
