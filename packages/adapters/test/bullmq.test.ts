import { Queue, QueueEvents, Worker } from "bullmq"
import { once } from "node:events"
import { Adapters } from "redwheel/adapters"
import { Fault } from "redwheel/testing"
import { describe, expect, it, onTestFinished } from "vitest"
import { eventually, useServer } from "./support.ts"

const { run, call, connectByProxy } = useServer()

const setUp = async (options = {}) => {
  const { client, proxy } = await connectByProxy(options)
  const sent = async (command: string) =>
    (await run(proxy.faults.record)).filter((request) => request.command === command)
  return { proxy, client, sent, connection: Adapters.bullmq(client) }
}

const closedAtEnd = <Part extends { close(): Promise<void> }>(part: Part): Part => {
  onTestFinished(() => part.close())
  return part
}

describe.each([2, 3])("over RESP%i", (protocol) => {
  it("replies have the shapes that BullMQ reads", async () => {
    const { connection } = await setUp({ protocol })
    await connection.zadd("z", 1.5, "a", "+inf", "b")
    expect(await connection.zrange("z", 0, -1, { WITHSCORES: true })).toEqual(["a", "1.5", "b", "inf"])
    expect([await connection.zscore("z", "a"), await connection.zscore("z", "none")]).toEqual(["1.5", null])
    expect([await connection.bzpopmin("z", 1), await connection.bzpopmin("none", 0.001)]).toEqual([
      ["z", "a", "1.5"],
      null
    ])
    await connection.xadd("s", "1-1", { count: 0 })
    expect(await connection.xread([{ key: "s", id: "0" }])).toEqual([["s", [["1-1", ["count", "0"]]]]])
    for (const batch of [connection.multi(), connection.pipeline()]) {
      const outcomes = await batch.del("h").hset("h", { n: 1 }).del().llen("h").hgetall("h").exec()
      const wrongType = expect.objectContaining({ message: expect.stringMatching(/^WRONGTYPE/) })
      expect(outcomes.slice(1)).toEqual([
        [null, 1],
        [wrongType, null],
        [null, { n: "1" }]
      ])
    }
  })
})

it("addBulk keeps its order on a server that lacks the scripts, and sends the source of each once", async () => {
  const { connection, sent } = await setUp()
  await call("SCRIPT", "FLUSH")
  const queue = closedAtEnd(new Queue("q", { connection }))
  const jobs = Array.from({ length: 1200 }, (_, at) => ({
    name: "job",
    data: at,
    opts: at % 7 ? {} : { delay: 60_000 }
  }))
  expect((await queue.addBulk(jobs)).map(({ id }) => Number(id))).toEqual(jobs.map((_, at) => at + 1))
  expect(await sent("EVAL")).toHaveLength(2)
})

it("a job whose reply was lost is added once, and the error's cause says that it may have been", async () => {
  const { connection, proxy } = await setUp()
  const queue = closedAtEnd(new Queue("q", { connection }))
  await queue.add("first", 0)
  await run(proxy.faults.inject(Fault.dropReply({ command: "EVALSHA" })))
  await expect(queue.add("second", 0)).rejects.toMatchObject({
    message: "Connection is closed.",
    cause: { outcome: "Unknown" }
  })
  expect(await queue.getWaitingCount()).toBe(2)
})

it("a client with a key prefix is refused before anything is written", async () => {
  const { connection } = await setUp({ keyPrefix: "app:" })
  for (const skip of [false, true]) {
    const queue = closedAtEnd(new Queue("q", { connection, skipWaitingForReady: skip, skipVersionCheck: skip }))
    queue.on("error", () => {})
    await expect(queue.add("job", 0)).rejects.toThrow(/keyPrefix: use BullMQ's `prefix` option/)
  }
  expect(await call("DBSIZE")).toBe(0)
})

it("a worker that starts during an outage longer than any deadline works once it is over", async () => {
  const { client, connection, proxy } = await setUp({ policy: { timeout: { total: 50 } } })
  await closedAtEnd(new Queue("q", { connection })).add("job", 0)
  await run(proxy.faults.inject(Fault.refuse()))
  await eventually(async () => expect((await client.health()).ready).toBe(false))
  const worker = closedAtEnd(new Worker("q", async () => "done", { connection, runRetryDelay: 10 }))
  worker.on("error", () => {})
  const completed = new Promise((resolve) => worker.on("completed", (_, result) => resolve(result)))
  await expect(client.ping()).rejects.toMatchObject({ reason: { _tag: "Timeout" } })
  await run(proxy.faults.clear)
  expect(await completed).toBe("done")
})

it("events between two reads from `$` are not missed", async () => {
  const reader = (await setUp()).connection
  await reader.xadd("s", "1-1", { old: 1 })
  const read = () => reader.xread([{ key: "s", id: "$" }], { BLOCK: 1 })
  expect(await read()).toBeNull()
  await reader.xadd("s", "2-1", { fresh: 1 })
  expect(await read()).toEqual([["s", [["2-1", ["fresh", "1"]]]]])
  expect(await read()).toBeNull()
})

it("closing a worker and a listener gives back their connections and names, and leaves the client open", async () => {
  const { client, connection } = await setUp()
  const queue = closedAtEnd(new Queue("q", { connection }))
  const worker = new Worker("q", async () => {}, { connection, drainDelay: 3600 })
  const events = new QueueEvents("q", { connection, blockingTimeout: 0 })
  const pooled = async () => (await client.health()).nodes[0].pool.inUse
  await once(worker, "drained")
  await eventually(async () => expect(await pooled()).toBe(4))
  expect([await queue.getWorkersCount(), (await queue.getQueueEvents()).length]).toEqual([1, 1])
  await Promise.all([worker.close(), events.close()])
  await eventually(async () => expect([await pooled(), await queue.getWorkersCount()]).toEqual([0, 0]))
  expect(await call("CLIENT", "LIST")).not.toContain("name=bull:")
})

it("a connection says when it is ready without being asked to connect, and ends after quit has resolved", async () => {
  const connection = Adapters.bullmq((await setUp()).client)
  await once(connection, "ready")
  expect(connection.status).toBe("ready")
  await connection.quit()
  await once(connection, "end")
  expect(connection.status).toBe("end")
})

it("quit lets a batch finish and takes no more commands, until connect", async () => {
  const { connection } = await setUp()
  connection.defineCommand("bump", { numberOfKeys: 1, lua: "return redis.call('INCR', KEYS[1])" })
  const batch = connection.pipeline().runCommand("bump", ["n"]).runCommand("bump", ["n"]).exec()
  await connection.quit()
  expect(await call("GET", "n")).toBe("2")
  expect(await batch).toEqual([
    [null, 1],
    [null, 2]
  ])
  await expect(connection.get("n")).rejects.toThrow("Connection is closed.")
  await connection.connect()
  expect(await connection.get("n")).toBe("2")
})
