import type * as Duration from "effect/Duration"
import type { Option } from "effect/Option"
import { flattened, type FlushOptions, flushMode, texts } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { binaryCommand, flag, keyword, option, orReply } from "../command/parts.ts"
import type { Argument } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import type { Many, Types } from "./types.ts"

/** What a script or a function is called with. Name every key that it touches: routing and the key prefix go by them. */
export interface ScriptInput<Key> {
  readonly keys?: ReadonlyArray<Key> | undefined
  readonly args?: ReadonlyArray<Argument> | undefined
}

/** A loaded library of functions. */
export interface FunctionLibrary {
  readonly libraryName: string
  readonly engine: string
  readonly functions: ReadonlyArray<{
    readonly name: string
    readonly description: Option<string>
    readonly flags: ReadonlyArray<string>
  }>
  /** Given with `withCode`. */
  readonly libraryCode: Option<string>
}

/** What the function engines hold and do. */
export interface FunctionStats {
  readonly runningScript: Option<{
    readonly name: string
    readonly command: ReadonlyArray<string>
    readonly duration: Duration.Duration
  }>
  readonly engines: Readonly<Record<string, { readonly librariesCount: number; readonly functionsCount: number }>>
}

/** Commands on scripts and functions. The `Script` module types their keys, arguments and results. */
export interface ScriptingCommands<T extends Types> {
  /** Runs Lua source, and leaves the reply as it came. */
  eval(source: string, input?: ScriptInput<T["keyIn"]>): Command<Reply>
  /** As `eval`, but the script cannot write, so it may be sent again and a replica may serve it. */
  eval_ro(source: string, input?: ScriptInput<T["keyIn"]>): Command<Reply>
  /** Runs a cached script, and fails with NOSCRIPT if the server lacks it, unless this client loaded it. */
  evalsha(sha: string, input?: ScriptInput<T["keyIn"]>): Command<Reply>
  /** As `evalsha`, but the script cannot write. */
  evalsha_ro(sha: string, input?: ScriptInput<T["keyIn"]>): Command<Reply>
  /** Calls a function of a loaded library, and leaves the reply as it came. */
  fcall(name: string, input?: ScriptInput<T["keyIn"]>): Command<Reply>
  /** As `fcall`, for a function with the `no-writes` flag. */
  fcall_ro(name: string, input?: ScriptInput<T["keyIn"]>): Command<Reply>
  /** Deletes a library. Fails if it is absent. */
  functionDelete(library: string): Command<void>
  /** Every library in the server's own format, for `functionRestore`. */
  functionDump(): Command<Uint8Array>
  /** Deletes every library. */
  functionFlush(options?: FlushOptions): Command<void>
  /** Stops the running function, unless it has written. */
  functionKill(): Command<void>
  /** The libraries, or those whose name matches a glob pattern. */
  functionList(options?: {
    readonly match?: string | undefined
    readonly withCode?: boolean | undefined
  }): Command<ReadonlyArray<FunctionLibrary>>
  /** Loads a library, and gives its name. Without `replace`, it fails if that name is taken. */
  functionLoad(source: string, options?: { readonly replace?: boolean | undefined }): Command<string>
  /** Loads what `functionDump` gave. The default policy, `append`, fails if a name is taken. */
  functionRestore(
    dump: Uint8Array,
    options?: { readonly policy?: "append" | "replace" | "flush" | undefined }
  ): Command<void>
  /** The running function, and how many each engine has. */
  functionStats(): Command<FunctionStats>
  /** Whether each script is cached. */
  scriptExists(...shas: Many<string>): Command<ReadonlyArray<boolean>>
  /** Empties the script cache. */
  scriptFlush(options?: FlushOptions): Command<void>
  /** Stops the running script, unless it has written. */
  scriptKill(): Command<void>
  /** Caches a script, and gives its SHA-1. */
  scriptLoad(source: string): Command<string>
  /** The source of a cached script. Valkey only. */
  scriptShow(sha: string): Command<string>
}

const library: D.Decoder<FunctionLibrary> = D.struct({
  libraryName: D.text,
  engine: D.text,
  functions: D.array(D.struct({ name: D.text, description: D.option(D.text), flags: texts })),
  libraryCode: D.option(D.text)
})

const running = D.map(
  D.struct({ name: D.text, command: texts, durationMs: D.duration(1) }),
  ({ durationMs, ...call }) => ({ ...call, duration: durationMs })
)

const stats: D.Decoder<FunctionStats> = D.struct({
  runningScript: D.option(running),
  engines: D.record(D.struct({ librariesCount: D.integer, functionsCount: D.integer }))
})

export const makeScripting = <T extends Types>({ command, key: K }: Codecs<T>): ScriptingCommands<T> => {
  const call =
    (name: string) =>
    (script: string, input: ScriptInput<T["keyIn"]> = {}) => {
      const keys = K.many(input.keys ?? [])
      const parts = [script, keys.length, keys, input.args ?? []]
      return command(name, parts, D.untyped)
    }
  return {
    eval: call("EVAL"),
    eval_ro: call("EVAL_RO"),
    evalsha: call("EVALSHA"),
    evalsha_ro: call("EVALSHA_RO"),
    fcall: call("FCALL"),
    fcall_ro: call("FCALL_RO"),
    functionDelete: (name) => command("FUNCTION DELETE", [name], D.ok),
    functionDump: () => binaryCommand("FUNCTION DUMP", [], D.bytes),
    functionFlush: (options) => command("FUNCTION FLUSH", [flushMode(options)], D.ok),
    functionKill: () => command("FUNCTION KILL", [], D.ok),
    functionList: ({ match, withCode } = {}) =>
      command("FUNCTION LIST", [option("LIBRARYNAME", match), flag("WITHCODE", withCode)], D.array(library)),
    functionLoad: (source, options) => command("FUNCTION LOAD", [flag("REPLACE", options?.replace), source], D.text),
    functionRestore: (dump, { policy } = {}) =>
      command("FUNCTION RESTORE", [dump, policy === undefined ? [] : keyword(policy)], D.ok),
    functionStats: () => command("FUNCTION STATS", [], stats),
    scriptExists: (...shas) => command("SCRIPT EXISTS", [orReply(flattened(shas), [])], D.array(D.boolean)),
    scriptFlush: (options) => command("SCRIPT FLUSH", [flushMode(options)], D.ok),
    scriptKill: () => command("SCRIPT KILL", [], D.ok),
    scriptLoad: (source) => command("SCRIPT LOAD", [source], D.text),
    scriptShow: (sha) => command("SCRIPT SHOW", [sha], D.text)
  }
}
