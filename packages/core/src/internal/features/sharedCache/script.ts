import * as Schema from "effect/Schema"
import type { Argument } from "../../ground/protocol/argument.ts"
import type { Command } from "../../model/client.ts"
import { implOf } from "../../model/command/command.ts"
import * as D from "../../model/command/decoders.ts"
import { lazyScript } from "../../model/command/scriptCall.ts"

/**
 * Beside a value that is being loaded lies a hash, the claim. Only the claim's owner may store, and invalidating
 * deletes the claim. A late copy of the request may make it anew, so the owner must also know the time when it was made.
 */
const script = lazyScript({
  source: `local key, claim, step, id = KEYS[1], KEYS[2], ARGV[1], ARGV[2]
local owner, since, replaces, awaited = unpack(redis.call("HMGET", claim, "owner", "since", "replaces", "awaited"))
local function digest(value) return value and redis.sha1hex(value) or "" end

if step == "claim" then
  local value, ttl = redis.call("GET", key), redis.call("PTTL", key)
  if value and (ttl < 0 or ttl >= tonumber(ARGV[4])) and digest(value) ~= ARGV[5] then return { "found", value } end
  if owner and owner ~= id then
    redis.call("HSET", claim, "awaited", 1)
    return { "busy", tostring(redis.call("PTTL", claim)) }
  end
  if not owner then
    since = table.concat(redis.call("TIME"), ".")
    redis.call("HSET", claim, "owner", id, "since", since, "replaces", digest(value))
  end
  redis.call("PEXPIRE", claim, ARGV[3])
  return { "granted", since }
end

if step == "invalidate" then
  redis.call("DEL", key)
  -- A write in every case, so that a second copy can be confirmed too.
  redis.call("HSET", claim, "owner", "")
  redis.call("DEL", claim)
  return { 1, awaited and 1 or 0 }
end

if owner ~= id then return { 0, 0 } end
if step == "renew" then return { redis.call("PEXPIRE", claim, ARGV[3]), 0 } end
local stores = step == "store" and since == ARGV[3]
if stores then
  -- What someone else has written meanwhile is newer.
  local value = redis.call("GET", key)
  stores = not value or digest(value) == replaces
end
if stores then redis.call("SET", key, unpack(ARGV, 4)) end
redis.call("DEL", claim)
return { stores and 1 or 0, awaited and 1 or 0 }`,
  keys: [Schema.String, Schema.String],
  args: Schema.Array(Schema.Any),
  bytes: true,
  idempotent: true
})

/** Deletes one key, and so can follow it while its slot moves. It answers as `invalidate` does. */
const dropping = lazyScript({
  source: `local awaited = redis.pcall("HEXISTS", KEYS[1], "awaited") == 1
-- A write in every case, to be confirmed. A key that was deleted here is out of reach until the move ends.
if redis.call("DEL", KEYS[1]) == 0 then
  redis.call("HSET", KEYS[1], "owner", "")
  redis.call("DEL", KEYS[1])
end
return { 1, awaited and 1 or 0 }`,
  keys: [Schema.String],
  args: [],
  idempotent: true
})

/** The keys of a value and of the claim to load it. */
export type Keys = readonly [value: string, claim: string]

const call = <A>(keys: Keys, args: ReadonlyArray<Argument>, decode: D.Decoder<A>): Command<A> =>
  implOf(script({ keys, args })).with({ decode })

/** `detail` is the value that was `found`, the time left to a `busy` loader, or when the claim was `granted`. */
export interface Answer {
  readonly verdict: string
  readonly detail: Uint8Array
}

/** Claims the load, unless there is a value with `freshAbove` left to live whose SHA-1 is not `unfit`. */
export const claim = (keys: Keys, id: string, lease: number, freshAbove: number, unfit: string): Command<Answer> =>
  call(keys, ["claim", id, lease, freshAbove, unfit], D.positional({ verdict: D.text, detail: D.bytes }))

/** Whether a step took effect, and whether it ended a claim that another process waits for. */
export interface Result {
  readonly done: boolean
  readonly awaited: boolean
}

const result: D.Decoder<Result> = D.positional({ done: D.boolean, awaited: D.boolean })

/** `renew` takes the lease, and `store` the time of the grant and then SET's arguments after the key. */
export const step = (
  name: "renew" | "store" | "abandon" | "invalidate",
  keys: Keys,
  ...args: ReadonlyArray<Argument>
): Command<Result> => call(keys, [name, ...args], result)

export const drop = (key: string): Command<Result> =>
  implOf(dropping({ keys: [key], args: [] })).with({ decode: result })
