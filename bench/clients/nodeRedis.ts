import { createClient, createCluster, createSentinel } from "redis"
import { type Client, lacks, plainReplies, type Setup, tuning, urlsOf, withPromises } from "./client.ts"

export interface Mode {
  /** Switches off the default command timeout. */
  readonly untimed?: boolean
  readonly tuned?: boolean
}

const tunedNode = {
  // The pings keep an idle connection clear of the socket timeout, after which only a strategy of ours reconnects.
  pingInterval: tuning.silence / 2,
  socket: { socketTimeout: tuning.silence, connectTimeout: tuning.silence, reconnectStrategy: tuning.reconnectDelay }
}

const tunedCluster = { defaults: tunedNode, topologyRefreshOnReconnectionAttemptStrategy: 100 }

const tunedSentinel = {
  nodeClientOptions: tunedNode,
  scanInterval: tuning.silence,
  maxCommandRediscovers: tuning.deadline / tuning.silence
}

export const connect = async ({ target, cache }: Setup, { untimed, tuned }: Mode = {}): Promise<Client> => {
  const urls = urlsOf(target)
  const options = {
    ...(untimed && { commandOptions: { timeout: 0 } }),
    ...(tuned && { commandOptions: { timeout: tuning.deadline, rejectInFlight: true } }),
    ...(cache && { clientSideCache: { maxEntries: 10_000 } })
  }
  const { cluster, sentinel: name, nodes } = target
  const isSingle = !cluster && name === undefined
  const single = isSingle ? createClient({ url: urls[0], ...options, ...(tuned && tunedNode) }) : undefined
  const redis =
    single ??
    (name === undefined
      ? createCluster({ rootNodes: urls.map((url) => ({ url })), ...options, ...(tuned && tunedCluster) })
      : createSentinel({ name, sentinelRootNodes: [...nodes], ...options, ...(tuned && tunedSentinel) }))
  redis.on("error", () => {})
  await redis.connect()
  return {
    get: (key) => redis.get(key),
    set: (key, value) => redis.set(key, value),
    incr: (key) => redis.incr(key),
    rpush: (key, value) => redis.rPush(key, value),
    lrange: (key) => redis.lRange(key, 0, -1),
    hgetall: (key) => redis.hGetAll(key),
    pipeline(entries) {
      const pipeline = (single ?? lacks("pipeline on several nodes")()).multi()
      for (const [key, value] of entries) pipeline.set(key, value).get(key)
      return pipeline.execAsPipeline()
    },
    cachedGet: (key) => redis.get(key),
    subscribe: (channel, onMessage) => redis.subscribe(channel, onMessage),
    replies: plainReplies,
    ...withPromises
  }
}
