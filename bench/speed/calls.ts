/** The workloads in which each caller sends its next command when the last one is answered. */
import type { Caller, Client } from "../clients/client.ts"
import { type Load, Round } from "./round.ts"
import { batchSize, entriesOf, type CheckedShape, valueOf, type Workload } from "./workloads.ts"

/** One caller's commands, and the replies that it expects. `turn` counts its calls over all rounds. */
interface Script {
  call(turn: number): unknown
  isRight(reply: unknown, turn: number): boolean
}

type Scripts = (client: Client, workload: Workload) => (caller: number) => Script

const scripts: Record<Exclude<CheckedShape, "pubsub">, Scripts> = {
  getSet:
    (client, { size }) =>
    (caller) => {
      const key = `key:${process.pid}:${caller}`
      // Two values take turns, so that a lost SET shows as well as a reply meant for another caller.
      const values = [valueOf(caller * 2, size), valueOf(caller * 2 + 1, size)]
      return {
        call: (turn) => (turn & 1 ? client.get(key) : client.set(key, values[(turn >> 1) & 1])),
        isRight: (reply, turn) =>
          turn & 1 ? client.replies.text(reply) === values[(turn >> 1) & 1] : client.replies.isStored(reply)
      }
    },

  pipeline: (client, { size }) => {
    const { item, isStored, text } = client.replies
    const entries = entriesOf(batchSize / 2, size)
    return () => ({
      call: () => client.pipeline(entries),
      isRight: (reply) =>
        entries.every(
          ([, value], index) => isStored(item(reply, index * 2)) && text(item(reply, index * 2 + 1)) === value
        )
    })
  },

  // Of a long reply, another element is compared each time, so that checking stays a small part of the cost.
  lrange: (client, { size }) => {
    const entries = entriesOf(batchSize, size)
    return () => ({
      call: () => client.lrange("list"),
      isRight: (reply, turn) =>
        Array.isArray(reply) && reply.length === batchSize && reply[turn % batchSize] === entries[turn % batchSize][1]
    })
  },

  hgetall: (client, { size }) => {
    const entries = entriesOf(batchSize, size)
    return (caller) => ({
      call: () => client.hgetall("hash"),
      isRight(reply, turn) {
        const [field, value] = entries[(caller * 127 + turn) % batchSize]
        return client.replies.field(reply, field) === value
      }
    })
  },

  cached: (client, { size }) => {
    const entries = entriesOf(batchSize, size)
    return (caller) => ({
      call: (turn) => client.cachedGet(entries[(caller * 17 + turn) % batchSize][0]),
      isRight: (reply, turn) => client.replies.text(reply) === entries[(caller * 17 + turn) % batchSize][1]
    })
  },

  // On a cluster the keys are scattered over most of the slots.
  incr:
    (client, { cluster }) =>
    (caller) => {
      const keys = Array.from({ length: cluster ? 64 : 1 }, (_, index) => `count:${process.pid}:${caller}:${index}`)
      return {
        call: (turn) => client.incr(keys[turn % keys.length]),
        isRight: (reply, turn) => reply === Math.floor(turn / keys.length) + 1
      }
    }
}

/** Reads the clock once for each call: one call's end is the next one's start. */
class TimedCaller implements Caller {
  private readonly script: Script
  private round!: Round
  private turn = 0
  private now = 0

  constructor(script: Script) {
    this.script = script
  }

  join(round: Round): this {
    this.round = round
    this.now = performance.now()
    return this
  }

  next(): unknown {
    return this.round.isOver ? undefined : this.script.call(this.turn)
  }

  accept(reply: unknown): void {
    if (!this.script.isRight(reply, this.turn++)) throw new Error("a reply was wrong")
    const now = performance.now()
    this.round.record(this.now, now)
    this.now = now
  }
}

export const callLoad = (client: Client, shape: keyof typeof scripts, workload: Workload): Load => {
  const scriptOf = scripts[shape](client, workload)
  const all = Array.from({ length: workload.callers }, (_, index) => new TimedCaller(scriptOf(index)))
  return async (seconds) => {
    const round = new Round(seconds)
    await Promise.all(all.map((caller) => client.drive(caller.join(round))))
    return round.finish(shape === "pipeline" ? batchSize : 1)
  }
}
