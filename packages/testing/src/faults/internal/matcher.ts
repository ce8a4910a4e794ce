import { ErrorReply } from "#core/ground"
import type { Faults } from "../Faults.ts"
import type { Frame } from "./framer.ts"

const subscriptionCommand = /^([PS]?)(UN)?SUBSCRIBE$/
const messageKinds = new Set(["message", "pmessage", "smessage", "sunsubscribe"])

/**
 * Tells which request a frame from the server answers. That is the oldest one, except that a subscription command is
 * confirmed once for each channel, and that messages answer nothing. CLIENT REPLY and MONITOR are not followed.
 */
export class ReplyMatcher<Sent extends { readonly request: Faults.Request }> {
  private readonly owed: Array<Sent> = []
  /** By the prefix of the command: none, `P` or `S`. */
  private readonly channels: Record<string, Set<unknown>> = { "": new Set(), P: new Set(), S: new Set() }
  private confirmed = 0
  /** In RESP2, the messages of a subscribed connection look like replies. */
  private resp2Subscriber = false

  get idle(): boolean {
    return this.owed.length === 0
  }

  expect(sent: Sent): void {
    this.owed.push(sent)
  }

  /** The request that the frame answers, if any. */
  match({ push, value }: Frame): Sent | undefined {
    if (value === undefined) return undefined
    const oldest = this.owed.at(0)
    const [kind, channel, remaining] = Array.isArray(value) ? value : []
    const subscription = subscriptionCommand.exec(oldest?.request.command ?? "")
    if (oldest !== undefined && subscription !== null && kind === oldest.request.command.toLowerCase()) {
      const channels = this.channels[subscription[1]]
      if (subscription[2] === undefined) channels.add(channel)
      else channels.delete(channel)
      this.resp2Subscriber = !push && Object.values(this.channels).some((set) => set.size > 0)
      const named = oldest.request.args.length - 1
      const last = named === 0 ? channels.size === 0 || remaining === 0 : ++this.confirmed === named
      return last ? this.finish() : oldest
    }
    if (push || (this.resp2Subscriber && messageKinds.has(kind))) {
      if (kind === "sunsubscribe") this.channels.S.delete(channel)
      return undefined
    }
    if (oldest?.request.command === "RESET" && !(value instanceof ErrorReply)) {
      for (const set of Object.values(this.channels)) set.clear()
      this.resp2Subscriber = false
    }
    return this.finish()
  }

  private finish(): Sent | undefined {
    this.confirmed = 0
    return this.owed.shift()
  }
}
