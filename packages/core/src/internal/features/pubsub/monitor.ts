import * as DateTime from "effect/DateTime"
import type { MonitoredCommand, SubscribeOptions, Subscribing } from "../../model/subscriptions.ts"
import { withExecutor } from "../../engine/index.ts"
import { DecodeFailure } from "../../model/command/command.ts"
import type { Frame } from "./inbox.ts"
import { wordOf } from "./link.ts"
import { open } from "./open.ts"
import { topicOf } from "./topic.ts"

const escapes: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t", a: "\x07", b: "\b" }

/** Valkey 8.1.1 leaves quotes unescaped, so a word ends only at a quote that the next word or the line's end follows. */
const quotedWord = /"([^"\\]*(?:(?:\\.|"(?! "|$))[^"\\]*)*)"/g

const unescaped = (quoted: string): string => {
  const bytes = quoted.replace(/\\(x[\da-f]{2}|.)/g, (_, code: string) =>
    code.length === 3 ? String.fromCharCode(parseInt(code.slice(1), 16)) : (escapes[code] ?? code)
  )
  return Buffer.from(bytes, "latin1").toString()
}

/** A line is `time [database client] "word" "word"…`. */
const read = ([node, line]: Frame): MonitoredCommand => {
  const parts = /^([\d.]+) \[(\d+) (.*?)\] (".*)$/.exec(wordOf(line))
  if (parts === null) throw new DecodeFailure("expected a line of MONITOR")
  const [, seconds, database, client, words] = parts
  return {
    _tag: "Command",
    node: wordOf(node),
    time: DateTime.makeUnsafe(Math.floor(Number(seconds) * 1000)),
    database: Number(database),
    client,
    args: Array.from(words.matchAll(quotedWord), (word) => unescaped(word[1]))
  }
}

export const monitor = (options?: SubscribeOptions): Subscribing<MonitoredCommand> =>
  withExecutor((executor) =>
    open(executor, "MONITOR", { topics: [topicOf("monitor", "")], binary: false, everyPrimary: true, read }, options)
  )
