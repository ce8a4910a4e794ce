import type { Handler } from "../server/call.ts"
import { administration } from "./administration.ts"
import { bitmaps } from "./bitmaps.ts"
import { clients } from "./clients.ts"
import { cluster } from "./cluster.ts"
import { connection } from "./connection.ts"
import { geo } from "./geo.ts"
import { hashes } from "./hashes.ts"
import { hashExpiry } from "./hashExpiry.ts"
import { hyperLogLog } from "./hyperLogLog.ts"
import { info } from "./info.ts"
import { keys } from "./keys.ts"
import { lcs } from "./lcs.ts"
import { lists } from "./lists.ts"
import { messaging } from "./messaging.ts"
import { scripting } from "./scripting.ts"
import { sets } from "./sets.ts"
import { settings } from "./settings.ts"
import { sorting } from "./sorting.ts"
import { sortedSetAlgebra } from "./sortedSetAlgebra.ts"
import { sortedSetRanges } from "./sortedSetRanges.ts"
import { sortedSets } from "./sortedSets.ts"
import { streamDeletes } from "./streamDeletes.ts"
import { streamGroups } from "./streamGroups.ts"
import { streamIdempotence } from "./streamIdempotence.ts"
import { streamInfo } from "./streamInfo.ts"
import { streamReads } from "./streamReads.ts"
import { streams } from "./streams.ts"
import { strings } from "./strings.ts"
import { transactions } from "./transactions.ts"
import { vectorSets } from "./vectorSets.ts"
import { waiting } from "./waiting.ts"

const groups = [
  administration,
  bitmaps,
  clients,
  cluster,
  connection,
  geo,
  hashes,
  hashExpiry,
  hyperLogLog,
  info,
  keys,
  lcs,
  lists,
  messaging,
  scripting,
  sets,
  settings,
  sorting,
  sortedSetAlgebra,
  sortedSetRanges,
  sortedSets,
  streamDeletes,
  streamGroups,
  streamIdempotence,
  streamInfo,
  streamReads,
  streams,
  strings,
  transactions,
  vectorSets,
  waiting
]

/** Every command that the server has, by its upper-case name. */
export const handlers: ReadonlyMap<string, Handler> = new Map(groups.flatMap((group) => Object.entries(group)))
