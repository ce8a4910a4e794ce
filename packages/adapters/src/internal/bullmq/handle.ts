import * as Effect from "effect/Effect"
import { Redis } from "#core/Redis"
import type { RedisClient } from "#core/RedisClient"
import type { RedisError } from "#core/RedisError"
import type { Client } from "#core/RedisPromise"
import type { DefinedScript } from "../commands.ts"
import { inServerWords, invalid, isEnded, isInDoubt, isOutage, patiently } from "../errors.ts"
import { holdName } from "./presence.ts"

export type Work<A> = Effect.Effect<A, RedisError, RedisClient>

/**
 * BullMQ waits and tries again after an error in these very words. After any other, a worker fetches again at once, and
 * fails the job that it was completing.
 */
const connectionClosed = (cause?: unknown): Error => new Error("Connection is closed.", { cause })

export const translate = (error: unknown): Error =>
  isOutage(error) || isInDoubt(error) || isEnded(error) ? connectionClosed(error) : inServerWords(error)

const rethrow = (error: unknown): never => {
  throw translate(error)
}

const probe = "bull:prefix"

/** BullMQ's scripts build key names from their arguments, where a client's prefix does not reach. */
const refuseKeyPrefix: Work<void> = Redis.eval_ro("return KEYS[1]", { keys: [probe] }).pipe(
  // An ACL may keep this user from the probe's key.
  Effect.catchReason("RedisError", "Server", () => Effect.succeed(probe)),
  Effect.flatMap((key) =>
    key === probe
      ? Effect.void
      : invalid("InvalidConfig", "BullMQ cannot work on a client with a keyPrefix: use BullMQ's `prefix` option")
  )
)

/** What an adapter shares with its duplicates. */
export class Family {
  readonly client: Client
  readonly scripts: Map<string, DefinedScript> = new Map()
  /** Names that are on their way to the server. */
  readonly naming: Set<Promise<void>> = new Set()
  private suitable = false

  constructor(client: Client) {
    this.client = client
  }

  /** The work, once the client is known to suit BullMQ. */
  checked<A>(work: Work<A>): Work<A> {
    if (this.suitable) return work
    return Effect.flatMap(refuseKeyPrefix, () => {
      this.suitable = true
      return work
    })
  }
}

/** Stands for one of BullMQ's connections, from its opening to its end. */
export class Handle {
  private readonly family: Family
  private readonly ending = new AbortController()
  private readonly untilEnd: Client
  private readonly running = new Set<Promise<unknown>>()
  private opening: Promise<void> | undefined
  private name: AbortController | undefined

  constructor(family: Family) {
    this.family = family
    this.untilEnd = family.client.withOptions({ signal: this.ending.signal })
  }

  get isEnded(): boolean {
    return this.ending.signal.aborted
  }

  /** Waits out any outage. Calls that overlap share one opening. */
  open(name: string | undefined): Promise<void> {
    this.opening ??= this.wait(patiently(this.family.checked(Effect.void))).then(
      () => (name === undefined ? undefined : this.setName(name)),
      (error) => {
        this.opening = undefined
        throw error
      }
    )
    return this.opening
  }

  /** Runs to its end, whatever becomes of the handle. */
  send<A>(work: Work<A>): Promise<A> {
    return this.keepOpen((run) => run(work))
  }

  /** `send` for several steps. */
  async keepOpen<A>(steps: (run: <B>(work: Work<B>) => Promise<B>) => Promise<A>): Promise<A> {
    const { family, running } = this
    this.ending.signal.throwIfAborted()
    const result = steps((work) => family.client.run(family.checked(work)).catch(rethrow))
    running.add(result)
    try {
      return await result
    } finally {
      running.delete(result)
    }
  }

  /** Is interrupted when the handle ends. */
  wait<A>(work: Work<A>): Promise<A> {
    return this.untilEnd.run(work).catch(rethrow)
  }

  /** Resolves after the first attempt, whatever came of it: no job depends on a name. */
  setName(name: string): Promise<void> {
    this.name?.abort()
    const { signal } = (this.name = new AbortController())
    const tried = new Promise<void>((done) => {
      this.untilEnd
        .withOptions({ signal })
        .run(holdName(name, done))
        .then(done, () => done())
    })
    this.family.naming.add(tried)
    return tried.finally(() => this.family.naming.delete(tried))
  }

  async drain(): Promise<void> {
    await Promise.allSettled(this.running)
  }

  end(): void {
    this.ending.abort(connectionClosed())
  }
}
