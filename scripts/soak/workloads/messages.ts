/** Numbered messages on one channel. None arrives twice, and a Gap stands wherever one is missing. */
import { Effect, type Scope, Stream } from "effect"
import { Redis, type RedisClient, type RedisError } from "redwheel"
import { attempt, count, flag, pause, peerLag, type Workload } from "../probe.ts"
import { now } from "../protocol.ts"
import { Ledger } from "./ledger.ts"

/** With a tag, the channel is sharded. */
export const messages = Effect.fnUntraced(function* (
  channel: string,
  tag?: string
): Effect.fn.Return<Workload, RedisError, RedisClient | Scope.Scope> {
  const sharded = tag !== undefined
  const ledger = new Ledger(channel)
  const subscription = yield* sharded ? Redis.ssubscribe(channel) : Redis.subscribe(channel)
  let lastGapAt = 0

  const audit = (which: "old" | "all"): void => {
    for (const [{ arrivals, id, mayBeMissed }, sent] of ledger.due(which)) {
      if (arrivals > 0 && sent.outcome === "NotExecuted") flag("NotExecuted ran", `the publishing of ${id}`)
      if (arrivals > 0 || sent.outcome !== "Acknowledged") continue
      if (mayBeMissed) count("messages missed within a gap")
      else {
        // No client can see a message get lost between the publisher's node and the subscriber's.
        const crossedTheBus = !sharded && sent.value === 0
        const excuse = { by: "bus", from: sent.from, to: sent.to + peerLag } as const
        flag("loss without a gap", id, crossedTheBus ? excuse : undefined)
      }
    }
  }

  const publish = Effect.gen(function* () {
    const item = ledger.issue()
    const command = sharded ? Redis.spublish(channel, item.id) : Redis.publish(channel, item.id)
    item.sent = yield* attempt(sharded ? "sharded publish" : "publish", command, { tag, unsafe: true })
    audit("old")
    yield* pause(sharded ? 150 : 50)
  })

  const listen = Stream.runForEach(subscription, (event) =>
    Effect.sync(() => {
      if (event._tag === "Undecodable") return flag("wrong reply", `${channel}: ${event.error.message}`)
      if (event._tag === "Gap") {
        count("gaps")
        lastGapAt = now()
        for (const item of ledger.awaited()) item.mayBeMissed = true
        return
      }
      count(sharded ? "sharded messages" : "plain messages")
      const item = event.channel === channel ? ledger.receive(event.value) : undefined
      if (item === undefined) flag("wrong reply", `${channel} gave ${JSON.stringify(event.value.slice(0, 40))}`)
      else if (item.arrivals > 1) {
        // The bus can bring a message to the subscriber's new node after the old one has delivered it.
        const from = item.firstArrivedAt!
        const moved = !sharded && lastGapAt > from
        const detail = `${item.id}, ${Math.round(now() - from)} ms apart, with ${lastGapAt > from ? "a" : "no"} gap between`
        flag("duplicate message", detail, moved ? { by: "move", from, to: now() } : undefined)
      }
    })
  ).pipe(
    Effect.match({ onFailure: ({ message }) => message, onSuccess: () => "with no error" }),
    Effect.map((why) => flag("needless failure", `the subscription to ${channel} ended: ${why}`))
  )

  return { lanes: [publish], background: listen, lastAudit: Effect.sync(() => audit("all")) }
})
