import { type Signatures, taking } from "../command/checkedOptions.ts"
import type { Shape } from "../command/optionPlaces.ts"
import { clientFilterNames } from "./client.ts"

const strict = { strict: true }
const required = { required: true }
const changesForm = { changesForm: true }
const paged = { pacing: ["count"] }
const waiting = { pacing: ["block"] }

const members = (names: string): Shape => ({ names: names.split(" ") })
const row = (names: string): Shape => ({ ...members(names), isRow: true })
const place = row("member longitude latitude")
const area: Shape = { ...members("radius width height unit"), excludes: { radius: ["width", "height"] } }
const circle = members("radius unit")
const page = { inside: [["limit", members("offset count")]] } as const
const threshold = ["maxLen", "minId"]
const trimming = { refines: { approximate: threshold }, needs: { limit: threshold } }

const writeExpiry = "ttl expiresAt keepTtl"
const readExpiry = "ttl expiresAt persist"
const expireCondition = "nx xx gt lt"
const scan = "match count"
const sort = "by limit order alpha get"
const zrange = "by rev limit withScores"
const combine = "weights aggregate"
const geoLimit = "order count any"
const geoDetails = `${geoLimit} withDist withCoord withHash`
const geoStore = `${geoDetails} store storeDist`
const references = "keepRef delRef acked"
const trim = `maxLen minId approximate limit ${references}`
const xread = "count block pairs"

/**
 * The options of each command, and which argument holds them. A command that ends in a list has no entry, and nor have
 * GET and SET, which are the hot path: they check their own.
 */
export const commandSignatures: Signatures = {
  ...taking("delex", 1, "ifEq ifNe ifDeq ifDne", strict),
  ...taking("msetex", 1, `${writeExpiry} nx xx`, strict),
  ...taking("getex", 1, readExpiry),
  ...taking("incr decr", 1, "bigint", { takesIndex: true, forNumber: "for a step other than 1, use incrby or decrby" }),
  ...taking("incrby decrby", 2, "bigint"),
  ...taking("bitfield", 2, "bigint", { entries: [[1, members("op type offset value overflow")]] }),
  ...taking("bitfield_ro", 2, "bigint", { entries: [[1, members("op type offset")]] }),
  ...taking("lcs", 2, "len idx minMatchLen", { needs: { minMatchLen: ["idx"] } }),
  ...taking("bitcount", 1, "start end unit", changesForm),
  ...taking("bitpos", 2, "start end unit", changesForm),

  ...taking("copy", 2, "database replace"),
  ...taking("expire expireat pexpire pexpireat", 2, expireCondition),
  ...taking("migrate", 1, "host port database timeout copy replace auth", {
    required: true,
    inside: [["auth", members("username password")]]
  }),
  ...taking("restore", 2, "replace ttl expiresAt idleTime frequency", { excludes: { expiresAt: ["ttl"] } }),
  ...taking("scan", 1, `${scan} type`, paged),
  ...taking("scanStream", 0, `${scan} type`, paged),
  ...taking("sort sort_ro", 1, `${sort} store`, page),

  ...taking("hexpire hexpireat hpexpire hpexpireat", 3, expireCondition),
  ...taking("hgetall", 1, "entries", { takesIndex: true }),
  ...taking("hgetex", 2, readExpiry),
  ...taking("hincrby", 3, "bigint"),
  ...taking("hrandfield", 1, "count withValues", changesForm),
  ...taking("hscan", 2, `${scan} noValues`, paged),
  ...taking("hscanStream", 1, `${scan} noValues`, paged),
  ...taking("hsetex", 2, `${writeExpiry} fnx fxx nx xx`),

  ...taking("lmove blmove", 2, "from to", required),
  ...taking("lmpop blmpop zmpop bzmpop", 1, "from count", required),
  ...taking("lpop rpop spop srandmember zpopmax zpopmin vrandmember", 1, "count", changesForm),
  ...taking("lpos", 2, "rank count maxLen"),

  ...taking("sintercard zintercard", 1, "limit"),
  ...taking("sscan", 2, scan, paged),
  ...taking("sscanStream", 1, scan, paged),

  ...taking("zadd", (args) => (typeof args[1] === "number" ? 3 : 2), "nx xx gt lt ch incr", {
    strict: true,
    entries: [[1, row("member score")]]
  }),
  ...taking("zdiff", 1, "withScores", { takesIndex: true }),
  ...taking("zinter zunion", 1, `${combine} withScores`),
  ...taking("zinterstore zunionstore", 2, combine),
  ...taking("zrandmember", 1, "count withScores", changesForm),
  ...taking("zrange zrangebylex zrangebyscore zrevrange zrevrangebylex zrevrangebyscore", 3, zrange, {
    ...strict,
    ...page
  }),
  ...taking("zrangestore", 4, zrange, { ...strict, ...page }),
  ...taking("zrank zrevrank", 2, "withScore"),
  ...taking("zscan", 2, `${scan} noScores`, paged),
  ...taking("zscanStream", 1, `${scan} noScores`, paged),

  ...taking("geoadd", 2, "nx xx ch", { strict: true, entries: [[1, place]] }),
  ...taking("georadius georadius_ro", 3, geoStore, {
    entries: [
      [1, place],
      [2, circle]
    ]
  }),
  ...taking("georadiusbymember georadiusbymember_ro", 3, geoStore, { entries: [[2, circle]] }),
  ...taking("geosearch", 3, geoStore, {
    entries: [
      [1, place],
      [2, area]
    ]
  }),
  ...taking("geosearchPolygon", 2, geoDetails, { entries: [[1, place]] }),
  ...taking("geosearchstorePolygon", 3, `${geoLimit} storeDist`, { entries: [[2, place]] }),
  ...taking("geosearchstore", 4, `${geoLimit} storeDist`, {
    entries: [
      [2, place],
      [3, area]
    ]
  }),

  ...taking("xackdel", 3, references, strict),
  ...taking("xadd", 2, `id noMkStream idmp idmpAuto ${trim}`, {
    ...strict,
    ...trimming,
    inside: [["idmp", members("producer id")]]
  }),
  ...taking("xcfgset", 1, "idmpDuration idmpMaxSize", required),
  ...taking("xdelex", 2, references, strict),
  ...taking("xautoclaim", 3, "minIdle start count justId pairs", required),
  ...taking("xclaim", 4, "minIdle idle time retryCount force lastId justId pairs", required),
  ...taking("xgroupCreate", 3, "mkStream entriesRead"),
  ...taking("xgroupSetid", 3, "entriesRead"),
  ...taking("xinfoStream", 1, "full count pairs", { refines: { count: ["full"] } }),
  ...taking("xpending", 2, "count start end minIdle consumer", changesForm),
  ...taking("xrange xrevrange", 3, "count pairs"),
  ...taking("xread", 1, xread, waiting),
  ...taking("xreadgroup", 3, `${xread} noAck claim`, waiting),
  ...taking("xsetid", 2, "entriesAdded maxDeletedId"),
  ...taking("xtrim", 1, trim, { ...required, ...trimming }),

  ...taking("vadd", 3, "reduce quantization cas ef m attributes"),
  ...taking("vemb", 2, "raw"),
  ...taking("vlinks", 2, "withScores"),
  ...taking("vrange", 3, "count"),
  ...taking("vsim", 2, "count epsilon ef filter filterEf truth noThread withScores withAttribs", {
    entries: [[1, members("vector member")]]
  }),

  ...taking("eval eval_ro evalsha evalsha_ro fcall fcall_ro", 1, "keys args", strict),
  ...taking("flushall flushdb functionFlush scriptFlush", 0, "mode", strict),
  ...taking("functionList", 0, "match withCode"),
  ...taking("functionLoad", 1, "replace"),
  ...taking("functionRestore", 1, "policy"),

  ...taking("aclGenpass", 0, "bits"),
  ...taking("aclLog slowlogGet", 0, "count"),
  ...taking("bgsave", 0, "schedule cancel"),
  ...taking("clientKill clientList", 0, clientFilterNames.join(" "), strict),
  ...taking("clientPause", 1, "mode"),
  ...taking("clientUnblock", 1, "error"),
  ...taking("commandList", 0, "module category match"),
  ...taking("commandlogGet", 1, "count"),
  ...taking("failover", 0, "to force timeout abort", { strict: true, inside: [["to", members("host port")]] }),
  ...taking("hotkeysStart", 0, "metrics count duration sample slots"),
  ...taking("lolwut", 0, "version"),
  ...taking("memoryUsage", 1, "samples"),
  ...taking("moduleLoad", 1, "args"),
  ...taking("moduleLoadex", 1, "config args"),
  ...taking("shutdown", 0, "save now force safe failover abort", strict),

  ...taking("clusterFailover", 0, "force takeover"),
  ...taking("clusterFlushslot", 1, "mode", strict),
  ...taking("clusterscan", 1, `${scan} type slot`, paged),
  ...taking("clusterMeet", 0, "host port busPort", required),
  ...taking("clusterReset", 0, "hard"),
  ...taking("clusterSetslot", 2, "timeout"),
  ...taking("clusterSlotStats", 0, "start end orderBy limit order", {
    required: true,
    needs: { limit: ["orderBy"], order: ["orderBy"] },
    excludes: { orderBy: ["start", "end"] }
  }),

  ...taking(
    `aclCat aclDryrun aclGetuser aclList aclLoad aclLogReset aclSave aclUsers aclWhoami append bgrewriteaof blpop brpop
    brpoplpush bzpopmax bzpopmin clientGetname clientGetredir clientId clientInfo clientNoEvict clientNoTouch
    clientSetinfo clientSetname clientTrackinginfo clientUnpause clusterBumpepoch clusterCancelslotmigrations
    clusterCountFailureReports clusterCountkeysinslot clusterFlushslots clusterForget clusterGetkeysinslot
    clusterGetslotmigrations clusterInfo clusterKeyslot clusterLinks clusterMigrationCancel clusterMigrationStatus
    clusterMyid clusterMyshardid clusterNodes clusterReplicas clusterReplicate clusterSaveconfig clusterSetConfigEpoch
    clusterShards clusterSlaves clusterSlots command commandCount commandGetkeys commandGetkeysandflags commandlogLen
    commandlogReset configResetstat configRewrite configSet dbsize delifeq digest dump echo expiretime functionDelete
    functionDump functionKill functionStats geodist getbit getdel getrange getset hexists hget hincrbyfloat hkeys hlen
    hmset hotkeysGet hotkeysReset hotkeysStop hsetnx hstrlen hvals incrbyfloat keys lastsave latencyDoctor
    latencyGraph latencyHistory latencyLatest lindex linsert llen lrange lrem lset ltrim memoryDoctor
    memoryMallocStats memoryPurge memoryStats moduleList moduleUnload move mset msetnx objectEncoding objectFreq
    objectIdletime objectRefcount persist pexpiretime ping psetex pttl publish pubsubChannels pubsubNumpat
    pubsubShardchannels randomkey rename renamenx replicaof role rpoplpush save scard scriptKill scriptLoad scriptShow
    setbit setex setnx setrange sismember slaveof slowlogLen slowlogReset smembers smove spublish strlen substr swapdb
    time ttl type vcard vdim vgetattr vinfo vismember vrem vsetattr wait waitaof xgroupCreateconsumer
    xgroupDelconsumer xgroupDestroy xinfoConsumers xinfoGroups xlen zcard zcount zincrby zlexcount zremrangebylex
    zremrangebyrank zremrangebyscore zscore`,
    undefined,
    ""
  )
}
