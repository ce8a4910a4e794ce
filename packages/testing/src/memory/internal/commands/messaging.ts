import type { Handler, Handlers } from "../server/call.ts"
import { matches } from "../server/glob.ts"
import { error } from "../server/refusals.ts"
import type { ChannelKind } from "../server/session.ts"
import { frames } from "../server/value.ts"

const subscribe =
  (kind: ChannelKind): Handler =>
  (names, { server, session, via }) => {
    if (kind === "shard" && via !== "command") throw error("SSUBSCRIBE isn't allowed for a DENY BLOCKING client")
    return frames(names.map((name) => server.pubsub.subscribe(session, kind, name)))
  }

const unsubscribe =
  (kind: ChannelKind): Handler =>
  (names, { server, session }) =>
    frames(server.pubsub.unsubscribe(session, kind, names))

/** Gives the number of receivers on this node alone, as a cluster does. */
const publish =
  (kind: "channel" | "shard"): Handler =>
  ([name, message], { server }) => {
    const { cluster } = server
    const audience = cluster?.audience(kind) ?? server.replication.replicas
    for (const other of audience) {
      if (other.state !== "up") other.whenUp(() => other.pubsub.publish(kind, name, message))
      else if (other !== server) other.pubsub.publish(kind, name, message)
    }
    return server.pubsub.publish(kind, name, message)
  }

const active =
  (kind: ChannelKind): Handler =>
  ([pattern = "*", ...rest], { server, name: command }) => {
    if (rest.length > 0) {
      throw error(`unknown subcommand or wrong number of arguments for '${command.slice(7)}'. Try PUBSUB HELP.`)
    }
    return server.pubsub.subscribers[kind].keys().filter((name) => matches(pattern, name))
  }

const subscriberCounts =
  (kind: ChannelKind): Handler =>
  (names, { server }) =>
    names.flatMap((name) => [name, server.pubsub.subscribers[kind].get(name).size])

export const messaging: Handlers = {
  SUBSCRIBE: subscribe("channel"),
  PSUBSCRIBE: subscribe("pattern"),
  SSUBSCRIBE: subscribe("shard"),
  UNSUBSCRIBE: unsubscribe("channel"),
  PUNSUBSCRIBE: unsubscribe("pattern"),
  SUNSUBSCRIBE: unsubscribe("shard"),
  PUBLISH: publish("channel"),
  SPUBLISH: publish("shard"),
  "PUBSUB CHANNELS": active("channel"),
  "PUBSUB SHARDCHANNELS": active("shard"),
  "PUBSUB NUMSUB": subscriberCounts("channel"),
  "PUBSUB SHARDNUMSUB": subscriberCounts("shard"),
  "PUBSUB NUMPAT": (_, { server }) => server.pubsub.subscribers.pattern.keys().length
}
