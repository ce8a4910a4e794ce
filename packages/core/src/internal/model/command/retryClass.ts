import { type Arguments, argumentText } from "../../ground/protocol/argument.ts"
import type { RetryClass, Spec } from "./spec.ts"
import { numberAt, optionsOf, sortOptions, wordAt } from "./words.ts"

// A write is `unsafe` unless it is named here. Some are left out though a second run changes nothing:
// - RENAME, XGROUP CREATE, XADD with an id: the second run answers with an error, which would hide the first's success.
// - FLUSHALL, FLUSHDB, FUNCTION FLUSH: the second run would wipe whatever anyone wrote in between.
// - WAIT, WAITAOF: on a new connection they would vouch for none of the caller's writes.
// A relative TTL that starts again a little later counts as the same state.

const names = (list: string): ReadonlySet<string> => new Set(list.split(/,\s*/))

/** They change nothing, but the server flags only commands that read keys as `readonly`. */
const keylessReads = names(`ACL CAT, ACL DRYRUN, ACL GENPASS, ACL GETUSER, ACL LIST, ACL USERS, ACL WHOAMI,
  CLIENT GETNAME, CLIENT GETREDIR, CLIENT ID, CLIENT INFO, CLIENT LIST, CLIENT TRACKINGINFO,
  CLUSTER COUNT-FAILURE-REPORTS, CLUSTER COUNTKEYSINSLOT, CLUSTER GETKEYSINSLOT, CLUSTER INFO, CLUSTER KEYSLOT,
  CLUSTER LINKS, CLUSTER MYID, CLUSTER MYSHARDID, CLUSTER NODES, CLUSTER REPLICAS, CLUSTER SHARDS, CLUSTER SLAVES,
  CLUSTER SLOT-STATS, CLUSTER SLOTS, COMMAND, COMMAND COUNT, COMMAND DOCS, COMMAND GETKEYS, COMMAND GETKEYSANDFLAGS,
  COMMAND INFO, COMMAND LIST, COMMANDLOG GET, COMMANDLOG LEN, CONFIG GET, ECHO, FUNCTION DUMP, FUNCTION LIST,
  FUNCTION STATS, INFO, LASTSAVE, LATENCY DOCTOR, LATENCY GRAPH, LATENCY HISTOGRAM, LATENCY HISTORY, LATENCY LATEST,
  MEMORY DOCTOR, MEMORY MALLOC-STATS, MEMORY STATS, MODULE LIST, PING, PUBSUB CHANNELS, PUBSUB NUMPAT, PUBSUB NUMSUB,
  PUBSUB SHARDCHANNELS, PUBSUB SHARDNUMSUB, ROLE, SCRIPT EXISTS, SCRIPT SHOW, SENTINEL CKQUORUM,
  SENTINEL GET-MASTER-ADDR-BY-NAME, SENTINEL GET-PRIMARY-ADDR-BY-NAME, SENTINEL INFO-CACHE, SENTINEL MASTER,
  SENTINEL MASTERS, SENTINEL MYID, SENTINEL PENDING-SCRIPTS, SENTINEL PRIMARIES, SENTINEL PRIMARY, SENTINEL REPLICAS,
  SENTINEL SENTINELS, SENTINEL SLAVES, SLOWLOG GET, SLOWLOG LEN, TIME`)

const idempotent = names(`ACL SAVE, CLIENT NO-EVICT, CLIENT NO-TOUCH, CLIENT SETINFO, CLIENT SETNAME, CLIENT UNPAUSE,
  CLUSTER SAVECONFIG, COMMANDLOG RESET, CONFIG RESETSTAT, CONFIG REWRITE, CONFIG SET, HMSET, LSET, MEMORY PURGE, MSET,
  PFMERGE, PSETEX, SCRIPT FLUSH, SCRIPT LOAD, SETEX, SETRANGE, SINTERSTORE, SLOWLOG RESET, SUNIONSTORE, VSETATTR`)

/** EXPIREAT and its kin are here because a time in the past deletes, and the second run then finds nothing. */
const convergent = names(`ACL DELUSER, DEL, EXPIREAT, GEOADD, GETDEL, GETSET, HDEL, HEXPIREAT, HGETDEL, HPERSIST,
  HPEXPIREAT, HSET, HSETNX, LATENCY RESET, MOVE, MSETNX, PERSIST, PEXPIREAT, PFADD, SADD, SETBIT, SETNX, SMOVE, SREM,
  UNLINK, VADD, VREM, XACK, XDEL, XGROUP CREATECONSUMER, XGROUP DELCONSUMER, XGROUP DESTROY, ZREM, ZREMRANGEBYLEX,
  ZREMRANGEBYSCORE`)

type Classify = (args: Arguments, keyIndexes: Spec["keyIndexes"]) => RetryClass
type Options = ReadonlyMap<string, number>

const expiryOperands = { EX: 1, PX: 1, EXAT: 1, PXAT: 1, IFEQ: 1, FIELDS: Infinity }

/** Whether the options hold an expiry that can delete at once. */
const mayDelete = (args: Arguments, options: Options): boolean => {
  const relative = options.get("EX") ?? options.get("PX")
  return options.has("EXAT") || options.has("PXAT") || (relative !== undefined && !(numberAt(args, relative + 1) > 0))
}

const unconditional = names("EX, PX, EXAT, PXAT, KEEPTTL, FIELDS")

/** "Only if it exists" answers the same again, unless the first run deleted it. */
const conditionalWrite = (args: Arguments, firstOption: number, ifExists: string): RetryClass => {
  const options = optionsOf(args, firstOption, expiryOperands)
  for (const option of options.keys()) {
    if (option === ifExists ? mayDelete(args, options) : !unconditional.has(option)) return "convergent"
  }
  return "idempotent"
}

const readAndExpire: Classify = (args) =>
  mayDelete(args, optionsOf(args, 2, expiryOperands)) ? "convergent" : "idempotent"

const expire: Classify = (args) => {
  const options = optionsOf(args, 3, expiryOperands)
  const compares = options.has("NX") || options.has("GT") || options.has("LT")
  return numberAt(args, 2) > 0 && !compares ? "idempotent" : "convergent"
}

/** A result that overwrites one of its own sources differs the second time. */
const storeIn =
  (destination: "first" | "last"): Classify =>
  (args, keyIndexes) => {
    const sources = keyIndexes(args).map((index) => argumentText(args[index]))
    const target = destination === "first" ? sources.shift() : sources.pop()
    return target !== undefined && sources.includes(target) ? "unsafe" : "idempotent"
  }
const store = storeIn("first")
const storeOption = storeIn("last")

const ifReplacing =
  (firstOption: number, otherwise: RetryClass): Classify =>
  (args) =>
    optionsOf(args, firstOption).has("REPLACE") ? "idempotent" : otherwise

const zaddFlags = names("NX, XX, GT, LT, CH")

const byArguments: Readonly<Record<string, Classify | undefined>> = {
  "ACL LOG": (args) => (wordAt(args, 2) === "RESET" ? "idempotent" : "read"),
  BITFIELD: (args) => {
    const operations = optionsOf(args, 2)
    return operations.has("INCRBY") ? "unsafe" : operations.has("SET") ? "convergent" : "idempotent"
  },
  BITOP: store,
  COPY: ifReplacing(3, "convergent"),
  EXPIRE: expire,
  "FUNCTION LOAD": ifReplacing(2, "unsafe"),
  "FUNCTION RESTORE": ifReplacing(3, "unsafe"),
  GEORADIUS: storeOption,
  GEORADIUSBYMEMBER: storeOption,
  GEOSEARCHSTORE: store,
  GETEX: readAndExpire,
  HEXPIRE: expire,
  HGETEX: readAndExpire,
  HPEXPIRE: expire,
  HSETEX: (args) => conditionalWrite(args, 2, "FXX"),
  LREM: (args) => (numberAt(args, 2) === 0 ? "convergent" : "unsafe"),
  // Keeping the first n or the last n can be repeated. Any other range moves with each run.
  LTRIM: (args) => {
    const [start, stop] = [numberAt(args, 2), numberAt(args, 3)]
    return (start === 0 && stop >= -1) || (start < 0 && stop === -1) ? "idempotent" : "unsafe"
  },
  PEXPIRE: expire,
  RESTORE: ifReplacing(4, "unsafe"),
  SDIFFSTORE: store,
  SET: (args) => (args.length === 3 ? "idempotent" : conditionalWrite(args, 3, "XX")),
  // A pattern may name the destination.
  SORT: (args, keyIndexes) => {
    const options = sortOptions(args)
    return options.has("STORE") && (options.has("BY") || options.has("GET")) ? "unsafe" : storeOption(args, keyIndexes)
  },
  "XGROUP SETID": (args) => (wordAt(args, 4) === "$" ? "unsafe" : "idempotent"),
  // An approximate trim stops at a limit, and the next goes on from there.
  XTRIM: (args) => (wordAt(args, 3) === "~" ? "unsafe" : "convergent"),
  ZADD: (args) => {
    let index = 2
    while (zaddFlags.has(wordAt(args, index))) index++
    return wordAt(args, index) === "INCR" ? "unsafe" : "convergent"
  },
  ZDIFFSTORE: store,
  ZINTERSTORE: store,
  ZRANGESTORE: store,
  ZUNIONSTORE: store
}

/** A command that the server flags `write` is never a `read`, whatever its arguments: a replica would refuse it. */
export const classifier = (
  name: string,
  flags: ReadonlySet<string>,
  keyIndexes: Spec["keyIndexes"]
): Spec["retryClass"] => {
  const classify = byArguments[name]
  if (classify !== undefined) return (args) => classify(args, keyIndexes)
  if (flags.has("readonly") || keylessReads.has(name) || name.endsWith(" HELP")) return () => "read"
  if (idempotent.has(name)) return () => "idempotent"
  return convergent.has(name) ? () => "convergent" : () => "unsafe"
}
