import type { Handler, Handlers } from "../server/call.ts"
import type { Stream, StreamId } from "../server/data.ts"
import { type Args, atLeast, Options } from "../server/parse.ts"
import { error, syntaxError } from "../server/refusals.ts"
import { count } from "./shared.ts"
import { entryAt, indexFrom, parseId } from "./streamIds.ts"

/** What deleting an entry does about the groups that still refer to it. */
export type References = "KEEPREF" | "DELREF" | "ACKED"

export const acceptReferences = (options: Options): References | undefined =>
  (["KEEPREF", "DELREF", "ACKED"] as const).find((word) => options.accept(word))

/** Whether the entry may go. With DELREF, the groups forget it. */
export const release = ({ groups }: Stream, id: StreamId, references: References | undefined): boolean => {
  if (references === "DELREF") for (const { pending } of groups.values()) pending.delete(id)
  return references !== "ACKED" || [...groups.values()].every(({ lastId, pending }) => lastId >= id && !pending.has(id))
}

const remove = (stream: Stream, id: StreamId): boolean => {
  if (entryAt(stream, id) === undefined) return false
  stream.entries.splice(indexFrom(stream, id), 1)
  if (id > stream.maxDeletedId) stream.maxDeletedId = id
  return true
}

const parse = (args: Args): { readonly texts: Args; readonly references: References | undefined } => {
  let texts: Args | undefined
  let references: References | undefined
  for (const options = new Options(args); options.left > 0;) {
    if (options.accept("IDS", 1)) {
      const length = atLeast(options.take(), 1, "Number of IDs must be a positive integer")
      if (length > options.left) throw error("The `numids` parameter must match the number of arguments")
      texts = Array.from({ length }, () => options.take())
    } else if (references !== undefined || (references = acceptReferences(options)) === undefined) throw syntaxError
  }
  if (texts === undefined) throw error("IDS option is required")
  return { texts, references }
}

const [missing, deleted, kept] = [-1, 1, 2]

const deleteEach: Handler = ([key, ...rest], { db, name }) => {
  const acknowledges = name === "XACKDEL"
  const stream = db.read(key, "stream")
  const { texts, references } = parse(rest.slice(Number(acknowledges)))
  const group = acknowledges ? stream?.groups.get(rest[0]) : undefined
  if (stream === undefined || (acknowledges && group === undefined)) return texts.map(() => missing)
  const before = stream.entries.length
  const results = texts
    .map((text) => parseId(text))
    .map((id) => {
      if (group?.pending.delete(id) === false) return missing
      if (!release(stream, id, references)) return kept
      return remove(stream, id) || acknowledges ? deleted : missing
    })
  if (stream.entries.length < before) db.changed(key, "t", "xdel")
  return results
}

export const streamDeletes: Handlers = {
  XDEL: ([key, ...texts], { db }) => {
    const stream = db.read(key, "stream")
    if (stream === undefined) return 0
    const ids = texts.map((text) => parseId(text))
    const removed = count(ids, (id) => remove(stream, id))
    if (removed > 0) db.changed(key, "t", "xdel")
    return removed
  },
  XDELEX: deleteEach,
  XACKDEL: deleteEach
}
