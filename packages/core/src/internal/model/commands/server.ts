import * as DateTime from "effect/DateTime"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as References from "effect/References"
import { flattened, type FlushOptions, flushMode, optionalText, roleName, texts } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import { type Command, implOf } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { flag, millis, option, orReply, type Part } from "../command/parts.ts"
import { type Argument, Unencodable } from "../../ground/protocol/argument.ts"
import { type DiagnosticCommands, makeDiagnostics } from "./diagnostics.ts"
import { type HotkeysCommands, makeHotkeys } from "./hotKeys.ts"
import { type IntrospectionCommands, makeIntrospection } from "./introspection.ts"
import type { Exclusive, Many, Types } from "./types.ts"
import type { DurationInput } from "../policy/model.ts"

/** Where a server listens. */
export interface ServerAddress {
  readonly host: string
  readonly port: number
}

/** Settings to change, by name. A boolean is sent as `yes` or `no`. */
export type ConfigChanges = Readonly<Record<string, string | number | bigint | boolean | Redacted.Redacted<string>>>

const secretSettings = [
  "requirepass",
  "masterauth",
  "primaryauth",
  "tls-key-file-pass",
  "tls-client-key-file-pass"
] as const

/** Settings by name. They are strings, except the passwords. */
export type ConfigValues = Readonly<Record<string, string>> & {
  readonly [Name in (typeof secretSettings)[number]]?: Redacted.Redacted<string>
}

/** A server's part in replication. Offsets count bytes of the replication stream. */
export type Role =
  | {
      readonly role: "primary"
      readonly offset: number
      readonly replicas: ReadonlyArray<ServerAddress & { readonly offset: number }>
    }
  | {
      readonly role: "replica"
      readonly primary: ServerAddress
      /** Such as `connecting`, `sync` or `connected`. */
      readonly state: string
      /** -1 until it is connected. */
      readonly offset: number
    }
  | { readonly role: "sentinel"; readonly primaries: ReadonlyArray<string> }

/** A loaded server module. */
export interface ServerModule {
  readonly name: string
  readonly version: number
  /** `None` for one that is built in. */
  readonly path: Option.Option<string>
  readonly args: ReadonlyArray<string>
}

/** Either the options, or `abort` alone. */
type OrAbort<Options> =
  | (Options & { readonly abort?: undefined })
  | ({ readonly abort: true } & { readonly [Name in keyof Options]?: undefined })

/** `force` goes ahead at the timeout though the replica lags, so it needs `to` and `timeout`. */
export type FailoverOptions = OrAbort<
  | { readonly to?: ServerAddress | undefined; readonly timeout?: DurationInput | undefined; readonly force?: false }
  | { readonly to: ServerAddress; readonly timeout: DurationInput; readonly force: boolean }
>

/** How to shut down. `abort` cancels a shutdown that is waiting for replicas. */
export type ShutdownOptions = OrAbort<{
  /** Whether to save a snapshot first. Default: only if save points are set. */
  readonly save?: boolean | undefined
  /** Does not wait for lagging replicas. */
  readonly now?: boolean | undefined
  /** Exits even if saving fails. */
  readonly force?: boolean | undefined
  /** Refuses if that is unsafe, as for a primary that serves slots. Valkey 9.0. */
  readonly safe?: boolean | undefined
  /** A cluster's primary first hands over to a replica. Valkey 9.0. */
  readonly failover?: boolean | undefined
}>

/** Commands on a whole server. The key prefix does not narrow them. */
export interface ServerCommands<T extends Types> extends DiagnosticCommands<T>, HotkeysCommands, IntrospectionCommands {
  /** Rewrites the append-only file in the background, now or after the running save. */
  bgrewriteaof(): Command<"started" | "scheduled">
  /** Saves a snapshot in the background. `schedule` waits its turn behind a rewrite; `cancel` is Valkey's. */
  bgsave(options?: Exclusive<{ schedule: boolean; cancel: boolean }>): Command<"started" | "scheduled" | "cancelled">
  /** The settings that match any of the glob patterns. */
  configGet(...patterns: Many<string>): Command<ConfigValues>
  /** Zeroes the counters of `info`. */
  configResetstat(): Command<void>
  /** Writes the settings in force to the configuration file. */
  configRewrite(): Command<void>
  /** Changes settings, all or none. */
  configSet(changes: ConfigChanges): Command<void>
  /** How many keys the database has, with or without the key prefix. */
  dbsize(): Command<number>
  /** Starts handing the primary's role to a replica, and returns before that is done. A cluster has `clusterFailover`. */
  failover(options?: FailoverOptions): Command<void>
  /** Deletes every key of every database, with or without the key prefix. */
  flushall(options?: FlushOptions): Command<void>
  /** Deletes every key of the database, with or without the key prefix. */
  flushdb(options?: FlushOptions): Command<void>
  /** When the last snapshot was saved. */
  lastsave(): Command<DateTime.Utc>
  /** A piece of generative art, and the server's version. */
  lolwut(options?: { readonly version?: number | undefined }): Command<string>
  /** The loaded modules. */
  moduleList(): Command<ReadonlyArray<ServerModule>>
  /** Loads a module from a path on the server. Needs `enable-module-command`. */
  moduleLoad(path: string, options?: { readonly args?: ReadonlyArray<Argument> | undefined }): Command<void>
  /** As `moduleLoad`, with the module's settings. */
  moduleLoadex(
    path: string,
    options?: { readonly config?: ConfigChanges | undefined; readonly args?: ReadonlyArray<Argument> | undefined }
  ): Command<void>
  /** Unloads a module. */
  moduleUnload(name: string): Command<void>
  /** Makes the server a replica, which drops its data. `"no one"` makes it a primary again. */
  replicaof(primary: ServerAddress | "no one"): Command<void>
  /** The server's part in replication. */
  role(): Command<Role>
  /** Saves a snapshot, and holds up the server meanwhile: prefer `bgsave`. */
  save(): Command<void>
  /**
   * Stops the server, and succeeds when it hangs up. Raise the attempt timeout if it has much to save or replicas to
   * wait for.
   */
  shutdown(options?: ShutdownOptions): Command<void>
  /** The older name of `replicaof`. */
  slaveof(primary: ServerAddress | "no one"): Command<void>
  /** Exchanges the contents of two databases. */
  swapdb(first: number, second: number): Command<void>
  /** The server's clock, and the same in microseconds. */
  time(): Command<{ readonly time: DateTime.Utc; readonly epochMicros: number }>
}

const changeParts = (changes: ConfigChanges = {}): ReadonlyArray<Part> =>
  Object.entries(changes).map(([name, value]) => [name, typeof value === "boolean" ? (value ? "yes" : "no") : value])

const configValues: D.Decoder<ConfigValues> = (reply) => {
  const values = D.record(D.text)(reply)
  const secrets = Object.entries(values).filter(([name]) =>
    secretSettings.some((secret) => secret === name.toLowerCase())
  )
  return {
    ...values,
    ...Object.fromEntries(secrets.map(([name, value]) => [name, Redacted.make(value)]))
  } as ConfigValues
}

const progress: D.Decoder<"started" | "scheduled"> = (reply) =>
  D.text(reply).endsWith("scheduled") ? "scheduled" : "started"

const address = { host: D.text, port: D.integer }
const asPrimary = D.positional({
  offset: D.integer,
  replicas: D.array(D.positional({ ...address, offset: D.integer }))
})
const asReplica = D.positional({ ...address, state: D.text, offset: D.integer })

const role: D.Decoder<Role> = (reply) => {
  const [name = null, ...rest] = D.items(reply)
  if (D.text(name) === "sentinel") return { role: "sentinel", primaries: texts(rest[0] ?? null) }
  if (roleName(name) === "primary") return { role: "primary", ...asPrimary(rest) }
  const { state, offset, ...primary } = asReplica(rest)
  return { role: "replica", primary, state, offset }
}

const serverModule: D.Decoder<ServerModule> = D.map(
  D.struct({ name: D.text, ver: D.integer, path: optionalText, args: texts }),
  // Valkey gives the name of a module that is built in as its path.
  ({ ver, path, ...rest }) => ({ ...rest, version: ver, path: Option.filter(path, (text) => text !== rest.name) })
)

const clock = D.map(D.positional({ seconds: D.integer, micros: D.integer }), ({ seconds, micros }) => ({
  time: DateTime.makeUnsafe(seconds * 1000 + Math.floor(micros / 1000)),
  epochMicros: seconds * 1_000_000 + micros
}))

/** For a command whose only sign of success is that the server closes the connection. */
const untilHangUp = (command: Command<void>): Command<void> =>
  implOf(command).with({
    traits: {
      run: (executor) =>
        executor.run(command).pipe(
          // The hang-up is no failure to warn of.
          Effect.provideService(References.MinimumLogLevel, "Error"),
          Effect.catchIf(
            (error) => error.reason._tag === "ConnectionLost" && error.outcome === "Unknown",
            () => Effect.void
          )
        )
    }
  })

export const makeServer = <T extends Types>(codecs: Codecs<T>): ServerCommands<T> => {
  const { command } = codecs
  const follow = (name: string) => (primary: ServerAddress | "no one") =>
    command(name, primary === "no one" ? ["NO", "ONE"] : [primary?.host, primary?.port], D.ok)
  return {
    ...makeDiagnostics(codecs),
    ...makeHotkeys(codecs),
    ...makeIntrospection(codecs),
    bgrewriteaof: () => command("BGREWRITEAOF", [], progress),
    bgsave: ({ schedule, cancel } = {}) =>
      command("BGSAVE", [flag("SCHEDULE", schedule), flag("CANCEL", cancel)], (reply) =>
        cancel ? "cancelled" : progress(reply)
      ),
    configGet: (...patterns) => command("CONFIG GET", [orReply(flattened(patterns), [])], configValues),
    configResetstat: () => command("CONFIG RESETSTAT", [], D.ok),
    configRewrite: () => command("CONFIG REWRITE", [], D.ok),
    configSet: (changes) => {
      const named = typeof changes === "object" && changes !== null
      const parts = named ? orReply(changeParts(changes), "OK") : new Unencodable("the changes must be a record")
      return command("CONFIG SET", [parts], D.ok)
    },
    dbsize: () => command("DBSIZE", [], D.integer),
    failover: (options = {}) => {
      const { to, force, timeout, abort } = options
      const parts = [option("TO", to && [to.host, to.port]), flag("FORCE", force), option("TIMEOUT", timeout, millis)]
      return command("FAILOVER", [parts, flag("ABORT", abort)], D.ok)
    },
    flushall: (options) => command("FLUSHALL", [flushMode(options)], D.ok),
    flushdb: (options) => command("FLUSHDB", [flushMode(options)], D.ok),
    lastsave: () => command("LASTSAVE", [], D.instant(1000)),
    lolwut: (options) => command("LOLWUT", [option("VERSION", options?.version)], D.text),
    moduleList: () => command("MODULE LIST", [], D.array(serverModule)),
    moduleLoad: (path, options) => command("MODULE LOAD", [path, options?.args ?? []], D.ok),
    moduleLoadex: (path, { config, args = [] } = {}) => {
      const settings = changeParts(config).map((change) => ["CONFIG", change])
      return command("MODULE LOADEX", [path, settings, flag("ARGS", args.length > 0), args], D.ok)
    },
    moduleUnload: (name) => command("MODULE UNLOAD", [name], D.ok),
    replicaof: follow("REPLICAOF"),
    role: () => command("ROLE", [], role),
    save: () => command("SAVE", [], D.ok),
    shutdown: (options = {}) => {
      const { save, now, force, safe, failover, abort } = options
      const flags = [flag("SAVE", save), flag("NOSAVE", save === false), flag("NOW", now), flag("FORCE", force)]
      const parts = [flags, flag("SAFE", safe), flag("FAILOVER", failover), flag("ABORT", abort)]
      const shutdown = command("SHUTDOWN", parts, D.ok)
      return abort ? shutdown : untilHangUp(shutdown)
    },
    slaveof: follow("SLAVEOF"),
    swapdb: (first, second) => command("SWAPDB", [first, second], D.ok),
    time: () => command("TIME", [], clock)
  }
}
