import { load } from "../harness/redwheel.ts"
import { type Client, lacks, type Setup, withPromises } from "./client.ts"
import { layerOf, replies } from "./redwheel.ts"

const { RedisPromise } = await load("redwheel")

export const connect = async ({ target }: Setup): Promise<Client> => {
  const redis = await RedisPromise.connect(await layerOf(target))
  const unmeasured = lacks("workload for this command")
  return {
    get: (key) => redis.get(key),
    set: (key, value) => redis.set(key, value),
    incr: unmeasured,
    rpush: unmeasured,
    lrange: unmeasured,
    hgetall: unmeasured,
    pipeline: unmeasured,
    cachedGet: unmeasured,
    subscribe: unmeasured,
    replies,
    ...withPromises
  }
}
