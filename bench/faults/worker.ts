/** One client under an open loop: commands start on schedule, whatever became of the earlier ones. */
import { setTimeout as sleep } from "node:timers/promises"
import type { Client, Target } from "../clients/client.ts"
import { type ClientName, clients } from "../clients/index.ts"
import { sharedNow } from "../harness/stats.ts"
import { messageOf, serve } from "../harness/worker.ts"
import type { Entry, Keys } from "./tally.ts"

const log: Array<Entry> = []
const uncaught: Array<string> = []
let client: Client
let keys: ReadonlyArray<Keys>
let ticker: NodeJS.Timeout
let pending = 0

const send = async (): Promise<void> => {
  const token = String(log.length)
  const write = log.length % 2 === 1
  const { text, list } = keys[(log.length >> 1) % keys.length]
  const entry: Entry = { key: write ? list : text, write, token, state: "hung", startedAt: sharedNow() }
  log.push(entry)
  pending++
  try {
    const reply = await client.submit(write ? client.rpush(list, token) : client.get(text))
    entry.state = (write ? typeof reply === "number" : client.replies.text(reply) === text) ? "done" : "wrong"
  } catch (error) {
    entry.state = "failed"
    entry.error = messageOf(error)
    entry.outcome = (error as { outcome?: string } | undefined)?.outcome
  }
  entry.endedAt = sharedNow()
  pending--
}

const api = {
  async load(name: ClientName) {
    await clients[name].library()
  },

  async connect(name: ClientName, target: Target, ownKeys: ReadonlyArray<Keys>) {
    client = await clients[name].connect({ target })
    keys = ownKeys
    for (const { text } of keys) await client.submit(client.set(text, text))
    process.on("uncaughtException", (error) => uncaught.push(messageOf(error)))
  },

  start(writesPerSecond: number) {
    const commandsPerSecond = writesPerSecond * 2
    const startedAt = sharedNow()
    ticker = setInterval(() => {
      const due = ((sharedNow() - startedAt) * commandsPerSecond) / 1000
      while (log.length < due) void send()
    }, 1000 / commandsPerSecond)
  },

  /** What has not settled when the grace ends stays in the log as hung. */
  async stop(graceMillis: number) {
    clearInterval(ticker)
    const deadline = sharedNow() + graceMillis
    while (pending > 0 && sharedNow() < deadline) await sleep(50)
    return { log, uncaught }
  }
}

export type Api = typeof api

serve(api)
