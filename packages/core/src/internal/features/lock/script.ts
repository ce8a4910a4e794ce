import type * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { RedisClient } from "../../model/client.ts"
import { lazyScript } from "../../model/command/scriptCall.ts"
import type { RedisError } from "../../model/errors.ts"
import { resending } from "./settings.ts"

/** How long a waiter keeps its place without asking again. */
const placeKeptFor = 3000
/** How long the hash outlives its last holder or waiter, with the last token and the ids that have ended. */
const keptFor = 60_000
/** The length of the list of ended ids: 32 of them, each with a space. */
const endedLength = 32 * 17

/**
 * A lock is one hash, so it needs no hash tag, and is migrated or evicted whole. It is one script, so that no step
 * passes another while a server loads it. Every step may be sent again, and writes again, so that it can be confirmed.
 */
const source = `local key, step, id, lease, permits = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local time = redis.call("TIME")
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)
local token, ended, latest, own = 0, "", now, nil
local holders, waiters = {}, {}

local fields = redis.call("HGETALL", key)
for index = 1, #fields, 2 do
  local field, value = fields[index], fields[index + 1]
  local kind, who = string.match(field, "^(%a+):(.+)$")
  if field == "token" then token = tonumber(value)
  elseif field == "ended" then ended = value
  elseif kind == "holder" or kind == "waiter" then
    local expiry, allows, rank = string.match(value, "^(%d+) (%d+) (%d+)")
    local entry = { kind = kind, id = who, expiry = tonumber(expiry), permits = tonumber(allows), rank = tonumber(rank) }
    if entry.expiry <= now or (who == id and step == "release") then redis.call("HDEL", key, field)
    else
      table.insert(kind == "holder" and holders or waiters, entry)
      latest = math.max(latest, entry.expiry)
      if who == id then own = entry end
    end
  end
end
table.sort(waiters, function(a, b) return a.rank < b.rank end)

local function save(field, value, expiry)
  redis.call("HSET", key, field, value)
  redis.call("PEXPIRE", key, math.max(latest, expiry) - now + ${keptFor})
end
local function enter(kind, lasts, rank)
  save(kind .. ":" .. id, string.format("%.0f %.0f %.0f", now + lasts, permits, rank), now + lasts)
end

-- Those who wait ahead count as holders, so nobody takes their turn.
local count, limit, soonest = 0, math.huge, math.huge
local function fits(entry)
  count, limit, soonest = count + 1, math.min(limit, entry.permits), math.min(soonest, entry.expiry or soonest)
  return count <= limit
end
for _, holder in ipairs(holders) do fits(holder) end
local hasEnded = string.find(ended, id, 1, true)

if step == "release" then
  save("ended", hasEnded and ended or string.sub(id .. " " .. ended, 1, ${endedLength}), now)
  local due = {}
  for _, waiter in ipairs(waiters) do
    if fits(waiter) then table.insert(due, waiter.id) end
  end
  return due
end
if own and own.kind == "holder" then
  -- After a deletion, even a full server lets a script write.
  redis.call("HDEL", key, "holder:" .. id)
  enter("holder", lease, own.rank)
  return { own.rank, 0 }
end
if step == "renew" or hasEnded then return { 0, 0 } end

for _, waiter in ipairs(waiters) do
  if waiter == own then break end
  fits(waiter)
end
if fits({ permits = permits }) then
  -- The clock keeps tokens rising where the hash was lost.
  token = math.max(token + 1, micros)
  redis.call("HSET", key, "token", string.format("%.0f", token))
  if own then redis.call("HDEL", key, "waiter:" .. id) end
  enter("holder", lease, token)
  return { token, 0 }
end
if step == "wait" then
  enter("waiter", ${placeKeptFor}, own and own.rank or (#waiters > 0 and waiters[#waiters].rank + 1 or 1))
end
return { 0, soonest - now }`

const signature = {
  source,
  keys: [Schema.String],
  args: [Schema.String, Schema.String, Schema.Int, Schema.Int],
  idempotent: true
} as const
const asking = lazyScript({ ...signature, result: Schema.Tuple([Schema.Int, Schema.Int]) })
const releasing = lazyScript({ ...signature, result: Schema.Array(Schema.String) })

type Step<A> = Effect.Effect<A, RedisError, RedisClient>

/** One caller's claim on a lock, from its first try to its release. */
export interface Claim {
  readonly name: string
  /** The hash, and also the channel that wakes its waiters. */
  readonly key: string
  readonly id: string
  readonly lease: number
  readonly permits: number
}

/**
 * Gives the claim's token, or else 0 and the time until someone ahead of it expires. Every step renews a lock that the
 * claim holds; `try` also takes one that is free, and `wait` also keeps a place in the queue.
 */
export const ask = (
  step: "renew" | "try" | "wait",
  { key, id, lease, permits }: Claim
): Step<readonly [token: number, nextExpiry: number]> =>
  resending(asking({ keys: [key], args: [step, id, lease, permits] }))

/** Ends the claim, whatever came of it, and gives the ids of the waiters whose turn it is. */
export const end = ({ key, id }: Claim): Step<ReadonlyArray<string>> =>
  resending(releasing({ keys: [key], args: ["release", id, 0, 0] }))
