import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Result from "effect/Result"
import type { RedisError } from "#core/RedisError"
import type { Connection, Node, Runtime } from "#core/routing"
import type { Topology } from "../../Topology.ts"
import { nameOf, type TcpEndpoint } from "../topology/addressing.ts"
import { requireMode } from "../topology/mode.ts"
import { askNode, askOnce } from "../topology/survey.ts"
import type { Standing } from "./election.ts"
import { sight, type Sighting } from "./sighting.ts"

/** How long a roll call waits. An answer that comes later is kept for the next. */
const patience = 250
/** An address that has owed an answer for this long is out of reach, and is asked again. */
const overdue = 1000

/** What a roll call needs of its router. */
export interface Caller {
  /** The node that commands for the address go to, if there is one. */
  nodeAt(name: string): Node | undefined
  /** An answer has come after its roll call, and differs from the one before. */
  onLateNews(): void
}

/** One address, and the questions that have been put to it. */
interface Line {
  readonly address: Topology.Address
  readonly endpoint: TcpEndpoint
  outcome: Result.Result<Sighting, RedisError> | undefined
  askedAt: number
  since: number
  /** When the latest question was put, and the first that has had no outcome. */
  lastAskedAt: number
  owingSince: number | undefined
}

const sightingOn = ({ outcome }: Line): Sighting | undefined => outcome && Result.getOrUndefined(outcome)

/** Asks every address for its role. A slow one holds up no other, and its question is not given up. */
export class RollCall {
  private readonly runtime: Runtime
  private readonly caller: Caller
  private readonly lines = new Map<string, Line>()
  private readonly progress = Latch.makeUnsafe()
  private isOpen = false

  constructor(runtime: Runtime, caller: Caller) {
    this.runtime = runtime
    this.caller = caller
  }

  /** False if the address, or another name for its endpoint, is called already. */
  add(address: Topology.Address, endpoint: TcpEndpoint): boolean {
    const { lines } = this
    if (lines.has(nameOf(address)) || [...lines.values()].some((line) => nameOf(line.endpoint) === nameOf(endpoint))) {
      return false
    }
    const never = { askedAt: -Infinity, since: -Infinity, lastAskedAt: -Infinity, owingSince: undefined }
    lines.set(nameOf(address), { address, endpoint, outcome: undefined, ...never })
    return true
  }

  keepOnly(keeps: (name: string) => boolean): void {
    for (const name of this.lines.keys()) if (!keeps(name)) this.lines.delete(name)
  }

  /** Why addresses are out of reach. */
  get errors(): Array<RedisError> {
    return [...this.lines.values()].flatMap(({ outcome }) => (outcome?._tag === "Failure" ? [outcome.failure] : []))
  }

  /**
   * The `first` call has nothing to fall back on, so it waits longer, and for as long as no primary has answered. One
   * that asks `anew` learns where each address leads now, which may not be where its open connection does.
   */
  run(first: boolean, anew: boolean): Effect.Effect<ReadonlyArray<Standing>> {
    const { timers } = this.runtime
    return Effect.gen({ self: this }, function* () {
      const lines = [...this.lines.values()]
      const awaited = first ? lines : lines.filter(({ owingSince }) => owingSince === undefined)
      const answered = (): boolean => awaited.every(({ owingSince }) => owingSince === undefined)
      const startedAt = timers.now()
      this.isOpen = true
      for (const line of lines) {
        if (line.owingSince === undefined || startedAt - line.lastAskedAt >= overdue) this.ask(line, startedAt, anew)
      }
      yield* timers.timeout(this.until(answered), first ? overdue : patience, () => Effect.void)
      if (first) yield* this.until(() => answered() || lines.some((line) => sightingOn(line)?.role === "primary"))
      return lines.map((line) => this.standingOf(line, startedAt))
    }).pipe(Effect.ensuring(Effect.sync(() => (this.isOpen = false))))
  }

  private until(holds: () => boolean): Effect.Effect<void> {
    return Effect.suspend(() =>
      holds()
        ? Effect.void
        : this.progress.close.pipe(Effect.andThen(this.progress.await), Effect.andThen(this.until(holds)))
    )
  }

  private standingOf(line: Line, now: number): Standing {
    const { address, askedAt, since, owingSince } = line
    const isAway =
      owingSince !== undefined && (now - owingSince >= overdue || this.caller.nodeAt(nameOf(address))?.silent === true)
    return { address, askedAt, since, sighting: isAway ? undefined : sightingOn(line) }
  }

  private ask(line: Line, now: number, anew: boolean): void {
    line.lastAskedAt = now
    line.owingSince ??= now
    this.runtime.fork(Effect.map(Effect.result(this.question(line, anew)), (outcome) => this.note(line, now, outcome)))
  }

  /** The open connection is the one that commands use. Each way of asking stands in when the other fails. */
  private question(line: Line, anew: boolean): Effect.Effect<Sighting, RedisError> {
    const { runtime } = this
    const node = this.caller.nodeAt(nameOf(line.address))
    const look = (connection: Connection): Effect.Effect<Sighting, RedisError> =>
      Effect.andThen(requireMode(connection, "standalone"), sight(runtime, connection))
    const fresh = askOnce(runtime, line.endpoint, look)
    const isOpen = (): boolean => node?.connection !== undefined && !node.silent
    if (node === undefined || !isOpen()) return fresh
    const open = Effect.suspend(() => askNode(runtime, node, look))
    return anew ? Effect.catchIf(fresh, isOpen, () => open) : Effect.catch(open, () => fresh)
  }

  private note(line: Line, askedAt: number, outcome: Result.Result<Sighting, RedisError>): void {
    if (askedAt < line.askedAt) return
    const before = sightingOn(line)
    const now = this.runtime.timers.now()
    const wasAway = now - (line.owingSince ?? now) >= overdue
    Object.assign(line, { outcome, askedAt, owingSince: undefined })
    const after = sightingOn(line)
    const changed = before?.server !== after?.server || before?.role !== after?.role
    if (changed || wasAway) line.since = now
    if (this.isOpen) this.progress.openUnsafe()
    else if (changed || before?.linked !== after?.linked || (wasAway && after !== undefined)) this.caller.onLateNews()
  }
}
