/** SET and GET in turn over shared keys. Calls are only counted, from a new process's first command on. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Caller, Client } from "../clients/client.ts"
import { cpuMicros } from "../harness/stats.ts"
import type { Load } from "./round.ts"
import { type PlainShape, valueOf, type Workload } from "./workloads.ts"

const keys = Array.from({ length: 500 }, (_, index) => `key:${index}`)

const commandsPerRequest = 3

export const plainLoad = (client: Client, shape: PlainShape, { callers, size }: Workload): Load => {
  const value = valueOf(0, size)
  let answered = 0
  let isOver = false

  class PlainCaller implements Caller {
    /** The calls left in this request. A loop never counts them down. */
    left = 0
    private turn: number
    private reply: unknown

    constructor(index: number) {
      this.turn = index * 2
    }

    next(): unknown {
      if (isOver || this.left === 0) return undefined
      const key = keys[(this.turn >> 1) % keys.length]
      return this.turn & 1 ? client.get(key) : client.set(key, value)
    }

    accept(reply: unknown): void {
      this.reply = reply
      this.turn++
      if (shape === "requests") this.left--
      answered++
    }

    checkLastReply(): void {
      const { isStored, text } = client.replies
      if (!(this.turn & 1 ? isStored(this.reply) : text(this.reply) === value)) throw new Error("a reply was wrong")
    }
  }

  const run = async (caller: PlainCaller): Promise<void> => {
    do {
      caller.left = commandsPerRequest
      await client.drive(caller)
    } while (!isOver)
    caller.checkLastReply()
  }

  return async (seconds) => {
    const [startedAt, cpuAtStart] = [performance.now(), cpuMicros()]
    const running = Promise.all(Array.from({ length: callers }, (_, index) => run(new PlainCaller(index))))
    await Promise.race([sleep(seconds * 1000), running])
    isOver = true
    const sample = {
      perSecond: (answered * 1000) / (performance.now() - startedAt),
      cpu: (cpuMicros() - cpuAtStart) / answered
    }
    await running
    return sample
  }
}
