import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import type { Notice } from "../../model/notices.ts"
import type { Runtime } from "../runtime.ts"

/** The notice that ends a slow spell may be lost with its connection. */
const maxSpell = 60_000

export interface Maintained {
  readonly address: string
  outageAt: number
}

/** The client, as far as a notice concerns it. */
export interface Audience<N> extends Runtime {
  onMoving(node: N, address: string): void
  /** Half the time for a move has passed, and the node is still in use. */
  redial(node: N): void
  onTrouble(node: N, trouble: "refusing"): void
}

/** What a server has announced. Each of a node's connections hears the same. */
export class Maintenance<N extends Maintained> {
  readonly timer = new CallbackTimer(() => this.runtime.redial(this.node))
  private readonly runtime: Audience<N>
  private readonly node: N
  private slowUntil = -Infinity
  private movingUntil = -Infinity

  constructor(runtime: Audience<N>, node: N) {
    this.runtime = runtime
    this.node = node
  }

  /** Slow replies and a lost connection are to be expected. */
  get isUnderWay(): boolean {
    return this.runtime.timers.now() < Math.max(this.slowUntil, this.movingUntil)
  }

  hear(notice: Notice): void {
    const { runtime, node } = this
    const now = runtime.timers.now()
    const isNews = {
      Slow: now >= this.slowUntil,
      Over: now < this.slowUntil,
      Moving: this.timer.nextTimer === undefined
    }
    if (isNews[notice._tag]) runtime.emit({ _tag: "Maintenance", node: node.address, notice: notice._tag })
    node.outageAt = now
    if (notice._tag === "Slow") this.slowUntil = now + maxSpell
    else if (notice._tag === "Over") {
      this.slowUntil = -Infinity
      // That has the router look at the topology again.
      if (notice.slotsMoved) runtime.onTrouble(node, "refusing")
    } else if (isNews.Moving) {
      this.movingUntil = now + notice.within
      runtime.timers.arm(this.timer, now + notice.within / 2)
      if (notice.to !== undefined) runtime.onMoving(node, notice.to)
    }
  }
}
