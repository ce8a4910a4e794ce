import { makeCommands } from "./internal/model/commands/index.ts"
import type { BytesTypes, CodecOptions, TextTypes, Types, TypesFor } from "./internal/model/commands/types.ts"
import { allChecked, checkDeclaration } from "./internal/model/command/checkedOptions.ts"
import { bytesCodecs, type Codecs, codecsFor, textCodecs } from "./internal/model/command/codecs.ts"
import { type Raw, raw } from "./internal/model/command/raw.ts"
import type { TypedRedis } from "./internal/model/typedRedis.ts"
import { batches, makeWatch } from "./internal/features/batches/batches.ts"
import type { Batches } from "./operations/batches.ts"
import { type Caching, caching } from "./operations/caching.ts"
import { type Connections, connections } from "./operations/connections.ts"
import { makeConsumer } from "./operations/consumer.ts"
import { type Delivery, delivery } from "./operations/delivery.ts"
import { operationSignatures } from "./operations/signatures.ts"
import { makeSubscriptions } from "./operations/subscriptions.ts"

export type { TypedRedis }

/** The type of `Redis`. */
export interface Redis extends TypedRedis<TextTypes>, Batches, Delivery, Caching, Connections {
  /** Any command. It is routed and classified like a typed one, and its reply is left as it came. */
  readonly raw: Raw
  /** The same commands, giving bytes instead of text. */
  readonly bytes: TypedRedis<BytesTypes>
  /**
   * The same commands, with Schemas as the codecs of keys, hash fields and values. Make it once and keep it.
   *
   * @example
   * const Users = Redis.with({ value: Codec.json(User) })
   * const user = yield* Users.get("user:1") // Option<User>
   */
  with<const Options extends CodecOptions>(codecs: Options): TypedRedis<TypesFor<Options>>
}

const typed = <T extends Types>(codecs: Codecs<T>): TypedRedis<T> => ({
  ...makeCommands(codecs),
  ...allChecked(
    { ...makeSubscriptions(codecs), ...makeConsumer(codecs), ...makeWatch(codecs.key.one) },
    operationSignatures
  )
})

let bytes: TypedRedis<BytesTypes> | undefined

/**
 * Every command, under the server's name in lower case. Each is an Effect that needs a `RedisClient`.
 *
 * @example
 * yield* Redis.set("greeting", "hello", { ttl: "1 minute" })
 * const greeting = yield* Redis.get("greeting") // Option<string>
 */
export const Redis: Redis = {
  ...typed(textCodecs),
  ...allChecked({ ...batches, ...delivery, ...caching }, operationSignatures),
  ...connections,
  raw,
  get bytes() {
    return (bytes ??= typed(bytesCodecs))
  },
  with: (codecs) => {
    checkDeclaration("Redis.with", codecs, ["key", "field", "value"])
    return typed(codecsFor(codecs))
  }
}
