/** Subscribers, and the numbered messages that they are held to. */
import { Effect, Result } from "effect"
import { Redis } from "redwheel"
import type { Memory } from "redwheel/testing"
import type { Dice } from "./dice.ts"
import { type Stage, termsOf, tick } from "./workload.ts"

const channelsFor = (tags: ReadonlyArray<string>) => [
  { name: "news", publish: "PUBLISH", subscribe: () => Redis.subscribe("news") },
  { name: "sport", publish: "PUBLISH", subscribe: () => Redis.psubscribe("spo*") },
  ...tags.slice(0, 2).map((name) => ({ name, publish: "SPUBLISH", subscribe: () => Redis.ssubscribe(name) }))
]

/** How long after the last fault a subscriber may take to hear again. A dead socket is found by the idle ping. */
const recoveryTime = 25_000

export const makeMessaging = ({ scenario, history, policies }: Stage, servers: Memory.Probe) => {
  const channels = channelsFor(scenario.tags)
  const published = new Map<string, number>()
  /** The last number that each live subscriber has heard. */
  const listeners = new Set<{ readonly channel: (typeof channels)[number]; heard: number; owedGap: boolean }>()

  const publishTo = ({ name, publish }: (typeof channels)[number]) =>
    Effect.suspend(() => {
      const number = (published.get(name) ?? 0) + 1
      return Effect.ignore(Effect.map(servers.call(publish, name, number), () => published.set(name, number)))
    })

  /** Hears each message once and in order, and is told of a gap wherever it missed some. */
  const listen = Effect.fnUntraced(function* (channel: (typeof channels)[number]) {
    const [since, { total }] = [history.time.now, termsOf(policies.at(-1)!)]
    const subscribed = yield* Effect.result(channel.subscribe())
    history.note("listener", () => `${channel.name}: ${Result.isSuccess(subscribed) || subscribed.failure.message}`)
    if (history.time.now - since > total + tick) history.violate("deadline", `subscribing to ${channel.name} was late`)
    if (Result.isFailure(subscribed)) return
    const listener = { channel, heard: 0, owedGap: false }
    listeners.add(listener)
    yield* Effect.addFinalizer(() => Effect.sync(() => listeners.delete(listener)))
    for (let latest = (published.get(channel.name) ?? 0) + 1; ;) {
      const event = yield* subscribed.success.next
      history.note("listener", () => `${channel.name}: ${JSON.stringify(event)}`)
      if (event._tag !== "Message") {
        history.count("gaps")
        latest = Infinity
        listener.owedGap = false
        continue
      }
      const number = Number(event.value)
      // A primary that was frozen while it was replaced misses messages, and no client of its own can tell at the time.
      const mayHaveMissed = history.upheavals.some(
        ({ kinds, to }) => kinds.includes("stall") && kinds.includes("failover") && to >= since
      )
      if (number > latest && mayHaveMissed && scenario.topology !== "cluster") listener.owedGap = true
      if (event.channel !== channel.name || !(number > listener.heard && (number <= latest || listener.owedGap))) {
        history.violate("messages", `${channel.name} gave ${event.channel} ${number} after ${listener.heard}`)
      }
      history.count("messages")
      listener.heard = number
      latest = number + 1
    }
  }, Effect.scoped)

  return {
    publish: (dice: Dice) => publishTo(dice.pick(channels)),
    /** Subscribes for a while a few times, then for good. */
    subscriber: Effect.fnUntraced(function* (dice: Dice, length: number) {
      for (let turns = dice.between(0, 3); turns > 0; turns--) {
        yield* Effect.ignore(Effect.timeout(listen(dice.pick(channels)), dice.millis(length)))
      }
      yield* Effect.ignore(listen(dice.pick(channels)))
    }),
    proveRecovery: Effect.gen(function* () {
      const [before, limit] = [new Map(published), history.time.now + recoveryTime]
      for (let pause = 20; ; pause *= 2) {
        const deaf = [...listeners].filter(
          ({ channel, heard, owedGap }) => owedGap || heard <= (before.get(channel.name) ?? 0)
        )
        if (deaf.length === 0) return
        if (history.time.now > limit)
          return history.violate("recovery", `${deaf[0].channel.name} is not heard again, or lacks its gap`)
        for (const { channel } of deaf) yield* publishTo(channel)
        yield* Effect.sleep(Math.min(pause, 2000))
      }
    })
  }
}
