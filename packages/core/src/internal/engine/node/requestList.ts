import type { Reason } from "../../model/errors.ts"
import type { Request } from "../executor/request.ts"
import type { Settings } from "../../model/policy/settings.ts"

/** Requests that wait for something, oldest first. Each is its own list node and is in one list at most. */
export class RequestList {
  first: Request | undefined = undefined
  count = 0
  bytes = 0
  private last: Request | undefined = undefined
  /** Requests come back in runs of rising order, so the next one usually belongs right behind the previous. */
  private lastReturned: Request | undefined = undefined

  private readonly ordered: boolean

  constructor(order: "issued" | "any order" = "issued") {
    this.ordered = order === "issued"
  }

  /** Keeps the list in the order in which the commands were issued, so that a retry does not fall behind. */
  add(request: Request): void {
    let before = this.last
    if (before !== undefined && before.order > request.order && this.ordered) {
      before =
        this.lastReturned !== undefined && this.lastReturned.order < request.order ? this.lastReturned : undefined
      for (let next = before ? before.next : this.first; next!.order < request.order; next = next!.next) before = next
      this.lastReturned = request
    }
    const after = before === undefined ? this.first : before.next
    request.list = this
    request.previous = before
    request.next = after
    if (before === undefined) this.first = request
    else before.next = request
    if (after === undefined) this.last = request
    else after.previous = request
    this.count++
    this.bytes += request.size
  }

  remove(request: Request): void {
    const { previous, next } = request
    if (previous === undefined) this.first = next
    else previous.next = next
    if (next === undefined) this.last = previous
    else next.previous = previous
    if (this.lastReturned === request) this.lastReturned = previous
    request.list = request.previous = request.next = undefined
    this.count--
    this.bytes -= request.size
  }

  /** A copy to walk while the list changes. */
  toArray(): Array<Request> {
    const requests: Array<Request> = []
    for (let request = this.first; request !== undefined; request = request.next) requests.push(request)
    return requests
  }

  moveTo(other: RequestList, when: (request: Request) => boolean = () => true): void {
    for (const request of this.toArray()) {
      if (!when(request)) continue
      this.remove(request)
      other.add(request)
    }
  }
}

/** Why one more request does not fit. A lone command always does, however large. */
export const queueFull = (
  count: number,
  bytes: number,
  request: Request,
  limits: Settings["queue"]
): Reason | undefined => {
  if (count === 0 || (count < limits.maxCommands && bytes + request.size <= limits.maxBytes)) return undefined
  const limit =
    count < limits.maxCommands ? `queue.maxBytes (${limits.maxBytes})` : `queue.maxCommands (${limits.maxCommands})`
  return { _tag: "QueueFull", message: `the queue of unsent commands has reached ${limit}` }
}
