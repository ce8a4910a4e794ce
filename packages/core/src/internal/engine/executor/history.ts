import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { ErrorReply, Reply } from "../../ground/protocol/reply.ts"
import type { Reason, RedisError } from "../../model/errors.ts"
import type { Node } from "../node/node.ts"

/** What has gone wrong for a request so far. One that succeeds at once never has it. */
export class History {
  /** An attempt was written and never answered. */
  unknown = false
  /** The same, of the attempts before the last. */
  unknownBefore = false
  cause: Reason | undefined = undefined
  /** `expected` once it has waited for a failover or a passing refusal, `applied` once that has moved its deadline. */
  failover: "none" | "expected" | "applied" = "none"
  failures = 0
  pauses = 0
  redirects = 0
  repeats = 0
  /** Times it was not even queued, as by an open breaker. They count towards `maxAttempts`. */
  turnedAway = 0
  /** Times the connection ended under it while it was larger than anything that the server was known to take. */
  oversized = 0
  /** The first error before EXEC. */
  earlyError: ErrorReply | undefined = undefined
  /** MULTI itself was refused, and so were all the commands after it, or else some of them ran. */
  multi: "refused" | "ranAlone" | undefined = undefined
  /** The reply that waits, or waited, for the replicas. */
  held: { readonly reply: Reply } | undefined = undefined
  hedged = false
  twin: { cancel(): void } | undefined = undefined
  /** How long the attempt blocks, if that is only a part of the command's time. */
  slice = 0
  /** It is the engine's own question to this database. */
  stays = false
  /** It blocks on a database that the client has left, and the server has been asked to let it go. */
  recalled = false
  /** What runs it on another database. */
  heir: { cancel(): void } | undefined = undefined

  // The plan for the next attempt.
  resumeAt = Infinity
  /** `free` follows a refusal and is no new attempt; `budgeted` is a resend that the budget has yet to allow. */
  cost: "free" | "attempt" | "budgeted" = "attempt"
  asking = false
  /** Under `once`, it needs a batch to itself. */
  solo = false
  redirectTo: Node | undefined = undefined
  avoid: Node | undefined = undefined
  step: ((now: number, error: RedisError) => Effect.Effect<[unknown, Duration.Duration], unknown>) | undefined =
    undefined
  /** The fiber that takes the Schedule's next step. */
  stepping: Fiber.Fiber<unknown> | undefined = undefined

  expectFailover(): void {
    if (this.failover === "none") this.failover = "expected"
  }

  /** A blocking command has been served for a while, so its earlier troubles are over. */
  startAfresh(): void {
    this.pauses = this.redirects = this.repeats = this.turnedAway = 0
    this.step = undefined
  }
}
