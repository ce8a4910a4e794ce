import { Queue, Worker } from "bullmq"
import { Effect } from "effect"
import { Adapters } from "redwheel/adapters"
import { Cluster, Sentinel } from "redwheel/cluster"
import { RedisCluster, RedisSentinel } from "redwheel/testing"
import { describe, expect, it } from "vitest"
import { caughtUp } from "../../testing/test/topologies/crash.ts"
import { eventually, suiteScope } from "./support.ts"

const prefix = "{jobs}"

/** One to promote, and one to confirm the writes that follow. */
const replicas = 2

const deployments = {
  sentinel: Effect.gen(function* () {
    const group = yield* RedisSentinel.make({ replicas })
    const layer = (policy) => Sentinel.layer({ name: group.name, sentinels: group.seeds, policy })
    return { layer, primary: yield* group.primary, followers: yield* group.replicas }
  }),
  cluster: Effect.gen(function* () {
    const cluster = yield* RedisCluster.make({ replicas })
    const layer = (policy) => Cluster.layer({ seeds: cluster.seeds, policy })
    return { layer, primary: yield* cluster.primaryOf(prefix), followers: yield* cluster.replicasOf(prefix) }
  })
}

const confirm = { replicas: 1 }

describe.concurrent("a BullMQ queue whose primary is killed with jobs that its replicas lack", () => {
  const { run, connect, atEnd } = suiteScope()

  /** Gives the jobs whose `add` failed, and those that succeeded but are not on the new primary. */
  const story = async (deployment, policy) => {
    const { layer, primary, followers } = await run(deployment)
    const connection = async () =>
      Adapters.bullmq(await connect(layer({ timeout: { total: "40 seconds" }, ...policy })))
    const queue = new Queue("mail", { prefix, connection: await connection() })
    const recovery = { runRetryDelay: 100, lockDuration: 2000, stalledInterval: 500, maxStalledCount: 100 }
    const worker = new Worker("mail", async () => {}, { prefix, connection: await connection(), ...recovery })
    worker.on("error", () => {})
    await atEnd(() => Promise.all([worker.close(true), queue.close()]))

    const added: Array<string> = []
    const failed: Array<string> = []
    const addTwenty = (phase: string) =>
      Promise.all(
        Array.from({ length: 20 }, (_, at) => `${phase}-${at}`).map((name) =>
          queue.add(name, {}).then(
            () => added.push(name),
            () => failed.push(name)
          )
        )
      )

    await addTwenty("before")
    await run(caughtUp(primary))
    await run(Effect.forEach(followers, ({ freeze }) => freeze))
    await run(primary.call("CLIENT", "KILL", "TYPE", "replica"))
    const atRisk = addTwenty("during")
    await eventually(async () =>
      expect(Number(await run(primary.call("GET", `${prefix}:mail:id`)))).toBeGreaterThan(20)
    )
    if (policy.confirm === undefined) await atRisk
    await run(primary.kill)
    await run(Effect.forEach(followers, ({ thaw }) => thaw))
    await atRisk
    await addTwenty("after")

    await eventually(async () => expect(await queue.getJobCountByTypes("waiting", "active")).toBe(0))
    const completed = (await queue.getCompleted()).map(({ name }) => name)
    expect(new Set(completed).size).toBe(completed.length)
    expect(added.filter((name) => !name.startsWith("during"))).toHaveLength(40)
    return { failed, lost: added.filter((name) => !completed.includes(name)) }
  }

  it("loses them without confirm", async () => {
    expect((await story(deployments.sentinel, {})).lost).toHaveLength(20)
  })

  it("loses none that was acknowledged under confirm", async () => {
    expect((await story(deployments.sentinel, { confirm })).lost).toEqual([])
  })

  it.each(Object.keys(deployments))("fails none either when writes run once (%s)", async (kind) => {
    expect(await story(deployments[kind], { confirm, retry: { once: true } })).toEqual({ failed: [], lost: [] })
  })

  it("completes a job whose completion the failover dropped, and does not count it as failed", async () => {
    const { layer, primary, followers } = await run(deployments.sentinel)
    const connection = Adapters.bullmq(await connect(layer({ timeout: { total: "40 seconds" }, confirm })))
    const queue = new Queue("mail", { prefix, connection })
    const cutOffReplicas = async () => {
      await run(caughtUp(primary))
      await run(Effect.forEach(followers, ({ freeze }) => freeze))
      await run(primary.call("CLIENT", "KILL", "TYPE", "replica"))
    }
    const job = await queue.add("job", {})
    // With no check for stalled jobs, whose unconfirmed write would hold up the completion.
    const recovery = { runRetryDelay: 100, lockDuration: 600_000, skipStalledCheck: true }
    const worker = new Worker("mail", cutOffReplicas, { prefix, connection, ...recovery })
    worker.on("error", () => {})
    await atEnd(() => Promise.all([worker.close(true), queue.close()]))

    await eventually(async () => expect(await run(primary.call("ZCARD", `${prefix}:mail:completed`))).toBe(1))
    await run(primary.kill)
    await run(Effect.forEach(followers, ({ thaw }) => thaw))
    await eventually(async () => expect(await job.getState()).not.toBe("active"))
    expect(await job.getState()).toBe("completed")
  })
})
