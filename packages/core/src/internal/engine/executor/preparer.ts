import * as Effect from "effect/Effect"
import { type RedisError, redisError } from "../../model/errors.ts"
import { type AnyCommand, CommandImpl, implOf } from "../../model/command/command.ts"
import { raw } from "../../model/command/raw.ts"
import { specNamed } from "../../model/command/table.ts"
import { type Argument, type Arguments, argumentText, asBuffer, Unencodable } from "../../ground/protocol/argument.ts"
import { measure } from "../../ground/protocol/encoder.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { Engine } from "../engine.ts"
import { KeyPrefix } from "../../model/command/keyPrefix.ts"

/** COMMAND INFO's first key, last key and step; or that only COMMAND GETKEYS can tell. */
type KeyRange = readonly [first: number, last: number, step: number] | "movable"

const maxLearnt = 1000
const randomKeyTries = 8

const bytesOf = (argument: Argument | Unencodable): Buffer =>
  argument instanceof Uint8Array ? asBuffer(argument) : Buffer.from(argumentText(argument))

const rangeOf = (info: Reply): KeyRange => {
  const entry: unknown = Array.isArray(info) ? info[0] : undefined
  if (!Array.isArray(entry)) return [0, 0, 0]
  const [, , flags, first, last, step] = entry
  const hasSubcommands = Array.isArray(entry[9]) && entry[9].length > 0
  return hasSubcommands || flags.includes("movablekeys") ? "movable" : [first, last, step]
}

/** Turns a user's command into the one that is sent: its keys known, and prefixed. */
export class Preparer {
  readonly prefix: string
  private readonly executor: Engine
  private readonly keyPrefix: KeyPrefix | undefined
  private readonly learnt = new Map<string, KeyRange>()
  private readonly setName = specNamed("CLIENT SETNAME")
  private readonly randomKey = specNamed("RANDOMKEY")

  constructor(executor: Engine, prefix: string) {
    this.executor = executor
    this.prefix = prefix
    this.keyPrefix = prefix === "" ? undefined : new KeyPrefix(prefix)
  }

  /** Can it be sent with no more ado than `prefixed`? */
  isDirect(command: AnyCommand): boolean {
    const { spec, traits } = command
    if (spec === this.setName || (spec === this.randomKey && this.keyPrefix !== undefined)) return false
    return (traits === undefined && spec.known) || (traits?.run === undefined && !this.lacksKeys(command, traits?.once))
  }

  prefixed(command: AnyCommand): AnyCommand {
    return this.keyPrefix === undefined ? command : this.keyPrefix.apply(command)
  }

  prepare(command: AnyCommand): Effect.Effect<AnyCommand, RedisError> {
    return Effect.map(this.withKeys(command, command.traits?.once), (known) => this.prefixed(known))
  }

  /** Learns every key of a batch before any of it is sent, so that learning cannot change its order. */
  withAllKeys(commands: ReadonlyArray<AnyCommand>): Effect.Effect<ReadonlyArray<AnyCommand>> {
    const lacking = (command: AnyCommand): boolean =>
      command instanceof CommandImpl && this.lacksKeys(command, command.traits?.once)
    if (!commands.some(lacking)) return Effect.succeed(commands)
    let failure: RedisError | undefined
    const learn = (command: AnyCommand): Effect.Effect<AnyCommand> =>
      Effect.catch(failure ?? this.withKeys(command, command.traits?.once), (error) => {
        failure = error
        return Effect.succeed(
          command.with({ traits: { run: () => redisError(error.reason, { command: command.name }) } })
        )
      })
    return Effect.forEach(commands, (command) => (lacking(command) ? learn(command) : Effect.succeed(command)))
  }

  /** Runs a command that is not direct. */
  run(command: AnyCommand): Effect.Effect<unknown, RedisError> {
    const { executor } = this
    if (command.traits?.run !== undefined) return command.traits.run(executor)
    if (command.spec === this.randomKey) return this.randomKeyUnderPrefix(command)
    const sent = Effect.flatMap(this.prepare(command), (prepared) => executor.send(prepared))
    if (command.spec !== this.setName) return sent
    return Effect.tap(sent, () => Effect.sync(() => (executor.runtime.profile.name = argumentText(command.frame[2]))))
  }

  private lacksKeys(command: AnyCommand, once: boolean | undefined): boolean {
    const { spec, traits } = command
    if (traits?.members !== undefined) return traits.members.some((member) => this.lacksKeys(member, once))
    if (spec.known || traits?.keyIndexes !== undefined || measure(command.frame) instanceof Unencodable) return false
    return once === true || this.keyPrefix !== undefined || this.executor.router.sharded
  }

  private withKeys(command: AnyCommand, once: boolean | undefined): Effect.Effect<AnyCommand, RedisError> {
    if (!this.lacksKeys(command, once)) return Effect.succeed(command)
    const members = command.traits?.members
    return members === undefined
      ? Effect.map(this.learnKeys(command.frame), (keyIndexes) => command.with({ traits: { keyIndexes } }))
      : Effect.map(
          Effect.forEach(members, (member) => this.withKeys(member, once)),
          (known) => command.with({ traits: { members: known } })
        )
  }

  private learnKeys(frame: Arguments): Effect.Effect<ReadonlyArray<number>, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const name = argumentText(frame[0]).toUpperCase()
      let range = this.learnt.get(name)
      if (range === undefined) {
        const info = yield* this.executor.send(raw("COMMAND", "INFO", name))
        range = rangeOf(info)
        // A module that the server lacks may yet be loaded.
        if (Array.isArray(info) && info[0] !== null && this.learnt.size < maxLearnt) this.learnt.set(name, range)
      }
      const indexes: Array<number> = []
      if (range !== "movable") {
        const [first, last, step] = range
        const end = last < 0 ? frame.length + last : Math.min(last, frame.length - 1)
        for (let index = first; first > 0 && index <= end; index += Math.max(1, step)) indexes.push(index)
        return indexes
      }
      const keys = yield* this.executor
        .send(raw(["COMMAND", "GETKEYS", ...(frame as ReadonlyArray<Argument>)], { bytes: true }))
        .pipe(
          Effect.catchIf(
            (error) => error.reason._tag === "Server" && error.reason.code === "ERR",
            () => Effect.succeed([])
          )
        )
      for (const key of keys as ReadonlyArray<Uint8Array>) {
        const index = frame.findIndex(
          (argument, at) => at > 0 && !indexes.includes(at) && bytesOf(argument).equals(key)
        )
        if (index !== -1) indexes.push(index)
      }
      return indexes
    })
  }

  /** RANDOMKEY takes no pattern, so where our keys are rare the first that a scan finds has to do. */
  private randomKeyUnderPrefix(command: AnyCommand): Effect.Effect<unknown, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const ask = (...args: Array<Argument>): Effect.Effect<Reply, RedisError> =>
        this.executor.send(this.prefixed(implOf(raw(args, { bytes: command.binary })))) as Effect.Effect<
          Reply,
          RedisError
        >
      let reply: Reply = null
      for (let tries = 0; reply === null && tries < randomKeyTries; tries++) reply = yield* ask("RANDOMKEY")
      for (let cursor: string | undefined; reply === null && cursor !== "0";) {
        const [next, keys] = (yield* ask("SCAN", cursor ?? "0", "COUNT", 1000)) as [Argument, Array<Reply>]
        cursor = argumentText(next)
        reply = keys[0] ?? null
      }
      return yield* this.executor.send(command.with({ traits: { local: { reply } } }), {})
    })
  }
}
