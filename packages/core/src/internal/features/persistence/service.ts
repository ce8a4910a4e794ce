import * as Effect from "effect/Effect"
import type * as Store from "effect/persistence/Redis"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import { executorOf } from "../../engine/index.ts"
import { ClientKey, type RedisClient } from "../../model/client.ts"
import { textCodecs } from "../../model/command/codecs.ts"
import { subscribeTo } from "../pubsub/channels.ts"
import { makeConnection, storeError } from "./commands.ts"
import { Reservation, statefulCommands } from "./reservation.ts"

/** Beyond this, messages wait in the subscription's own bounded buffer. */
const queueCapacity = 1024

const subscribe = Effect.fnUntraced(function* (channel: string) {
  const queue = yield* Effect.acquireRelease(
    Queue.bounded<Store.RedisMessage, Store.RedisError>(queueCapacity),
    Queue.shutdown
  )
  // A Queue cannot report a gap, so a consumer that falls too far behind fails rather than miss messages unawares.
  const subscribed = yield* Effect.result(subscribeTo("channel", textCodecs.value)(channel, { overflow: "fail" }))
  yield* Effect.fromResult(subscribed).pipe(
    Effect.flatMap(({ messagesOnly }) =>
      Stream.runForEachArray(messagesOnly, (messages) =>
        Queue.offerAll(
          queue,
          messages.map(({ channel, value }) => ({ channel, message: value }))
        )
      )
    ),
    Effect.catch((error) => Queue.fail(queue, storeError(error))),
    Effect.forkScoped
  )
  return queue
})

export const makeService = (client: RedisClient.Service): Store.Redis["Service"] => {
  const executor = executorOf(client)
  const { prefix } = executor.preparer
  return {
    ...makeConnection((command) => client.run(command), prefix),
    subscribe: (channel) => Effect.provideService(subscribe(channel), ClientKey, client),
    reserve: Effect.gen(function* () {
      const reservation = new Reservation(executor, yield* Effect.scope)
      yield* Effect.mapError(reservation.start, storeError)
      return makeConnection((command) => reservation.run(command), prefix, statefulCommands)
    })
  }
}
