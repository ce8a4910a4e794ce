// A library, or a project with `composite`, has the compiler write down the inferred type of each export.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expectNone, run, tool } from "./run.ts"

/** Expressions, by entry point and by the one name that their file imports from it. More imports would lend names. */
const probes: Record<string, Record<string, ReadonlyArray<string>>> = {
  redwheel: {
    Redis: [
      'Effect.gen(function* () { return yield* Redis.get("k") })',
      "Effect.fn(function* (key: string) { return yield* Redis.incr(key) })",
      'Redis.get("k")',
      'Redis.pipeline([Redis.get("k"), Redis.aclLog()])',
      'Redis.subscribe("news")',
      'Redis.consume("jobs", { group: "g", consumer: "c" })',
      "Redis.with({ value: Schema.String })",
      "({ ...Redis })"
    ],
    RedisClient: [
      "RedisClient",
      "RedisClient.layerConfig",
      "RedisClient.use((client) => client.policy)",
      'Effect.flip(RedisClient.make({ url: "" })).pipe(Effect.map(({ reason }) => reason))'
    ],
    Keyspace: ['Effect.map(Keyspace.make("user:{id}").get({ id: "1" }), (user) => [user])', "({ ...Keyspace })"],
    Lock: ["({ ...Lock })"],
    Policy: ["({ ...Policy })", "({ ...Policy.defaults })", "(input: Policy.Input) => ({ ...input.retry })"],
    RedisPersistence: ["RedisPersistence.layerKeyValueStore()"],
    RedisPromise: ['RedisPromise.connect({ url: "" }).then((client) => ({ ...client }))'],
    Script: ["({ ...Script })"],
    SharedCache: ["({ ...SharedCache })"],
    TimingWheel: ["TimingWheel.layerConfig", "TimingWheel.make"],
    Transport: ["({ ...Transport })"]
  },
  "redwheel/cluster": {
    Cluster: ["Cluster.layer({ seeds: [] })", "Cluster.layerConfig", "Cluster.useSync((cluster) => ({ ...cluster }))"],
    Failover: ["Failover", "Failover.layerConfig", "Failover.useSync((failover) => [failover, { ...failover }])"],
    PrimaryReplica: ["PrimaryReplica.layer", "PrimaryReplica.make"],
    Sentinel: ["Sentinel.layerConfig"]
  },
  "redwheel/testing": {
    Faults: ["Faults.useSync((faults) => ({ ...faults }))"],
    FaultProxy: ["FaultProxy.useSync((proxy) => [proxy, { ...proxy }])"],
    RedisCluster: ["RedisCluster.make()", "RedisCluster.useSync((cluster) => ({ ...cluster }))"],
    RedisSentinel: ["RedisSentinel.make()"],
    RedisServer: ["RedisServer.make()", "RedisServer.layerConfig"],
    TestCluster: ["TestCluster.make()", "TestCluster.useSync((cluster) => ({ ...cluster }))"],
    TestPrimaryReplica: ["TestPrimaryReplica.make()"],
    TestRedis: ["TestRedis.layer()", "TestRedis.layerCluster()", "TestRedis.make()"],
    TestSentinel: ["TestSentinel.make()", "TestSentinel.useSync((sentinel) => ({ ...sentinel }))"]
  },
  "redwheel/adapters": {
    Adapters: [
      "({ ...Adapters })",
      "(client: Adapters.BullMQ) => ({ ...client })",
      "(client: Adapters.IORedis) => client.multi()",
      "(client: Adapters.NodeRedis) => ({ ...client })"
    ]
  }
}

const compile = async (folder: string, sources: ReadonlyArray<readonly [string, string]>): Promise<void> => {
  mkdirSync(folder)
  for (const [name, source] of sources) writeFileSync(join(folder, `${name}.ts`), source)
  const compilerOptions = { declaration: true, emitDeclarationOnly: true }
  const files = sources.map(([name]) => `${name}.ts`)
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ extends: "../tsconfig.json", compilerOptions, files }))
  await run([tool("tsc")], folder)
}

/** Compiles the probes in a consumer's folder. Each entry point is a program of its own, so none leans on another. */
export const checkDeclarations = async (consumer: string): Promise<void> => {
  const problems: Array<string> = []
  for (const [entry, files] of Object.entries(probes)) {
    const folder = join(consumer, entry.replace("/", "-"))
    const sources = Object.entries(files).flatMap(([name, expressions]) => {
      const imports = [`import { Effect, Schema } from "effect"`, `import { ${name} } from "${entry}"`]
      const exports = expressions.map((expression, index) => `export const probe${index} = ${expression}`)
      const passedOn = expressions.map((_, index) => `export const probe${index} = [probes.probe${index}]`)
      return [
        [name, [...imports, ...exports].join("\n")],
        [`${name}PassedOn`, [`import * as probes from "./${name}.js"`, ...passedOn].join("\n")]
      ] as const
    })
    try {
      await compile(folder, sources)
      // `skipLibCheck` would hide a name that leads nowhere, so what was written is compiled as source.
      const written = sources.map(([name]) => [name, readFileSync(join(folder, `${name}.d.ts`), "utf8")] as const)
      await compile(`${folder}-written`, written)
    } catch (error) {
      problems.push(`${entry}: ${(error as Error).message}`)
    }
  }
  expectNone(problems)
}
