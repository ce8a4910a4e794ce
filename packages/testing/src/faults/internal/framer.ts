import { Decoder, ProtocolViolation, type Reply } from "#core/ground"

export interface Frame {
  readonly bytes: Buffer
  /** Undefined for bytes that are not RESP, such as TLS. */
  readonly value: Reply | undefined
  readonly push: boolean
}

const LF = 10
/** Limits are the client's business. */
const noLimits = { maxBulkLength: Infinity, maxElements: Infinity, maxDepth: Infinity }

/** Cuts a stream into frames that keep their exact bytes. Once it meets anything else, it passes chunks on whole. */
export class Framer {
  private pieces: Array<Buffer> = []
  private finished: Omit<Frame, "bytes"> | undefined = undefined
  private opaque = false
  private readonly decoder = new Decoder(
    { wantsBytes: () => false, onFrame: (value, push) => void (this.finished = { value, push }) },
    noLimits
  )

  /** Stops reading RESP. */
  passThrough(): void {
    this.opaque = true
  }

  feed(chunk: Uint8Array): Array<Frame> {
    // A copy, since the caller may reuse its chunk.
    const bytes = Buffer.from(chunk)
    const frames: Array<Frame> = []
    let start = 0
    // Every frame ends with a line, so feeding line by line shows where.
    for (let at = 0; at < bytes.length && !this.opaque;) {
      const end = bytes.indexOf(LF, at) + 1 || bytes.length
      this.decode(bytes.subarray(at, end))
      at = end
      if (this.finished === undefined) continue
      frames.push({ ...this.finished, bytes: Buffer.concat([...this.pieces, bytes.subarray(start, end)]) })
      this.pieces = []
      this.finished = undefined
      start = end
    }
    if (start < bytes.length) this.pieces.push(bytes.subarray(start))
    return this.opaque ? [...frames, ...this.rest()] : frames
  }

  /** Takes the bytes of the frame that is not complete yet. */
  rest(): Array<Frame> {
    const pieces = this.pieces.splice(0)
    return pieces.length === 0 ? [] : [{ bytes: Buffer.concat(pieces), value: undefined, push: false }]
  }

  private decode(line: Buffer): void {
    try {
      this.decoder.feed(line)
    } catch (error) {
      if (!(error instanceof ProtocolViolation)) throw error
      this.passThrough()
    }
  }
}
