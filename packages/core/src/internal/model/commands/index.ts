import { allChecked } from "../command/checkedOptions.ts"
import type { Codecs } from "../command/codecs.ts"
import * as acl from "./acl.ts"
import * as bitmaps from "./bitmaps.ts"
import * as client from "./client.ts"
import * as cluster from "./cluster.ts"
import * as geo from "./geo.ts"
import * as hashes from "./hashes.ts"
import * as hyperLogLog from "./hyperLogLog.ts"
import * as keys from "./keys.ts"
import * as lists from "./lists.ts"
import * as pubsub from "./pubsub.ts"
import * as scripting from "./scripting.ts"
import * as server from "./server.ts"
import * as sets from "./sets.ts"
import { commandSignatures } from "./signatures.ts"
import * as sortedSets from "./sortedSets.ts"
import * as streams from "./streams.ts"
import * as strings from "./strings.ts"
import * as vectorSets from "./vectorSets.ts"
import type { Types } from "./types.ts"

/** Every typed command. */
export interface Commands<T extends Types>
  extends
    acl.AclCommands<T>,
    bitmaps.BitmapCommands<T>,
    client.ClientCommands<T>,
    cluster.ClusterCommands<T>,
    geo.GeoCommands<T>,
    hashes.HashCommands<T>,
    hyperLogLog.HyperLogLogCommands<T>,
    keys.KeyCommands<T>,
    lists.ListCommands<T>,
    pubsub.PubSubCommands<T>,
    scripting.ScriptingCommands<T>,
    server.ServerCommands<T>,
    sets.SetCommands<T>,
    sortedSets.SortedSetCommands<T>,
    streams.StreamCommands<T>,
    strings.StringCommands<T>,
    vectorSets.VectorSetCommands<T> {}

export const makeCommands = <T extends Types>(codecs: Codecs<T>): Commands<T> =>
  allChecked(
    {
      ...acl.makeAcl(codecs),
      ...bitmaps.makeBitmaps(codecs),
      ...client.makeClient(codecs),
      ...cluster.makeCluster(codecs),
      ...geo.makeGeo(codecs),
      ...hashes.makeHashes(codecs),
      ...hyperLogLog.makeHyperLogLog(codecs),
      ...keys.makeKeys(codecs),
      ...lists.makeLists(codecs),
      ...pubsub.makePubsub(codecs),
      ...scripting.makeScripting(codecs),
      ...server.makeServer(codecs),
      ...sets.makeSets(codecs),
      ...sortedSets.makeSortedSets(codecs),
      ...streams.makeStreams(codecs),
      ...strings.makeStrings(codecs),
      ...vectorSets.makeVectorSets(codecs)
    },
    commandSignatures
  )
