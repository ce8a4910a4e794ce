import { type ScriptHost, sha1 } from "../lua/engine.ts"
import type { Call, Handler, Handlers } from "../server/call.ts"
import { type Args, integer } from "../server/parse.ts"
import { error, readOnly } from "../server/refusals.ts"
import type { Request } from "../server/request.ts"
import { type Bytes, ok, Refusal } from "../server/value.ts"

const knownFlags = new Set(["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"])

/** The flags in a script's `#!lua` line, if it has one. */
const flagsOf = (body: Bytes): ReadonlySet<string> | undefined => {
  if (!body.startsWith("#!")) return undefined
  if (!body.includes("\n")) throw error("Invalid script shebang")
  const [engine, ...options] = body.slice(0, body.indexOf("\n")).trim().split(/\s+/)
  if (engine !== "#!lua") throw error(`Unexpected engine in script shebang: ${engine}`)
  const flags = options.flatMap((option) => {
    if (!option.startsWith("flags=")) throw error(`Unknown lua shebang option: ${option}`)
    return option === "flags=" ? [] : option.slice("flags=".length).split(",")
  })
  const odd = flags.find((flag) => !knownFlags.has(flag))
  if (odd !== undefined) throw error(`Unexpected flag in script shebang: ${odd}`)
  return new Set(flags)
}

const load = (body: Bytes, { server }: Call): string => {
  const sha = sha1(body)
  if (server.scripts.has(sha)) return sha
  flagsOf(body)
  server.world.lua.compile(sha, body)
  server.scripts.set(sha, body)
  return sha
}

const findCommand = ({ server }: Call, argv: Args): Request | Refusal => {
  const request = server.admit(argv)
  if (!(request instanceof Refusal)) {
    return request.spec.flags.has("noscript") ? error("This Redis command is not allowed from script") : request
  }
  if (request.text.startsWith("ERR wrong number"))
    return error("Wrong number of args calling Redis command from script")
  return request.text.startsWith("ERR unknown") ? error("Unknown Redis command called from script") : request
}

const hostFor = (call: Call, mayWrite: boolean): ScriptHost => {
  const { server, session } = call
  return {
    random: () => server.world.random(),
    call(argv, protocol) {
      const request = findCommand(call, argv)
      if (request instanceof Refusal) return request
      const { flags, name } = request.spec
      if (!mayWrite && (flags.has("write") || /^S?PUBLISH$/.test(name))) {
        return error("Write commands are not allowed from read-only scripts.")
      }
      if (server.isReplica && flags.has("write")) return readOnly
      if (server.cluster?.redirect(session, [request]) !== undefined) {
        return error("Script attempted to access a non local key in a cluster node")
      }
      return server.run(session, request, "script", protocol)
    }
  }
}

const evaluate: Handler = ([script, keyCount, ...rest], call) => {
  const { server, session, name } = call
  const noScript = new Refusal("NOSCRIPT No matching script. Please use EVAL.")
  const bySha = name.startsWith("EVALSHA")
  if (bySha && script.length !== 40) throw noScript
  const length = integer(keyCount)
  if (length > rest.length) throw error("Number of keys can't be greater than number of args")
  if (length < 0) throw error("Number of keys can't be negative")
  const sha = bySha ? script.toLowerCase() : load(script, call)
  const body = server.scripts.get(sha)
  if (body === undefined) throw noScript

  const flags = flagsOf(body)
  if (flags?.has("no-cluster") && server.cluster)
    throw error("Can not run script on cluster, 'no-cluster' flag is set.")
  if (flags?.has("no-writes") === false) {
    if (server.isReplica) throw new Refusal("READONLY Can not run script with write flag on readonly replica")
    if (name.endsWith("_RO")) throw error("Can not execute a script with write flag using *_ro command.")
  }
  const host = hostFor(call, !name.endsWith("_RO") && !flags?.has("no-writes"))
  // SELECT inside a script ends with it.
  const { database } = session
  const reply = server.world.lua.run(sha, rest.slice(0, length), rest.slice(length), host)
  session.database = database
  return reply
}

export const scripting: Handlers = {
  EVAL: evaluate,
  EVALSHA: evaluate,
  EVAL_RO: evaluate,
  EVALSHA_RO: evaluate,
  "SCRIPT LOAD": ([body], call) => load(body, call),
  "SCRIPT EXISTS": (shas, { server }) => shas.map((sha) => Number(server.scripts.has(sha.toLowerCase()))),
  "SCRIPT FLUSH": (args, { server }) => {
    if (!/^(A?SYNC)?$/i.test(args.join(" "))) throw error("SCRIPT FLUSH only support SYNC|ASYNC option")
    server.scripts.clear()
    return ok
  },
  // Scripts run to their end before anything else is read.
  "SCRIPT KILL": () => new Refusal("NOTBUSY No scripts in execution right now.")
}
