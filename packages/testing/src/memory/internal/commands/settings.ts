import type { Handlers } from "../server/call.ts"
import { evictionPolicies } from "../server/eviction.ts"
import { inPairs, isInt64 } from "../server/parse.ts"
import { error, notSupported, syntaxError } from "../server/refusals.ts"
import type { Server } from "../server/server.ts"
import { type Bytes, map, ok } from "../server/value.ts"

type Apply = (server: Server) => void

interface Setting {
  get(server: Server): string | number
  /** Gives the way to apply the value, or what is wrong with it. */
  parse(value: Bytes): Apply | string
}

const allEvents = "g$lshzxetd"
const units: Readonly<Record<string, number>> = { b: 1, k: 1e3, kb: 2 ** 10, m: 1e6, mb: 2 ** 20, g: 1e9, gb: 2 ** 30 }

const minimum = (field: "replicas" | "maxLag"): Setting => ({
  get: ({ replication }) => replication.minimum[field],
  parse(value) {
    if (!isInt64(value)) return "argument couldn't be parsed into an integer"
    if (Number(value) < 0 || Number(value) >= 2 ** 31) return "argument must be between 0 and 2147483647 inclusive"
    return ({ replication }) => void (replication.minimum[field] = Number(value))
  }
})

const table: Readonly<Record<string, Setting>> = {
  "notify-keyspace-events": {
    get: ({ pubsub }) => pubsub.events.replace(allEvents, "A"),
    parse(value) {
      if (/[^Ag$lshzxetdnKEm]/.test(value)) return "Invalid event class character. Use 'Ag$lshzxeKEtmdn'."
      if (value.includes("m")) throw notSupported("the keymiss event")
      const spelt = value.replaceAll("A", () => allEvents)
      const events = `${allEvents}nKE`.replace(/./g, (letter) => (spelt.includes(letter) ? letter : ""))
      return ({ pubsub }) => void (pubsub.events = events)
    }
  },
  maxmemory: {
    get: ({ eviction }) => eviction.limit,
    parse(value) {
      const [, digits, unit] = /^(\d+)([kmg]?b?)$/.exec(value.toLowerCase()) ?? []
      if (digits === undefined) return "argument must be a memory value"
      return ({ eviction }) => void (eviction.limit = Number(digits) * units[unit || "b"])
    }
  },
  "maxmemory-policy": {
    get: ({ eviction }) => eviction.policy,
    parse: (value) =>
      evictionPolicies.includes(value.toLowerCase())
        ? ({ eviction }) => void (eviction.policy = value.toLowerCase())
        : `argument(s) must be one of the following: ${evictionPolicies.join(", ")}`
  },
  "min-replicas-to-write": minimum("replicas"),
  "min-replicas-max-lag": minimum("maxLag"),
  "cluster-databases": {
    get: (server) => server.clusterDatabases,
    parse: (value) =>
      /^([1-9]|1[0-6])$/.test(value)
        ? (server) => void (server.clusterDatabases = Number(value))
        : "argument must be between 1 and 16 inclusive"
  },
  appendonly: {
    get: ({ options }) => (options.appendOnly ? "yes" : "no"),
    parse: () => "in memory it follows the option persistence"
  }
}

const settingNamed = (name: Bytes): Setting => {
  if (!Object.hasOwn(table, name.toLowerCase())) throw notSupported(`the setting ${name}`)
  return table[name.toLowerCase()]
}

/** Throws a `Refusal` if the server would. */
export const parseSetting = (name: Bytes, value: Bytes): Apply => {
  const parsed = settingNamed(name).parse(value)
  if (typeof parsed !== "string") return parsed
  throw error(`CONFIG SET failed (possibly related to argument '${name.toLowerCase()}') - ${parsed}`)
}

export const settings: Handlers = {
  "CONFIG GET": (names, { server }) =>
    map([...new Set(names)].flatMap((name) => [name.toLowerCase(), String(settingNamed(name).get(server))])),
  "CONFIG SET": (args, { server }) => {
    if (args.length % 2 === 1) throw syntaxError
    if (inPairs(args).some(([name]) => name.toLowerCase() === "cluster-databases")) {
      throw error("CONFIG SET failed (possibly related to argument 'cluster-databases') - can't set immutable config")
    }
    for (const apply of inPairs(args).map((pair) => parseSetting(...pair))) apply(server)
    return ok
  }
}
