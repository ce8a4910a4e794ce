import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import {
  type Answerer,
  type AnyCommand,
  isAnotherServer,
  numberAt,
  optionsOf,
  redisError,
  serverTag,
  slotCount,
  slotOf,
  untyped
} from "#core/model"
import { argumentText, type Reply } from "#core/ground"
import type { RedisError } from "#core/RedisError"
import type { Member } from "../topology/member.ts"
import { Aim, decodeMerged } from "./aim.ts"
import { inPass, type Pass, type Progress, readCursor, scanned, waiting, writeCursor } from "./cursor.ts"
import { holdingOf } from "./holding.ts"
import type { TopologyRouter } from "./router.ts"

const defaultCount = 10
/** A page goes on to further shards while they are exhausted at once, but not for ever. */
const maxPassesInPage = 16
const setbackPause = 100
/** A slot that stays without an owner through so many pauses has no keys. */
const pausesForUnowned = 3

/**
 * One page of a SCAN over all shards. Progress is kept by slot: a slot is scanned once a whole pass has run on a server
 * that held all of its keys from the start of the pass to its end.
 */
class Page {
  private readonly router: TopologyRouter
  private readonly command: AnyCommand
  private readonly progress: Progress
  private readonly keys: Array<Uint8Array> = []

  constructor(router: TopologyRouter, command: AnyCommand, progress: Progress) {
    this.router = router
    this.command = command
    this.progress = progress
  }

  fill(totalTimeout: number): Effect.Effect<Reply, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const { progress, keys, command } = this
      const { timers } = this.router.runtime
      const deadline = timers.now() + totalTimeout
      const countAt = optionsOf(command.frame, 2, { MATCH: 1, COUNT: 1, TYPE: 1 }).get("COUNT")
      const count = countAt === undefined ? defaultCount : numberAt(command.frame, countAt + 1)
      for (let passes = 0; passes < maxPassesInPage; passes++) {
        if (progress.pass === undefined) yield* this.beginPass(deadline)
        if (progress.pass === undefined) break
        yield* this.step(progress.pass)
        if (progress.pass !== undefined || keys.length >= count) break
      }
      const cursor = writeCursor(progress)
      return command.binary ? [Buffer.from(cursor), keys] : [cursor, keys.map(argumentText)]
    })
  }

  /** The primary with this id for as long as it is one, then whichever owns the slot. */
  private follow(id: string | undefined, slot: number): () => Member | undefined {
    const { roster } = this.router
    return () => {
      const member = roster.withId(id)
      return member?.info.role === "primary" && (member.serves || !member.isFailed) ? member : roster.owners[slot]
    }
  }

  /** Leaves no pass if no slot is waiting. */
  private beginPass(deadline: number): Effect.Effect<void, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const { router, progress } = this
      const { slots, owed } = progress
      const { timers } = router.runtime
      for (let pauses = 0, first; (first = slots.indexOf(waiting)) !== -1; pauses++) {
        const primary = this.follow(owed.get(first), first)
        if (primary() !== undefined) {
          const { id, epoch, owned, importing } = yield* holdingOf(router, primary)
          const holds = (slot: number): boolean => owned[slot] === 1 || (importing.has(slot) && owed.get(slot) === id)
          if (holds(first)) {
            for (let slot = first; slot < slotCount; slot++)
              if (slots[slot] === waiting && holds(slot)) slots[slot] = inPass
            progress.pass = { primary: id, epoch, reader: "", run: "", cursor: "0" }
            return
          }
          owed.delete(first)
        } else if (pauses >= pausesForUnowned) {
          for (let slot = first; slot < slotCount; slot++)
            if (router.roster.owners[slot] === undefined) slots[slot] = scanned
          continue
        }
        if (timers.now() + setbackPause >= deadline) {
          return yield* redisError({ _tag: "Routing", message: `no node claims slot ${first}` }, { command: "SCAN" })
        }
        router.refresher.request()
        yield* timers.sleep(setbackPause)
      }
    })
  }

  private step(pass: Pass): Effect.Effect<void, RedisError> {
    return Effect.gen({ self: this }, function* () {
      const { router, command, progress } = this
      const primary = this.follow(pass.primary, Math.max(0, progress.slots.indexOf(inPass)))
      const aim = new Aim((request) => {
        const owner = primary()
        const reader = owner && [owner, ...owner.replicas].find(({ info }) => info.id === pass.reader)?.node
        return reader?.usable && reader !== request.avoid ? reader : router.serve(owner, request)
      })
      const frame = command.frame.with(1, pass.cursor)
      let server: Answerer = {}
      const amend = (reply: Reply, answerer: Answerer): Reply => {
        server = answerer
        return reply
      }
      const page = command.with({ frame, decode: untyped, binary: true, traits: { amend } })
      const reply = yield* router.executor.send(page, aim)
      const [next, keys] = reply as [Uint8Array, Array<Uint8Array>]
      const reader = router.roster.members.find(({ node }) => node === aim.picked)?.info.id
      const run = server.runId?.slice(0, 8) ?? String(serverTag(server))
      const sameRun = server.runId === undefined ? !isAnotherServer(Number(pass.run), server) : run === pass.run
      const continues = pass.cursor === "0" || (reader === pass.reader && sameRun)
      if (reader === undefined || !continues || primary()?.info.id !== pass.primary) return this.endPass(() => false)

      for (const key of keys) if (progress.slots[slotOf(key)] !== scanned) this.keys.push(key)
      progress.pass = { ...pass, reader, run, cursor: argumentText(next) }
      if (progress.pass.cursor !== "0") return
      const { id, epoch, owned, migrating, importing } = yield* holdingOf(router, primary)
      if (id !== pass.primary || epoch !== pass.epoch) return this.endPass(() => false)
      this.endPass(
        (slot) => (owned[slot] === 1 ? !migrating.has(slot) : importing.has(slot) && progress.owed.get(slot) === id),
        migrating
      )
    })
  }

  private endPass(isComplete: (slot: number) => boolean, migrating?: ReadonlyMap<number, string>): void {
    const { slots, owed } = this.progress
    for (let slot = 0; slot < slotCount; slot++) {
      if (slots[slot] !== inPass) continue
      slots[slot] = isComplete(slot) ? scanned : waiting
      const target = migrating?.get(slot)
      if (target === undefined) owed.delete(slot)
      else owed.set(slot, target)
    }
    this.progress.pass = undefined
  }
}

export const scanAll = (
  router: TopologyRouter,
  command: AnyCommand,
  context: Context.Context<never>
): Effect.Effect<unknown, RedisError> =>
  Effect.suspend(() => {
    const progress = readCursor(argumentText(command.frame[1]))
    if (progress === undefined) {
      const message = 'the cursor must be "0", or one that SCAN gave on a Cluster or Sentinel client'
      return redisError({ _tag: "InvalidArgument", message }, { command: command.name })
    }
    const { totalTimeout } = router.runtime.policy.rules(command.spec, context)
    return router.whenKnown.pipe(
      Effect.flatMap(() => new Page(router, command, progress).fill(totalTimeout)),
      Effect.flatMap((reply) => decodeMerged(command, reply))
    )
  })
