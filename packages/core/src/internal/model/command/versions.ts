import type { Arguments } from "../../ground/protocol/argument.ts"
import { firstServers } from "./table.generated.ts"
import { specOf } from "./table.ts"
import { wordAt } from "./words.ts"

type NewOptions = readonly [commands: RegExp, from: number, options: RegExp, servers: string]

/** The options that Redis 7.0 lacks: in which commands, from which argument on, and the first servers with them. */
const newOptions: ReadonlyArray<NewOptions> = [
  [/^SET$/, 3, /^IFEQ$/, "Redis 8.4 or Valkey 8.1"],
  [/^SET$/, 3, /^IF(NE|DEQ|DNE)$/, "Redis 8.4"],
  [/^BITOP$/, 1, /^(DIFF1?|ANDOR|ONE)$/, "Redis 8.2"],
  [/^HSCAN$/, 3, /^NOVALUES$/, "Redis 7.4 or Valkey 8.0"],
  [/^HSETEX$/, 2, /^(NX|XX)$/, "Valkey 9.0"],
  [/^ZSCAN$/, 3, /^NOSCORES$/, "Valkey 8.0"],
  [/^Z(REV)?RANK$/, 3, /^WITHSCORE$/, "Redis 7.2 or Valkey 7.2"],
  [/^GEOSEARCH(STORE)?$/, 2, /^BYPOLYGON$/, "Valkey 9.0"],
  [/^XADD$/, 2, /^IDMP(AUTO)?$/, "Redis 8.6"],
  [/^X(ADD|TRIM)$/, 2, /^(KEEPREF|DELREF|ACKED)$/, "Redis 8.2"],
  [/^XREAD$/, 3, /^\+$/, "Redis 7.4 or Valkey 8.0"],
  [/^XREADGROUP$/, 4, /^CLAIM$/, "Redis 8.4"],
  [/^VSIM$/, 4, /^WITHATTRIBS$/, "Redis 8.2"],
  [/^BGSAVE$/, 1, /^CANCEL$/, "Valkey 8.1"],
  [/^SHUTDOWN$/, 1, /^(SAFE|FAILOVER)$/, "Valkey 9.0"],
  [/^CLIENT (KILL|LIST)$/, 2, /^(NAME|IDLE|FLAGS|LIB-NAME|LIB-VER|DB|CAPA|IP|NOT-[A-Z-]+)$/, "Valkey 9.0"],
  [/^CLIENT KILL$/, 2, /^MAXAGE$/, "Redis 7.4 or Valkey 8.0"],
  [/^CLIENT LIST$/, 2, /^(USER|L?ADDR|SKIPME|MAXAGE)$/, "Valkey 8.1"],
  [/^CLUSTER REPLICATE$/, 3, /^ONE$/, "Valkey 9.0"],
  [/^CLUSTER SETSLOT$/, 4, /^TIMEOUT$/, "Valkey 8.0"]
]

const unknownName = /^ERR unknown (sub)?command ['`]([^'`]+)['`](?:\. Try (\S+) HELP)?/i
const notUnderstood = /^ERR (syntax error|unknown argument|wrong number of arg|Invalid stream ID|Invalid CLUSTER)/i

/** Which server the command needs, if this error is what an older one says to it. */
export const versionNeeded = (error: string, args: Arguments): string | undefined => {
  const { name } = specOf(args)
  const unknown = unknownName.exec(error)
  if (unknown !== null) {
    // It may be about one command of several.
    const [, , word, container] = unknown
    const missing = (container === undefined ? word : `${container} ${word}`).toUpperCase()
    const fullName = name.startsWith(`${missing} `) ? name : missing
    return firstServers[fullName] && `${fullName} needs ${firstServers[fullName]}`
  }
  if (!notUnderstood.test(error)) return undefined
  for (const [commands, from, options, servers] of newOptions) {
    const at = commands.test(name)
      ? args.findIndex((_, index) => index >= from && options.test(wordAt(args, index)))
      : -1
    if (at !== -1) return `${name} ${wordAt(args, at)} needs ${servers}`
  }
  return undefined
}
