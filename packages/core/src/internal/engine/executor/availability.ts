import type { Reason } from "../../model/errors.ts"
import type { Fleet, Node } from "../node/node.ts"
import type { Trouble } from "../node/terms.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"

/** Gives up when no data node has served for the policy's `giveUpAfter`, or none will be dialled again. */
export class Availability {
  readonly timer = new CallbackTimer(() => this.expire())
  private readonly runtime: Fleet
  private readonly giveUp: (reason: Reason) => void
  private unansweredAt = -Infinity

  constructor(runtime: Fleet, giveUp: (reason: Reason) => void) {
    this.runtime = runtime
    this.giveUp = giveUp
    runtime.own(this.timer)
  }

  get dataNodes(): Array<Node> {
    return [...this.runtime.nodes].filter((node) => node.servesData)
  }

  onTrouble(node: Node, trouble: Trouble): void {
    // One Sentinel that is given up on says nothing of the others.
    if (node.options.profile !== undefined && trouble === "exhausted") return
    const { timers, policy } = this.runtime
    const { giveUpAfter } = policy.settings.reconnect
    if (giveUpAfter === Infinity && trouble !== "exhausted") return
    if (this.serving) timers.cancel(this.timer)
    else if (
      trouble === "exhausted" &&
      node.failure !== undefined &&
      !this.dataNodes.some(({ state }) => state === "ready")
    )
      this.giveUp(node.failure)
    else if (this.timer.nextTimer === undefined) this.startWaiting(giveUpAfter)
  }

  /** A server may shake hands for ever and answer no command. */
  noteUnanswered(): void {
    const { timers, policy } = this.runtime
    const { giveUpAfter } = policy.settings.reconnect
    if (giveUpAfter === Infinity) return
    this.unansweredAt = timers.now()
    if (this.timer.nextTimer === undefined || this.dataNodes.some((node) => node.answered))
      this.startWaiting(giveUpAfter)
  }

  private expire(): void {
    const { giveUpAfter } = this.runtime.policy.settings.reconnect
    if (this.serving || giveUpAfter === Infinity) return
    // A node that refuses writes may well be serving reads.
    if (this.dataNodes.some((node) => node.answered)) return this.startWaiting(giveUpAfter)
    const last = this.dataNodes.find((node) => node.obstacle !== undefined)?.obstacle
    const message = `the client gave up after ${giveUpAfter} ms with no success${last ? ` (${last.message})` : ""}`
    this.giveUp({ _tag: "GaveUp", message })
  }

  private startWaiting(millis: number): void {
    for (const node of this.dataNodes) node.answered = false
    this.runtime.timers.arm(this.timer, this.runtime.timers.now() + millis)
  }

  private get serving(): boolean {
    const { dataNodes, runtime } = this
    const failing = runtime.timers.now() - this.unansweredAt < runtime.policy.settings.reconnect.giveUpAfter / 2
    return dataNodes.some((node) => node.state === "ready") && (!failing || dataNodes.some((node) => node.answered))
  }
}
