interface Utf8Slice {
  utf8Slice(start: number, end: number): string
}

/** `toString` without its argument checks, which cost as much as decoding a short value. */
export const text = (buffer: Buffer, start: number, end: number): string =>
  (buffer as Buffer & Utf8Slice).utf8Slice(start, end)

export const maxWordLength = 24

const words = new Array<string>(4096).fill("")

/**
 * `text` for the short strings that come again and again, such as field and channel names. Finding one costs less than
 * making it, and the same string is also quicker as a key.
 */
export const word = (buffer: Buffer, start: number, end: number): string => {
  let hash = 0
  let seen = 0
  for (let at = start; at < end; at++) {
    hash = (Math.imul(hash, 31) + buffer[at]) | 0
    seen |= buffer[at]
  }
  if (seen >= 0x80) return text(buffer, start, end)
  const index = Math.imul(hash, 0x9e3779b1) >>> 20
  const known = words[index]
  let matches = known.length === end - start
  for (let at = start; matches && at < end; at++) matches = known.charCodeAt(at - start) === buffer[at]
  return matches ? known : (words[index] = text(buffer, start, end))
}
