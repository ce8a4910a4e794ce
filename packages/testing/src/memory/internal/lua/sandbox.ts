/**
 * The Lua side of the engine. It takes the host's libraries, and returns a function that compiles a script when given
 * its body, and otherwise runs it. Every server in the process shares this state, so nothing in it can be written to.
 */
export const sandbox: string = `
local host = ...
local scripts, sealed, globals, env = {}, {}, {}, {}

local function refuseWrite() error("Attempt to modify a readonly table", 2) end
local function seal(proxy, index)
  sealed[proxy] = true
  return setmetatable(proxy, { __index = index, __newindex = refuseWrite, __metatable = false })
end
local function unsealedOnly(change)
  return function(target, ...)
    if sealed[target] then error("Attempt to modify a readonly table", 2) end
    return change(target, ...)
  end
end
local function missing(name)
  return seal({}, function() error(name .. " is not supported in memory", 2) end)
end

for name in ([[assert collectgarbage error gcinfo getmetatable ipairs next pairs rawequal rawget select tonumber
  tostring type unpack xpcall _VERSION]]):gmatch("%S+") do
  globals[name] = _G[name]
end
math.random, math.randomseed = host.random, host.randomseed
for name, library in pairs({ string = string, table = table, math = math, coroutine = coroutine,
  redis = host.redis, cjson = host.cjson, bit = host.bit, cmsgpack = host.cmsgpack, struct = host.struct }) do
  globals[name] = seal({}, library)
end
getmetatable("").__metatable = false
globals._G, globals.rawset, globals.setmetatable = env, unsealedOnly(rawset), unsealedOnly(setmetatable)
globals.os = missing("os")

local function compile(source, name)
  if source:byte(1) == 27 then return nil, "binary chunks are not loaded" end
  local chunk, problem = loadstring(source, name)
  return chunk and setfenv(chunk, env), problem
end
globals.loadstring = compile

-- As on the server, pcall hands back the text of an error reply rather than its table.
local function unwrap(succeeded, ...)
  local problem = ...
  if not succeeded and type(problem) == "table" and type(problem.err) == "string" then return false, problem.err end
  return succeeded, ...
end
globals.pcall = function(...) return unwrap(pcall(...)) end

seal(env, function(_, name)
  local value = globals[name]
  if value == nil then error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2) end
  return value
end)

local function locate(problem)
  local level, frame = 2, nil
  repeat
    frame, level = debug.getinfo(level, "Sl"), level + 1
  until not frame or frame.source == "@user_script"
  local text = type(problem) == "table" and (problem.err or "ERR unknown error") or "ERR " .. tostring(problem)
  return { text = tostring(text), line = frame and frame.currentline }
end

-- A script that never ends would hang the whole process, since nothing can send it SCRIPT KILL.
local function giveUp()
  debug.sethook(function()
    if debug.getinfo(2, "S").source ~= "=redwheel" then error("a script this long is not supported in memory", 0) end
  end, "", 1)
end

return function(sha, body, keys, args)
  if body then
    if scripts[sha] then return end
    local chunk, problem = compile(body, "@user_script")
    scripts[sha] = chunk
    return problem
  end
  globals.KEYS, globals.ARGV = keys, args
  debug.sethook(giveUp, "", 100000000)
  local succeeded, result = xpcall(scripts[sha], locate)
  debug.sethook()
  if not succeeded then error(result, 0) end
  return result
end
`
