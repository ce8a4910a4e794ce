import { keysOf, slotOfKey } from "../cluster/member.ts"
import { type ScriptHost, sha1 } from "../lua/engine.ts"
import type { Call, Handler, Handlers } from "../server/call.ts"
import { mayReplicate } from "../server/checks.ts"
import { type Args, integer } from "../server/parse.ts"
import { error, fullName, noReplicas, outOfMemory, readOnly } from "../server/refusals.ts"
import type { Request } from "../server/request.ts"
import { flagsOf } from "../server/shebang.ts"
import { type Bytes, ok, Refusal } from "../server/value.ts"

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

/** How a cluster node's refusal of a command reads when a script has sent it. */
const fromCluster = ({ text }: Refusal, { spec }: Request): Refusal => {
  const name = fullName(spec.name)
  const wordings: Readonly<Record<string, string>> = {
    CLUSTERDOWN: "Script attempted to access a key while the cluster is down",
    CROSSSLOT: `Command '${name}' in script attempted to access keys that don't hash to the same slot`,
    TRYAGAIN: `Unable to execute command '${name}' in script because undeclared keys were accessed during rehashing of the slot`
  }
  return error(wordings[text.split(" ")[0]] ?? "Script attempted to access a non local key in a cluster node")
}

const hostFor = (call: Call, declaredKeys: Args, flags: ReadonlySet<string> | undefined): ScriptHost => {
  const { server, session } = call
  const mayWrite = !call.name.endsWith("_RO") && !flags?.has("no-writes")
  const keepsToOneSlot = server.cluster !== undefined && flags?.has("allow-cross-slot-keys") === false
  let firstKey = declaredKeys.at(0)
  let hasWritten = false

  const objection = (request: Request): Refusal | undefined => {
    const writes = request.spec.flags.has("write")
    if (!mayWrite && mayReplicate(request)) return error("Write commands are not allowed from read-only scripts.")
    // Once a script has written it must be let finish.
    if (!hasWritten) {
      if (writes && server.isReplica) return readOnly
      if (writes && server.replication.lacksReplicas) return noReplicas
      if (server.eviction.isFull && request.spec.flags.has("denyoom") && !flags?.has("allow-oom")) return outOfMemory
    }
    hasWritten ||= writes
    const redirect = server.cluster?.redirect(session, [request], writes)
    if (redirect !== undefined) return fromCluster(redirect, request)
    const key = keepsToOneSlot ? keysOf(request).at(0) : undefined
    if (key === undefined || slotOfKey(key) === slotOfKey((firstKey ??= key))) return undefined
    return error("Script attempted to access keys that do not hash to the same slot")
  }

  return {
    random: () => server.world.random(),
    call(argv, protocol) {
      const request = findCommand(call, argv)
      if (request instanceof Refusal) return request
      return objection(request) ?? server.run(session, request, "script", protocol)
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
  const keys = rest.slice(0, length)
  // SELECT inside a script ends with it.
  const { database } = session
  const reply = server.world.lua.run(sha, keys, rest.slice(length), hostFor(call, keys, flags))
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
