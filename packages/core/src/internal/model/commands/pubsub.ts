import { texts } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import type { Many, Types } from "./types.ts"

/** Commands that publish, and that look at subscriptions. The key prefix does not apply to channels. */
export interface PubSubCommands<T extends Types> {
  /** Sends a message, and gives how many subscribers got it. A cluster counts only those of one node. */
  publish(channel: string | Uint8Array, message: T["valueIn"]): Command<number>
  /** The channels that have subscribers, or those of them that match a glob pattern. */
  pubsubChannels(pattern?: string | Uint8Array): Command<ReadonlyArray<string>>
  /** How many distinct patterns have subscribers. */
  pubsubNumpat(): Command<number>
  /** How many subscribers each channel has, not counting patterns. */
  pubsubNumsub(...channels: Many<string | Uint8Array>): Command<Readonly<Record<string, number>>>
  /** As `pubsubChannels`, for sharded channels. */
  pubsubShardchannels(pattern?: string | Uint8Array): Command<ReadonlyArray<string>>
  /** As `pubsubNumsub`, for sharded channels. */
  pubsubShardnumsub(...channels: Many<string | Uint8Array>): Command<Readonly<Record<string, number>>>
  /** As `publish`, for a sharded channel: the message stays within the shard that owns the channel's slot. */
  spublish(channel: string | Uint8Array, message: T["valueIn"]): Command<number>
}

export const makePubsub = <T extends Types>({ command, value: V }: Codecs<T>): PubSubCommands<T> => {
  const counts = D.record(D.integer)
  return {
    publish: (channel, message) => command("PUBLISH", [channel, V.one(message)], D.integer),
    pubsubChannels: (pattern) => command("PUBSUB CHANNELS", [pattern ?? []], texts),
    pubsubNumpat: () => command("PUBSUB NUMPAT", [], D.integer),
    pubsubNumsub: (...channels) => command("PUBSUB NUMSUB", channels, counts),
    pubsubShardchannels: (pattern) => command("PUBSUB SHARDCHANNELS", [pattern ?? []], texts),
    pubsubShardnumsub: (...channels) => command("PUBSUB SHARDNUMSUB", channels, counts),
    spublish: (channel, message) => command("SPUBLISH", [channel, V.one(message)], D.integer)
  }
}
