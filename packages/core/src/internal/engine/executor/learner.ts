import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { uniqueId } from "../../ground/builtins.ts"
import { type Argument, type Arguments, argumentText, asBuffer } from "../../ground/protocol/argument.ts"
import { type Description, descriptionFrom } from "../../model/command/description.ts"
import { raw } from "../../model/command/raw.ts"
import type { RedisError } from "../../model/errors.ts"
import type { Engine } from "../engine.ts"

/** What the server said of a name. With neither field, it lacks the command. */
export interface Lesson {
  readonly description?: Description | undefined
  /** It would not say, as to a user who may not run COMMAND. */
  readonly refusal?: RedisError | undefined
  readonly until: number
}

const maxLessons = 1000
/** A module may yet be loaded, or a permission granted. */
const blankLifetime = 10_000
/** A server that is slow to answer a question must not hold up commands that are bound for others. */
const maxHold = 1000

const bytesOf = (argument: Arguments[number]): string =>
  (argument instanceof Uint8Array ? asBuffer(argument) : Buffer.from(argumentText(argument))).toString("latin1")

/** Asks the server about the commands that the table lacks. */
export class Learner {
  /** A question is open, so later commands must wait their turn, or they would overtake the one that raised it. */
  isHolding = false
  private readonly engine: Engine
  private readonly lessons = new Map<string, Lesson>()
  private readonly questions = new Map<string, Deferred.Deferred<Lesson, RedisError>>()
  /** Open questions, and behind each the commands that came after it. */
  private readonly line = new Set<symbol | (() => void)>()

  constructor(engine: Engine) {
    this.engine = engine
  }

  recall(name: string): Lesson | undefined {
    const lesson = this.lessons.get(name)
    return lesson !== undefined && lesson.until > this.engine.timers.now() ? lesson : undefined
  }

  /** Asks at once about the names that are new, and gives a lesson for each when it is the caller's turn. */
  learn(names: ReadonlyArray<string>): Effect.Effect<ReadonlyArray<Lesson>, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const answers = yield* Effect.forEach(names, (name) => this.ask(name))
      yield* this.turn
      return yield* Effect.all(answers)
    })
  }

  /** Those who wait go on in the order in which they came. */
  readonly turn: Effect.Effect<void> = Effect.callback((resume) => {
    if (!this.isHolding) return resume(Effect.void)
    const go = (): void => resume(Effect.void)
    this.line.add(go)
    return Effect.sync(() => void this.line.delete(go))
  })

  /** Holds commands until those that wait their turn on the database before have gone. */
  queueBehind(former: Learner): void {
    if (!former.isHolding) return
    const place = Symbol()
    this.line.add(place)
    this.isHolding = true
    former.line.add(() => this.release(place))
  }

  /** Where the keys are in a command whose arguments decide that. The server gives only their names. */
  findKeys(frame: Arguments): Effect.Effect<ReadonlyArray<number>, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const keys = yield* this.keysOf(frame)
      const words = frame.map(bytesOf)
      const count = (list: ReadonlyArray<string>, word: string): number => list.filter((item) => item === word).length
      const candidates = [...words.keys()].filter((index) => index > 0 && keys.includes(words[index]))
      // Where a value spells a key too, a word that nothing else spells is tried in its place.
      const marker = uniqueId()
      const isKey = (index: number): Effect.Effect<boolean, RedisError> =>
        count(words.slice(1), words[index]) <= count(keys, words[index])
          ? Effect.succeed(true)
          : Effect.map(this.keysOf(frame.with(index, marker)), (found) => found.includes(marker))
      const verdicts = yield* Effect.forEach(candidates, isKey, { concurrency: 16 })
      return candidates.filter((_, at) => verdicts[at])
    })
  }

  private keysOf(frame: Arguments): Effect.Effect<ReadonlyArray<string>, RedisError> {
    return this.engine.send(raw(["COMMAND", "GETKEYS", ...(frame as ReadonlyArray<Argument>)], { bytes: true })).pipe(
      Effect.map((keys) => (keys as ReadonlyArray<Uint8Array>).map(bytesOf)),
      Effect.catchIf(
        ({ reason }) => reason._tag === "Server" && reason.code === "ERR",
        () => Effect.succeed([])
      )
    )
  }

  /** Gives what waits for the answer. A question outlives a caller who leaves, since others share it. */
  private ask(name: string): Effect.Effect<Effect.Effect<Lesson, RedisError>> {
    const lesson = this.recall(name)
    if (lesson !== undefined) return Effect.succeed(Effect.succeed(lesson))
    const open = this.questions.get(name)
    if (open !== undefined) return Effect.succeed(Deferred.await(open))

    const { timers } = this.engine
    const answer = Deferred.makeUnsafe<Lesson, RedisError>()
    this.questions.set(name, answer)
    const place = Symbol(name)
    this.line.add(place)
    this.isHolding = true
    const question = this.engine.send(raw("COMMAND", "INFO", name)).pipe(
      Effect.map((reply) => this.note(name, { description: descriptionFrom(name, reply) })),
      Effect.catchIf(
        ({ reason }) => reason._tag === "Server",
        (refusal) => Effect.succeed(this.note(name, { refusal }))
      ),
      Effect.onExit(() => Effect.sync(() => this.questions.delete(name))),
      Deferred.into(answer)
    )
    const hold = Effect.ensuring(
      timers.timeout(Effect.ignore(Deferred.await(answer)), maxHold, () => Effect.void),
      Effect.sync(() => this.release(place))
    )
    const start = (task: Effect.Effect<unknown>) => Effect.forkDetach(task, { startImmediately: true })
    return Effect.as(Effect.uninterruptible(Effect.andThen(start(hold), start(question))), Deferred.await(answer))
  }

  private note(name: string, said: Omit<Lesson, "until">): Lesson {
    if (this.lessons.size >= maxLessons) this.lessons.clear()
    const lesson = { ...said, until: said.description ? Infinity : this.engine.timers.now() + blankLifetime }
    this.lessons.set(name, lesson)
    return lesson
  }

  /** A command waits only for the questions that were open when it came, so a run of new names cannot starve it. */
  private release(place: symbol): void {
    this.line.delete(place)
    for (const next of this.line) {
      if (typeof next === "symbol") return
      this.line.delete(next)
      this.isHolding = this.line.size > 0
      next()
    }
    this.isHolding = false
  }
}
