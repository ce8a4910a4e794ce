import { type AnyCommand, methodsOf } from "../commands.ts"
import { withMissingMembers } from "./missing.ts"

/** A chain that queues the commands of a table. `exec` gets a function that takes them out. */
export const makeMulti = <Multi extends object>(
  adapter: string,
  isSpelling: (name: string) => boolean,
  commands: object,
  exec: (takeQueued: () => Array<AnyCommand>) => unknown
): Multi => {
  const queued: Array<AnyCommand> = []
  const multi: Multi = withMissingMembers(`${adapter}(…).multi()`, isSpelling, {
    ...methodsOf<Multi>(commands, (build) => (...args: Array<unknown>) => {
      queued.push(build(...args))
      return multi
    }),
    exec: exec(() => queued.splice(0))
  })
  return multi
}
