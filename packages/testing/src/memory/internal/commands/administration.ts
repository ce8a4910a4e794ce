import { specOf } from "#core/model"
import type { Handler, Handlers } from "../server/call.ts"
import { between, keyword } from "../server/parse.ts"
import { error, syntaxError } from "../server/refusals.ts"
import { ok } from "../server/value.ts"
import { databaseIndex } from "./shared.ts"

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
  "COMMAND GETKEYS": (argv) => {
    const { known, arity, keyIndexes, script } = specOf(argv)
    if (!known) throw error("Invalid command specified")
    if (arity > 0 ? argv.length !== arity : argv.length < -arity) {
      throw error("Invalid number of arguments specified for command")
    }
    const keys = /^SPUBLISH$/i.test(argv[0]) ? [] : keyIndexes(argv).map((index) => argv[index])
    if (keys.length === 0 && !script) throw error("The command has no key arguments")
    return keys
  }
}
