import type { Group } from "../case.ts"
import { acl } from "./acl.ts"
import { bitmaps } from "./bitmaps.ts"
import { client } from "./client.ts"
import { cluster } from "./cluster.ts"
import { diagnostics } from "./diagnostics.ts"
import { geo } from "./geo.ts"
import { hashes } from "./hashes.ts"
import { hyperLogLog } from "./hyperLogLog.ts"
import { introspection } from "./introspection.ts"
import { keys } from "./keys.ts"
import { lists } from "./lists.ts"
import { pubsub } from "./pubsub.ts"
import { recent } from "./recent.ts"
import { scripting } from "./scripting.ts"
import { server } from "./server.ts"
import { sets } from "./sets.ts"
import { sortedSets } from "./sortedSets.ts"
import { streams } from "./streams.ts"
import { strings } from "./strings.ts"
import { vectorSets } from "./vectorSets.ts"

/** The commands on what keys hold. */
export const dataGroups: Readonly<Record<string, Group>> = {
  bitmaps,
  geo,
  hashes,
  hyperLogLog,
  keys,
  lists,
  recent,
  sets,
  sortedSets,
  streams,
  strings,
  vectorSets
}

export const groups: Readonly<Record<string, Group>> = {
  ...dataGroups,
  acl,
  client,
  cluster,
  diagnostics,
  introspection,
  pubsub,
  scripting,
  server
}
