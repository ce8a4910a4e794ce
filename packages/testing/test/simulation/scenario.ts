/** The servers, the network and the client of one seed. */
import type { Policy } from "redwheel"
import type { Dice } from "./dice.ts"

/** They fall on all three shards, and two share one. */
const tags = ["{a}", "{b}", "{c}", "{d}"]

/** Longer than the record of a `once` lasts under any timeouts that the scenarios have. */
export const veryLate = 200_000

const backoff = (dice: Dice) => ({
  kind: dice.pick(["immediate", "fixed", "exponential", "fullJitter", "equalJitter", "decorrelatedJitter"]),
  base: dice.pick([5, 50]),
  cap: dice.pick([50, 1000])
})

/** Leaves out some of the sections, so that their defaults get their turn. */
const sparse = <A extends object>(dice: Dice, sections: A): Partial<A> =>
  Object.fromEntries(Object.entries(sections).filter(() => dice.chance(0.6))) as Partial<A>

export const randomOverride = (dice: Dice): Policy.Override =>
  sparse(dice, {
    timeout: { attempt: dice.pick([20, 100, 400, 2000]), total: dice.pick([30, 300, 1500, 5000]) },
    retry: {
      maxAttempts: dice.pick([1, 2, 5, 20]),
      resend: dice.pick(["none", "reads", "idempotent", "idempotent", "convergent", "all"]),
      backoff: backoff(dice),
      alsoOn: dice.pick([{}, { codes: ["OOM", "ERR"] }, { reasons: ["QueueFull", "CircuitOpen", "PoolExhausted"] }])
    },
    hedge: { enabled: dice.chance(0.4), delay: dice.pick([2, 50]) }
  })

export const randomPolicy = (dice: Dice): Policy.Input => {
  const { timeout, ...rest } = randomOverride(dice)
  return {
    ...rest,
    timeout: { ...timeout, connect: dice.pick([200, 1000, 5000]) },
    ...sparse(dice, {
      commands: { "@read": { timeout: { attempt: dice.pick([50, 300]) } } },
      health: {
        silence: dice.pick([50, 200, 1000, "off"]),
        idlePing: dice.pick([1000, 15_000]),
        maxTimeouts: dice.pick([2, 20]),
        maxConsecutiveFailures: dice.pick([2, 10]),
        quietPeriod: dice.pick([100, 5000])
      },
      queue: { maxCommands: dice.pick([3, 1000, 1000]), drainTimeout: dice.pick([10, 500, 5000]) },
      budget: { ratio: dice.pick([0, 0.2]), minPerSecond: dice.pick([1, 100]), window: dice.pick([1000, 10_000]) },
      breaker: { enabled: dice.chance(0.4), failures: dice.pick([1, 5]), cooldown: dice.pick([100, 2000]) },
      pool: {
        maxTotal: dice.pick([1, 2, 64]),
        minIdle: dice.pick([0, 0, 1]),
        maxWait: dice.pick([50, 2000]),
        evictionInterval: dice.pick([1000, 30_000]),
        testOnBorrow: dice.chance(0.3),
        testOnReturn: dice.chance(0.3)
      },
      cache: { maxEntries: dice.pick([2, 1000]) }
    })
  }
}

const randomConnections = (
  dice: Dice,
  readFrom: Policy.Policy["topology"]["readFrom"],
  lateCopies: boolean
): Policy.Input => ({
  reconnect: {
    backoff: { ...backoff(dice), kind: dice.pick(["exponential", "equalJitter"]), cap: dice.pick([200, 1000]) },
    // The fence would stop a late copy before `once` had to.
    fence: dice.chance(lateCopies ? 0.3 : 0.9),
    giveUpAfter: dice.chance(0.05) ? 500 : "infinite"
  },
  topology: { readFrom, maxRedirects: dice.pick([2, 16, 16]) }
})

export const makeScenario = (dice: Dice) => {
  const topology = dice.pick(["single", "single", "single", "cluster", "cluster", "sentinel", "primaryReplica"])
  /** Redis's own timings, the default policy, and one failover, which must be no more than a delay. */
  const stock = dice.chance(0.05)
  const minimalHandshake = !stock && topology === "single" && dice.chance(0.08)
  const readFrom = stock || dice.chance(0.7) ? "primary" : dice.pick(["primaryPreferred", "replicaPreferred", "any"])
  const [once, confirms, evicts] = [dice.chance(stock ? 0.5 : 0.25), dice.chance(0.2), dice.chance(0.15)]
  const lateCopies = !stock && dice.chance(0.08)
  const lone = topology === "single" && !stock && !confirms && dice.chance(0.3)
  const replicas = lone ? 0 : topology === "cluster" ? 1 : dice.pick([1, 1, 2])
  const base = stock ? {} : { ...randomPolicy(dice), ...randomConnections(dice, readFrom, lateCopies) }
  const policy: Policy.Input = {
    ...base,
    retry: { ...base.retry, once },
    confirm: { replicas: confirms ? replicas : 0 }
  }
  return {
    topology,
    stock,
    confirms,
    evicts,
    lateCopies,
    servers: {
      replicas,
      persistence: dice.chance(0.5),
      replicationLag: lone ? 0 : dice.pick([0, 0, 20, 400]),
      reportsBytesRead: dice.chance(0.5),
      flavour: dice.pick(["redis", "redis", "valkey"]),
      config: evicts ? ["maxmemory 1gb", "maxmemory-policy allkeys-lru"] : [],
      record: false
    },
    /** How soon a primary counts as failed, unless the timings are stock. */
    detection: dice.pick([200, 1000]),
    requireFullCoverage: dice.chance(0.5),
    /** The most that bytes take in one direction. */
    latency: dice.pick([0, 1, 3, 8]),
    /** How often a read is cut in two, or a write fills the socket. */
    roughness: dice.pick([0, 0.1, 0.5]),
    client: {
      protocol: minimalHandshake ? 2 : dice.pick([2, 3, 3]),
      minimalHandshake,
      keyPrefix: dice.pick(["", "", "app:"]),
      // A client that has never seen the replicas cannot expect a failover.
      lazy: !stock && dice.chance(0.3),
      policy
    },
    readsReplicas: topology !== "single" && readFrom !== "primary",
    /** Most runs crowd onto a few kinds of command and one or two slots, where rare meetings become common. */
    focus: lateCopies
      ? dice.pick(["once", "once", "mixed"])
      : dice.pick(["mixed", "mixed", "mixed", "cache", "order", "order", "once", "pool", "durable", "lock"]),
    /** Behind what may be a proxy, `once` covers the keys of one tag. */
    tags: (dice.chance(0.7) ? [...new Set([dice.pick(tags), dice.pick(tags)])] : tags).slice(
      0,
      minimalHandshake ? 1 : undefined
    ),
    sharedWheel: dice.chance(0.5),
    updatesPolicy: !stock && dice.chance(0.3),
    fibers: dice.chance(0.02) ? 20 : dice.between(1, 4),
    /** About how long commands and faults keep coming. The longest outlasts the records of `once`. */
    length: dice.chance(0.02) ? (stock ? 20_000 : 120_000) : dice.pick([50, 300, 1000, 3000]),
    closesEarly: !stock && dice.chance(0.2)
  }
}

export type Scenario = ReturnType<typeof makeScenario>
