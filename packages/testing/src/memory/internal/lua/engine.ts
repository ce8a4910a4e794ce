import { specOf } from "#core/model"
import { createHash } from "node:crypto"
import { formatDouble } from "../server/doubles.ts"
import type { Args } from "../server/parse.ts"
import { error } from "../server/refusals.ts"
import { type Bytes, type Protocol, Refusal, type Value } from "../server/value.ts"
import { bit, numberArgument } from "./bit.ts"
import { cjson } from "./cjson.ts"
import { cmsgpack } from "./cmsgpack.ts"
import { fromLua, toLua } from "./convert.ts"
import { sandbox } from "./sandbox.ts"
import { struct } from "./struct.ts"
import { list, type LuaValue, Raised, table, type Table, type Vm } from "./vm.ts"

/** What a running script may ask of its server. */
export interface ScriptHost {
  call(argv: Args, protocol: Protocol): Value
  random(): number
}

export const sha1 = (bytes: Bytes): string => createHash("sha1").update(bytes, "latin1").digest("hex")

const failure = (message: string): Raised => new Raised(table({ err: `ERR ${message}` }))

const toArgv = (args: ReadonlyArray<LuaValue>): Args | Refusal => {
  if (args.length === 0) return error("Please specify at least one argument for this redis lib call")
  const argv = args.map((arg) => (typeof arg === "number" ? formatDouble(arg) : arg))
  if (argv.every((arg) => typeof arg === "string")) return argv
  return error("Lua redis lib command arguments must be strings or integers")
}

const replyTable = (args: ReadonlyArray<LuaValue>, build: (text: Bytes) => Table): Table =>
  args.length === 1 && typeof args[0] === "string"
    ? build(args[0])
    : table({ err: "ERR wrong number or type of arguments" })

/** An error of one word has no code, so it gets the general one. */
const errorTable = (text: Bytes): Table => {
  const message = text.replace(/^-/, "").replace(/[\r\n]+$/, "")
  return table({ err: message.includes(" ") ? message : `ERR ${message}` })
}

/** Compiles and runs scripts for every server in the process. A run is synchronous and leaves nothing behind. */
export class LuaEngine {
  private readonly enter: (...args: ReadonlyArray<LuaValue>) => LuaValue
  private script: { readonly host: ScriptHost; protocol: Protocol; seed?: bigint } | undefined

  constructor(vm: Vm) {
    const libraries = table({
      redis: this.redisLibrary(),
      cjson,
      cmsgpack,
      struct,
      bit,
      random: (args) => this.random(args.map((arg) => Math.trunc(numberArgument(arg)))),
      randomseed: ([seed]) => {
        this.script!.seed = (BigInt(numberArgument(seed) >>> 0) << 16n) + 0x330en
        return undefined
      }
    })
    this.enter = vm.define(sandbox, libraries)
  }

  /** Throws a `Refusal` if the body is not Lua. */
  compile(sha: string, body: Bytes): void {
    const problem = this.enter(sha, body.replace(/^#![^\n]*/, ""))
    if (typeof problem === "string") throw error(`Error compiling script (new function): ${problem}`)
  }

  run(sha: string, keys: Args, args: Args, host: ScriptHost): Value {
    const script = (this.script = { host, protocol: 2 as Protocol })
    try {
      const result = this.enter(sha, undefined, list(keys), list(args))
      return fromLua(result, script.protocol)
    } catch (thrown) {
      if (!(thrown instanceof Raised)) throw thrown
      const problem = thrown.value instanceof Map ? thrown.value : table({})
      const [text, line] = [problem.get("text"), problem.get("line")]
      const where = typeof line === "number" ? ` script: ${sha}, on @user_script:${line}.` : ""
      return typeof text === "string" ? new Refusal(text + where) : error("the script ran out of memory or stack")
    } finally {
      this.script = undefined
    }
  }

  private command(args: ReadonlyArray<LuaValue>, raise: boolean): LuaValue {
    const { host, protocol } = this.script!
    const argv = toArgv(args)
    const reply = argv instanceof Refusal ? argv : host.call(argv, protocol)
    if (raise && reply instanceof Refusal) throw new Raised(toLua(reply, protocol))
    return toLua(reply, protocol)
  }

  /** Once seeded, the sequence of `lrand48`, as on the server. */
  private random(bounds: ReadonlyArray<number>): number {
    const script = this.script!
    if (script.seed !== undefined) script.seed = BigInt.asUintN(48, script.seed * 0x5deece66dn + 11n)
    const fraction = script.seed === undefined ? script.host.random() : Number(script.seed >> 17n) / (2 ** 31 - 1)
    if (bounds.length === 0) return fraction
    const [low, high] = bounds.length === 1 ? [1, bounds[0]] : bounds
    if (low > high) throw new Raised(`bad argument #${bounds.length} to 'random' (interval is empty)`)
    return Math.floor(fraction * (high - low + 1)) + low
  }

  private redisLibrary(): Table {
    return table({
      call: (args) => this.command(args, true),
      pcall: (args) => this.command(args, false),
      setresp: (args) => {
        if (args.length !== 1) throw failure("redis.setresp() requires one argument.")
        const protocol = typeof args[0] === "string" ? Number(args[0]) : args[0]
        if (protocol !== 2 && protocol !== 3) throw failure("RESP version must be 2 or 3.")
        this.script!.protocol = protocol
        return undefined
      },
      error_reply: (args) => replyTable(args, errorTable),
      status_reply: (args) => replyTable(args, (text) => table({ ok: text })),
      sha1hex: (args) => {
        if (args.length !== 1) throw failure("wrong number of arguments")
        return sha1(typeof args[0] === "string" || typeof args[0] === "number" ? String(args[0]) : "")
      },
      // Every user may run every command.
      acl_check_cmd: (args) => {
        const argv = toArgv(args)
        if (argv instanceof Refusal) throw new Raised(toLua(argv, 2))
        if (!specOf(argv).known) throw failure("Invalid command passed to redis.acl_check_cmd()")
        return true
      },
      replicate_commands: () => true,
      set_repl: () => {
        throw failure("redis.set_repl is not supported in memory")
      },
      // The server has no log.
      log: () => undefined,
      LOG_DEBUG: 0,
      LOG_VERBOSE: 1,
      LOG_NOTICE: 2,
      LOG_WARNING: 3
    })
  }
}
