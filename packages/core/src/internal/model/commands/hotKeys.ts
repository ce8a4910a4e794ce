import type * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import type { Option } from "effect/Option"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { atLeastOne, counted, keyword, option, wholeSeconds } from "../command/parts.ts"
import type { DurationInput } from "../policy/model.ts"
import type { OneOrMany, Types } from "./types.ts"

/** What `hotkeysStart` measures. */
export interface HotkeysOptions {
  /** Default: both. */
  readonly metrics?: OneOrMany<"cpu" | "net"> | undefined
  /** How many keys to keep for each metric. */
  readonly count?: number | undefined
  /** Default: until `hotkeysStop`. */
  readonly duration?: DurationInput | undefined
  /** Looks at one command in so many. */
  readonly sample?: number | undefined
  /** On a cluster node, only these slots. */
  readonly slots?: ReadonlyArray<number> | undefined
}

/** The keys that cost the most, the worst first. They come as they are stored, key prefix and all. */
export interface HotkeysReport {
  readonly active: boolean
  readonly sampleRatio: number
  readonly startedAt: DateTime.Utc
  readonly duration: Duration.Duration
  readonly byCpu: ReadonlyArray<{ readonly key: string; readonly time: Duration.Duration }>
  readonly byNet: ReadonlyArray<{ readonly key: string; readonly bytes: number }>
}

/** Commands that find one server's busiest keys. Redis 8.6. */
export interface HotkeysCommands {
  /** What the running or the last measurement found. */
  hotkeysGet(): Command<Option<HotkeysReport>>
  /** Forgets the last measurement. Fails while one is running. */
  hotkeysReset(): Command<void>
  /** Starts measuring. Fails while a measurement is running. */
  hotkeysStart(options?: HotkeysOptions): Command<void>
  /** Stops measuring, and says whether it was. */
  hotkeysStop(): Command<boolean>
}

const report: D.Decoder<HotkeysReport> = D.map(
  D.struct({
    trackingActive: D.boolean,
    sampleRatio: D.integer,
    collectionStartTimeUnixMs: D.instant(1),
    collectionDurationMs: D.duration(1),
    byCpuTimeUs: D.pairs(D.text, D.bigint),
    byNetBytes: D.pairs(D.text, D.integer)
  }),
  (found) => ({
    active: found.trackingActive,
    sampleRatio: found.sampleRatio,
    startedAt: found.collectionStartTimeUnixMs,
    duration: found.collectionDurationMs,
    byCpu: found.byCpuTimeUs.map(([key, micros]) => ({ key, time: Duration.micros(micros) })),
    byNet: found.byNetBytes.map(([key, bytes]) => ({ key, bytes }))
  })
)

const onlyReport = D.option((reply) => report(D.items(reply)[0] ?? null))

export const makeHotkeys = <T extends Types>({ command }: Codecs<T>): HotkeysCommands => ({
  hotkeysGet: () => command("HOTKEYS GET", [], onlyReport),
  hotkeysReset: () => command("HOTKEYS RESET", [], D.ok),
  hotkeysStart: ({ metrics = ["cpu", "net"], count, duration, sample, slots } = {}) => {
    const parts = [
      ["METRICS", atLeastOne(counted([metrics].flat().map(keyword)), "metric")],
      option("COUNT", count),
      option("DURATION", duration, wholeSeconds),
      option("SAMPLE", sample),
      option("SLOTS", slots && atLeastOne(counted(slots), "slot"))
    ]
    return command("HOTKEYS START", parts, D.ok)
  },
  hotkeysStop: () => command("HOTKEYS STOP", [], D.present)
})
