/**
 * KEYS[1] is the record and the other keys are the commands'. ARGV is the record's lifetime, then for each command its
 * protocol, its argument count and its arguments.
 *
 * The record holds the replies one after another in RESP3, which keeps nil, doubles, bytes and errors as they were.
 * Lua has only doubles, so a counter past 2^53 is read back as text.
 */
export const onceScript: string = `
local recorded = redis.call('GET', KEYS[1])
if recorded then return recorded end

local commands, at = {}, 2
while at <= #ARGV do
  local last = at + 1 + tonumber(ARGV[at + 1])
  local command = { unpack(ARGV, at + 2, last) }
  if redis.acl_check_cmd then
    local known, allowed = pcall(redis.acl_check_cmd, unpack(command))
    if not known then return redis.error_reply("ERR unknown command '" .. command[1] .. "'") end
    if not allowed then
      return redis.error_reply("NOPERM this user has no permissions to run the '" .. command[1] .. "' command on its keys")
    end
  end
  commands[#commands + 1] = { tonumber(ARGV[at]), command }
  at = last + 1
end

-- A server that cannot write says so here, before anything has run.
local reserved = redis.pcall('SET', KEYS[1], '-ERR the reply was not recorded\\r\\n', 'PX', ARGV[1])
if reserved.err then return reserved end

local out = {}
local function put(text) out[#out + 1] = text end
local function encode(value, command)
  local kind = type(value)
  if kind == 'string' then put('$' .. #value .. '\\r\\n') put(value) put('\\r\\n')
  elseif kind == 'number' then
    local name = command and string.upper(command[1]) or ''
    if math.abs(value) < 2 ^ 53 then put(string.format(':%.0f\\r\\n', value))
    elseif name == 'HINCRBY' then put(':' .. redis.call('HGET', command[2], command[3]) .. '\\r\\n')
    elseif name:find('^INCR') or name:find('^DECR') then put(':' .. redis.call('GET', command[2]) .. '\\r\\n')
    else put('-ERR an integer in the reply is too large to record exactly\\r\\n') end
  elseif kind == 'nil' or (kind == 'boolean' and commands.protocol == 2) then put('_\\r\\n')
  elseif kind == 'boolean' then put(value and '#t\\r\\n' or '#f\\r\\n')
  elseif value.err then put('-' .. value.err:gsub('[\\r\\n]', ' ') .. '\\r\\n')
  elseif value.ok then put('+' .. value.ok .. '\\r\\n')
  elseif value.double then put(string.format(',%.17g\\r\\n', value.double))
  elseif value.big_number then put('(' .. value.big_number .. '\\r\\n')
  elseif value.verbatim_string then encode(value.verbatim_string.string)
  elseif value.map or value.set then
    put('*?\\r\\n')
    for key, item in pairs(value.map or value.set) do
      encode(key)
      if value.map then encode(item) end
    end
    put('.\\r\\n')
  else
    local length = 0
    for index in pairs(value) do length = math.max(length, index) end
    put('*' .. length .. '\\r\\n')
    for index = 1, length do encode(value[index]) end
  end
end

for _, entry in ipairs(commands) do
  commands.protocol = redis.setresp and entry[1] or 2
  if redis.setresp then redis.setresp(entry[1]) end
  encode(redis.pcall(unpack(entry[2])), entry[2])
end
local record = table.concat(out)
redis.call('SET', KEYS[1], record, 'PX', ARGV[1])
return record
`
