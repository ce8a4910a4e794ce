import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type * as Fiber from "effect/Fiber"
import * as Predicate from "effect/Predicate"
import { ClientKey, type Command, type RedisClient } from "../client.ts"
import { type RedisError, redisError } from "../errors.ts"
import { type Argument, type Arguments, argumentText, Unencodable } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { Confirm } from "../policy/settings.ts"
import type { RetryClass, Spec } from "./spec.ts"

export type { Command }

/** Thrown by a reply decoder. The message must not hold the value. */
export class DecodeFailure {
  readonly message: string
  readonly path: ReadonlyArray<PropertyKey>
  /** Which of the command's keys held the value, when it is not the first. */
  readonly keyIndex: number

  constructor(message: string, path: ReadonlyArray<PropertyKey> = [], keyIndex = 0) {
    this.message = message
    this.path = path
    this.keyIndex = keyIndex
  }
}

export type AnyCommand = CommandImpl<unknown>

/** As much of the engine as a command needs to run itself. */
export interface Runner {
  readonly run: RedisClient.Service["run"]
  start(command: AnyCommand, fiber: Fiber.Fiber<unknown, unknown>): Effect.Effect<unknown, RedisError>
}

/** A method's type, so that a feature may ask for the whole engine: that is what it is given. */
type Detour = { run(runner: Runner): Effect.Effect<unknown, RedisError> }["run"]

/** The server at the end of a connection. There is one object for each connection. */
export interface Answerer {
  readonly runId?: string | undefined
}

/** What sets a command apart from one frame out and one reply back. */
export interface Traits {
  /** The command needs no server: this reply is decoded instead. */
  readonly local?: { readonly reply: Reply } | undefined
  /** The command is MULTI, these, and EXEC. Its decoder gets the reply to EXEC. */
  readonly members?: ReadonlyArray<AnyCommand> | undefined
  /** The EVAL that replaces this EVALSHA after NOSCRIPT, and inside batches. */
  readonly withBody?: Arguments | undefined
  /** Whether the server records its reply, whatever `retry.once` says. */
  readonly once?: boolean | undefined
  /** Outranks the policy's `confirm`. */
  readonly confirm?: Partial<Confirm> | undefined
  /** Runs in place of the executor when the command is not part of a transaction. */
  readonly run?: Detour | undefined
  /** `run` answers from the client-side cache. */
  readonly cached?: boolean | undefined
  /** Overrides the table. */
  readonly keyIndexes?: ReadonlyArray<number> | undefined
  /** The command's name in errors, and its entry in the policy, when it is sent as another. */
  readonly alias?: Spec | undefined
  /** To be logged, once, when the command is run. */
  readonly warning?: string | undefined
  /** Under `Failover`, it acknowledges an entry of the member with this name, and no other may be sent it. */
  readonly acksOn?: string | undefined
  /** The server has been asked about it. */
  readonly learnt?: boolean | undefined
  /** Sees a reply before `decode` does, and the server that gave it. */
  readonly amend?: ((reply: Reply, server: Answerer) => Reply) | undefined
}

export const ExecutorKey: unique symbol = Symbol.for("redwheel/RedisClient/executor")

/** Every client is made by `makeClient`; a copy with a wrapped `run` keeps the property. */
export const runnerOf = (client: RedisClient.Service): Runner =>
  (client as RedisClient.Service & { readonly [ExecutorKey]: Runner })[ExecutorKey]

const Base = function () {} as unknown as new <A>() => Effect.Effect<A, RedisError, RedisClient>
Base.prototype = Effectable.Prototype<Command<unknown>>({
  label: "RedisCommand",
  evaluate(fiber) {
    const client = Context.getUnsafe(fiber.context, ClientKey)
    const runner: Runner | undefined = runnerOf(client)
    // A client whose `run` was wrapped or mocked must see the command.
    return runner?.run === client.run ? runner.start(implOf(this), fiber) : client.run(this)
  }
})

export class CommandImpl<A> extends Base<A> implements Command<A> {
  // Declared rather than defined, so that the constructor stores each field once.
  declare readonly spec: Spec
  declare readonly frame: Arguments
  declare readonly decode: (reply: Reply) => A
  /** Bulk strings reach `decode` as bytes. */
  declare readonly binary: boolean
  declare readonly declaredRetry: RetryClass | undefined
  declare readonly traits: Traits | undefined

  constructor(
    spec: Spec,
    frame: Arguments,
    decode: (reply: Reply) => A,
    binary: boolean,
    retry?: RetryClass,
    traits?: Traits
  ) {
    super()
    this.spec = spec
    this.frame = frame
    this.decode = decode
    this.binary = binary
    this.declaredRetry = retry
    this.traits = traits
  }

  get name(): string {
    return (this.traits?.alias ?? this.spec).name
  }

  get args(): ReadonlyArray<Argument> {
    return this.frame.filter((argument): argument is Argument => !(argument instanceof Unencodable))
  }

  get retry(): RetryClass {
    return this.declaredRetry ?? this.spec.retryClass(this.frame)
  }

  get keyIndexes(): ReadonlyArray<number> {
    return this.traits?.keyIndexes ?? this.spec.keyIndexes(this.frame)
  }

  get keys(): ReadonlyArray<Argument> {
    const members = this.traits?.members
    if (members !== undefined) return members.flatMap((member) => member.keys)
    return this.keyIndexes.map((index) => this.frame[index] as Argument)
  }

  /** A copy with some parts replaced. `traits` are merged. */
  with<B = A>(changes: {
    readonly frame?: Arguments
    readonly decode?: (reply: Reply) => B
    readonly binary?: boolean
    readonly retry?: RetryClass
    readonly traits?: Traits
  }): CommandImpl<B> {
    return new CommandImpl(
      this.spec,
      changes.frame ?? this.frame,
      changes.decode ?? (this.decode as unknown as (reply: Reply) => B),
      changes.binary ?? this.binary,
      changes.retry ?? this.declaredRetry,
      changes.traits === undefined ? this.traits : { ...this.traits, ...changes.traits }
    )
  }

  /** Values stay out of logs. */
  override toJSON(): unknown {
    return { _id: "RedisCommand", name: this.name, keys: this.keys.map(argumentText) }
  }
}

/** Every `Command` is made by this library. */
export const implOf = <A>(command: Command<A>): CommandImpl<A> => command as CommandImpl<A>

const notACommand =
  "run takes a command; give any other Effect the client with Effect.provideService(RedisClient, client)"

/** A client's `run`. */
export const runOn = <A>(runner: Pick<Runner, "start">, command: Command<A>): Effect.Effect<A, RedisError> =>
  Predicate.hasProperty(command, "spec")
    ? Effect.withFiber((fiber) => runner.start(implOf<unknown>(command), fiber) as Effect.Effect<A, RedisError>)
    : redisError({ _tag: "InvalidArgument", message: notACommand })
