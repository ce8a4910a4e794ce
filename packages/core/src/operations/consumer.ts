import { consume } from "../internal/features/consumer/consume.ts"
import type { Codecs } from "../internal/model/command/codecs.ts"
import type { Types } from "../internal/model/commands/types.ts"
import type { Consumer } from "../internal/model/consumer.ts"

export const makeConsumer = <T extends Types>(codecs: Codecs<T>): Consumer<T> => ({
  consume: (key, options) => consume(codecs, key, options)
})
