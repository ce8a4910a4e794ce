import type { Call, Handlers } from "../server/call.ts"
import { type Args, float, inPairs, int64 } from "../server/parse.ts"
import { error, wrongArity } from "../server/refusals.ts"
import { type Bytes, map, ok, pairs } from "../server/value.ts"
import { addFloats, addIntegers, sample, sampleOptions, scanCursor, scanPage } from "./shared.ts"

/** Gives how many of the fields are new. */
export const assign = (
  [key, ...rest]: Args,
  { db, name }: Call,
  event: string = "hset",
  keepsExpiry: boolean = event !== "hset"
): number => {
  if (rest.length % 2 === 1) throw wrongArity(name)
  const hash = db.open(key, "hash")
  const before = hash.size
  for (const [field, value] of inPairs(rest)) {
    hash.set(field, value)
    if (!keepsExpiry) db.entry(key)?.fieldExpiries?.delete(field)
  }
  db.changed(key, "h", event)
  return hash.size - before
}

const field = ({ db }: Call, key: Bytes, name: Bytes): Bytes | undefined => db.read(key, "hash")?.get(name)

export const hashes: Handlers = {
  HSET: (args, call) => assign(args, call),
  HMSET: (args, call) => {
    assign(args, call)
    return ok
  },
  HSETNX: (args, call) => (field(call, args[0], args[1]) === undefined ? assign(args, call) : 0),
  HGET: ([key, name], call) => field(call, key, name) ?? null,
  HMGET: ([key, ...names], call) => names.map((name) => field(call, key, name) ?? null),
  HEXISTS: ([key, name], call) => Number(field(call, key, name) !== undefined),
  HSTRLEN: ([key, name], call) => field(call, key, name)?.length ?? 0,
  HLEN: ([key], { db }) => db.view(key, "hash").size,
  HKEYS: ([key], { db }) => [...db.view(key, "hash").keys()],
  HVALS: ([key], { db }) => [...db.view(key, "hash").values()],
  HGETALL: ([key], { db }) => map([...db.view(key, "hash")].flat()),
  HDEL: ([key, ...names], { db }) => db.deleteFields(key, names),
  HINCRBY: ([key, name, by], call) => {
    const sum = addIntegers(int64(by), int64(field(call, key, name) ?? "0", "hash value is not an integer"))
    assign([key, name, String(sum)], call, "hincrby")
    return sum
  },
  HINCRBYFLOAT: ([key, name, by], call) => {
    if (!Number.isFinite(float(by))) throw error("value is NaN or Infinity")
    const old = field(call, key, name) ?? "0"
    float(old, "hash value is not a float")
    const sum = addFloats(old, by)
    assign([key, name, sum], call, "hincrbyfloat")
    return sum
  },
  HRANDFIELD: ([key, ...rest], call) => {
    if (rest.length === 0) return sample(call.db.view(key, "hash").keys(), 1, call)[0] ?? null
    const [wanted, withValues] = sampleOptions(rest, "WITHVALUES")
    const picked = sample(call.db.view(key, "hash"), wanted, call)
    return withValues ? pairs(picked, call.protocol) : picked.map(([name]) => name)
  },
  HSCAN: ([key, from, ...rest], call) => {
    const start = scanCursor(from)
    const hash = call.db.view(key, "hash")
    const { cursor, names, noValues } = scanPage([...hash.keys()], start, rest, call)
    return [cursor, noValues ? names : names.flatMap((name) => [name, hash.get(name)!])]
  }
}
