import * as Result from "effect/Result"

/** Text from bytes in UTF-8 or UTF-16, with or without a byte-order mark. */
export const decodeText = (bytes: Uint8Array): string => {
  // JSON starts with an ASCII character, so a zero beside it gives UTF-16 away.
  const bigEndian = bytes[0] === 0xfe || bytes[0] === 0
  const littleEndian = bytes[0] === 0xff || bytes[1] === 0
  if (!bigEndian && !littleEndian) return new TextDecoder().decode(bytes)
  const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)))
  return (bigEndian ? units.swap16() : units).toString("utf16le")
}

const lineAt = (text: string, index: number): number => text.slice(0, index).split(/\r\n|\r|\n/).length

/** `JSON.parse` silently keeps the last of two equal keys. `text` must be valid JSON. */
const findRepeatedKey = (text: string): string | undefined => {
  const open: Array<{ readonly keys: Set<string>; last: string }> = []
  for (const token of text.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}]/g)) {
    if (token[0] === "{") open.push({ keys: new Set(), last: "" })
    else if (token[0] === "}") open.pop()
    else if (token[2] !== undefined) {
      const object = open[open.length - 1]
      object.last = JSON.parse(token[1]) as string
      if (object.keys.has(object.last)) {
        return `gives ${open.map(({ last }) => last).join(".")} a second time on line ${lineAt(text, token.index)}; keep one`
      }
      object.keys.add(object.last)
    }
  }
  return undefined
}

/** Matches whole strings too, so that nothing inside one is taken for `pattern`. */
const stringOr = (pattern: RegExp): RegExp => new RegExp(`${/"(?:[^"\\\r\n]|\\.)*"/.source}|${pattern.source}`, "g")

const stringOrComment = stringOr(/\/\/[^\r\n]*|\/\*[^]*?\*\//)
const stringOrLastComma = stringOr(/,(?<![[{,:]\s*,)(?=\s*[\]}])/)
const stringOrWord = stringOr(/[^\s[\]{}:,"]+/)

/** Blanks keep every line and position where it was. */
const blankOutsideStrings = (text: string, pattern: RegExp): string =>
  text.replace(pattern, (match) => (match.startsWith('"') ? match : match.replace(/[^\r\n]/g, " ")))

/** Python writes an infinite float as a bare word. */
const quoteInfinity = (text: string): string =>
  text.replace(stringOrWord, (token) => (token === "Infinity" ? '"infinite"' : token))

/** The engine gives no position for a word such as NaN. */
const strayWordAt = (text: string): number | undefined =>
  Array.from(text.matchAll(stringOrWord)).find(([token]) => !/^("|-?\d|(true|false|null)$)/.test(token))?.index

/** The engine's own message may quote the text, and a wrong path can lead to a file of secrets. */
const describeSyntaxError = (text: string, error: unknown): string => {
  const position = /at position (\d+)/.exec(String(error))?.[1] ?? strayWordAt(text)
  const where = position === undefined ? "" : ` on line ${lineAt(text, Number(position))}`
  return `is not JSON${where}; look for a missing comma or bracket, a word that is not in "double quotes", or a comment that is not // or /* */`
}

/** Reads JSON with comments and trailing commas. The failure completes a sentence that starts with the name of the source. */
export const parseJson = (source: string): Result.Result<unknown, string> => {
  const text = quoteInfinity(
    [stringOrComment, stringOrLastComma].reduce(blankOutsideStrings, source.replace(/^\uFEFF+/, ""))
  )
  if (text.trim() === "") return Result.fail("is empty; write {} for the defaults")
  const parsed = Result.try({
    try: (): unknown => JSON.parse(text),
    catch: (error) => describeSyntaxError(text, error)
  })
  const repeated = Result.isSuccess(parsed) ? findRepeatedKey(text) : undefined
  return repeated === undefined ? parsed : Result.fail(repeated)
}
