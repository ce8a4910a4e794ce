import { ErrorReply } from "#core/ground"
import type { seeded } from "../support.ts"

type Random = ReturnType<typeof seeded>
export interface Frame {
  wire: Buffer
  /** What the decoder should give, in text mode and in bytes mode. */
  value(binary: boolean): unknown
}

const join = (...parts: Array<string | Buffer>) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const fixed = (wire: string, value: unknown): Frame => ({ wire: join(wire), value: () => value })
const string = (wire: Buffer, bytes: Buffer): Frame => ({
  wire,
  value: (binary) => (binary ? bytes : bytes.toString())
})

export const randomBytes = (random: Random): Buffer =>
  random.pick([
    () => join(random.pick(["", "\r\n", ">2\r\n", "-ERR\r\n", "*1", "$3\r\nabc\r\n", "é🙂", "OK"])),
    () => Buffer.from(Array.from({ length: random.below(24) }, () => random.below(256))),
    () => Buffer.alloc(random.below(8) === 0 ? 1020 + random.below(10) : random.below(12), "ü")
  ])()

const scalar = (random: Random): Frame => {
  const bytes = randomBytes(random)
  const integer = random.pick([0n, 7n, -42n, 2n ** 53n - 1n, 2n ** 53n, -(2n ** 63n), 2n ** 63n - 1n, 999999999999999n])
  const [text, double] = random.pick<[string, number]>([
    ["0.3", 0.3],
    ["5e-324", 5e-324],
    ["-1.5E+3", -1500],
    ["10", 10],
    ["inf", Infinity],
    ["-inf", -Infinity],
    ["nan", NaN]
  ])
  const cut = random.below(bytes.length + 1)
  const chunks = [bytes.subarray(0, cut), bytes.subarray(cut)].filter((chunk) => chunk.length > 0)
  return random.pick([
    fixed("+OK\r\n", "OK"),
    fixed("+OKAY é\r\n", "OKAY é"),
    fixed("+123\r\n", "123"),
    fixed("-ERR no\r\n", new ErrorReply("ERR no")),
    fixed("!8\r\nERR a\r\nb\r\n", new ErrorReply("ERR a\r\nb")),
    fixed(`:${integer}\r\n`, Number.isSafeInteger(Number(integer)) ? Number(integer) : integer),
    fixed(`(${integer * 10n ** 20n}\r\n`, integer * 10n ** 20n),
    fixed(`,${text}\r\n`, double),
    fixed(random.pick(["_\r\n", "$-1\r\n", "*-1\r\n"]), null),
    fixed("#t\r\n", true),
    fixed("#f\r\n", false),
    string(join(`$${bytes.length}\r\n`, bytes, "\r\n"), bytes),
    string(join(`$${bytes.length}\r\n`, bytes, "\r\n"), bytes),
    string(join(`=${bytes.length + 4}\r\ntxt:`, bytes, "\r\n"), bytes),
    string(join("$?\r\n", ...chunks.flatMap((chunk) => [`;${chunk.length}\r\n`, chunk, "\r\n"]), ";0\r\n"), bytes)
  ])
}

/** Any RESP2 or RESP3 frame but a push, sometimes behind an attribute. */
export const randomFrame = (random: Random, depth = 0): Frame => {
  if (random.below(12) === 0) {
    const described = randomFrame(random, depth + 1)
    return { ...described, wire: join("|1\r\n+ttl\r\n", scalar(random).wire, described.wire) }
  }
  if (depth > 2 || random.below(3) > 0) return scalar(random)
  const type = random.pick(["*", "~", "%"])
  const count = random.below(4)
  const items = Array.from({ length: type === "%" ? 2 * count : count }, () => randomFrame(random, depth + 1))
  const streamed = random.below(5) === 0
  return {
    wire: join(`${type}${streamed ? "?" : count}\r\n`, ...items.map((item) => item.wire), streamed ? ".\r\n" : ""),
    value: (binary) => items.map((item) => item.value(binary))
  }
}
