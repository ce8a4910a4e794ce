import * as Effect from "effect/Effect"
import { type Argument, argumentText, Unencodable } from "../../ground/protocol/argument.ts"
import { measure } from "../../ground/protocol/encoder.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { warnOnce } from "../../model/command/checkedOptions.ts"
import { type AnyCommand, CommandImpl, implOf } from "../../model/command/command.ts"
import { hasCursor, withPinnedCursor } from "../../model/command/cursor.ts"
import { KeyPrefix } from "../../model/command/keyPrefix.ts"
import { LoadedScripts } from "../../model/command/loadedScripts.ts"
import { guarded, raw } from "../../model/command/raw.ts"
import { streamEnds } from "../../model/command/streamEnds.ts"
import { type RedisError, redisError } from "../../model/errors.ts"
import type { Engine } from "../engine.ts"
import { BlindScans } from "./blindScans.ts"
import { Learner, type Lesson } from "./learner.ts"
import { scanMember } from "./memberScan.ts"
import { pinStreamEnds, repinIfLeft } from "./pinStreamEnds.ts"

const randomKeyTries = 8

/** Turns a user's command into the one that is sent: its flags and keys known, its keys prefixed, its places pinned. */
export class Preparer {
  readonly prefix: string
  readonly learner: Learner
  private readonly executor: Engine
  private readonly keyPrefix: KeyPrefix | undefined
  private readonly scripts = new LoadedScripts()
  private readonly blindScans: BlindScans

  constructor(executor: Engine, prefix: string) {
    this.executor = executor
    this.learner = new Learner(executor)
    this.blindScans = new BlindScans(executor)
    this.prefix = prefix
    this.keyPrefix = prefix === "" ? undefined : new KeyPrefix(prefix)
  }

  /** Can it be sent with no more ado than `prefixed`? */
  isDirect(command: AnyCommand): boolean {
    if (this.learner.isHolding) return false
    if (command.spec.plain && command.traits === undefined) return true
    const { spec, traits } = command
    if (traits?.run !== undefined || spec.name === "CLIENT SETNAME" || this.picksRandomKey(command)) return false
    if (this.scansMember(command) || this.blindScans.covers(command)) return false
    return this.strangers(command).length === 0 && streamEnds(command).length === 0
  }

  prefixed(command: AnyCommand): AnyCommand {
    const pinned = command.spec.plain && command.traits === undefined ? command : this.unusual(command)
    return this.keyPrefix === undefined ? pinned : this.keyPrefix.apply(pinned)
  }

  prepare(command: AnyCommand): Effect.Effect<AnyCommand, RedisError> {
    return Effect.flatMap(this.learnt(command), (known) => pinStreamEnds(this.executor, this.prefixed(known)))
  }

  /** Learns all of a batch before any of it is sent, so that learning cannot change its order. */
  withAllKeys(commands: ReadonlyArray<AnyCommand>): Effect.Effect<ReadonlyArray<AnyCommand>> {
    const isStrange = (command: AnyCommand): boolean =>
      command instanceof CommandImpl && this.strangers(command).length > 0
    if (!commands.some(isStrange)) return Effect.as(this.learner.turn, commands)
    let failure: RedisError | undefined
    const learn = (command: AnyCommand): Effect.Effect<AnyCommand> =>
      Effect.catch(failure ?? this.learnt(command), (error) => {
        failure = error
        return Effect.succeed(
          command.with({ traits: { run: () => redisError(error.reason, { command: command.name }) } })
        )
      })
    return Effect.forEach(commands, (command) => (isStrange(command) ? learn(command) : Effect.succeed(command)))
  }

  /** Runs a command that is not direct. */
  run(command: AnyCommand): Effect.Effect<unknown, RedisError> {
    const { executor, learner } = this
    const detour = command.traits?.run
    if (detour !== undefined) {
      this.warnOf(command)
      return learner.isHolding ? Effect.flatMap(learner.turn, () => detour(executor)) : detour(executor)
    }
    if (this.picksRandomKey(command))
      return executor.unlessLeft(this.randomKeyUnderPrefix(command), () => executor.serving.run(command))
    if (this.scansMember(command)) return scanMember(executor, command)
    if (this.blindScans.covers(command))
      return Effect.flatMap(this.prepare(command), (page) => this.blindScans.send(page))
    const sent = Effect.flatMap(this.prepare(command), (prepared) => executor.send(prepared))
    if (command.spec.name !== "CLIENT SETNAME") return repinIfLeft(executor, command, sent)
    return Effect.tap(sent, () => Effect.sync(() => (executor.runtime.profile.name = argumentText(command.frame[2]))))
  }

  private unusual(command: AnyCommand): AnyCommand {
    this.warnOf(command)
    return this.scripts.apply(hasCursor(command) ? withPinnedCursor(command) : command)
  }

  private warnOf({ traits }: AnyCommand): void {
    if (traits?.warning !== undefined) this.executor.runtime.fork(warnOnce(traits.warning))
    for (const member of traits?.members ?? []) this.warnOf(member)
  }

  private picksRandomKey({ spec }: AnyCommand): boolean {
    return this.keyPrefix !== undefined && spec.name === "RANDOMKEY"
  }

  private scansMember({ spec }: AnyCommand): boolean {
    return this.executor.succession !== undefined && spec.name === "SCAN"
  }

  private needsKeys(part: AnyCommand, whole: AnyCommand): boolean {
    if (part.traits?.keyIndexes !== undefined) return false
    return whole.traits?.once === true || this.keyPrefix !== undefined || this.executor.router.sharded
  }

  /** The command, or those of its members, that the server must be asked about. */
  private strangers(command: AnyCommand): ReadonlyArray<AnyCommand> {
    const members = command.traits?.members
    // Nothing blocks in a transaction, and the proxies that need a minimal handshake hang up on COMMAND.
    const flagsMatter = members === undefined && !this.executor.runtime.profile.minimal
    return (members ?? [command]).filter(
      (part) =>
        !part.spec.known &&
        part.traits?.learnt !== true &&
        (flagsMatter || this.needsKeys(part, command)) &&
        !(measure(part.frame) instanceof Unencodable)
    )
  }

  /** Also waits for the command's turn, if an earlier one is being asked about. */
  private learnt(command: AnyCommand): Effect.Effect<AnyCommand, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const strangers = this.strangers(command)
      const lessons = yield* this.learner.learn(strangers.map(({ spec }) => spec.name))
      if (strangers.length === 0) return command
      const teach = (part: AnyCommand): Effect.Effect<AnyCommand, RedisError> =>
        strangers.includes(part)
          ? this.taught(part, lessons[strangers.indexOf(part)], this.needsKeys(part, command))
          : Effect.succeed(part)
      const members = command.traits?.members
      if (members === undefined) return yield* teach(command)
      return command.with({ traits: { members: yield* Effect.forEach(members, teach) } })
    }).pipe(Effect.mapError(({ reason, node }) => redisError(reason, { command: command.name, node })))
  }

  private taught(command: AnyCommand, lesson: Lesson, needsKeys: boolean): Effect.Effect<AnyCommand, RedisError> {
    if (needsKeys && lesson.refusal !== undefined) return Effect.fail(lesson.refusal)
    const { frame, decode, binary, declaredRetry, traits } = command
    const spec = lesson.description?.(frame) ?? command.spec
    const known = new CommandImpl(spec, guarded(spec, frame), decode, binary, declaredRetry, {
      ...traits,
      learnt: true
    })
    if (!needsKeys || spec.known || !spec.flags.has("movablekeys")) return Effect.succeed(known)
    return Effect.map(this.learner.findKeys(frame), (keyIndexes) => known.with({ traits: { keyIndexes } }))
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
