import { isUtf8 } from "node:buffer"
import type { Hash, Types } from "../commands/types.ts"
import type { Codecs } from "./codecs.ts"
import { DecodeFailure } from "./command.ts"
import * as D from "./decoders.ts"

/** A property is named by the decoded field where that can name one, and otherwise by the field's text. */
export const hashRecord = <T extends Types>({ field, value }: Codecs<T>): D.Decoder<Hash<T["field"], T["value"]>> =>
  D.record(value.decode, (reply) => {
    const decoded = field.decode(reply)
    if (typeof decoded === "string" || typeof decoded === "number") return String(decoded)
    if (!(reply instanceof Uint8Array) || isUtf8(reply)) return D.text(reply)
    throw new DecodeFailure("a field is not UTF-8, so it cannot name a property: read the hash as entries")
  }) as D.Decoder<Hash<T["field"], T["value"]>>
