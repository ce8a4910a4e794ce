import type { Args } from "./parse.ts"
import { error } from "./refusals.ts"
import type { Bytes } from "./value.ts"

/** Cuts a client's bytes into requests: arrays of bulk strings, or lines of words without quotes. */
export class RequestReader {
  private at = 0
  private input: Bytes = "";

  /** Throws a `Refusal` at the first thing that is no request. */
  *feed(bytes: Bytes): Generator<Args> {
    this.input += bytes
    for (let argv = this.request(); argv !== undefined; argv = this.request()) {
      this.input = this.input.slice(this.at)
      if (argv.length > 0) yield argv
    }
  }

  private request(): Args | undefined {
    this.at = 0
    const header = this.line()
    if (header === undefined) return undefined
    if (header[0] !== "*") return header.match(/\S+/g) ?? []
    if (!/^\*-?\d{1,9}$/.test(header)) throw error("Protocol error: invalid multibulk length")
    const argv: Array<Bytes> = []
    while (argv.length < Number(header.slice(1))) {
      const size = this.line()
      if (size === undefined) return undefined
      if (size[0] !== "$") throw error(`Protocol error: expected '$', got '${size.charAt(0)}'`)
      if (!/^\$\d{1,9}$/.test(size)) throw error("Protocol error: invalid bulk length")
      const end = this.at + Number(size.slice(1))
      if (end + 2 > this.input.length) return undefined
      argv.push(this.input.slice(this.at, end))
      this.at = end + 2
    }
    return argv
  }

  private line(): Bytes | undefined {
    const end = this.input.indexOf("\n", this.at)
    if (end === -1) return undefined
    const line = this.input.slice(this.at, end).replace(/\r$/, "")
    this.at = end + 1
    return line
  }
}
