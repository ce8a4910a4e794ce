/** Writes of every kind append a unique id to a list. Later the list is held against what each write reported. */
import { Array as Arr, Effect, Random } from "effect"
import { Redis, type RedisClient, type RedisError } from "redwheel"
import { attempt, type Attempt, count, flag, lostInFailover, pause, type Terms, type Workload } from "../probe.ts"
import { now } from "../protocol.ts"

const writers = 3
const pageMillis = 5000
/** A page is left alone for this long, so that a write that was held up can still land in it. */
const restMillis = 10_000

interface Kind extends Terms {
  readonly name: string
  /** It appends to the mirror too, atomically. */
  readonly mirrored?: boolean
  /** Gives the id's place in the list, from 1. */
  write(list: string, id: string): Effect.Effect<number, RedisError, RedisClient>
}

interface Page {
  readonly writes: Map<string, { readonly kind: Kind; readonly result: Attempt<number> }>
  running: number
  touchedAt: number
}

const mirrorOf = (list: string): string => `${list}:mirror`
const push = (list: string, id: string) => Redis.rpush(list, id)
const pushBoth = (list: string, id: string) => Redis.transaction([push(list, id), push(mirrorOf(list), id)])
const first = Effect.map(([place]: ReadonlyArray<number>) => place)

const pushWatched = Effect.fnUntraced(function* (list: string, id: string) {
  let length = 0
  const body = Effect.map(Redis.llen(list), (found) => ((length = found), [push(list, id)]))
  const [place] = yield* Redis.watch(list, body)
  if (place !== length + 1) flag("wrong reply", `a watch of ${list} read ${length} ids, and committed at ${place}`)
  return place
})

const pushPipelined = Effect.fnUntraced(function* (list: string, id: string) {
  const [place] = yield* Redis.pipeline([push(list, id), Redis.llen(list)])
  return yield* Effect.fromResult(place)
})

const kinds: Arr.NonEmptyReadonlyArray<Kind> = [
  { name: "write", unsafe: true, write: push },
  { name: "hurried write", unsafe: true, hurried: true, write: push },
  { name: "pipeline", unsafe: true, write: pushPipelined },
  { name: "transaction", unsafe: true, mirrored: true, write: (list, id) => first(pushBoth(list, id)) },
  // Its last round may start just before the deadline.
  { name: "watch", unsafe: true, extraMillis: 10_000, write: pushWatched },
  { name: "once", write: (list, id) => Redis.once(push(list, id)) },
  { name: "hurried once", hurried: true, write: (list, id) => Redis.once(push(list, id)) },
  { name: "once transaction", mirrored: true, write: (list, id) => first(Redis.once(pushBoth(list, id))) }
]

const check = (tag: string, page: Page, ids: ReadonlyArray<string>, mirror: ReadonlyArray<string>): void => {
  for (const id of [...ids, ...mirror]) if (!page.writes.has(id)) flag("wrong reply", `nobody wrote ${id} to {${tag}}`)
  for (const [id, { kind, result }] of page.writes) {
    const what = `${kind.name} ${id} on {${tag}}`
    const [runs, mirrorRuns] = [ids, mirror].map((list) => list.filter((other) => other === id).length)
    count("writes audited")
    if (mirrorRuns !== (kind.mirrored ? runs : 0)) flag("torn transaction", `${what}: ${runs} and ${mirrorRuns} runs`)
    if (runs > 1) flag("duplicate write", `${what} ran ${runs} times`)
    else if (result.outcome === "NotExecuted" && runs > 0) flag("NotExecuted ran", what)
    else if (result.outcome === "Unknown") count(`Unknown writes that ${runs > 0 ? "had run" : "had not run"}`)
    else if (result.outcome !== "Acknowledged") continue
    else if (runs === 0) flag("lost write", what, lostInFailover(tag, result))
    else if (ids[result.value - 1] !== id) {
      flag("wrong reply", `${what} was told place ${result.value}, and is at ${ids.indexOf(id) + 1}`)
    }
  }
}

export const journal = (tag: string): Workload => {
  const pages = new Map<string, Page>()
  let written = 0

  const write = (choices: Arr.NonEmptyReadonlyArray<Kind>) =>
    Effect.gen(function* () {
      const kind = yield* Random.choice(choices)
      const list = `{${tag}}:journal:${Math.floor(now() / pageMillis)}`
      const page = pages.get(list) ?? { writes: new Map(), running: 0, touchedAt: 0 }
      const id = `${tag}${++written}`
      pages.set(list, page)
      page.running++
      const isFollowed = (since: number): boolean =>
        [...page.writes.values()].some(({ result }) => result.from >= since && result.outcome === "Unknown")
      const result: Attempt<number> = yield* attempt(kind.name, kind.write(list, id), { ...kind, tag, isFollowed })
      page.writes.set(id, { kind, result })
      page.running--
      page.touchedAt = result.to
      yield* pause(150)
    })

  const audit = Effect.fnUntraced(function* (rest: number) {
    for (const [list, page] of pages) {
      if (page.running > 0 || now() - page.touchedAt < rest) continue
      const both = Redis.transaction([Redis.lrange(list, 0, -1), Redis.lrange(mirrorOf(list), 0, -1)])
      const read = yield* attempt("audit", both, { tag })
      if (read.outcome !== "Acknowledged") continue
      pages.delete(list)
      check(tag, page, ...read.value)
      yield* attempt("discarded delete", Redis.discard(Redis.del([list, mirrorOf(list)])), { tag })
    }
  })

  // The others soon wait out a fault. This one keeps writing through it.
  const hurried = kinds.filter((kind) => kind.hurried) as Arr.NonEmptyArray<Kind>
  return {
    lanes: [...Arr.replicate(write(kinds), writers), write(hurried), Effect.andThen(audit(restMillis), pause(1000))],
    lastAudit: audit(0)
  }
}
