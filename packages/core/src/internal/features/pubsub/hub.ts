import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Reason, type RedisError, redisError } from "../../model/errors.ts"
import { raw } from "../../model/command/raw.ts"
import { specNamed } from "../../model/command/table.ts"
import type { Engine, Node } from "../../engine/index.ts"
import { CallbackTimer } from "../../ground/wheel/wheel.ts"
import { isHopeless } from "../outage.ts"
import { Link, type LinkListener } from "./link.ts"
import { quietest } from "./quietest.ts"
import { type Interest, type Keeper, Subscriber, type Wish } from "./subscriber.ts"
import { verbs } from "./topic.ts"

/** The least time between two searches for a node. */
const searchGap = 200

const commandOf = (wish: Wish): string => verbs[wish.topics[0].kind].toUpperCase()

const timeoutOf = (subscriber: Subscriber, millis: number, limit: "total" | "failover"): Reason => {
  const seat = [...subscriber.interests].find((interest) => !interest.promised)?.seat
  const cause = seat?.node.obstacle
  const because = cause?.message ?? (seat === undefined ? "no node serves it" : "the server did not confirm it")
  const message = `the ${limit} timeout of ${millis} ms passed; last problem: ${because}`
  return { _tag: "Timeout", phase: "total", limit, cause, message }
}

/** All the subscribers of one client. It decides which server each topic is wanted from, and moves it when that changes. */
export class Hub implements Keeper, LinkListener {
  private readonly executor: Engine
  private readonly subscribers = new Set<Subscriber>()
  private readonly links = new Map<Node, Link>()
  private readonly monitors = new Map<Node, Link>()
  private due: Array<Subscriber> = []
  /** In a cluster, the node that serves channels and patterns. */
  private home: Node | undefined = undefined
  private formerHome: Node | undefined = undefined
  private searching = false
  private reviewQueued = false
  private wakeQueued = false

  constructor(executor: Engine) {
    this.executor = executor
    executor.topologyListeners.add(() => this.onDoubt())
    executor.runtime.fork(
      Effect.map(executor.untilEnded, (reason) => {
        for (const subscriber of this.subscribers) this.end(subscriber, reason)
        for (const link of this.links.values()) link.close()
        this.onRead()
      })
    )
  }

  /** Succeeds once the server has confirmed every topic. A failure leaves nothing subscribed. */
  subscribe(wish: Wish): Effect.Effect<Subscriber, RedisError, Scope.Scope> {
    const added = Effect.acquireRelease(
      Effect.sync(() => this.add(new Subscriber(this, wish))),
      (subscriber) => Effect.sync(() => subscriber.keeper.end(subscriber, undefined))
    )
    return Effect.tap(added, (subscriber) => this.untilLive(subscriber))
  }

  end(subscriber: Subscriber, reason: Reason | undefined): void {
    subscriber.failure ??= reason
    subscriber.inbox.end(reason && redisError(reason, { command: commandOf(subscriber.wish) }))
    this.wakeLater(subscriber)
    this.subscribers.delete(subscriber)
    subscriber.ended = true
    subscriber.leaveSeats()
  }

  wakeLater(subscriber: Subscriber): void {
    if (subscriber.due) return
    subscriber.due = true
    this.due.push(subscriber)
    if (this.wakeQueued) return
    this.wakeQueued = true
    this.executor.runtime.defer(() => {
      this.wakeQueued = false
      this.onRead()
    })
  }

  /** Consumers are resumed for the messages of a read together, not for each. */
  onRead(): void {
    const { due } = this
    if (due.length === 0) return
    this.due = []
    for (const subscriber of due) {
      subscriber.due = false
      subscriber.inbox.waiters.check()
    }
  }

  onDoubt(): void {
    if (this.reviewQueued) return
    this.reviewQueued = true
    this.executor.runtime.defer(() => {
      this.reviewQueued = false
      this.review()
    })
  }

  /** Each subscriber gets a gap when the next database confirms its topics. */
  onLeft(): void {
    const heir = this.executor.serving.extension(Hub)
    const moving = [...this.subscribers]
    this.subscribers.clear()
    for (const subscriber of moving) heir.add(subscriber)
    this.onRead()
    this.onDoubt()
  }

  private add(subscriber: Subscriber): Subscriber {
    subscriber.startOver(this, this.executor)
    const { ended } = this.executor
    if (ended !== undefined) this.end(subscriber, ended)
    else {
      this.subscribers.add(subscriber)
      if (!subscriber.wish.everyPrimary) subscriber.want(undefined)
      this.place(subscriber)
    }
    return subscriber
  }

  private untilLive(subscriber: Subscriber): Effect.Effect<void, RedisError> {
    return Effect.withFiber((fiber) => {
      const { timers, runtime } = this.executor
      const command = commandOf(subscriber.wish)
      const rules = runtime.policy.rules(specNamed(command), fiber.context)
      const startedAt = timers.now()
      const timer: CallbackTimer = new CallbackTimer((now) => {
        const limit = this.executor.limitFor(rules, startedAt)
        if (now < startedAt + limit) timers.arm(timer, startedAt + limit)
        else subscriber.fail(timeoutOf(subscriber, limit, limit > rules.totalTimeout ? "failover" : "total"))
      })
      timers.arm(timer, startedAt + rules.totalTimeout)
      return subscriber.inbox.waiters
        .until(() => subscriber.live || subscriber.ended)
        .pipe(
          Effect.onExit((exit) =>
            Effect.sync(() => {
              timers.cancel(timer)
              if (exit._tag === "Failure") subscriber.keeper.end(subscriber, undefined)
            })
          ),
          Effect.flatMap(() =>
            subscriber.failure === undefined ? Effect.void : redisError(subscriber.failure, { command })
          )
        )
    })
  }

  private review(): void {
    const { ended, router } = this.executor
    if (ended !== undefined) return
    const primaries = new Set(router.primaries())
    const { home } = this
    const homeLink = home && this.links.get(home)
    if (home !== undefined && (!primaries.has(home) || homeLink?.node.usable === false)) {
      this.formerHome = home
      this.home = undefined
    }
    for (const subscriber of this.subscribers) this.place(subscriber)
    for (const links of [this.links, this.monitors]) {
      for (const [server, link] of links) {
        const { failure, usable, isClosed } = link.node
        if (failure !== undefined && isHopeless(failure, this.executor)) link.failAll(failure)
        if (!link.isEmpty || (primaries.has(server) && usable && !isClosed)) continue
        link.close()
        links.delete(server)
      }
    }
  }

  private place(subscriber: Subscriber): void {
    if (subscriber.wish.everyPrimary) this.cover(subscriber)
    for (const interest of subscriber.interests) {
      const server = this.serverFor(interest)
      // With nowhere better to go, it stays where it is.
      if (server === undefined || server.isClosed) this.search()
      else if (interest.seat?.server !== server || interest.seat.node.isClosed) {
        interest.seat?.leave(interest)
        this.linkTo(server, interest.topic.kind === "monitor").join(interest)
      }
    }
  }

  private cover(subscriber: Subscriber): void {
    const primaries = new Set(this.executor.router.primaries())
    if (primaries.size === 0) return this.search()
    for (const primary of primaries) if (!subscriber.covered.has(primary)) subscriber.want(primary)
    for (const interest of subscriber.interests) if (!primaries.has(interest.pinned!)) subscriber.forget(interest)
  }

  private serverFor({ pinned, topic }: Interest): Node | undefined {
    const { router } = this.executor
    return pinned ?? (router.sharded && topic.slot === undefined ? this.home : router.primaryFor(topic.slot))
  }

  private linkTo(server: Node, monitors: boolean): Link {
    const links = monitors ? this.monitors : this.links
    let link = links.get(server)
    if (link === undefined || link.node.isClosed) {
      link = new Link(this.executor, server, monitors, this)
      links.set(server, link)
    }
    return link
  }

  /** Leaving a node that works again would make a second gap, and the next node may repeat its last messages. */
  private recoveredHome(): Node | undefined {
    const former = this.formerHome
    const link = former && this.links.get(former)
    const works = link?.node.connection !== undefined && link.node.usable
    return works && this.executor.router.primaries().includes(link.server) ? former : undefined
  }

  /** Finds a home, and has a router that knows no node yet look for some. */
  private search(): void {
    if (this.searching) return
    this.searching = true
    const { executor } = this
    const search = Effect.gen({ self: this }, function* () {
      // A lazy router looks when it has a command to route.
      if (executor.router.primaries().length === 0) yield* Effect.ignore(executor.send(raw("PING")))
      if (executor.router.sharded && this.home === undefined) {
        const primaries = executor.router.primaries()
        const sound = primaries.filter((node) => node.usable && this.links.get(node)?.node.usable !== false)
        const best = yield* quietest(executor, sound.length > 0 ? sound : primaries)
        this.home = this.recoveredHome() ?? best
        // Before any review, which would give up at once on a home that is the best of the bad.
        if (executor.ended === undefined) for (const subscriber of this.subscribers) this.place(subscriber)
      }
      this.onDoubt()
      yield* executor.timers.sleep(searchGap)
      this.searching = false
      this.onDoubt()
    })
    executor.runtime.fork(Effect.andThen(Effect.yieldNow, search))
  }
}
