import { subscribeTo } from "../internal/features/pubsub/channels.ts"
import { keyspaceEvents } from "../internal/features/pubsub/keyspace.ts"
import { monitor } from "../internal/features/pubsub/monitor.ts"
import type { Codecs } from "../internal/model/command/codecs.ts"
import type { Types } from "../internal/model/commands/types.ts"
import type { Subscriptions } from "../internal/model/subscriptions.ts"

export const makeSubscriptions = <T extends Types>({ key, value }: Codecs<T>): Subscriptions<T> => ({
  subscribe: subscribeTo("channel", value),
  psubscribe: subscribeTo("pattern", value),
  ssubscribe: subscribeTo("shard", value),
  keyspaceEvents: keyspaceEvents(key),
  monitor
})
