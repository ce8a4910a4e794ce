import { sha1 } from "../../ground/builtins.ts"

// A record holds a mark, `2:<number>:`, which names the last batch that ran on it. After the mark comes `=` and the
// batch's replies, packed by cmsgpack. A batch runs only on a record that still has the mark before its own, so a copy
// that comes late, or finds the record gone, does nothing.

export const markOf = (batch: number): string => `2:${batch}:`

/** Why a batch did not run, or what an inquiry found in place of replies. */
export const Finding = { missing: 0, passedOver: 1, unrecorded: 2 } as const

/** How a part of a batch is run. Higher numbers name the program's scripts. */
export const Kind = { resp2: 0, resp3: 1, firstScript: 2 } as const

/** ARGV: the lifetime, the mark, and how many of the keys are there only to route it. The other keys are new records. */
export const opener: string = `local _ = cmsgpack.pack
for at = ARGV[3] + 1, #KEYS do
  local made = redis.pcall('SET', KEYS[at], ARGV[2], 'PX', ARGV[1], 'NX')
  if made and made.err then return made end
end
return 1`

/**
 * ARGV: the record, the batch's mark and a lifetime. Gives the batch's replies, or else makes sure that it never runs.
 * It always writes, so that only a primary answers it and WAIT covers what it found.
 */
export const inquiry: string = `local held, mark = redis.call('GET', ARGV[1]), ARGV[2]
local ran = held and held:sub(1, #mark) == mark
local kept = redis.pcall('SET', ARGV[1], ran and held or '2:void', 'PX', ARGV[3], 'XX')
if kept and kept.err and not (ran and kept.err:find('^OOM')) then return kept end
if not ran then return held and ${Finding.passedOver} or ${Finding.missing} end
return #held > #mark and held:sub(#mark + 2) or ${Finding.unrecorded}`

/**
 * ARGV: the record, the mark it must have, the new mark, the lifetime; the record and the mark of an earlier batch that
 * must have run, or nothing; `1` if the parts are one transaction; the plan; then the arguments of each part. The plan
 * has three ASCII characters for a part: its `Kind`, and its argument count in base 128.
 *
 * The first SET has a server that cannot write say so before anything runs. Lua has only doubles, so a counter past
 * 2^53 is read back as text.
 *
 * In a slot that is moving, Redis 7.4 and 8.0 look for a call's keys in the slot of the call before, and so take them to
 * have left. A call without keys makes the server forget that slot.
 */
const runner = `local call, record, plan = redis.pcall, ARGV[1], ARGV[8]
local function forgetSlot()
  return redis.acl_check_cmd and redis.acl_check_cmd('PING') and call('PING')
end
local function misplaced(reply)
  return reply.err and reply.err:find('non local key') and forgetSlot()
end
local held = call('GET', record)
if type(held) == 'table' then return held end
if not held or held:sub(1, #ARGV[2]) ~= ARGV[2] then return ${Finding.missing} end
if ARGV[5] ~= '' then
  held = call('GET', ARGV[5])
  if type(held) ~= 'string' or held:sub(1, #ARGV[6]) ~= ARGV[6] then return ${Finding.passedOver} end
end
if ARGV[7] == '1' and redis.acl_check_cmd then
  local at = 9
  for step = 1, #plan, 3 do
    local kind, high, low = plan:byte(step, step + 2)
    local last, known, allowed = at + high * 128 + low - 1, true, true
    if kind < ${Kind.firstScript} then known, allowed = pcall(redis.acl_check_cmd, unpack(ARGV, at, last)) end
    if not known then return redis.error_reply("ERR unknown command '" .. ARGV[at] .. "'") end
    if not allowed then
      return redis.error_reply("NOPERM this user has no permissions to run the '" .. ARGV[at] .. "' command on its keys")
    end
    at = last + 1
  end
end
local reserved = call('SET', record, ARGV[3], 'PX', ARGV[4])
if reserved.err then return reserved end
local replies, count, at = {}, 0, 9
for step = 1, #plan, 3 do
  local kind, high, low = plan:byte(step, step + 2)
  local last, reply = at + high * 128 + low - 1
  if kind < ${Kind.firstScript} then
    if kind == ${Kind.resp3} then redis.setresp(3) end
    reply = call(unpack(ARGV, at, last))
    local shape = type(reply)
    if shape == 'table' and misplaced(reply) then
      reply = call(unpack(ARGV, at, last))
      shape = type(reply)
    end
    if shape == 'number' and (reply >= 2 ^ 53 or reply <= -2 ^ 53) then
      local name = ARGV[at]:upper()
      if name == 'HINCRBY' then reply = { big_number = call('HGET', ARGV[at + 1], ARGV[at + 2]) }
      elseif name:find('^[ID][NE]CR') then reply = { big_number = call('GET', ARGV[at + 1]) }
      else reply = { err = 'ERR an integer in the reply is too large to record exactly' } end
    end
  else
    local split = at + ARGV[at]
    local keys, args, ok = {}, {}
    for index = at + 1, split do keys[index - at] = ARGV[index] end
    for index = split + 1, last do args[index - split] = ARGV[index] end
    if KEYS[#KEYS] ~= record and KEYS[#KEYS - 1] ~= record then forgetSlot() end
    ok, reply = pcall(scripts[kind - ${Kind.firstScript - 1}], keys, args)
    if not ok and type(reply) ~= 'table' then
      reply = { err = (tostring(reply):find('^%u+ ') and '' or 'ERR ') .. tostring(reply) }
    end
  end
  if kind ~= ${Kind.resp2} then
    redis.setresp(2)
    if reply == nil then reply = { none = 1 } end
  end
  count, at = count + 1, last + 1
  replies[count] = reply
end
local packed = cmsgpack.pack(replies)
held = ARGV[3] .. '=' .. packed
if misplaced(call('SET', record, held, 'PX', ARGV[4])) then call('SET', record, held, 'PX', ARGV[4]) end
return packed`.replace(/\n\s*/g, " ")

/** The commands inside the call of a batch, for tools that watch the wire. A script has no source here. */
export const commandsIn = (call: ReadonlyArray<string>): Array<ReadonlyArray<string>> => {
  const first = 3 + Number(call[2])
  if (!call[0].startsWith("EVAL") || !call[first]?.includes("redwheel:once:") || call[first + 7] === undefined)
    return []
  const commands: Array<ReadonlyArray<string>> = []
  let at = first + 8
  for (const [kind, count] of call[first + 7]
    .match(/.../gs)
    ?.map((step) => [digit(step, 0), digit(step, 1) * 128 + digit(step, 2)]) ?? []) {
    commands.push([...(kind >= Kind.firstScript ? ["EVAL", ""] : []), ...call.slice(at, (at += count))])
  }
  return commands
}

const digit = (text: string, at: number): number => text.charCodeAt(at)

/** A script that runs batches. A script cannot call another, so those that its batches call are part of it. */
export interface Program {
  readonly source: string
  readonly sha: string
}

const maxPrograms = 500
const programs = new Map<string, Program>()

/** The first script keeps its line numbers. Its shebang has no more to say, since the runner writes before it starts. */
const asFunction = (source: string): string => `function(KEYS, ARGV, ...) ${source.replace(/^#!/, "-- ")}\nend`

export const programFor = (scripts: ReadonlyArray<string>): Program => {
  const key = scripts.length === 1 && scripts[0] !== "" ? scripts[0] : scripts.map(asFunction).join()
  let program = programs.get(key)
  if (program === undefined) {
    if (programs.size >= maxPrograms) programs.clear()
    const source = `local scripts = { ${scripts.map(asFunction).join(", ")} } ${runner}`
    programs.set(key, (program = { source, sha: sha1(source) }))
  }
  return program
}
