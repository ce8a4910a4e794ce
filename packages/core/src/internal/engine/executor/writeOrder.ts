import type { Connection } from "../connection/connection.ts"
import { Request } from "./request.ts"

/** What `WriteOrder` needs to know of a pipeline. */
export interface Members {
  readonly started: number
  readonly running: ReadonlyArray<unknown>
  succeeded(place: number): boolean
  writtenKeys(place: number): ReadonlyArray<string>
}

/** A `once` that may have run gives its record the next time, and so would not write again. */
const mayReplay = ({ command, history }: Request): boolean => command.traits?.once === true && history?.unknown === true

/** Which members of a pipeline have written which keys. It is made only when a member has to be tried again. */
export class WriteOrder {
  private readonly members: Members
  private readonly lastWriters = new Map<string, number>()
  private readonly unsettled = new Map<string, Array<number>>()
  private indexed = 0

  constructor(members: Members) {
    this.members = members
    for (let place = 0; place < members.started; place++) {
      if (members.succeeded(place)) this.noteWrite(members.writtenKeys(place), place)
    }
  }

  noteWrite(keys: ReadonlyArray<string>, place: number): void {
    for (const key of keys) this.lastWriters.set(key, Math.max(place, this.lastWriters.get(key) ?? 0))
  }

  /** Would writing the request to this connection land behind a later member's write to one of these keys? */
  isOvertaken(request: Request, keys: ReadonlyArray<string>, place: number, connection: Connection): boolean {
    const isAhead = (later: number): boolean => {
      const other = later > place ? this.members.running[later] : undefined
      return other instanceof Request && (other.connection === connection || (mayReplay(other) && !mayReplay(request)))
    }
    this.index()
    return keys.some((key) => (this.lastWriters.get(key) ?? place) > place || this.unsettled.get(key)?.some(isAhead))
  }

  private index(): void {
    const { members, unsettled } = this
    for (; this.indexed < members.started; this.indexed++) {
      if (members.running[this.indexed] === undefined) continue
      for (const key of members.writtenKeys(this.indexed)) {
        const places = unsettled.get(key)
        if (places === undefined) unsettled.set(key, [this.indexed])
        else places.push(this.indexed)
      }
    }
  }
}
