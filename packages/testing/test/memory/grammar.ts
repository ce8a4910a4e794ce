/** Random commands. In a template, `<x>` draws from a pool, `a|b` is a choice and `[…]` is optional. */

const pools: Record<string, ReadonlyArray<string>> = {
  v: ["a", "b", "c", "", "1", "7", "-3", "10.5", "a\r\n\0\xff", "hello world", "9223372036854775807"],
  m: ["a", "b", "c", "d", "1", "2", "10", "", "\xe9"],
  i: ["0", "0", "1", "2", "3", "5", "-1", "-1", "-2", "-4", "100", "-100"],
  n: ["0", "1", "1", "2", "3", "10"],
  big: ["1", "-1", "5", "9007199254740993", "9223372036854775807", "-9223372036854775808"],
  f: ["0", "1", "2", "-1", "1.5", "0.1", "0.2", "3e2", "1e-5", "-2.25", "1e30", "inf", "-inf"],
  r: ["-inf", "+inf", "0", "1", "(1", "2", "(2", "1.5", "(0", "300"],
  lex: ["-", "+", "[a", "(a", "[c", "(c", "[", "[1"],
  ttl: ["1000000", "90000000", "0", "-5", "9223372036854775807"],
  at: ["4102444800", "4102444800123", "5102444800000", "1", "0"],
  id: ["0", "1", "1-1", "2-0", "3", "3-1", "5-5", "8", "13-2", "21"],
  edge: ["-", "-", "+", "+", "1", "(1-1", "3", "(5-5", "8", "(0-0"],
  g: ["g", "g", "h"],
  who: ["ann", "bob"],
  glob: ["*", "s*", "?1", "[a-l]*", "[^s]?", "*\\1", "a", "[12]*"],
  bits: ["u8", "i8", "u4", "i5", "i64", "u63", "u1"],
  lon: ["13.361389", "15.087269", "12.5", "-0.1275", "14", "179.9", "181"],
  lat: ["38.115556", "37.502669", "41.9", "51.507222", "39.25", "-85", "86"],
  far: ["0.5", "100", "200", "450", "2500", "200000"],
  unit: ["km", "km", "m", "mi", "FT"],
  long: [2, 4, 8, 9, 16, 17, 33, 128, 129, 240, 241, 1024, 1025, 2500].map((length) =>
    Array.from({ length }, (_, index) => String.fromCharCode(33 + ((index * index) % 220))).join("")
  ),
  // The digests of "v", of nothing, and no digest.
  digest: ["f7042be43fb80714", "F7042BE43FB80714", "0000000000000000", "abc"],
  json: ['{"n":1}', "{}", "x", ""],
  offset: ["0", "3", "7", "8", "21", "#1"],
  ...Object.fromEntries([..."slhtzxyp"].map((type) => [type, [`${type}1`, `${type}1`, `${type}2`]]))
}
const keys = [..."slhtzx"].flatMap((type) => [`${type}1`, `${type}2`])
pools.k = keys

const junk = ["", "x", "-1", "1.5", "nan", "99999999999999999999", "NX", "COUNT", "(", "0"]

export const templates: Record<string, string> = {
  strings: `GET <s>; SET <s> <v>; SET <s> <v> [NX|XX] [GET] [EX|PX <ttl>] [KEEPTTL]; SET <s> <v> EXAT|PXAT <at>
    SETNX <s> <v>; SETEX|PSETEX <s> <ttl> <v>; GETSET <s> <v>; GETDEL <s>; GETEX <s> [EX|PX <ttl>] [PERSIST]
    GETEX <s> EXAT|PXAT <at>; MGET <s> <k>; MSET|MSETNX <s> <v> [<s> <v>]; APPEND <s> <v>; STRLEN <s>
    GETRANGE|SUBSTR <s> <i> <i>; SETRANGE <s> <i> <v>; INCR|DECR <s>; INCRBY|DECRBY <s> <big>; INCRBYFLOAT <s> <f>
    LCS <s> <s> [LEN] [IDX] [MINMATCHLEN <n>] [WITHMATCHLEN]; SETBIT <s> <offset> 0|1; GETBIT <s> <offset>
    BITCOUNT <s>; BITCOUNT <s> <i> <i> [BIT|BYTE]; BITPOS <s> 0|1 [<i>]; BITPOS <s> 0|1 <i> <i> [BIT|BYTE]
    BITOP AND|OR|XOR|NOT <s> <s> [<s>]; BITFIELD_RO <s> GET <bits> <offset>
    BITFIELD <s> [OVERFLOW WRAP|SAT|FAIL] SET|INCRBY <bits> <offset> <i> [GET <bits> <offset>]`,
  keys: `DEL|UNLINK|EXISTS|TOUCH <k> [<k>]; TYPE <k>; KEYS <glob>; SCAN 0 COUNT 1000 [MATCH <glob>] [TYPE list|string]
    RENAME|RENAMENX <k> <k>; COPY <k> <k> [DB 0|1|99] [REPLACE]; MOVE <k> 0|1|99; EXPIRE|PEXPIRE <k> <ttl> [NX|XX]
    EXPIREAT|PEXPIREAT <k> <at> [NX|XX|GT|LT] [XX|GT]; TTL|PTTL|EXPIRETIME|PEXPIRETIME|PERSIST <k>; DBSIZE
    SELECT 0|0|0|1|16; SWAPDB 0|1 0|1|16; PING [<v>]; ECHO <v>; SET <s> <v>; RPUSH <l> <m> <m>; HSET <h> <m> <v>
    SADD <t> <m> <m>; ZADD <z> <f> <m>; SORT|SORT_RO <l>|<t>|<z> [LIMIT <i> <i>] [DESC] [ALPHA] [STORE <l>]
    SORT <l>|<z> BY s*|h*->a|none [DESC] [GET #|s*|h*->b] [STORE <l>]`,
  hashes: `HSET|HMSET <h> <m> <v> [<m> <v>]; HSETNX <h> <m> <v>; HGET|HEXISTS|HSTRLEN <h> <m>; HMGET|HDEL <h> <m> [<m>]
    HLEN|HKEYS|HVALS|HGETALL <h>; HINCRBY <h> <m> <big>; HINCRBYFLOAT <h> <m> <f>; HRANDFIELD <h> 0|100 [WITHVALUES]
    HSCAN <h> 0 [MATCH <glob>] [COUNT <n>]`,
  lists: `LPUSH|RPUSH <l> <m> <m> [<m>]; LPUSH|RPUSH|LPUSHX|RPUSHX <l> <m> [<m>]; LPOP|RPOP <l> [<n>]; LLEN <l>
    LINDEX <l> <i>; LRANGE|LRANGE|LTRIM <l> <i> <i>; LSET|LREM <l> <i> <m>; LINSERT <l> BEFORE|AFTER <m> <m>
    LPOS <l> <m> [RANK <i>] [COUNT <n>] [MAXLEN <n>]; LMOVE <l> <l> LEFT|RIGHT LEFT|RIGHT; RPOPLPUSH <l> <l>
    LMPOP 2 <l> <l> LEFT|RIGHT [COUNT <n>]; BLPOP|BRPOP <l> [<l>] 1; BLMOVE <l> <l> LEFT|RIGHT LEFT|RIGHT 0.5
    BRPOPLPUSH <l> <l> 0; BLMPOP 1 2 <l> <l> LEFT|RIGHT [COUNT <n>]`,
  sets: `SADD <t> <m> <m> [<m>]; SADD|SREM|SMISMEMBER <t> <m> [<m>]; SCARD|SMEMBERS <t>; SISMEMBER <t> <m>
    SUNION|SINTER|SDIFF <t> [<t>]; SUNIONSTORE|SINTERSTORE|SDIFFSTORE <t> <t> [<t>]; SMOVE <t> <t> <m>
    SINTERCARD 2 <t> <t> [LIMIT <i>]; SPOP|SRANDMEMBER <t> 0|0|100; SSCAN <t> 0 [MATCH <glob>]`,
  sortedSets: `ZADD <z> <f> <m> <f> <m>; ZADD <z> [NX|XX] [GT|LT] [CH] [INCR] <f> <m> [<f> <m>]; ZINCRBY <z> <f> <m>
    ZCARD <z>; ZSCORE|ZRANK|ZREVRANK <z> <m>; ZRANK|ZREVRANK <z> <m> WITHSCORE; ZMSCORE|ZREM <z> <m> [<m>]
    ZPOPMIN|ZPOPMAX <z> [<n>]; BZPOPMIN|BZPOPMAX <z> [<z>] 1; ZMPOP 2 <z> <z> MIN|MAX [COUNT <n>]
    BZMPOP 1 1 <z> MIN|MAX [COUNT <n>]; ZRANDMEMBER <z> 0|100 [WITHSCORES]; ZSCAN <z> 0 [MATCH <glob>]
    ZRANGE|ZREVRANGE <z> <i> <i> [REV] [WITHSCORES]; ZRANGE <z> <r> <r> BYSCORE [REV] [LIMIT <i> <i>] [WITHSCORES]
    ZRANGEBYSCORE|ZREVRANGEBYSCORE <z> <r> <r> [WITHSCORES] [LIMIT <i> <i>]; ZCOUNT|ZREMRANGEBYSCORE <z> <r> <r>
    ZREMRANGEBYRANK <z> <i> <i>; ZRANGESTORE <z> <z> <i> <i> [BYSCORE] [REV]; ZADD <y> 0 <m> 0 <m>
    ZRANGE <y> <lex> <lex> BYLEX [REV] [LIMIT <i> <i>]; ZRANGEBYLEX|ZREVRANGEBYLEX <y> <lex> <lex> [LIMIT <i> <i>]
    ZLEXCOUNT|ZREMRANGEBYLEX <y> <lex> <lex>; SADD <t> <m>; ZINTERCARD 2 <z> <z>|<t> [LIMIT <i>]
    ZUNION|ZINTER|ZDIFF 2 <z> <z>|<t> [WEIGHTS <f> <f>] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]
    ZUNIONSTORE|ZINTERSTORE|ZDIFFSTORE <z> 2 <z> <z>|<t> [WEIGHTS <f> <f>] [AGGREGATE SUM|MIN|MAX]`,
  streams: `XADD <x> <id>|3-*|21-*|21-* <m> <v>; XADD <x> 21-* <m> <v> [<m> <v>]; XLEN <x>; XDEL <x> <id>|21-1 [21-2]
    XADD <x> [NOMKSTREAM] MAXLEN|MINID [=|~] <n> [LIMIT <n>] 21-* <m> <v>; XTRIM <x> MAXLEN|MINID [=|~] <n> [LIMIT <n>]
    XRANGE|XREVRANGE <x> <edge> <edge> [COUNT <n>]; XREAD [COUNT <n>] [BLOCK 5] STREAMS <x> <x> <id>|$ <id>
    XGROUP CREATE <x> <g> 0|<id>|$ [MKSTREAM]; XGROUP SETID <x> <g> <id>|$ [ENTRIESREAD <i>]; XGROUP DESTROY <x> h
    XGROUP CREATECONSUMER|DELCONSUMER <x> <g> <who>; XACK <x> <g> <id> [21-1]; XPENDING <x> <g>
    XREADGROUP GROUP <g> <who> [COUNT <n>] [NOACK] STREAMS <x> >|>|>|<id>; XREADGROUP GROUP g <who> STREAMS <x> >
    XPENDING <x> <g> [IDLE 0|9000000] <edge> <edge> <n> [<who>]; XINFO STREAM <x> [FULL]; XINFO GROUPS <x>
    XCLAIM <x> <g> <who> 0|0|9000000 <id>|21-1 [21-2] [RETRYCOUNT <n>] [FORCE] [JUSTID] [LASTID <id>]
    XAUTOCLAIM <x> <g> <who> 0|0|9000000 <id> [COUNT <n>] [JUSTID]; XINFO CONSUMERS <x> <g>
    XSETID <x> <id>|21-9 [ENTRIESADDED 2|50] [MAXDELETEDID <id>]`,
  geo: `GEOADD <y> [NX|XX] [CH] <lon> <lat> <m>; GEOADD <y> <lon> <lat> <m> <lon> <lat> <m>; GEOPOS|GEOHASH <y> <m> [<m>]
    GEODIST <y> <m> <m> [<unit>]; ZRANGE <y> 0 -1 WITHSCORES; GEOPOS <s> a; SET <s> <v>
    GEOSEARCH <y> FROMMEMBER <m> BYRADIUS <far> <unit> [ASC|DESC] [WITHDIST] [WITHHASH] [WITHCOORD] [ANY]
    GEOSEARCH <y> FROMLONLAT <lon> <lat> BYBOX <far> <far> <unit> [DESC] [COUNT <n>] WITHDIST
    GEOSEARCHSTORE z1 <y> FROMLONLAT <lon> <lat> BYRADIUS <far> <unit> [STOREDIST] [WITHDIST]; ZCARD z1
    GEORADIUS|GEORADIUS_RO <y> <lon> <lat> <far> <unit> [WITHCOORD] [STORE|STOREDIST z1]
    GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO <y> <m> <far> <unit> [WITHDIST] [STORE z1]`,
  hyperLogLog: `PFADD <p> [<m>] [<long>]; PFADD <p>|<s> <v> <id> <long>; PFCOUNT <p> [<p>|<s>]; PFMERGE <p> [<p>] [<p>|<k>]
    SET <s> <v>; RPUSH <l> a; DEL <p>`,
  comparisons: `SET <s> v|<v>|<long>; DIGEST <s>; GET|TTL <s>; RPUSH <l> a; DELEX <s> [IFEQ|IFNE v|<v>]
    DELEX <s> IFDEQ|IFDNE <digest>; SET <s> v|<v> IFEQ|IFNE v|<v> [GET] [EX <ttl>]; SET <s> <v> IFDEQ|IFDNE <digest> [GET]
    MSETEX 2 <s> <v> <s> <v> [NX|XX] [EX <ttl>] [KEEPTTL]; BITOP DIFF|DIFF1|ANDOR|ONE <s> <s> [<s>] [<s>]`,
  idempotentStreams: `XADD <x> <id>|21-* <m> <v>; XADD <x> 21-* <m> <v>; XRANGE <x> - +; XGROUP CREATE <x> <g> 0 MKSTREAM
    XREADGROUP GROUP <g> <who> [COUNT <n>] STREAMS <x> >; XPENDING <x> <g>; XACK <x> <g> <id> 21-1
    XDELEX <x> [KEEPREF|DELREF|ACKED] IDS 2 <id>|21-1 21-0|21-2; XACKDEL <x> <g> [KEEPREF|DELREF|ACKED] IDS 1 <id>|21-0|21-1
    XTRIM <x> MAXLEN|MINID <n> KEEPREF|DELREF|ACKED; XADD <x> DELREF|ACKED MAXLEN <n> 21-* <m> <v>
    XREADGROUP GROUP <g> <who> CLAIM 9000000 [COUNT <n>] STREAMS <x> >; XLEN <y>; XCFGSET <y> IDMP-MAXSIZE|IDMP-DURATION 100|200|0
    XCFGSET <y> IDMP-MAXSIZE <n>; XADD <y> IDMP <who> <n> * f v; XADD <y> IDMPAUTO <who> * a|b 1 a|b 1|2`,
  fieldExpiry: `HSET <h> <m> <v> <m> 1; HDEL|HGET <h> <m>; HINCRBY <h> <m> 1; HGETALL <h>; RENAME <h> <h>; SET <s> <v>
    HEXPIRE|HPEXPIRE <h> <ttl> [NX|XX] FIELDS 2 <m> <m>; HEXPIREAT|HPEXPIREAT <h> <at> [NX|XX] FIELDS 1 <m>
    HPEXPIREAT <h> 4102444800123|5102444800000 GT|LT FIELDS 2 <m> <m>
    HTTL|HPTTL|HEXPIRETIME|HPEXPIRETIME|HPERSIST|HGETDEL <h> FIELDS 2 <m> <m>; HGETEX <h> [EX <ttl>] [PERSIST] FIELDS 2 <m> <m>
    HSETEX <h> [FNX|FXX] [PXAT <at>] [KEEPTTL] FIELDS 2 <m> <v> <m> <v>`,
  vectorSets: `VADD <y> VALUES 2 <i> <i> <m> [SETATTR <json>]; VADD <y> VALUES 2 <i> <i> <m> [NOQUANT|BIN|Q8] [EF <n>] [M <n>]
    VADD <y> VALUES 3 <i> <i> 1 <m>; VREM|VISMEMBER|VGETATTR <y> <m>; VSETATTR <y> <m> <json>; VCARD|VDIM|TYPE <y>
    VEMB <y> <m> [RAW]; VRANGE <y> <lex> <lex> [<i>]; VRANDMEMBER <y> 0|100; SET <s> <v>; RENAME|COPY <y> z1`,
  valkey: `SET <s> <m>; DELIFEQ <s> <m>; SET <s> <m> IFEQ <m> [GET]; RPUSH <l> a; GEOADD <y> <lon> <lat> <m>
    GEOSEARCH <y> BYPOLYGON 4 10 36 16|20 35 17 42|55 -3|11 40|56 [WITHDIST]; HSETEX <h> NX|XX FIELDS 1 <m> <v>; HGETALL <h>`
}

/** The first servers that have all the commands of a group, where that is not every server. */
export const firstServers: Record<string, { readonly redis?: string; readonly valkey?: string }> = {
  comparisons: { redis: "8.4" },
  idempotentStreams: { redis: "8.6" },
  fieldExpiry: { redis: "8.6" },
  vectorSets: { redis: "8.6" },
  valkey: { valkey: "9.1" }
}

export type Draw = <A>(from: ReadonlyArray<A>) => A

export const chance = (draw: Draw, oneIn: number) => draw(Array.from({ length: oneIn }, (_, index) => index === 0))

const expand = (template: string, draw: Draw) =>
  template
    .replace(/ \[(.*?)\]/g, (_, optional) => (chance(draw, 3) ? ` ${optional}` : ""))
    .split(" ")
    .map((choices) => {
      const word = draw(choices.split("|"))
      const pool = /^<(\w+)>$/.exec(word)?.[1]
      if (pool === undefined) return word
      return draw("slhtzx".includes(pool) && chance(draw, 12) ? keys : pools[pool])
    })

const spoil = (argv: Array<string>, draw: Draw) => {
  const at = draw([...argv.keys()]) + 1
  return draw([argv.toSpliced(at, 1), argv.toSpliced(at, 1, draw(junk)), argv.toSpliced(at, 0, draw(junk))])
}

const isBrief = (time: string | undefined) => /^[1-9]\d{0,5}$/.test(time ?? "")

/** Spoiling a command can make its effect depend on the moment, on chance or on the order of a hash table. */
const isUnpredictable = ([name, ...args]: ReadonlyArray<string>) =>
  (/^(P?SETEX|H?P?EXPIRE)$/.test(name) && isBrief(args[1])) ||
  args.some((arg, index) => /^(EX|PX|IDLE|CLAIM)$/.test(arg) && isBrief(args[index + 1])) ||
  (/^X(AUTO)?CLAIM$/.test(name) && isBrief(args[3])) ||
  (/^(SPOP|[SZ]RANDMEMBER|HRANDFIELD)$/.test(name) && /^(-1)?$/.test(args[1] ?? "")) ||
  (name.endsWith("SCAN") && args[name === "SCAN" ? 0 : 1] === "-1") ||
  args.some((arg, index) => arg === "CLAIM" && args[index + 1] === "0") ||
  // Redis 8.6 answers twice to a SET with GET whose digest is malformed.
  (args.includes("GET") && args.some((arg, index) => arg.startsWith("IFD") && args[index + 1]?.length !== 16)) ||
  (name === "VRANDMEMBER" && !/^(0|100)$/.test(args[1] ?? "")) ||
  (name === "SCAN" && args[2] !== "1000") ||
  (name === "SORT" && /BY [^* ]*( |$)/.test(args.join(" ")) && !args.includes("STORE")) ||
  // An overflowing cursor leaves `errno` set, which makes a real server's next SORT fail.
  (name === "SCAN" && args[0]?.length > 19) ||
  (name.startsWith("Z") && /LEX/.test(name + args.join()) && !args[0].startsWith("y")) ||
  (name === "ZADD" && args[0]?.startsWith("y") && args.length !== 5) ||
  (name === "ZADD" && args[0]?.startsWith("y") && (args[1] !== "0" || args[3] !== "0"))

/** One command in six has an argument dropped, replaced or added, and one key in twelve is of any type. */
export const randomCommand = (group: string, draw: Draw): ReadonlyArray<string> => {
  const sound = expand(draw(templates[group].split(/\s*[;\n]\s*/)), draw)
  const argv = chance(draw, 6) ? spoil(sound, draw) : sound
  return isUnpredictable(argv) ? randomCommand(group, draw) : argv
}
