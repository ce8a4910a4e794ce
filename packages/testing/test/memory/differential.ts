import { Effect, Random } from "effect"
import type { RedisServer } from "redwheel/testing"
import { chance, type Draw, randomCommand } from "./grammar.ts"
import type { Connection, Frame } from "./wire.ts"

type Argv = ReadonlyArray<string>
type Server = Pick<RedisServer.Service, "flavour" | "version">

/** The in-memory server follows Redis 8.0 wherever the servers differ from each other. */
export const isReference = ({ flavour, version }: Server) => flavour === "redis" && version.startsWith("8.0.")

export const isBefore = ({ version }: Server, other: string) =>
  version.localeCompare(other, "en", { numeric: true }) < 0

const itemsOf = (frame: Frame) => (Array.isArray(frame[1]) ? (frame[1] as ReadonlyArray<Frame>) : [])

const inOrder = (frame: Frame, width = 1): Frame => {
  const items = itemsOf(frame)
  if (items.length === 0) return frame
  const rows = Array.from({ length: items.length / width }, (_, row) => items.slice(row * width, (row + 1) * width))
  return [frame[0], rows.sort((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1)).flat(1)]
}

/** Leaves out what a server is free to choose, and what depends on the moment. */
const normalise = (frame: Frame, argv: Argv, server: Server): Frame => {
  const [name] = argv
  const [type, value] = frame
  if (typeof value === "string") {
    if (type === "-") return isReference(server) ? frame : [type, value.split(" ")[0]]
    if (/^H?P?(TTL|EXPIRETIME)$/.test(name) && Number(value) > 0) return [type, "positive"]
    if (name === "XADD" && /^\d{13}-/.test(value)) return [type, "generated"]
    // Servers print a coordinate with different numbers of digits.
    if (name.startsWith("GEO") && /^-?\d+\.\d{5,}/.test(value)) return [type, Number(value).toFixed(9)]
    if (name === "VEMB" && /^-?\d[\d.e-]*$/.test(value)) return [type, Number(Number(value).toPrecision(5)) + 0 + ""]
    // Before 7.2 a double has 17 digits.
    const isDouble = (type === "," || /^B?Z/.test(name)) && /^-?\d/.test(value)
    return isDouble && !isReference(server) ? [type, String(Number(value) + 0)] : frame
  }
  if (value === null) return frame
  let items = value.map((item) => normalise(item, argv, server))
  if (name === "XINFO") {
    const moving = /time$|^idle$|^inactive$|^radix-tree-nodes$/
    const isVolatile = (index: number) =>
      moving.test(String(value[index - (index % 2)][1])) ||
      (!isReference(server) && /^(lag|entries-read|(idmp|[ip]ids)-\w+)$/.test(String(value[index - (index % 2)][1])))
    items = items.filter((item, index) => !isVolatile(index) && !(item[0] === ":" && Number(item[1]) > 1e12))
  }
  if (name === "XPENDING" && argv.length > 3 && items[2]?.[0] === ":") items = items.toSpliced(2, 1)
  // A hash whose fields expire is kept in their order.
  if (type === "%" || (name === "HGETALL" && !isBefore(server, "8.6"))) return inOrder([type, items], 2)
  if (/^(HRANDFIELD|ZRANDMEMBER)$/.test(name) && items[0]?.[0] === "$") return inOrder([type, items], argv.length - 2)
  // Members at one place may come in any order, so a search that stops among them is compared by distance.
  if (/^GEO(SEARCH|RADIUS)/.test(name) && items.every((item) => itemsOf(item).length > 0) && argv.includes("COUNT")) {
    return [type, items.map((item) => itemsOf(item)[1])]
  }
  if (/^GEO(SEARCH|RADIUS)/.test(name)) return inOrder([type, items])
  const unordered = /^(KEYS|S?SCAN|SMEMBERS|SUNION|SINTER|SDIFF|SPOP|[SVZ]RANDMEMBER|HRANDFIELD)$/.test(name)
  return unordered ? inOrder([type, items]) : [type, items]
}

/** Requests that another server answers otherwise than Redis 8.0 does. They are not sent to it. */
const departures = (server: Server): ReadonlyArray<RegExp> => [
  // It checks the range only once it has found the key, or it takes an open one.
  ...(isReference(server) ? [] : [/BITCOUNT (?!\S*( -?\d{1,3} -?\d{1,3}( BIT| BYTE)?)?$)/]),
  // It refuses an unknown type, and its Lua orders a table's keys otherwise.
  ...(server.flavour === "valkey" ? [/SCAN .*TYPE (?!list$|string$)/, /setresp.* (HGETALL|LCS|XINFO|XREAD)/s] : []),
  // It checks the time before it looks for the key.
  ...(server.flavour === "valkey" && !isBefore(server, "9.0") ? [/GETEX .* [EP]X(AT)? (?![1-9]\d{0,12}( |$))/s] : []),
  // A stream has more fields, which changes their order in a Lua table.
  ...(isBefore(server, "8.6") ? [] : [/setresp.* XINFO STREAM/s]),
  // Here the in-memory server follows Valkey: HSETEX takes NX and XX, and a SET that compares does not.
  ...(server.flavour === "redis" ? [/HSETEX.* [NX]X/s, /SET .* IF\w+ .*NX|SET .* NX .*IF/s] : []),
  ...(isBefore(server, "7.2")
    ? [
        /Z(REV)?RANK \S* \S* /,
        /BITPOS (?!\S* [01]( -?\d{1,3}( -?\d{1,3}( BIT| BYTE)?)?)?$)/,
        // It takes an empty cursor, and it pages even a small set of strings.
        /\bSCAN  |[HZ]SCAN \S* ( |$)|SSCAN/,
        /^EVAL .* B[LRZ][A-Z]{2,}/s,
        // It makes a consumer only once there is something to deliver.
        /XINFO (CONSUMERS|GROUPS|.* FULL)|CREATECONSUMER|setresp.* XINFO/s,
        /XSETID/
      ]
    : [])
]

const scripts = {
  script2: "return redis.call(unpack(ARGV))",
  script3: "redis.setresp(3)\nreturn redis.pcall(unpack(ARGV))"
}

/** The ways to send a command. A blocking one is never sent bare, so it never waits. */
const wrap = (argv: Argv, draw: Draw): ReadonlyArray<Argv> => {
  if (!/^B[LRZ]|^XREAD.* BLOCK/.test(argv.join(" ")) && !chance(draw, 4)) return [argv]
  const way = draw(["transaction", "script2", "script3"] as const)
  if (way === "transaction" || argv.includes("BLOCK")) return [["MULTI"], argv, ["EXEC"]]
  return [["EVAL", scripts[way], "0", ...argv]]
}

export interface Mismatch {
  readonly sent: Argv
  readonly command: Argv
  readonly real: string
  readonly memory: string
  readonly before: ReadonlyArray<string>
}

/** Sends one random sequence to both, and gives the first reply on which they disagree. */
export const firstMismatch = Effect.fnUntraced(function* (
  server: Server,
  connections: readonly [real: Connection, memory: Connection],
  group: string,
  length: number
) {
  const random = yield* Random.Random
  const draw: Draw = (from) => from[Math.floor(random.nextDoubleUnsafe() * from.length)]
  const skipped = departures(server)
  const steps = Array.from({ length }, () => randomCommand(group, draw))
    .map((command) => wrap(command, draw).map((sent) => ({ command, sent })))
    .filter((unit) => !unit.some(({ sent }) => skipped.some((pattern) => pattern.test(sent.join(" ")))))
    .flat()
  const [real, memory] = yield* Effect.forEach(connections, (connection) =>
    Effect.andThen(connection.askAll("FLUSHALL", "SELECT 0"), connection.exchange(steps.map(({ sent }) => sent)))
  )
  for (const [index, { command, sent }] of steps.entries()) {
    const [expected, actual] = [real[index], memory[index]].map((frame) => {
      const reply = sent[0] === "EXEC" ? (itemsOf(frame)[0] ?? frame) : frame
      return JSON.stringify(normalise(reply, command, server))
    })
    if (expected === actual) continue
    const before = steps.slice(0, index).map((step) => step.sent.join(" "))
    return { sent, command, real: expected, memory: actual, before } satisfies Mismatch
  }
  return undefined
})
