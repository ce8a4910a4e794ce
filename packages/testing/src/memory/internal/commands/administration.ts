import { specOf } from "#core/model"
import type { Handler, Handlers } from "../server/call.ts"
import { Block } from "../server/request.ts"
import { between, inPairs, integer, keyword, timeout } from "../server/parse.ts"
import { error, notSupported, syntaxError } from "../server/refusals.ts"
import { type Bytes, map, ok } from "../server/value.ts"
import { count, databaseIndex } from "./shared.ts"

const eventsSetting = "notify-keyspace-events"
const allEvents = "g$lshzxetd"

const checkSetting = (name: Bytes): void => {
  if (name.toLowerCase() !== eventsSetting) throw notSupported(`a setting other than ${eventsSetting}`)
}

const parseEvents = (given: Bytes): string => {
  if (/[^Ag$lshzxetdnKEm]/.test(given)) {
    const reason = "Invalid event class character. Use 'Ag$lshzxeKEtmdn'."
    throw error(`CONFIG SET failed (possibly related to argument '${eventsSetting}') - ${reason}`)
  }
  if (given.includes("m")) throw notSupported("the keymiss event")
  const spelt = given.replaceAll("A", () => allEvents)
  return `${allEvents}nKE`.replace(/./g, (letter) => (spelt.includes(letter) ? letter : ""))
}

const flush: Handler = (args, { server, db, name }) => {
  if (args.length > 1) throw syntaxError
  keyword(args[0] ?? "SYNC", "SYNC", "ASYNC")
  for (const flushed of name === "FLUSHDB" ? [db] : server.databases.values()) flushed.replace(new Map())
  server.tracking.invalidateAll()
  return ok
}

export const administration: Handlers = {
  DBSIZE: (_, { db }) => db.entries.size,
  FLUSHDB: flush,
  FLUSHALL: flush,
  SWAPDB: (args, { server }) => {
    if (server.cluster) throw error("SWAPDB is not allowed in cluster mode")
    between(args[0], -(2n ** 31n), 2n ** 31n - 1n, "invalid first DB index")
    const b = server.database(databaseIndex(args[1], "invalid second DB index"))
    const a = server.database(databaseIndex(args[0]))
    if (a === b) return ok
    const { entries } = a
    a.replace(b.entries)
    b.replace(entries)
    return ok
  },
  TIME: (_, { server: { now } }) => [String(Math.floor(now / 1000)), String((now % 1000) * 1000)],
  WAIT: ([replicas, millis], { server, session }) => {
    if (server.isReplica) throw error("WAIT cannot be used with replica instances.")
    const [wanted, limit] = [integer(replicas), timeout(millis, "millis")]
    const caughtUp = (): number =>
      count(server.replication.replicas, ({ replication }) => replication.offset >= session.writeOffset)
    return caughtUp() >= wanted ? caughtUp() : new Block({ keys: [], timeout: limit, otherwise: caughtUp })
  },
  "COMMAND GETKEYS": (argv) => {
    const { known, arity, keyIndexes, script } = specOf(argv)
    if (!known) throw error("Invalid command specified")
    if (arity > 0 ? argv.length !== arity : argv.length < -arity) {
      throw error("Invalid number of arguments specified for command")
    }
    const keys = /^SPUBLISH$/i.test(argv[0]) ? [] : keyIndexes(argv).map((index) => argv[index])
    if (keys.length === 0 && !script) throw error("The command has no key arguments")
    return keys
  },
  "CONFIG GET": (names, { server }) => {
    names.forEach(checkSetting)
    return map([eventsSetting, server.pubsub.events.replace(allEvents, "A")])
  },
  "CONFIG SET": (args, { server }) => {
    if (args.length % 2 === 1) throw syntaxError
    for (const [name] of inPairs(args)) checkSetting(name)
    server.pubsub.events = parseEvents(args.at(-1)!)
    return ok
  }
}
