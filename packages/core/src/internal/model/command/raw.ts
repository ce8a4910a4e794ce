import { type Argument, type Arguments, argumentText, Unencodable } from "../../ground/protocol/argument.ts"
import type { Reply } from "../../ground/protocol/reply.ts"
import { checked } from "./checkedOptions.ts"
import { type Command, CommandImpl } from "./command.ts"
import { untyped } from "./decoders.ts"
import { digest } from "./parts.ts"
import { optionsOf } from "./words.ts"
import type { Spec } from "./spec.ts"
import { specOf } from "./table.ts"

const remedies: ReadonlyArray<readonly [names: ReadonlyArray<string>, remedy: string]> = [
  [["SELECT"], "use the client's `database` option"],
  [["MULTI", "EXEC", "DISCARD"], "use Redis.transaction"],
  [["WATCH", "UNWATCH"], "use Redis.watch"],
  [["SUBSCRIBE", "UNSUBSCRIBE"], "use Redis.subscribe"],
  [["PSUBSCRIBE", "PUNSUBSCRIBE"], "use Redis.psubscribe"],
  [["SSUBSCRIBE", "SUNSUBSCRIBE"], "use Redis.ssubscribe"],
  [["MONITOR"], "use Redis.monitor"],
  [["CLIENT TRACKING", "CLIENT CACHING"], "use Redis.cached"],
  [["AUTH"], "use the client's `username` and `password` options"],
  [["HELLO"], "use the client's `protocol` option"],
  [["RESET", "QUIT"], "close the client's scope instead"],
  [["CLIENT REPLY"], "use Redis.discard to ignore a reply"],
  [["READONLY", "READWRITE"], "use the policy to choose where reads go"],
  [["ASKING", "CLIENT CAPA"], "Cluster.layer and Sentinel.layer follow redirects by themselves"],
  [["SYNC", "PSYNC", "REPLCONF", "CLIENT IMPORT-SOURCE"], "it is for replicas and import tools"],
  [["SCRIPT DEBUG"], "use `redis-cli --ldb` to debug a script"]
]

/** The commands that would change the state of a connection that other fibers share, and what to do instead. */
export const refusedCommands: ReadonlyMap<string, string> = new Map(
  remedies.flatMap(([names, remedy]) => names.map((name) => [name, remedy] as const))
)

/** The arguments, with an `Unencodable` after them if they must not be sent. */
export const guarded = (spec: Spec, args: Arguments): Arguments => {
  const remedy = refusedCommands.get(spec.name)
  if (remedy !== undefined) return [...args, new Unencodable(`it would change a shared connection's state; ${remedy}`)]
  if (spec.name === "SET" && args.length > 4) {
    const options = optionsOf(args, 3, { IFEQ: 1, IFNE: 1, IFDEQ: 1, IFDNE: 1 })
    const at = options.get("IFDEQ") ?? options.get("IFDNE")
    const given = at === undefined ? undefined : digest(argumentText(args[at + 1]))
    if (given instanceof Unencodable) return [...args, given]
  }
  if (spec.name !== "?") return args
  return [...args, new Unencodable("the first argument must be a command's name; pass each word as its own argument")]
}

/** Sends any command. It is routed and classified like a typed one, and its reply is left as it came. */
export interface Raw {
  (name: string, ...args: ReadonlyArray<Argument>): Command<Reply>
  /** Takes any number of arguments. With `bytes`, the strings in the reply are `Uint8Array`s. */
  (args: ReadonlyArray<Argument>, options?: { readonly bytes?: boolean | undefined }): Command<Reply>
  (...args: ReadonlyArray<Argument>): Command<Reply>
}

type RawOptions = { readonly bytes?: boolean | undefined }

const send = (args: Arguments, options?: RawOptions): Command<Reply> => {
  const spec = specOf(args)
  return new CommandImpl(spec, guarded(spec, args), untyped, options?.bytes === true)
}
const rawWithOptions = checked("raw", send, { at: 1, names: ["bytes"], takesIndex: true })

export const raw: Raw = (...given: ReadonlyArray<unknown>): Command<Reply> => {
  const listed = Array.isArray(given[0])
  const args = (listed ? (given[0] as Arguments).slice() : given) as Arguments
  if (listed && given[1] !== undefined) return rawWithOptions(args, given[1] as RawOptions)
  return send(args)
}
