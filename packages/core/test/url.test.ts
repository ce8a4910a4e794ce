import { describe, expect, it } from "@effect/vitest"
import { Redacted, Result } from "effect"
import { inspect } from "node:util"
import { parseUrl } from "../src/internal/model/config/url.ts"

const read = (url: string, defaultPort?: number) => {
  const { address, password, ...rest } = Result.getOrThrow(parseUrl(url, defaultPort))
  return { ...address, ...rest, ...(password === undefined ? {} : { password: Redacted.value(password) }) }
}

const plain = { host: "db.test", port: 6379, tls: false }
const socket = { path: "/run/redis.sock", tls: false }

describe("a URL as people paste it", () => {
  it.each([
    ["redis://db.test", plain],
    ["valkey://db.test:6380", { ...plain, port: 6380 }],
    ["rediss://db.test", { ...plain, tls: true }],
    ["ValkeyS://db.test", { ...plain, tls: true }],
    ["REDIS://db.test/", plain],
    ["db.test", plain],
    ["db.test:7000/2", { ...plain, port: 7000, database: 2 }],
    ["redis:6380", { ...plain, host: "redis", port: 6380 }],
    ["redis://my_cache", { ...plain, host: "my_cache" }],
    ["[::1]", { ...plain, host: "::1" }],
    ["redis://[::1]:7000", { ...plain, host: "::1", port: 7000 }],
    ["redis://[fe80::1%25eth0]", { ...plain, host: "fe80::1%eth0" }],
    ["  redis://db.test\r\n", plain],
    ['"redis://db.test"', plain],
    ["\uFEFF ' redis://db.test ' ", plain],
    ["redis://db.test/3", { ...plain, database: 3 }],
    ["redis://db.test/3/", { ...plain, database: 3 }],
    ["redis://db.test/0", { ...plain, database: 0 }],
    ["redis://db.test?db=3", { ...plain, database: 3 }],
    ["redis://db.test/3?db=03", { ...plain, database: 3 }],
    ["redis://:pw@db.test", { ...plain, password: "pw" }],
    [":pw@db.test:6379", { ...plain, password: "pw" }],
    ["redis://app:pw@db.test", { ...plain, username: "app", password: "pw" }],
    ["redis://app:@db.test", { ...plain, username: "app" }],
    ["redis://:@db.test", plain],
    ["redis://:a+b=:c@d@db.test", { ...plain, password: "a+b=:c@d" }],
    ["redis://:%2540@db.test", { ...plain, password: "%40" }],
    ["redis://db.test?username=app&password=a+b%26=", { ...plain, username: "app", password: "a+b&=" }],
    ["redis://db.test?family=0", plain],
    ["redis://db.test?family=6", { ...plain, family: 6 }],
    ["redis://db.test?protocol=3&client_name=api", { ...plain, protocol: 3, clientName: "api" }],
    ["redis://db.test?ssl=true", { ...plain, tls: true }],
    ["rediss://db.test?ssl_cert_reqs=CERT_REQUIRED", { ...plain, tls: true }],
    ["tcp://db.test", plain],
    ["tls://db.test", { ...plain, tls: true }],
    ["db.test:7000,password=a+b/%40#?=,ssl=True", { ...plain, port: 7000, tls: true, password: "a+b/%40#?=" }],
    ["db.test, ssl=true, defaultDatabase=2,", { ...plain, port: 6380, tls: true, database: 2 }],
    ["db.test:6379,name=api,password=a@b", { ...plain, clientName: "api", password: "a@b" }],
    ["app:a,b=c@db.test", { ...plain, username: "app", password: "a,b=c" }],
    ["app:a,password=c@db.test", { ...plain, username: "app", password: "a,password=c" }],
    [":a,ssl=c@db.test", { ...plain, password: "a,ssl=c" }],
    ["[::1]:7000,password=a@b", { ...plain, host: "::1", port: 7000, password: "a@b" }],
    ["redis://:a,b;c@db.test", { ...plain, password: "a,b;c" }],
    ["unix:///run/redis.sock", socket],
    ["unix:/run/redis.sock", socket],
    ["UNIX:///run/redis.sock?db=3&password=pw", { ...socket, database: 3, password: "pw" }],
    ["unix://app:pw@/run/redis.sock", { ...socket, username: "app", password: "pw" }],
    ["redis+unix:///run/redis@main/my%20redis.sock", { path: "/run/redis@main/my redis.sock", tls: false }]
  ])("reads %j", (url, expected) => {
    expect(read(url)).toStrictEqual(expected)
  })

  it("takes the caller's default port", () => {
    expect(read("redis://db.test", 26379)).toMatchObject({ port: 26379 })
  })

  it("gives back any percent-encoded user and password", () => {
    const text = 'a@:/+=#%? "é密🔑z'
    const encoded = encodeURIComponent(text)
    expect(read(`redis://${encoded}:${encoded}@db.test`)).toEqual({ ...plain, username: text, password: text })
  })

  it("never prints the password", () => {
    const parsed = Result.getOrThrow(parseUrl("redis://:MARKER@db.test"))
    expect(inspect(parsed, { depth: null }) + JSON.stringify(parsed)).not.toContain("MARKER")
  })
})

describe("a URL that is wrong or ambiguous", () => {
  it.each([
    ["", "empty"],
    ['""', "empty"],
    [undefined as never, "not a string"],
    ['"redis://:MARKER@db.test', "unmatched quote"],
    ["redis://:MARKER@db.\ntest", "line break"],
    ["https://:MARKER@db.test", "scheme is unknown"],
    ["REDIS_URL=redis://:MARKER@db.test", "scheme is unknown"],
    ["rediss:MARKER@db.test", "followed by ://"],
    ["redis:/db.test", "followed by ://"],
    ["/run/redis.sock", "no scheme"],
    ["redis://MARKER@db.test", "a user or a password"],
    ["redis://:MARKER/x@db.test", "percent-encode"],
    ["redis://app:123/MARKER@db.test", "percent-encode"],
    ["redis://:MARKER?x@db.test", "percent-encode"],
    ["redis://:x@MARKER?password=y@db.test", "percent-encode"],
    ["redis://:MARKER#x@db.test", "percent-encode"],
    ["redis://:MARKER%zz@db.test", "%25"],
    ["redis://:MARKER%FF@db.test", "%25"],
    ["redis://:MARKER@", "host is empty"],
    ["redis://:6379", "host is empty"],
    ["redis:///3", "host is empty"],
    ["6379", "bare number"],
    ["redis://${HOST}", "not expanded"],
    ["redis://a.test:1,b.test:2", "several hosts"],
    ["redis://::1", "brackets"],
    ["redis://[MARKER]", "not an IPv6 address"],
    ["redis://app:MARKER", "port"],
    ["redis://db.test:", "port"],
    ["redis://db.test:0", "port"],
    ["redis://db.test:65536", "port"],
    ["redis://db.test/MARKER", "database"],
    ["redis://db.test/-1", "database"],
    ["redis://db.test?db=", "database"],
    ["redis://db.test/1?db=2", "two different databases"],
    ["redis://:MARKER@db.test?password=other", "two different passwords"],
    ["rediss://db.test?ssl=false", "both asks for TLS and turns it off"],
    ["rediss://:MARKER@db.test?ssl_cert_reqs=none", "cannot set ssl_cert_reqs; remove that, and to trust"],
    ["rediss://db.test?skip_verify=true", "tls: { rejectUnauthorized: false }"],
    ["redis://db.test?password=MARKER&socket_connect_timeout=5", "timeout.connect"],
    ["redis://db.test?keyPrefix=MARKER", 'use the option "keyPrefix"'],
    ["redis://db.test?decode_responses=MARKER", "the key decode_responses"],
    ["redis://db.test?password=x&MARKER=y", "what follows the password"],
    ["redis://db.test?protocol=MARKER", "protocol= takes 2, 3"],
    ["redis://db.test?family=5", "family= takes 0, 4, 6"],
    ["db.test:6380,password=x,MARKER,ssl=True", "what follows the password"],
    ["db.test:6380,password=MARKER,syncTimeout=5000", "timeout.total"],
    ["redis://db.test:6380,password=MARKER", "options follow the host"],
    ["a:1,b:2", 'Cluster.layer({ seeds: ["redis://a:1", "redis://b:2"] })'],
    ["a:1, b:2", 'Sentinel.layer({ name, sentinels: ["redis://a:1", "redis://b:2"] })'],
    ["rediss://:MARKER@a:1,b:2", 'Cluster.layer({ seeds: ["rediss://a:1", "rediss://b:2"], password })'],
    ["redis://:MARKER@a:1,redis://:MARKER@b:2", 'Cluster.layer({ seeds: ["redis://a:1", "redis://b:2"], password })'],
    ["a:1,b:2,password=MARKER", 'Cluster.layer({ seeds: ["redis://a:1", "redis://b:2"], password })'],
    ["redis+cluster://a:1", 'Cluster.layer({ seeds: ["redis://a:1"] })'],
    [
      "redis+sentinel://:MARKER@a:26379,b/main/2",
      'Sentinel.layer({ name: "main", sentinels: ["redis://a:26379", "redis://b"], password, database: 2 })'
    ],
    ["redis-sentinel://MARKER@a/0#main", 'Sentinel.layer({ name: "main", sentinels: ["redis://a"], password })'],
    ["rediss-sentinel://a?sentinelMasterId=main", '{ name: "main", sentinels: ["rediss://a"], tls: true }'],
    ["redis+sentinel://MARKER/MARKER@a/main", 'Sentinel.layer({ name, sentinels: ["redis://host:26379"] })'],
    ["a:26379,serviceName=main,password=MARKER", '{ name: "main", sentinels: ["redis://a:26379"], password }'],
    ["redis-cli --tls -u redis://:MARKER@db.test", "give only its URL"],
    ["redis-cli -h db.test -a MARKER", "command line"],
    ["redis://db.test?password=x&MARKER", "query"],
    ["unix://run/redis.sock", "absolute path"],
    ["unix://", "absolute path"],
    ["unix://:MARKER/x@/run/redis.sock", "percent-encode"]
  ])("refuses %j with its cause and without the password", (url, cause) => {
    const error = Result.getOrThrow(Result.flip(parseUrl(url)))
    expect(error.reason._tag).toBe("InvalidConfig")
    expect(error.message).toContain(cause)
    expect(inspect(error, { depth: null })).not.toContain("MARKER")
  })
})
