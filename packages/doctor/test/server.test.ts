import { describe, expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { Redis, RedisClient } from "redwheel"
import { FaultProxy, RedisServer } from "redwheel/testing"
import { until } from "../../core/test/support.ts"
import { makeCertificates } from "../../testing/test/real/certificates.ts"
import { addressesOf, examine, finding, redwheel, stateOf } from "./support.ts"

const secret = "hunter2marker"

describe.concurrent("the command line", () => {
  it.live.each([
    [[], 0, ""],
    [["doctor"], 2, "give the URL"],
    [[`redis://:${secret}@db.invalid`], 2, "redwheel doctor URL"],
    [["doctor", "db.invalid", secret], 2, "give one URL"],
    [["doctor", "db.invalid", `--password=${secret}`], 2, "--password"],
    [["doctor", "db.invalid", "-a", secret], 2, "not listed"],
    [["doctor", "db.invalid", "--key", secret], 2, "--key"]
  ])("prints usage for %j, dials nothing, and quotes no value", ([args, code, advice]) =>
    Effect.gen(function* () {
      const run = yield* redwheel(args, { REDIS_URL: "redis://db.invalid" })
      expect(run).toEqual({
        code,
        out: expect.stringContaining("USAGE"),
        err: expect.stringContaining(advice),
        dialled: []
      })
      expect(run.out + run.err).not.toContain(secret)
    })
  )

  it.live.each([
    [[`redis://:${secret}@a.invalid:1,b.invalid:2`], "any one of those nodes"],
    [["db.invalid", "--policy", `redis://:${secret}@db.invalid`], "given with --policy cannot be read"],
    [["db.invalid", "--policy", secret], "given with --policy cannot be read"],
    ...["--key-prefix", "--name", "--username", "--servername"].map((flag) => [
      ["db.invalid", flag, `redis://:${secret}@db.invalid`],
      `${flag} was given a URL`
    ]),
    [["db.invalid", "--policy", "none.json"], "none.json cannot be read"]
  ])("refuses %j before it dials", ([args, advice]) =>
    Effect.gen(function* () {
      const run = yield* redwheel(["doctor", ...args])
      expect(run).toEqual({ code: 2, out: "", err: expect.stringContaining(advice), dialled: [] })
      expect(run.err).not.toContain(secret)
    })
  )
})

describe.concurrent("one server", () => {
  it.live("is examined without a change to it, and without printing a secret", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ password: secret, config: [`masterauth ${secret}`] })
      const bystander = yield* RedisClient.make({ url: server.url, password: secret })
      yield* bystander.run(Redis.set("redwheel:once:{0}:doctor", "kept"))
      const look = Effect.all([stateOf(server), bystander.run(Redis.raw("CLIENT", "ID"))])
      const before = yield* look

      const url = `redis://:${secret}@${server.address}`
      const report = yield* examine(url)
      expect(report).toMatchObject({ code: 0, holds: true, kind: "standalone", dialled: [server.address], err: "" })
      expect(report.warnings).toEqual([finding("replicas", "no replica")])
      expect(report.nodes).toMatchObject([
        { role: "primary", state: "up", version: expect.stringContaining(server.version) }
      ])
      const text = yield* redwheel(["doctor", `unix://${server.socketPath}`], { REDIS_PASSWORD: secret })
      expect(text.out).toMatch(
        /^One server\n[^]*Fix: Add a replica[^]*The promise holds here: 0 problems, 1 warning\.$/
      )
      const wrong = yield* examine(`redis://:${secret}2@${server.address}`)
      expect(wrong).toMatchObject({ code: 1, holds: false, problems: [finding("connection", "WRONGPASS")] })

      expect(yield* look).toEqual(before)
      expect(report.out + text.out + wrong.out + wrong.err).not.toContain(secret)
    })
  )

  it.live("that is away is a problem", () =>
    Effect.gen(function* () {
      const proxy = yield* FaultProxy.make({ target: yield* RedisServer.make() })
      yield* proxy.refuse()
      expect(yield* examine(proxy.url)).toMatchObject({
        code: 1,
        problems: [{ topic: "connection", nodes: [proxy.address] }]
      })
    })
  )

  it.live("names the rights that a user lacks, and the fix that it prints gives them", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ config: ["user app on >pw ~app:* +@read +@write"] })
      const url = `redis://app:pw@${server.address}`
      const before = yield* stateOf(server)
      const report = yield* examine(url)
      expect(yield* stateOf(server)).toEqual(before)
      expect(report).toMatchObject({ code: 1, problems: [finding("fence", "CLIENT ID, CLIENT KILL, INFO")] })
      expect(report.on("once")).toEqual([finding("once", "EVAL, EVALSHA, GET, SET on redwheel:once:*", "--key-prefix")])
      expect(report.on("replicas")).toEqual([finding("replicas", "INFO is refused", "+info")])
      expect((yield* examine(url, { policy: { reconnect: { fence: false } } })).code).toBe(0)
      const flags = ["--key-prefix", "app:"]
      expect((yield* examine(url, { flags })).on("once")).toEqual([
        finding("once", "EVAL, EVALSHA on app:redwheel:once:*")
      ])

      const follow = ({ findings }) =>
        Effect.forEach(
          findings.flatMap(({ fix }) => /SETUSER <user> (.*?) on every/.exec(fix)?.[1] ?? []),
          (rules) => server.call("ACL", "SETUSER", "app", ...rules.split(" "))
        )
      yield* follow(report)
      const better = yield* examine(url)
      expect(better.on("fence")).toEqual([finding("fence", "without CLIENT INFO, CLIENT LIST, MULTI")])
      yield* follow(better)
      expect(yield* examine(url)).toMatchObject({ code: 0, warnings: [finding("replicas", "no replica")] })
    })
  )

  it.live("that takes no writes is a problem, and not one of rights", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ config: ["maxmemory 1"] })
      const full = yield* examine(server.url)
      expect(full.problems).toEqual([finding("writes", "out of memory", "maxmemory")])
      expect(full.on("once")).toMatchObject([{ level: "ok" }])
      yield* server.call("CONFIG", "SET", "maxmemory", 0)
      yield* server.call("CLIENT", "PAUSE", 60_000, "WRITE")
      const paused = yield* examine(server.url)
      expect(paused.problems).toEqual([finding("writes", "rights are unchecked", "CLIENT PAUSE")])
      expect(paused.on("once")).toEqual([])
    })
  )

  it.live("counts a renamed command as refused", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({ config: ["EVAL", "CONFIG"].map((name) => `rename-command ${name} ""`) })
      const report = yield* examine(server.url)
      expect(report.on("once")).toEqual([finding("once", "EVAL on")])
      expect(report.on("idle")).toEqual([finding("idle", "does not tell")])
    })
  )

  it.live("weighs eviction, idle timeouts and the round trip against the policy", () =>
    Effect.gen(function* () {
      const server = yield* RedisServer.make({
        config: ["maxmemory 64mb", "maxmemory-policy allkeys-lru", "timeout 10"]
      })
      const proxy = yield* FaultProxy.make({ target: server })
      yield* proxy.delay(10)
      const report = yield* examine(proxy.url, {
        policy: { timeout: { attempt: 5 }, reconnect: { backoff: { base: "9s" } } }
      })
      expect(report.problems).toEqual([finding("round-trip", "timeout.attempt is only 5 ms")])
      expect(report.on("eviction")).toEqual([finding("eviction", "allkeys-lru", "noeviction")])
      expect(report.on("idle")).toEqual([finding("idle", "idle for 10 s", 'health.idlePing to "5s"')])
      expect(report.on("policy")).toContainEqual(finding("policy", "reconnect.backoff.base is above the cap"))
      expect((yield* examine(server.url, { policy: { health: { idlePing: "5s" } } })).on("idle")).toMatchObject([
        { level: "ok" }
      ])
    })
  )

  it.live("is reached over TLS with the certificates that the flags name", () =>
    Effect.gen(function* () {
      const tls = yield* (yield* makeCertificates).issue("127.0.0.1")
      const { url } = yield* RedisServer.make({ tls: { ...tls, clientAuth: true } })
      expect((yield* examine(url)).problems).toEqual([finding("connection", "not trusted", "--ca")])
      const identity = ["--cert", tls.certFile, "--key", tls.keyFile]
      expect((yield* examine(url, { flags: ["--ca", tls.caFile, ...identity] })).code).toBe(0)
      expect((yield* examine(url, { flags: ["--insecure", ...identity] })).code).toBe(0)
    })
  )
})

it.live("a primary and its replica are found from either one, and each is judged by its own users", () =>
  Effect.gen(function* () {
    const config = ["repl-diskless-sync-delay 0"]
    const primary = yield* RedisServer.make({ config: [...config, "user app on >pw ~* +@all"] })
    const replica = yield* RedisServer.make({
      config: [`replicaof ${primary.host} ${primary.port}`, "user app on >pw ~* +@all -evalsha"]
    })
    yield* until(Effect.map(primary.call("INFO", "replication"), (info) => info.includes("state=online")))
    yield* until(Effect.map(replica.call("INFO", "replication"), (info) => info.includes("link_status:up")))
    const nodes = [
      { address: primary.address, role: "primary" },
      { address: replica.address, role: "replica", primary: primary.address }
    ]
    const dialled = addressesOf([primary, replica])

    const report = yield* examine(`redis://app:pw@${primary.address}`)
    expect(report).toMatchObject({
      code: 0,
      kind: "replicated",
      nodes,
      dialled,
      warnings: [{ topic: "once", nodes: [replica.address] }]
    })
    expect(yield* examine(replica.url)).toMatchObject({
      nodes,
      dialled,
      warnings: [finding("addresses", "names a replica")]
    })

    const judge = (policy: object) => examine(`redis://app:pw@${primary.address}`, { policy })
    expect((yield* judge({ retry: { once: true } })).problems).toEqual([
      finding("once", "writes under retry.once fail")
    ])
    const confirmed = yield* judge({ confirm: { replicas: 1 } })
    expect(confirmed.code).toBe(0)
    expect(confirmed.on("confirm")).toEqual([finding("confirm", "after a failover, writes fail", "Keep 2 replicas")])
    const greedy = yield* judge({ commands: { SET: { confirm: { replicas: 2 } } } })
    expect(greedy.problems).toEqual([finding("confirm", "confirm.replicas is 2, and a primary has 1")])
    expect((yield* judge({ confirm: { fsync: true } })).problems).toEqual([finding("confirm", "confirm.fsync")])
    yield* primary.call("ACL", "SETUSER", "app", "-wait")
    expect((yield* judge({ confirm: { replicas: 1 } })).problems).toEqual([
      finding("confirm", "WAIT is refused", "+wait")
    ])

    yield* primary.call("CONFIG", "SET", "min-replicas-to-write", 1)
    expect((yield* examine(primary.url)).problems).toEqual([
      finding("replicas", "min-replicas-to-write is 1", "2 replicas")
    ])
  })
)
