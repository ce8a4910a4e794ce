import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { orReply } from "../command/parts.ts"
import type { Many, Types } from "./types.ts"

/** Commands on HyperLogLogs, which estimate how many distinct elements they were given. */
export interface HyperLogLogCommands<T extends Types> {
  /** Adds elements, and says whether the key changed. With no elements, it creates the key if that is absent. */
  pfadd(key: T["keyIn"], ...elements: Many<T["valueIn"]>): Command<boolean>
  /** About how many distinct elements the keys hold together. */
  pfcount(...keys: Many<T["keyIn"]>): Command<number>
  /** Adds the elements of the sources to the destination. */
  pfmerge(destination: T["keyIn"], ...sources: Many<T["keyIn"]>): Command<void>
}

export const makeHyperLogLog = <T extends Types>({ command, key: K, value: V }: Codecs<T>): HyperLogLogCommands<T> => ({
  pfadd: (key, ...elements) => command("PFADD", [K.one(key), V.rest(elements)], D.boolean),
  pfcount: (...keys) => command("PFCOUNT", [orReply(K.rest(keys), 0)], D.integer),
  pfmerge: (destination, ...sources) => command("PFMERGE", [K.one(destination), K.rest(sources)], D.ok)
})
