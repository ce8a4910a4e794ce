import { type Arguments, argumentText } from "../../ground/protocol/argument.ts"
import type { RetryClass, Spec } from "./spec.ts"
import { numberAt, optionsOf, sortOperands, wordAt } from "./words.ts"

// A write is `unsafe` unless it is named here. Some are left out though a second run changes nothing:
// - RENAME, XGROUP CREATE, XADD with an id: the second run answers with an error, which would hide the first's success.
// - FLUSHALL and the other flushes, CLIENT UNPAUSE: the second run would undo whatever anyone did in between.
// - LSET: another client's push moves the index, and the second run would overwrite a second element.
// - XGROUP SETID: the second run would hand out again the entries that other consumers have taken in between.
// - WAIT, WAITAOF: on a new connection they would vouch for none of the caller's writes.
// LTRIM and XTRIM count positions too, but name what to keep: after a push they leave what one later run would.
// A relative TTL that starts again a little later counts as the same state.

const names = (list: string): ReadonlySet<string> => new Set(list.split(/,\s*/))

/** They change nothing, but the server flags only commands that read keys as `readonly`. */
const keylessReads = names(`ACL CAT, ACL DRYRUN, ACL GENPASS, ACL GETUSER, ACL LIST, ACL USERS, ACL WHOAMI,
  CLIENT GETNAME, CLIENT GETREDIR, CLIENT ID, CLIENT INFO, CLIENT LIST, CLIENT TRACKINGINFO,
  CLUSTER COUNT-FAILURE-REPORTS, CLUSTER COUNTKEYSINSLOT, CLUSTER GETKEYSINSLOT, CLUSTER GETSLOTMIGRATIONS,
  CLUSTER INFO, CLUSTER KEYSLOT, CLUSTER LINKS, CLUSTER MYID, CLUSTER MYSHARDID, CLUSTER NODES, CLUSTER REPLICAS,
  CLUSTER SHARDS, CLUSTER SLAVES, CLUSTER SLOT-STATS, CLUSTER SLOTS, COMMAND, COMMAND COUNT, COMMAND DOCS,
  COMMAND GETKEYS, COMMAND GETKEYSANDFLAGS, COMMAND INFO, COMMAND LIST, COMMANDLOG GET, COMMANDLOG LEN, CONFIG GET,
  ECHO, FUNCTION DUMP, FUNCTION LIST, FUNCTION STATS, HOTKEYS GET, INFO, LASTSAVE, LATENCY DOCTOR, LATENCY GRAPH,
  LATENCY HISTOGRAM, LATENCY HISTORY, LATENCY LATEST, MEMORY DOCTOR, MEMORY MALLOC-STATS, MEMORY STATS, MODULE LIST,
  PING, PUBSUB CHANNELS, PUBSUB NUMPAT, PUBSUB NUMSUB, PUBSUB SHARDCHANNELS, PUBSUB SHARDNUMSUB, ROLE, SCRIPT EXISTS,
  SCRIPT SHOW, SENTINEL CKQUORUM, SENTINEL GET-MASTER-ADDR-BY-NAME, SENTINEL GET-PRIMARY-ADDR-BY-NAME,
  SENTINEL INFO-CACHE, SENTINEL MASTER, SENTINEL MASTERS, SENTINEL MYID, SENTINEL PENDING-SCRIPTS, SENTINEL PRIMARIES,
  SENTINEL PRIMARY, SENTINEL REPLICAS, SENTINEL SENTINELS, SENTINEL SLAVES, SLOWLOG GET, SLOWLOG LEN, TIME`)

const idempotent = names(`ACL SAVE, CLIENT NO-EVICT, CLIENT NO-TOUCH, CLIENT SETINFO, CLIENT SETNAME,
  CLUSTER SAVECONFIG, COMMANDLOG RESET, CONFIG RESETSTAT, CONFIG REWRITE, CONFIG SET, HMSET, MEMORY PURGE, MSET,
  PFMERGE, PSETEX, SCRIPT LOAD, SETEX, SETRANGE, SINTERSTORE, SLOWLOG RESET, SUNIONSTORE, VSETATTR`)

const convergent = names(`ACL DELUSER, DEL, DELIFEQ, GETDEL, GETSET, HDEL, HGETDEL, HPERSIST, HSET, HSETNX,
  LATENCY RESET, MOVE, MSETNX, PERSIST, PFADD, SADD, SETBIT, SETNX, SMOVE, SREM, UNLINK, VREM, XACK, XDEL,
  XGROUP CREATECONSUMER, XGROUP DELCONSUMER, XGROUP DESTROY, ZREM, ZREMRANGEBYLEX, ZREMRANGEBYSCORE`)

type Classify = (args: Arguments, keyIndexes: Spec["keyIndexes"]) => RetryClass
type Options = ReadonlyMap<string, number>
type Judge = (options: Options, args: Arguments, keyIndexes: Spec["keyIndexes"]) => RetryClass

/** How many operands each option takes. `Infinity` takes the rest. */
type Grammar = Readonly<Record<string, number>>

const flags = (words: string): Grammar => Object.fromEntries(words.split(" ").map((word) => [word, 0]))

/** Judges a command by its options. One that the grammar lacks may mean anything, so it makes the command unsafe. */
const byOptions =
  (start: number | ((args: Arguments) => number), grammar: Grammar, judge: Judge): Classify =>
  (args, keyIndexes) => {
    const first = typeof start === "number" ? start : start(args)
    if (!(first > 0)) return "unsafe"
    const options = optionsOf(args, first, grammar)
    for (const [option, at] of options) if (!(option in grammar) && Number.isNaN(numberAt(args, at))) return "unsafe"
    return judge(options, args, keyIndexes)
  }

const converges: Judge = () => "convergent"

/** As `byOptions`, where `FIELDS count …` must come last: newer servers also read options after it. */
const beforeFields = (start: number, wordsInField: number, grammar: Grammar, judge: Judge): Classify =>
  byOptions(start, { ...grammar, FIELDS: Infinity }, (options, args, keyIndexes) => {
    const at = options.get("FIELDS") ?? NaN
    return at + 2 + numberAt(args, at + 1) * wordsInField === args.length ? judge(options, args, keyIndexes) : "unsafe"
  })

const expiries: Grammar = { EX: 1, PX: 1, EXAT: 1, PXAT: 1 }
const writeExpiries: Grammar = { ...expiries, KEEPTTL: 0 }
const readExpiries: Grammar = { ...expiries, PERSIST: 0 }
const comparisons: Grammar = { IFEQ: 1, IFNE: 1, IFDEQ: 1, IFDNE: 1 }
const expireConditions = flags("NX XX GT LT")
const references = flags("KEEPREF DELREF ACKED")

/** Whether the options hold an expiry that can delete at once. */
const mayDelete = (args: Arguments, options: Options): boolean => {
  const relative = options.get("EX") ?? options.get("PX")
  return options.has("EXAT") || options.has("PXAT") || (relative !== undefined && !(numberAt(args, relative + 1) > 0))
}

/** "Only if it exists" answers the same again, unless the first run deleted it. */
const conditionalWrite: Judge = (options, args) => {
  for (const option of options.keys()) {
    const ifExists = option === "XX" || option === "FXX"
    if (ifExists ? mayDelete(args, options) : !(option in writeExpiries || option === "FIELDS")) return "convergent"
  }
  return "idempotent"
}

const readAndExpire: Judge = (options, args) => (mayDelete(args, options) ? "convergent" : "idempotent")

const expire: Judge = (options, args) => {
  const compares = options.has("NX") || options.has("GT") || options.has("LT")
  return numberAt(args, 2) > 0 && !compares ? "idempotent" : "convergent"
}

/** A result that overwrites one of its own sources differs the second time. */
const storeIn = (destination: "first" | "last", args: Arguments, keyIndexes: Spec["keyIndexes"]): RetryClass => {
  const sources = keyIndexes(args).map((index) => argumentText(args[index]))
  const target = destination === "first" ? sources.shift() : sources.pop()
  return target !== undefined && sources.includes(target) ? "unsafe" : "idempotent"
}
const store: Judge = (_, args, keyIndexes) => storeIn("first", args, keyIndexes)
const storeOption: Judge = (_, args, keyIndexes) => storeIn("last", args, keyIndexes)

const ifReplacing =
  (otherwise: RetryClass): Judge =>
  (options) =>
    options.has("REPLACE") ? "idempotent" : otherwise

/** For the commands whose flags end at the first number, such as a score. */
const convergesWith =
  (grammar: Grammar): Classify =>
  (args) => {
    let index = 2
    while (wordAt(args, index) in grammar) index++
    return /^[A-Z]/.test(wordAt(args, index)) && !wordAt(args, index).startsWith("INF") ? "unsafe" : "convergent"
  }

const set = byOptions(3, { ...writeExpiries, ...comparisons, ...flags("NX XX GET") }, conditionalWrite)
const combine = byOptions((args) => 3 + numberAt(args, 2), flags("WEIGHTS AGGREGATE SUM MIN MAX"), store)
const geoOptions = flags("M KM FT MI ASC DESC COUNT ANY")
const geoRadius: Grammar = { ...geoOptions, ...flags("WITHCOORD WITHDIST WITHHASH"), STORE: 1, STOREDIST: 1 }
const exactTrimming: Grammar = { ...references, MAXLEN: 1, MINID: 1 }

/** The options of XADD and XTRIM up to the first other word. A threshold may have `=` or `~` before it. */
const streamOptions = (args: Arguments, grammar: Grammar): { found: Array<string>; end: number } => {
  const found: Array<string> = []
  let end = 2
  for (let word; (word = wordAt(args, end)) in grammar; found.push(word)) {
    const sign = word === "MAXLEN" || word === "MINID" ? wordAt(args, end + 1) : ""
    if (sign === "~" && !(sign in grammar)) break
    end += 1 + grammar[word] + (sign === "~" || sign === "=" ? 1 : 0)
  }
  return { found, end }
}

const afterVector = (args: Arguments): number => {
  const format = wordAt(args, 2) === "REDUCE" ? 4 : 2
  return format + 3 + (wordAt(args, format) === "FP32" ? 0 : numberAt(args, format + 1))
}

const byArguments: Readonly<Record<string, Classify | undefined>> = {
  "ACL LOG": (args) => (wordAt(args, 2) === "RESET" ? "idempotent" : "read"),
  BITFIELD: byOptions(2, { GET: 2, SET: 3, OVERFLOW: 1 }, (options) =>
    options.has("SET") ? "convergent" : "idempotent"
  ),
  BITOP: (args, keyIndexes) => storeIn("first", args, keyIndexes),
  "CLUSTER MIGRATION": (args) => (wordAt(args, 2) === "STATUS" ? "read" : "unsafe"),
  COPY: byOptions(3, { DB: 1, REPLACE: 0 }, ifReplacing("convergent")),
  DELEX: byOptions(2, comparisons, converges),
  EXPIRE: byOptions(3, expireConditions, expire),
  // A time in the past deletes, and the second run then finds nothing.
  EXPIREAT: byOptions(3, expireConditions, converges),
  "FUNCTION LOAD": (args) => (args.length === 4 && wordAt(args, 2) === "REPLACE" ? "idempotent" : "unsafe"),
  "FUNCTION RESTORE": byOptions(3, { REPLACE: 0 }, ifReplacing("unsafe")),
  GEOADD: convergesWith(flags("NX XX CH")),
  GEORADIUS: byOptions(5, geoRadius, storeOption),
  GEORADIUSBYMEMBER: byOptions(4, geoRadius, storeOption),
  GEOSEARCHSTORE: byOptions(
    3,
    { ...geoOptions, ...flags("FROMLONLAT BYRADIUS BYBOX BYPOLYGON STOREDIST"), FROMMEMBER: 1 },
    store
  ),
  GETEX: byOptions(2, readExpiries, readAndExpire),
  HEXPIRE: beforeFields(3, 1, expireConditions, expire),
  HEXPIREAT: beforeFields(3, 1, expireConditions, converges),
  HGETEX: beforeFields(2, 1, readExpiries, readAndExpire),
  HPEXPIRE: beforeFields(3, 1, expireConditions, expire),
  HPEXPIREAT: beforeFields(3, 1, expireConditions, converges),
  HSETEX: beforeFields(2, 2, { ...writeExpiries, ...flags("NX XX FNX FXX") }, conditionalWrite),
  LREM: (args) => (numberAt(args, 2) === 0 ? "convergent" : "unsafe"),
  // Keeping the first n or the last n can be repeated. Any other range moves with each run.
  LTRIM: (args) => {
    const [start, stop] = [numberAt(args, 2), numberAt(args, 3)]
    return (start === 0 && stop >= -1) || (start < 0 && stop === -1) ? "idempotent" : "unsafe"
  },
  MSETEX: byOptions((args) => 2 + numberAt(args, 1) * 2, { ...writeExpiries, ...flags("NX XX") }, conditionalWrite),
  PEXPIRE: byOptions(3, expireConditions, expire),
  PEXPIREAT: byOptions(3, expireConditions, converges),
  RESTORE: byOptions(4, flags("REPLACE ABSTTL IDLETIME FREQ"), ifReplacing("unsafe")),
  SDIFFSTORE: (args, keyIndexes) => storeIn("first", args, keyIndexes),
  SET: (args, keyIndexes) => (args.length === 3 ? "idempotent" : set(args, keyIndexes)),
  // A pattern may name the destination.
  SORT: byOptions(2, { ...sortOperands, ...flags("ASC DESC ALPHA") }, (options, args, keyIndexes) =>
    options.has("STORE") && (options.has("BY") || options.has("GET")) ? "unsafe" : storeIn("last", args, keyIndexes)
  ),
  VADD: byOptions(afterVector, { ...flags("CAS NOQUANT Q8 BIN EF M"), SETATTR: 1 }, converges),
  XACKDEL: byOptions(3, { ...references, IDS: Infinity }, converges),
  // The server remembers an idempotency id, and answers a repeat with the first entry's id.
  XADD: (args) => {
    const options = streamOptions(args, { ...exactTrimming, "~": 0, LIMIT: 1, NOMKSTREAM: 0, IDMP: 2, IDMPAUTO: 1 })
    return options.found.some((word) => word.startsWith("IDMP")) && wordAt(args, options.end) === "*"
      ? "idempotent"
      : "unsafe"
  },
  // Only a change of the limits makes the stream forget its idempotency ids.
  XCFGSET: byOptions(2, flags("IDMP-DURATION IDMP-MAXSIZE"), () => "idempotent"),
  XDELEX: byOptions(2, { ...references, IDS: Infinity }, converges),
  // An approximate trim stops at a limit, and the next goes on from there.
  XTRIM: (args) => (streamOptions(args, exactTrimming).end === args.length ? "convergent" : "unsafe"),
  ZADD: convergesWith(flags("NX XX GT LT CH")),
  ZDIFFSTORE: combine,
  ZINTERSTORE: combine,
  ZRANGESTORE: byOptions(5, flags("BYSCORE BYLEX REV LIMIT"), store),
  ZUNIONSTORE: combine
}

/** A command that the server flags `write` is never a `read`, whatever its arguments: a replica would refuse it. */
export const classifier = (
  name: string,
  arity: number,
  serverFlags: ReadonlySet<string>,
  keyIndexes: Spec["keyIndexes"]
): Spec["retryClass"] => {
  if (serverFlags.has("readonly") || keylessReads.has(name) || name.endsWith(" HELP")) return () => "read"
  const always = idempotent.has(name) ? "idempotent" : convergent.has(name) ? "convergent" : "unsafe"
  const classify = byArguments[name] ?? (() => always)
  // More arguments than the table knows of are options of a newer server.
  return (args) => (arity > 0 && args.length > arity ? "unsafe" : classify(args, keyIndexes))
}
