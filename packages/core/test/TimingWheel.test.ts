import { describe, expect, it } from "@effect/vitest"
import { Cause, Config, Effect, Exit, Fiber } from "effect"
import { TestClock } from "effect/testing"
import { TimingWheel } from "redwheel"
import { CallbackTimer, Wheel } from "#core/ground"
import { quiet, seeded, start } from "./support.ts"

const sleepers = TestClock.testClockWith((clock) => Effect.succeed(clock.stateUnsafe().sleeps.length))

describe("the wheel", () => {
  it("fires each timer in the first sweep that has reached it, in order, unless it was removed", () => {
    for (let seed = 0; seed < 24; seed++) {
      const random = seeded(seed)
      const wheel = new Wheel(random.pick([2, 8, 256]))
      const pending = new Map<CallbackTimer, number>()
      let now = random.pick([0, 2 ** 40])
      let last = 0
      wheel.skipTo(now)
      for (let step = 0; step < 300; step++) {
        const due = now + 1 + random.below(random.pick([4, 300, 100_000]))
        const timer = new CallbackTimer(() => {
          expect(pending.delete(timer) && due <= now && due >= last, `seed ${seed}`).toBe(true)
          last = due
        })
        wheel.add(timer, due)
        pending.set(timer, due)
        if (random.below(4) === 0) {
          const victim = random.pick([...pending.keys()])
          wheel.remove(victim)
          pending.delete(victim)
        }
        now += random.below(random.pick([3, 50, 5000]))
        while (wheel.advance(now, now, 3));
        expect(Math.min(...pending.values()), `seed ${seed}`).toBeGreaterThan(now)
        expect(wheel.count).toBe(pending.size)
      }
    }
  })

  it("touches a long timer once for each level, not on each turn", () => {
    const wheel = new Wheel(256)
    let visits = 0
    wheel.add(new CallbackTimer(() => {}), 30 * 24 * 3600 * 1000 + 12_345)
    for (; wheel.count > 0; visits++) wheel.advance(wheel.nextTick(), 0, 100)
    expect(visits).toBeLessThanOrEqual(4)
  })
})

describe("TimingWheel", () => {
  it.effect("never fires early, and at most a tick late", () =>
    Effect.gen(function* () {
      const wheel = yield* TimingWheel.make({ tick: "10 millis", size: 3 })
      const fired: Array<number> = []
      for (const delay of [1005, 20, 15]) wheel.scheduleUnsafe(delay, () => fired.push(delay))
      wheel.scheduleUnsafe(500, () => fired.push(500))()
      yield* TestClock.adjust(14)
      expect(fired).toEqual([])
      yield* TestClock.adjust(990)
      expect(fired).toEqual([20, 15])
      yield* TestClock.adjust(6)
      expect(fired).toEqual([20, 15, 1005])
    })
  )

  it.effect("interrupts the Effect and waits for its finalizer, with or without a Layer", () =>
    Effect.forEach([(effect) => effect, Effect.provide(TimingWheel.layer())], (provide) =>
      Effect.gen(function* () {
        let finalized = false
        const slow = Effect.onInterrupt(Effect.never, () => Effect.map(Effect.yieldNow, () => void (finalized = true)))
        const fiber = yield* start(provide(slow.pipe(TimingWheel.timeout("2 seconds"), Effect.flip)))
        yield* TestClock.adjust(1999)
        expect(fiber.pollUnsafe()).toBeUndefined()
        yield* TestClock.adjust(1)
        expect(Cause.isTimeoutError(yield* Fiber.join(fiber)) && finalized).toBe(true)
      })
    )
  )

  it.effect("passes on a result, a failure or an interruption that comes in time, and then sleeps no more", () =>
    Effect.gen(function* () {
      expect(yield* TimingWheel.timeout(Effect.as(Effect.yieldNow, 1), "1 hour")).toBe(1)
      expect(yield* Effect.exit(TimingWheel.timeout(Effect.fail("no"), "1 hour"))).toEqual(Exit.fail("no"))
      let interrupted = false
      const inner = Effect.onInterrupt(Effect.never, () => Effect.sync(() => (interrupted = true)))
      yield* Fiber.interrupt(yield* start(TimingWheel.timeout(inner, "1 hour")))
      yield* TestClock.adjust(0)
      expect([interrupted, yield* sleepers]).toEqual([true, 0])
    })
  )

  it.effect("lets other work run while 100,000 timers expire together", () =>
    Effect.gen(function* () {
      const wheel = yield* TimingWheel.make()
      let fired = 0
      let longestRun = 0
      let run = 0
      const fire = () => {
        if (run++ === 0) setImmediate(() => (run = 0))
        longestRun = Math.max(longestRun, run)
        fired++
      }
      for (let index = 0; index < 100_000; index++) wheel.scheduleUnsafe(2000, fire)
      yield* TestClock.adjust(2000)
      while ((yield* wheel.size) > 0) yield* Effect.yieldNow
      expect(fired).toBe(100_000)
      expect(longestRun).toBeLessThanOrEqual(1024)
    })
  )

  it.effect("stops with its scope, and outlives a callback that throws", () =>
    Effect.gen(function* () {
      const fired: Array<string> = []
      yield* Effect.scoped(
        Effect.gen(function* () {
          const wheel = yield* TimingWheel.make()
          wheel.scheduleUnsafe(1, () => JSON.parse("{"))
          wheel.scheduleUnsafe(2, () => fired.push("in time"))
          wheel.scheduleUnsafe(50, () => fired.push("too late"))
          yield* TestClock.adjust(10)
        })
      )
      expect(yield* sleepers).toBe(0)
      yield* TestClock.adjust(100)
      expect(fired).toEqual(["in time"])
    }).pipe(quiet)
  )

  it.effect("refuses a tick or a size that cannot work", () =>
    Effect.forEach([{ tick: 0 }, { tick: Infinity }, { size: 1 }, { size: NaN }], (options) =>
      Effect.map(Effect.flip(TimingWheel.make(options)), (error) => expect(error._tag).toBe("IllegalArgumentError"))
    )
  )

  it.effect("goes on after a fiber's observer throws during a sweep", () =>
    Effect.gen(function* () {
      const first = yield* start(TimingWheel.sleep(5))
      first.addObserver(() => JSON.parse("{"))
      const second = yield* start(TimingWheel.sleep(10))
      yield* TestClock.adjust(10)
      expect(second.pollUnsafe()).toEqual(Exit.void)
    }).pipe(Effect.provide(TimingWheel.layer()), quiet)
  )

  it.effect("takes its shape from Config", () =>
    Effect.gen(function* () {
      const asleep = yield* start(TimingWheel.sleep(1))
      yield* TestClock.adjust(99)
      expect(asleep.pollUnsafe()).toBeUndefined()
      yield* TestClock.adjust(1)
      expect(asleep.pollUnsafe()).toEqual(Exit.void)
    }).pipe(Effect.provide(TimingWheel.layerConfig({ tick: Config.succeed(100) })))
  )
})
