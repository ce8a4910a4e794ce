import { Effect } from "effect"
import type { Transport } from "redwheel"
import type { Dice } from "./dice.ts"
import { type History, tokensIn } from "./history.ts"
import type { Scenario } from "./scenario.ts"

const textOf = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1")

/** RESP without its lengths. No seed decides the names of `once` records, or of those who claim a lock. */
const readable = (text: string) =>
  text
    .replace(/(redwheel:once:\{\w*\}:)[\w-]{16}/g, "$1")
    .replace(/\$16\r\n[\w-]{16}\r\n/g, "id ")
    .replace(/\$\d{3,}\r\n(?:(?!\r\n[$*])[^])*/g, "…")
    .replace(/\$\d+\r\n/g, "")
    .replace(/\s+/g, " ")
    .replace(/[^ -~…]/g, "·")

/** Gives the in-memory transport what a real one has: latency, torn reads and full sockets. It also watches the bytes. */
const opening = /local _ = cmsgpack\.pack.*?redwheel:once:/gs

export const makeNetwork = (
  inner: Transport.Transport,
  scenario: Scenario,
  dice: Dice,
  history: History,
  prefix = "c"
) => {
  const { time } = history
  const open = new Set<string>()
  let dialled = 0
  let stalledUntil = 0

  /** One direction of a connection, which keeps its order. */
  const lane = () => {
    let last = 0
    return (arrive: () => void) => {
      if (scenario.latency === 0 && stalledUntil === 0) return time.defer(arrive)
      last = Math.max(last, stalledUntil, time.now + dice.between(0, scenario.latency))
      time.at(last, arrive)
    }
  }

  const connect = Effect.fnUntraced(function* (endpoint: Transport.Endpoint, listener: Transport.Listener) {
    const name = `${prefix}${++dialled}:${endpoint._tag === "Tcp" ? endpoint.port : endpoint.path}`
    const [outward, inward] = [lane(), lane()]
    const toClient = (deliver: () => void) => inward(() => open.has(name) && deliver())
    yield* Effect.sleep(scenario.latency)
    const wire = yield* inner.connect(endpoint, {
      onData(chunk, length) {
        const text = textOf(chunk.subarray(0, length))
        for (const [, code] of text.matchAll(/^-(MOVED|ASK|TRYAGAIN|READONLY|NOSCRIPT) /gm)) history.count(code)
        const tear = length > 1 && dice.chance(scenario.roughness) ? dice.between(1, length - 1) : 0
        if (tear > 0) toClient(() => listener.onData(chunk.subarray(0, tear), tear))
        toClient(() => {
          history.note(name, () => `< ${readable(text)}`)
          listener.onData(chunk.subarray(tear, length), length - tear)
        })
      },
      onDrain() {},
      onClose: () =>
        toClient(() => {
          open.delete(name)
          history.note(name, () => "broke")
          listener.onClose()
        })
    })
    open.add(name)
    return {
      write(bytes: Uint8Array) {
        const text = textOf(bytes)
        history.note(name, () => `> ${readable(text)}`)
        // The script that opens records names a write's key, only to be routed by it.
        for (const token of tokensIn(text.replace(opening, ""))) history.noteSend(token, name)
        if (/BLPOP|BLMOVE|WAIT/.test(text)) history.count("blocking sent")
        outward(() => wire.write(bytes))
        const full = dice.chance(scenario.roughness / 4)
        if (full) toClient(() => listener.onDrain())
        return !full
      },
      close() {
        if (open.delete(name)) history.note(name, () => "closed")
        outward(() => wire.close())
      }
    }
  })

  /** Holds up all of this client's bytes, and no other's. */
  const stall = (millis: number) => {
    stalledUntil = Math.max(stalledUntil, time.now + millis)
    history.note("chaos", () => `the connections named ${prefix} stall for ${millis} ms`)
  }

  return { transport: { connect } satisfies Transport.Transport, open, stall }
}

export type Network = ReturnType<typeof makeNetwork>
