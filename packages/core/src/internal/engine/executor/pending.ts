import type { Request } from "./request.ts"

/** Every request that has not settled, oldest first. */
export class Pending {
  count = 0
  private oldest: Request | undefined = undefined
  private newest: Request | undefined = undefined

  get oldestOrder(): number {
    return this.oldest?.order ?? Infinity
  }

  add(request: Request): void {
    const { newest } = this
    request.older = newest
    if (newest === undefined) this.oldest = request
    else newest.newer = request
    this.newest = request
    this.count++
  }

  remove(request: Request): void {
    const { older, newer } = request
    if (older === undefined) this.oldest = newer
    else older.newer = newer
    if (newer === undefined) this.newest = older
    else newer.older = older
    request.older = request.newer = undefined
    this.count--
  }

  forEach(visit: (request: Request) => void): void {
    for (let request = this.oldest; request !== undefined; request = request.newer) visit(request)
  }

  /** A copy to walk while the list changes. */
  toArray(): Array<Request> {
    const requests: Array<Request> = []
    this.forEach((request) => requests.push(request))
    return requests
  }
}
