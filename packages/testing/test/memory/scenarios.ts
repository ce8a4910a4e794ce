import { Effect } from "effect"
import type { Connection, dial } from "./wire.ts"

/**
 * Plays lines on the connections a, b and c, and gives all that each heard. `a CMD` runs a command, `a& CMD` waits
 * until it has blocked, and `a?` collects what has arrived. `$b` is the id of b.
 */
export const converse = Effect.fnUntraced(function* (dialer: ReturnType<typeof dial>, protocol: number, lines: string) {
  const connections: Record<string, Connection> = yield* Effect.all({ a: dialer, b: dialer, c: dialer })
  const control = yield* dialer
  const ids: Record<string, string> = {}
  yield* control.askAll("FLUSHALL", "SCRIPT FLUSH", ["CONFIG", "SET", "notify-keyspace-events", ""])
  for (const [name, connection] of Object.entries(connections)) {
    ids[name] = String((yield* connection.askAll(`HELLO ${protocol}`, "CLIENT ID"))[1])
  }
  const transcript: Array<unknown> = []
  for (const line of lines.split(/\s*[;\n]\s*/)) {
    const [[who, how], ...words] = line.match(/"[^"]*"|\S+/g)!
    const command = words.map((word) =>
      word
        .replaceAll('"', "")
        .replaceAll("\\n", "\n")
        .replace(/^\$(\w)$/, (_, name) => ids[name])
    )
    const connection = connections[who]
    if (how === "&") {
      yield* connection.send(command)
      while (!/flags=\w*b/.test(yield* control.ask(`CLIENT LIST ID ${ids[who]}`)));
    } else transcript.push([line, yield* how === "?" ? connection.drain : connection.exchange([command])])
  }
  for (const connection of Object.values(connections)) {
    yield* connection.send("QUIT")
    yield* connection.closed
  }
  return transcript
})

const onEveryType = `a SET s 1 EX 1000; a INCR s; a APPEND s 0; a SETRANGE s 0 3; a INCRBYFLOAT s 1; a SETBIT s 30 1
  a PERSIST s; a RENAME s t; a COPY t u; a MOVE u 1; a GETDEL t; a MSET s 1 t 2; a UNLINK s; a DEL t nothing
  a RPUSH l a b c; a LSET l 0 x; a LINSERT l AFTER x y; a LREM l 1 y; a LMOVE l m LEFT RIGHT; a LTRIM l 0 0; a RPOP l
  a HSET h f 1; a HINCRBY h f 1; a HDEL h f; a SADD p a; a SADD p a; a SUNIONSTORE q p; a SMOVE p q a; a SPOP q
  a ZADD z 1 a 2 b 3 c; a ZINCRBY z 1 a; a ZUNIONSTORE y 1 z; a ZPOPMAX z; a ZREMRANGEBYRANK z 0 0; a ZREM z b
  a XADD x 1 f v; a XADD x MAXLEN 1 2 f v; a XGROUP CREATE x g 0; a XREADGROUP GROUP g c STREAMS x >; a XDEL x 2`

export const conversations: Record<string, string> = {
  transactions: `a EXEC; a DISCARD; a MULTI; a SET k v; a INCR k; a GET k; a EXEC; a MULTI; a EXEC
    a MULTI; a SET k w; a GET; a EXEC; a GET k; a MULTI; a SET k w; a DISCARD; a GET k; a MULTI; a EXEC now; a EXEC
    a MULTI; a MULTI; a DISCARD; a MULTI; a WATCH k; a DISCARD; a MULTI; a SELECT 1; a SET k one; a EXEC; a GET k
    a MULTI; a RESET; a GET k; a CLIENT NOPE; a CLIENT`,
  "watched keys": `a WATCH k; b SET k 1; a MULTI; a INCR k; a EXEC; a MULTI; a INCR k; a EXEC
    a WATCH k; b SET k 5 NX; a MULTI; a EXEC; a WATCH k; a UNWATCH; b DEL k; a MULTI; a EXEC
    a WATCH k; b FLUSHALL; a MULTI; a EXEC; b SET k 1; a WATCH k; b FLUSHALL; a MULTI; a EXEC
    b SET k 1; a WATCH k; b EXPIRE k 100; a MULTI; a EXEC; a WATCH k; a INCR k; a MULTI; a EXEC
    a WATCH k; b SELECT 1; b SET k 2; a MULTI; a EXEC; a WATCH k; b SWAPDB 0 1; a MULTI; a EXEC`,
  "blocking commands": `a& BLPOP p q 0; b& BRPOP q 0; c RPUSH q 1 2 3; a?; b?; c LRANGE q 0 -1
    a& BLMOVE from mid LEFT LEFT 0; b& BLPOP mid 0; c RPUSH from x; a?; b?; c EXISTS from mid
    a& BLPOP p 0; c MULTI; c RPUSH p 1; c DEL p; c EXEC; c SET p text; c RENAME q p; a?
    a& BZPOPMIN z 0; b& BZMPOP 0 1 z MAX COUNT 5; c ZADD z 1 a 2 b 3 c; a?; b?
    a& BLPOP p 0; c CLIENT UNBLOCK $a; a?; a& BLPOP p 0; c CLIENT UNBLOCK $a ERROR; a?; c CLIENT UNBLOCK $a
    a BLPOP p 0.01; a BLMOVE p q LEFT LEFT 0.01; a BLPOP p -1; a WAIT 0 0; a WAIT 1 10`,
  "blocking stream reads": `c XADD x 1 f v; a& XREAD BLOCK 0 STREAMS x y $ $; c XADD x 2 f w; a?
    c XGROUP CREATE x g $; a& XREADGROUP GROUP g a BLOCK 0 STREAMS x >; b& XREADGROUP GROUP g b BLOCK 0 STREAMS x >
    c XADD x 3 f v; a?; c XADD x 4 f v; b?; c XPENDING x g; a XREAD BLOCK 10 STREAMS x $
    a& XREADGROUP GROUP g a BLOCK 0 STREAMS x >; c XGROUP DESTROY x g; a?`,
  "pub/sub": `a UNSUBSCRIBE; a SUBSCRIBE one; a PSUBSCRIBE o*; a SSUBSCRIBE one; a GET k; a PING; b SUBSCRIBE one
    c PUBLISH one 1; c PUBLISH other 2; c SPUBLISH one 3; a?; b?; c PUBSUB CHANNELS; c PUBSUB NUMSUB one two
    c PUBSUB NUMPAT; c PUBSUB SHARDCHANNELS o*; c PUBSUB SHARDNUMSUB one; a UNSUBSCRIBE two; a PUNSUBSCRIBE
    a SUNSUBSCRIBE; a UNSUBSCRIBE one; a GET k; b RESET; c PUBLISH one 4`,
  "keyspace notifications": `a CONFIG SET notify-keyspace-events KEA; a CONFIG GET notify-keyspace-events
    b PSUBSCRIBE __key*; ${onEveryType}; b?; a CONFIG SET notify-keyspace-events El; a SET s 1; a LPUSH l 1; b?`,
  tracking: `a CLIENT TRACKING ON; a MGET k j; b SET k 1; b SET k 2; a?; a GET k; a SET k 3; a?; b FLUSHALL; a?
    a EVAL "return redis.call('GET', KEYS[1])" 1 k; b SET k 1; a?; a CLIENT TRACKING ON NOLOOP; a GET k; a SET k 4; a?
    a CLIENT CACHING YES; a CLIENT TRACKING OFF; a CLIENT TRACKING ON OPTIN; a GET k; b SET k 5; a?
    a CLIENT CACHING YES; a CLIENT TRACKINGINFO; a GET k; a GET i; b MSET k 6 i 6; a?
    a CLIENT CACHING YES; a MULTI; a GET k; a PTTL i; a EXEC; b DEL k i; a?; a CLIENT TRACKING ON OPTOUT
    a CLIENT TRACKING OFF; a CLIENT TRACKING ON BCAST PREFIX u; b SET user 1; b SET k 1; b PING; a?`,
  "redirected tracking": `a CLIENT TRACKING ON REDIRECT 999999; b SUBSCRIBE __redis__:invalidate
    a CLIENT TRACKING ON REDIRECT $b; a HGETALL h; c HSET h f v; b?; a?; c FLUSHDB; b?`,
  "the script cache": `a SCRIPT LOAD "return 1"; a EVALSHA E0E1F9FABFC9D4800C877A703B823AC0578FF8DB 0; a EVALSHA no 0
    a SCRIPT EXISTS e0e1f9fabfc9d4800c877a703b823ac0578ff8db no; a SCRIPT FLUSH; a SCRIPT FLUSH soon; a SCRIPT KILL
    a EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; a EVAL "return 1" 2 k; a EVAL "return 1" -1
    a EVAL_RO "return redis.call('SET', 'k', 1)" 0; a EVAL "redis.call('SELECT', 1) redis.call('SET', 'k', 1)" 0; a GET k`,
  "a server that is full": `b SUBSCRIBE __keyevent@0__:evicted
    a SET k 1; a CONFIG SET maxmemory 1 maxmemory-policy volatile-lru; a CONFIG GET maxmemory
    a SET k 2; a GET k; a MULTI; a INCR k; a EXEC; a EVAL "return redis.call('INCR', 'k')" 0
    a EVAL "#!lua\\nreturn 1" 0; a EVAL "#!lua flags=no-writes\\nreturn redis.call('GET', 'k')" 0
    a EVAL "#!lua flags=allow-oom\\nreturn redis.call('INCR', 'k')" 0
    a EVAL "redis.call('DEL', 'j') return redis.call('INCR', 'k')" 0; a CONFIG SET notify-keyspace-events Ee
    a EXPIRE k 1000; a EXISTS k; b?; a CONFIG SET maxmemory 0
    a CONFIG SET maxmemory-policy noeviction; a CONFIG SET maxmemory lots; a CONFIG SET maxmemory-policy some`,
  "a server with too few replicas": `b MULTI; b SET k 1; a CONFIG SET min-replicas-to-write 1; b EXEC; a SET k 1; a GET k
    a MULTI; a DEL k; a EXEC; a PUBLISH c 1; a EVAL "return redis.call('INCR', 'k')" 0; a EVAL "return 1" 0
    a EVAL "#!lua\\nreturn 1" 0; a EVAL "#!lua flags=no-writes\\nreturn 1" 0; a CONFIG SET min-replicas-max-lag 0; a INCR k
    a CONFIG SET min-replicas-max-lag 10 min-replicas-to-write 0; a CONFIG SET min-replicas-to-write -1`,
  pauses: `a CLIENT PAUSE 60000 WRITE; a GET k; a EVAL_RO "return 1" 0; a EVAL "#!lua flags=no-writes\\nreturn 1" 0
    b& INCR k; c& EVAL "return 2" 0; a GET k; a CLIENT UNPAUSE; b?; c?; b MULTI; b INCR k; a CLIENT PAUSE 60000 WRITE
    b& EXEC; c& INCR k; a CLIENT KILL ID $c; a CLIENT UNPAUSE; b?; a GET k; a CLIENT PAUSE 20; a GET k
    a CLIENT PAUSE -1; a CLIENT PAUSE 1 SOME; a CLIENT PAUSE x`,
  connections: `a CLIENT GETNAME; a CLIENT SETNAME "a b"; a CLIENT SETNAME ann; a CLIENT GETNAME; a HELLO 4; a HELLO x
    a AUTH secret; a AUTH nobody secret; a HELLO 3 AUTH nobody secret; a ACL WHOAMI; a ASKING; a CLUSTER INFO
    a CLIENT KILL ID 999999; a CLIENT KILL ID $a; a CLIENT KILL ID $c; a CLIENT LIST ID $c; a CLIENT KILL ID 0
    a COMMAND GETKEYS MSET a 1 b 2; a COMMAND GETKEYS PING x; a COMMAND GETKEYS NOPE x; a COMMAND GETKEYS GET a b`
}

/** Each gets the key `key`, a binary argument and the argument `12`. */
export const scripts: ReadonlyArray<string> = [
  ...`{ KEYS[1], ARGV[1], #ARGV[1], tonumber(ARGV[2]) / 5, -3.9, 2 ^ 53, true, false, 'last', nil, 'lost' }
    { { ok = 'fine' }, { err = 'OWN problem' }, { double = 1.5 }, { big_number = '12' }, { map = { a = 1 } }, { set = { a = 1 } } }
    { verbatim_string = { format = 'txt', string = 'hi' } }
    { redis.status_reply('DONE'), redis.error_reply('MINE bad'), redis.error_reply('-MINE bad'), redis.error_reply('word') }
    redis.error_reply('MY own')
    { type(redis.call('GET', 'nothing')), redis.call('SET', KEYS[1], ARGV[1]).ok, redis.call('GET', KEYS[1]) }
    redis.call('INCR', KEYS[1])
    redis.pcall('INCR', KEYS[1])
    { pcall(redis.call, 'LPUSH', KEYS[1], 1) }
    { redis.call('SET', 'n', 10), redis.call('INCRBY', 'n', 2 ^ 40), redis.call('ECHO', 0.5), redis.call('ECHO', -7) }
    redis.call('NOPE')
    redis.call('GET')
    redis.call('GET', {})
    redis.call()
    redis.call('MULTI')
    redis.setresp(3) or { true, false, redis.call('GET', 'nothing') == nil }
    redis.setresp(4)
    { redis.sha1hex(''), redis.sha1hex(ARGV[1]), redis.acl_check_cmd('GET', 'k'), (pcall(redis.acl_check_cmd, 'NOPE')) }
    undefinedName
    error('plain')
    error({ err = 'OWN raised' })
    nil + 1
    1 +
    { tostring(1e15), tostring(0.1), 10 / 2 .. '', string.format('%5.2f %d %q', 1.234, 7, 'a'), _VERSION, #('x'):rep(70000) }
    cjson.encode({ 1, 'a/"\\n', { k = cjson.null }, {}, 0.1, 1e20, 123456789012345, 1e-5, true, ARGV[1] })
    { cjson.encode({ [1] = 1, [3] = 3 }), cjson.encode({ [0] = 1 }), (pcall(cjson.encode, { [100] = 1 })), (pcall(cjson.encode, type)) }
    cjson.decode('[1.5, "\\\\u00e9\\\\ud83d\\\\ude00\\\\\\\\u0041", null, [true], "' .. string.char(200) .. '"]')
    { cjson.decode('{"a":{"b":2}}').a.b, cjson.decode('null') == cjson.null, (pcall(cjson.decode, '{')) }
    { bit.band(12, 10), bit.bor(1, 2, 4), bit.bxor(5, 1), bit.bnot(0), bit.lshift(1, 31), bit.rshift(-1, 28), bit.tohex(255, -4) }
    { bit.rol(1, 33), bit.ror(1, 1), bit.bswap(1), bit.arshift(-256, 4), bit.tobit(2 ^ 32 + 1) }
    math.randomseed(7) or { math.random(100), math.random(5, 9) }
    cmsgpack.pack(0, 127, 128, 256, 65536, 2 ^ 32, -1, -32, -33, -129, -32769, -2 ^ 31 - 1, 1.5, 0.1, 1 / 0, true, false, nil)
    cmsgpack.pack('', ARGV[1], ('x'):rep(32), ('x'):rep(256), {}, { 1, { 2 } }, { ok = 'OK' }, { [2] = 1 }, { ('x'):rep(16):byte(1, 16) })
    { cmsgpack.unpack(cmsgpack.pack(300, -300, 2 ^ 40, -2 ^ 40, 2.5, ARGV[1], ('x'):rep(70000), { 1, false, { err = 'E e' } })) }
    { { cmsgpack.unpack_one('\\1\\2\\3', 1) }, { cmsgpack.unpack_limit('\\1\\2\\3', 5, 1) }, select('#', cmsgpack.unpack('')) }
    { select(2, pcall(cmsgpack.unpack, '\\146\\1')), select(2, pcall(cmsgpack.unpack, '\\193')), (pcall(cmsgpack.pack)) }
    (function(t) for _ = 1, 20 do t = { t } end return cmsgpack.pack(t) end)({})
    struct.pack('>bBhHi3I4l <hI8 f d x s c2 c0', -1, 255, -2, 513, -5, 7, -9, 258, 2 ^ 40, 1.5, 0.1, 'ab', 'cde', ARGV[1])
    { struct.unpack('>hI3<dsBc0', struct.pack('x>hI3<dsBc0', -2, 70000, 12, 'ab', 3, ARGV[1]), 2) }
    { struct.size('bi'), struct.size('!4bd'), struct.pack('!bi', 1, 2), (pcall(struct.unpack, 'i', 'ab')), (pcall(struct.pack, 'z')) }
    { #redis.call('TIME'), redis.call('INFO', 'memory'):match('maxmemory_policy:%w+'), redis.call('INFO'):match('second_repl_offset:%S+') }
    loadstring('return KEYS[1]')()`
    .split(/\n\s*/)
    .map((expression) => `return ${expression}`),
  "leaked = 1",
  "redis.call = nil",
  "string.len = nil",
  "local function inner()\n  return 1 + redis.call('LPUSH', KEYS[1], 1)\nend\ninner()",
  "#!lua flags=no-writes\nreturn redis.call('SET', 'k', 1)",
  "#!lua flags=odd\nreturn 1",
  "#!lua\nreturn redis.call('SET', 'k', 1)"
]
