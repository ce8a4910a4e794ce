import { Redacted } from "effect"
import { describe, expect, it } from "vitest"
import { decodeAll, Decoder, defaultLimits, Encoder, measure, ProtocolViolation, Unencodable } from "#core/ground"
import { seeded } from "../support.ts"
import { randomBytes, randomFrame } from "./frames.ts"

/** Feeds the pieces through one buffer that is scribbled over after each, as a socket's is. */
const decode = (pieces: Array<Uint8Array | string>, binary = false, limits = {}) => {
  const replies: Array<unknown> = []
  const pushes: Array<unknown> = []
  const sink = { wantsBytes: () => binary, onFrame: (reply, push) => void (push ? pushes : replies).push(reply) }
  const decoder = new Decoder(sink, { ...defaultLimits, ...limits })
  for (const piece of pieces) {
    const reused = Buffer.concat([Buffer.from(piece), Buffer.from("\r\n+9\r\n")])
    decoder.feed(reused, reused.length - 6)
    reused.fill(0)
  }
  return { replies, pushes }
}

const inPieces = (wire: Buffer, size: () => number) => {
  const pieces = []
  for (let at = 0; at < wire.length; at += pieces.at(-1).length) pieces.push(wire.subarray(at, at + size()))
  return pieces
}

describe("the decoder", () => {
  it("reads every type alike, wherever the input is split", () => {
    for (let seed = 0; seed < 150; seed++) {
      const random = seeded(seed)
      const frames = [randomFrame(random), randomFrame(random)]
      const wire = Buffer.concat(frames.map((frame) => frame.wire))
      const binary = seed % 2 === 0
      const expected = frames.map((frame) => frame.value(binary))
      for (let at = 0; at <= wire.length; at += at < 150 || at > wire.length - 30 ? 1 : 19) {
        expect(decode([wire.subarray(0, at), wire.subarray(at)], binary).replies, `seed ${seed} at ${at}`).toEqual(
          expected
        )
      }
      expect(
        decode(
          inPieces(wire, () => 1),
          binary
        ).replies,
        `seed ${seed}`
      ).toEqual(expected)
      expect(
        decode(
          inPieces(wire, () => 1 + random.below(9)),
          binary
        ).replies,
        `seed ${seed}`
      ).toEqual(expected)
    }
  })

  it("keeps pushes apart from replies, even in the middle of one", () => {
    expect(decode([">2\r\n+a\r\n:1\r\n*2\r\n:1\r\n>1\r\n+b\r\n:2\r\n$2\r\n>1\r\n"])).toEqual({
      pushes: [["a", 1], ["b"]],
      replies: [[1, 2], ">1"]
    })
  })

  it("joins a long value from many pieces", () => {
    const value = Buffer.from(Array.from({ length: 300_000 }, (_, index) => index % 251))
    const wire = Buffer.concat([Buffer.from(`$${value.length}\r\n`), value, Buffer.from("\r\n:1\r\n")])
    const { replies } = decode(
      inPieces(wire, () => 999),
      true
    )
    expect([value.equals(replies[0]), replies[1]]).toEqual([true, 1])
  })

  it.each([
    ["$11\r\n", { maxBulkLength: 10 }, /maxBulkLength/],
    ["$?\r\n;6\r\nabcdef\r\n;5\r\n", { maxBulkLength: 10 }, /maxBulkLength/],
    ["$99999999999999999999\r\n", {}, /maxBulkLength/],
    ["*4\r\n", { maxElements: 3 }, /maxElements/],
    ["%2\r\n", { maxElements: 3 }, /maxElements/],
    ["*?\r\n:1\r\n:1\r\n:1\r\n:1\r\n", { maxElements: 3 }, /maxElements/],
    ["*1\r\n*1\r\n*1\r\n", { maxDepth: 2 }, /maxDepth/],
    ["*1\r\n".repeat(100_000), {}, /maxDepth/],
    [`+${"a".repeat(1_100_000)}`, {}, /line is longer/]
  ])("refuses what passes a limit as soon as it is declared (%#)", (wire, limits, message) => {
    expect(() => decode([wire], false, limits)).toThrow(message)
  })

  it.each([
    "?\r\n",
    ":1x\r\n",
    ":\r\n",
    "$-2\r\n",
    "$1\r\nabc\r\n",
    ",1..2\r\n",
    "#x\r\n",
    "_1\r\n",
    "+a\n",
    ".\r\n",
    ";1\r\n"
  ])("refuses the malformed frame %j", (wire) => expect(() => decode([wire])).toThrow(ProtocolViolation))

  it("allocates nothing for a declared length alone", () => {
    const before = process.memoryUsage().arrayBuffers
    const waiting = Array.from({ length: 20 }, () => {
      const decoder = new Decoder({ wantsBytes: () => true, onFrame: () => expect.unreachable() })
      decoder.feed(Buffer.from("*16000000\r\n$500000000\r\nabc"))
      return decoder
    })
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(waiting.length * 100_000)
  })

  it("gives the same replies or a violation for damaged input, however that is split", () => {
    const attempt = (pieces) => {
      try {
        return decode(pieces)
      } catch (error) {
        expect(error).toBeInstanceOf(ProtocolViolation)
        return "refused"
      }
    }
    let refused = 0
    for (let seed = 0; seed < 1500; seed++) {
      const random = seeded(seed)
      const wire = Buffer.concat([randomFrame(random).wire, randomFrame(random).wire])
      for (let damage = 1 + random.below(3); damage > 0; damage--) {
        wire[random.below(Math.min(wire.length, 60))] = random.pick([
          ...Buffer.from("\r\n$*%|>;.?-019"),
          random.below(256)
        ])
      }
      const whole = attempt([wire])
      expect(attempt(inPieces(wire, () => 1 + random.below(7))), `seed ${seed}`).toEqual(whole)
      if (whole === "refused") refused++
    }
    expect(refused).toBeGreaterThan(500)
    expect(refused).toBeLessThan(1500)
  })
})

describe("the encoder", () => {
  it("round-trips any arguments, and never writes over bytes that were taken", () => {
    const random = seeded(1)
    const encoder = new Encoder()
    const lengths = [0, 3, 4, 9, 10, 24, 25, 34, 99, 100, 334, 4096, 4097, 70_000]
    const taken = []
    const commands = Array.from({ length: 300 }, () => {
      const args = Array.from({ length: 1 + random.below(11) }, () =>
        random.below(3) === 0
          ? randomBytes(random)
          : random.pick(["a", "é", "€", "🙂", "\r\n"]).repeat(random.pick(lengths.slice(0, random.below(40) ? 11 : 14)))
      )
      encoder.write(args)
      if (random.below(3) === 0) taken.push(encoder.take())
      return args.map((argument) => Buffer.from(argument).toString("hex"))
    })
    const decoded = decodeAll(Buffer.concat([...taken, encoder.take()]), true)
    expect(decoded.map((args) => args.map((bytes) => bytes.toString("hex")))).toEqual(commands)
  })

  it("spells numbers and secrets", () => {
    const encoder = new Encoder()
    encoder.write([0.3, -Infinity, Infinity, 2n ** 63n, Redacted.make("pw")])
    expect(decodeAll(encoder.take(), false)).toEqual([["0.3", "-inf", "+inf", "9223372036854775808", "pw"]])
  })

  it.each([undefined, null, NaN, {}, true, "\ud83d"])("cannot send %s", (argument) => {
    expect(measure(["SET", "k", argument])).toBeInstanceOf(Unencodable)
  })
})
