import type { Watch } from "./batches.ts"
import type { Commands } from "./commands/index.ts"
import type { Types } from "./commands/types.ts"
import type { Consumer } from "./consumer.ts"
import type { Subscriptions } from "./subscriptions.ts"

/** Everything whose types follow the codecs of keys, fields and values. */
export interface TypedRedis<T extends Types> extends Commands<T>, Subscriptions<T>, Consumer<T>, Watch<T["keyIn"]> {}
