import * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { uniqueId } from "../../ground/builtins.ts"
import { unlessStalled } from "../../ground/wheel/stall.ts"
import { withExecutor } from "../../engine/index.ts"
import type { RedisClient } from "../../model/client.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import { type Held, type LockError, LockLost, type LockOptions, LockTimeout } from "../../model/lock.ts"
import { mayPass } from "../outage.ts"
import { hasLine, nearFront } from "./line.ts"
import { ask, type Claim, end } from "./script.ts"
import { firstProblem, onlyOptions, soundLease, wholeMillis } from "./settings.ts"
import { listen, type Nap, wake } from "./waking.ts"

/** The share of a lease that its holder counts on. The rest is for clocks that differ, and for the holder to stop. */
const sureShare = 0.9
const renewalsPerLease = 5
/** How often a grant may come too late to be of use, before the lease counts as too short for this server. */
const maxLateGrants = 3
/** How long a caller waits for its release, which then goes on in the background: a holder, and one who has failed. */
const patience = { held: 1000, failed: 100 }

/** The server's word that the lease ran from no earlier than `askedAt`, on this process's monotonic clock. */
interface Grant {
  readonly token: number
  readonly askedAt: number
}

interface Pursued extends Claim {
  /** How many requests the server may have run, or may yet run. Any of them may take the lock. */
  sent: number
}

/** A lock in hand. */
export interface Lease extends Held {
  /** Why it is lost, if it is. This reads the clock, so it holds even after a blocked event loop. */
  readonly loss: () => LockLost | undefined
  /** Leaves the lease to run out. `lost` then never ends. */
  readonly stopRenewing: () => void
}

const millisOn = (clock: Clock.Clock): number => Number(clock.monotonicTimeNanosUnsafe()) / 1e6
export const now: Effect.Effect<number> = Clock.clockWith((clock) => Effect.succeed(millisOn(clock)))

const isWorthWaiting = (error: LockError): Effect.Effect<boolean, never, RedisClient> =>
  withExecutor((engine) => Effect.succeed(error._tag === "RedisError" && mayPass(error.reason, engine)))

const pauseOf = ({ lease }: Claim): number => Math.min(lease / 20, 1000)

const claimOf = Effect.fnUntraced(function* (name: string, options: LockOptions = {}) {
  const { lease: leaseGiven = 60_000, permits = 1, timeout: timeoutGiven = Infinity } = options ?? {}
  const [lease, timeout] = [wholeMillis(leaseGiven), wholeMillis(timeoutGiven)]
  yield* firstProblem(
    (message) => redisError({ _tag: "InvalidArgument", message }),
    [
      [typeof name === "string" && name !== "", "a lock's name must be a string, and not empty"],
      onlyOptions(options, ["lease", "permits", "timeout"]),
      soundLease(lease),
      [Number.isSafeInteger(permits) && permits > 0, "permits must be a positive integer"],
      [timeout >= 0, "timeout must be a duration, or 0 to try once"]
    ]
  )
  return { name, key: `redwheel:lock:${name}`, id: uniqueId(), lease, permits, timeout, sent: 0 }
})

/** Asks again after a grant that a failover has held up, since little or nothing is left of that lease. */
const attempt = Effect.fnUntraced(function* (step: "try" | "wait", claim: Pursued) {
  const uncount = ({ outcome }: RedisError) => Effect.sync(() => outcome === "NotExecuted" && claim.sent--)
  for (let late = 0; late < maxLateGrants; late++) {
    const askedAt = yield* now
    claim.sent++
    const [token, nextExpiry] = yield* Effect.tapError(ask(step, claim), uncount)
    if (token === 0 || (yield* now) - askedAt < claim.lease / 2) return { token, askedAt, nextExpiry }
  }
  return yield* new LockLost({ lock: claim.name, reason: "Unrenewed" })
})

/**
 * The place in the client's line is taken before anything is sent, and the first request takes one on the server, so
 * that no later caller passes while a reply is on its way. One who is waiting anyway also waits out an outage.
 */
const awaitTurn = Effect.fnUntraced(function* (claim: Pursued) {
  let isWaiting = yield* hasLine(claim.name)
  let nap: Nap | undefined
  yield* nearFront(claim.name, claim.permits)
  while (true) {
    const answer = yield* Effect.result(attempt("wait", claim))
    if (answer._tag === "Success" && answer.success.token > 0) return answer.success
    if (answer._tag === "Failure" && !(isWaiting && (yield* isWorthWaiting(answer.failure)))) yield* answer.failure
    isWaiting = true
    nap ??= yield* listen(claim.key, claim.id)
    yield* nap(answer._tag === "Success" ? answer.success.nextExpiry : Infinity)
  }
}, Effect.scoped)

/** It is tried for as long as the claim could last on the server, or until the client has closed. */
const release = (claim: Claim, wait: number): Effect.Effect<void, never, RedisClient> => {
  const releasing = end(claim).pipe(
    Effect.retry({ while: isWorthWaiting, schedule: Schedule.spaced(pauseOf(claim)) }),
    Effect.flatMap((due) => wake(claim.key, due)),
    Effect.ignore
  )
  return withExecutor(
    Effect.fnUntraced(function* ({ runtime }) {
      const context = yield* Effect.context<RedisClient>()
      const fiber = runtime.fork(Effect.provideContext(Effect.timeoutOption(releasing, claim.lease), context))
      yield* unlessStalled(Effect.asVoid(Effect.timeoutOption(Fiber.await(fiber), wait)))
    })
  )
}

/** Renews the lease until the scope closes, and then releases it. */
const keep = Effect.fnUntraced(function* (claim: Claim, { token, askedAt }: Grant) {
  const clock = yield* Clock.Clock
  const lost = Deferred.makeUnsafe<never, LockLost>()
  let renewedAt = askedAt
  let known: LockLost | undefined
  const until = (share: number): number => Math.ceil(renewedAt + claim.lease * share - millisOn(clock))
  const loss = (): LockLost | undefined =>
    (known ??= until(sureShare) > 0 ? undefined : new LockLost({ lock: claim.name, reason: "Unrenewed" }))

  const renewals = Effect.gen(function* () {
    while (loss() === undefined) {
      const pause = Effect.sleep(Math.max(until(1 / renewalsPerLease), 0))
      // Another database may know nothing of the lock, so it is asked at once.
      yield* withExecutor((engine) => engine.unlessLeft(pause, () => Effect.void))
      const sentAt = millisOn(clock)
      const [renewed] = yield* Effect.orElseSucceed(ask("renew", claim), () => [])
      if (renewed === undefined) yield* Effect.sleep(pauseOf(claim))
      else if (renewed !== token) known ??= new LockLost({ lock: claim.name, reason: "Gone" })
      else if (loss() === undefined) renewedAt = sentAt
    }
  })
  const deadline = Effect.gen(function* () {
    while (loss() === undefined) yield* Effect.sleep(until(sureShare))
  })
  const keeper = yield* Effect.raceFirst(renewals, deadline).pipe(
    Effect.andThen(() => Deferred.fail(lost, known!)),
    Effect.forkDetach({ startImmediately: true })
  )
  yield* Effect.addFinalizer(() => {
    keeper.interruptUnsafe()
    return release(claim, known === undefined ? patience.held : patience.failed)
  })
  return { token, lost: Deferred.await(lost), loss, stopRenewing: () => keeper.interruptUnsafe() }
})

/** Takes a lock for the scope. Stopping its holder when it is lost is left to the caller. */
export const lease = (
  name: string,
  options?: LockOptions
): Effect.Effect<Lease, LockError, RedisClient | Scope.Scope> =>
  Effect.uninterruptibleMask(
    Effect.fnUntraced(function* (restore) {
      const { timeout, ...claim } = yield* claimOf(name, options)
      const tooLate = (): Effect.Effect<never, LockTimeout> => Effect.fail(new LockTimeout({ lock: name }))
      const tryOnce = Effect.filterOrElse(attempt("try", claim), ({ token }) => token > 0, tooLate)
      const taking: Effect.Effect<Grant, LockError, RedisClient> = timeout === 0 ? tryOnce : awaitTurn(claim)
      const isBounded = timeout > 0 && timeout < Infinity
      const bounded = isBounded ? Effect.timeoutOrElse(taking, { duration: timeout, orElse: tooLate }) : taking
      const withdraw = () => (claim.sent === 0 ? Effect.void : release(claim, patience.failed))
      return yield* keep(claim, yield* Effect.onError(restore(bounded), withdraw))
    })
  )
