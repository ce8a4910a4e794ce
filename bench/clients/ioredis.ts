import { Cluster, Redis } from "ioredis"
import { type Client, lacks, plainReplies, type Setup, tuning, withPromises } from "./client.ts"

export interface Mode {
  readonly autoPipelining?: boolean
  readonly tuned?: boolean
}

const tunedNode = {
  commandTimeout: tuning.deadline,
  socketTimeout: tuning.silence,
  connectTimeout: tuning.silence,
  autoResendUnfulfilledCommands: false
}

const tunedSingle = {
  ...tunedNode,
  maxRetriesPerRequest: null,
  retryStrategy: tuning.reconnectDelay,
  reconnectOnError: (error: Error) => error.message.includes("READONLY") && (2 as const)
}

const tunedSentinel = { failoverDetector: true, sentinelCommandTimeout: tuning.silence }

const tunedCluster = {
  redisOptions: tunedNode,
  commandTimeoutIncludesOfflineQueue: true,
  // Tries are 100 ms apart, and together they must outlast a failover.
  maxRedirections: tuning.deadline / 100,
  slotsRefreshInterval: tuning.silence,
  slotsRefreshTimeout: tuning.silence / 2
}

export const connect = async ({ target }: Setup, { autoPipelining = false, tuned }: Mode = {}): Promise<Client> => {
  const options = { lazyConnect: true, enableAutoPipelining: autoPipelining }
  const address =
    target.sentinel === undefined
      ? target.nodes[0]
      : { name: target.sentinel, sentinels: [...target.nodes], ...(tuned && tunedSentinel) }
  const redis = target.cluster
    ? new Cluster([...target.nodes], { ...options, ...(tuned && tunedCluster) })
    : new Redis({ ...address, ...options, ...(tuned && tunedSingle) })
  redis.on("error", () => {})
  await redis.connect()
  return {
    get: (key) => redis.get(key),
    set: (key, value) => redis.set(key, value),
    incr: (key) => redis.incr(key),
    rpush: (key, value) => redis.rpush(key, value),
    lrange: (key) => redis.lrange(key, 0, -1),
    hgetall: (key) => redis.hgetall(key),
    pipeline(entries) {
      const pipeline = redis.pipeline()
      for (const [key, value] of entries) pipeline.set(key, value).get(key)
      return pipeline.exec()
    },
    cachedGet: lacks("client-side cache"),
    subscribe(channel, onMessage) {
      redis.on("message", (_channel: string, message: string) => onMessage(message))
      return redis.subscribe(channel)
    },
    replies: { ...plainReplies, item: (reply, index) => (reply as ReadonlyArray<[unknown, unknown]>)[index][1] },
    ...withPromises
  }
}
