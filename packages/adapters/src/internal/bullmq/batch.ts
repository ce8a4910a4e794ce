import * as Effect from "effect/Effect"
import { Redis } from "#core/Redis"
import { type AnyCommand, methodsOf, type Outcome } from "../commands.ts"
import { commands } from "./commands.ts"
import type { Work } from "./handle.ts"
import type { BullMQBatch } from "./types.ts"

export interface Member {
  readonly command: AnyCommand
  /** The name of its script, if it runs one. */
  readonly script?: string
}

export const makeBatch = (
  scriptCall: (name: string, args: ReadonlyArray<unknown>) => AnyCommand,
  exec: (members: ReadonlyArray<Member>) => Promise<Array<Outcome>>
): BullMQBatch => {
  const members: Array<Member> = []
  const add = (member: Member): BullMQBatch => {
    members.push(member)
    return batch
  }
  const batch: BullMQBatch = {
    ...methodsOf<BullMQBatch>(
      commands,
      (build) =>
        (...args: Array<unknown>) =>
          add({ command: build(...args) })
    ),
    del: (...keys) => (keys.length === 0 ? batch : add({ command: commands.del(...keys) })),
    runCommand: (script, args) => add({ command: scriptCall(script, args), script }),
    exec: () => exec(members.splice(0))
  }
  return batch
}

const maxInFlight = 1000

const withSource = (command: AnyCommand): Work<unknown> =>
  Effect.flatMap(Redis.pipeline([command]), ([result]) => Effect.fromResult(result))

/**
 * `Redis.pipeline` would send a script's source with each call, which for `addBulk` is some 10 KB a job. Here the first
 * call of each script carries the source, and the others follow by its SHA-1.
 */
export const runInOrder = async (
  members: ReadonlyArray<Member>,
  send: (work: Work<unknown>) => Promise<unknown>
): Promise<Array<Outcome>> => {
  const outcomes: Array<Promise<Outcome>> = []
  const loaded = new Set<string | undefined>([undefined])
  for (const { command, script } of members) {
    const outcome = send(loaded.has(script) ? command : withSource(command)).then(
      (reply): Outcome => [null, reply],
      (error): Outcome => [error, null]
    )
    outcomes.push(outcome)
    if (outcomes.length % maxInFlight === 0) await outcome
    loaded.add(script)
  }
  return Promise.all(outcomes)
}
