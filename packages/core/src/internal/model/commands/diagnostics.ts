import type * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import type { Option } from "effect/Option"
import { flattened, optionalText, report, texts } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { option, orReply, overloaded } from "../command/parts.ts"
import type { Many, Types } from "./types.ts"

/** A command that one of the server's logs recorded. */
export interface LoggedCommand {
  readonly id: number
  readonly time: DateTime.Utc
  /** The name and the arguments, which the server cuts short when they are long. */
  readonly args: ReadonlyArray<string>
  /** The client's `host:port`. */
  readonly addr: string
  readonly clientName: Option<string>
}

/** A command that took long. */
export interface SlowCommand extends LoggedCommand {
  readonly duration: Duration.Duration
}

/** A command with a large request or reply. */
export interface LargeCommand extends LoggedCommand {
  readonly bytes: number
}

/** Valkey's logs of commands. */
export type CommandLog = "slow" | "large-request" | "large-reply"

/** A latency spike. */
export interface LatencySample {
  readonly time: DateTime.Utc
  readonly latency: Duration.Duration
}

/** The latest spike of one kind, and the worst so far. */
export interface LatencyEvent extends LatencySample {
  readonly event: string
  readonly max: Duration.Duration
}

/** How long one command's calls took. */
export interface LatencyHistogram {
  readonly calls: number
  /** Cumulative: each counts the calls that took at most that long. */
  readonly buckets: ReadonlyArray<{ readonly upTo: Duration.Duration; readonly calls: number }>
}

/** Commands that report on a server's state, speed and memory. */
export interface DiagnosticCommands<T extends Types> {
  /** The newest entries of a log, 10 by default, or all for a `count` of -1. Valkey only. */
  commandlogGet(log: "slow", options?: { readonly count?: number | undefined }): Command<ReadonlyArray<SlowCommand>>
  commandlogGet(
    log: "large-request" | "large-reply",
    options?: { readonly count?: number | undefined }
  ): Command<ReadonlyArray<LargeCommand>>
  /** How many entries a log has. Valkey only. */
  commandlogLen(log: CommandLog): Command<number>
  /** Empties a log. Valkey only. */
  commandlogReset(log: CommandLog): Command<void>
  /**
   * The fields of some sections, or of the default ones, under the server's names. A field that repeats, such as
   * `module`, has a line for each value.
   *
   * @example
   * const { role, connected_slaves } = yield* Redis.info("replication")
   */
  info(...sections: Many<string>): Command<Readonly<Record<string, string>>>
  /** Advice on latency, as prose. */
  latencyDoctor(): Command<string>
  /** An event's spikes, drawn in text. Fails if there are none. */
  latencyGraph(event: string): Command<string>
  /** The latency of some commands, or of all that have run, by lower-case name. */
  latencyHistogram(...commands: Many<string>): Command<Readonly<Record<string, LatencyHistogram>>>
  /** An event's spikes. They are recorded only with `latency-monitor-threshold` set. */
  latencyHistory(event: string): Command<ReadonlyArray<LatencySample>>
  /** The latest spike of each event. */
  latencyLatest(): Command<ReadonlyArray<LatencyEvent>>
  /** Forgets the spikes of some events, or with no argument of all, and gives how many events had any. */
  latencyReset(...events: Many<string>): Command<number>
  /** Advice on memory, as prose. */
  memoryDoctor(): Command<string>
  /** The allocator's own report. */
  memoryMallocStats(): Command<string>
  /** Asks the allocator to give unused pages back. */
  memoryPurge(): Command<void>
  /** Figures under the server's names, such as `peak.allocated` and `db.0.overhead.hashtable.main`. */
  memoryStats(): Command<Readonly<Record<string, number>>>
  /** The bytes that a key takes, estimated from `samples` of its elements: 5 by default, or all for 0. */
  memoryUsage(key: T["keyIn"], options?: { readonly samples?: number | undefined }): Command<Option<number>>
  /** The newest slow commands, 10 by default, or all for a `count` of -1. */
  slowlogGet(options?: { readonly count?: number | undefined }): Command<ReadonlyArray<SlowCommand>>
  /** How many entries the slow log has. */
  slowlogLen(): Command<number>
  /** Empties the slow log. */
  slowlogReset(): Command<void>
}

const microseconds: D.Decoder<Duration.Duration> = (reply) => Duration.micros(D.bigint(reply))
const time = D.instant(1000)
const caller = { args: texts, addr: D.text, clientName: optionalText }
const slowCommands = D.array(D.positional({ id: D.integer, time, duration: microseconds, ...caller }))
const largeCommands = D.array(D.positional({ id: D.integer, time, bytes: D.integer, ...caller }))
const sample = { time, latency: D.duration(1) }

const histogram: D.Decoder<LatencyHistogram> = D.map(
  D.struct({ calls: D.integer, histogramUsec: D.pairs(microseconds, D.integer) }),
  ({ calls, histogramUsec }) => ({ calls, buckets: histogramUsec.map(([upTo, calls]) => ({ upTo, calls })) })
)

/** A nested map's names follow its own, after a dot. */
const figures: D.Decoder<ReadonlyArray<readonly [string, number]>> = (reply) =>
  D.pairs(
    D.text,
    D.untyped
  )(reply).flatMap(([name, value]) =>
    Array.isArray(value)
      ? figures(value).map(([inner, figure]) => [`${name}.${inner}`, figure] as const)
      : [[name, D.at(name, D.double, value)] as const]
  )

export const makeDiagnostics = <T extends Types>({ command, key: K }: Codecs<T>): DiagnosticCommands<T> => ({
  commandlogGet: overloaded((log: CommandLog, options?: { readonly count?: number }) =>
    command<unknown>("COMMANDLOG GET", [options?.count ?? 10, log], log === "slow" ? slowCommands : largeCommands)
  ),
  commandlogLen: (log) => command("COMMANDLOG LEN", [log], D.integer),
  commandlogReset: (log) => command("COMMANDLOG RESET", [log], D.ok),
  info: (...sections) => command("INFO", sections, report),
  latencyDoctor: () => command("LATENCY DOCTOR", [], D.text),
  latencyGraph: (event) => command("LATENCY GRAPH", [event], D.text),
  latencyHistogram: (...commands) => command("LATENCY HISTOGRAM", commands, D.record(histogram)),
  latencyHistory: (event) => command("LATENCY HISTORY", [event], D.array(D.positional(sample))),
  latencyLatest: () =>
    command("LATENCY LATEST", [], D.array(D.positional({ event: D.text, ...sample, max: D.duration(1) }))),
  // An empty array names no event, so it must not reset them all.
  latencyReset: (...events) =>
    command("LATENCY RESET", [events.length === 0 ? [] : orReply(flattened(events), 0)], D.integer),
  memoryDoctor: () => command("MEMORY DOCTOR", [], D.text),
  memoryMallocStats: () => command("MEMORY MALLOC-STATS", [], D.text),
  memoryPurge: () => command("MEMORY PURGE", [], D.ok),
  memoryStats: () => command("MEMORY STATS", [], (reply) => Object.fromEntries(figures(reply))),
  memoryUsage: (key, options) =>
    command("MEMORY USAGE", [K.one(key), option("SAMPLES", options?.samples)], D.option(D.integer)),
  slowlogGet: (options) => command("SLOWLOG GET", [options?.count ?? []], slowCommands),
  slowlogLen: () => command("SLOWLOG LEN", [], D.integer),
  slowlogReset: () => command("SLOWLOG RESET", [], D.ok)
})
