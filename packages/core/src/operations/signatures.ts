import { type Signatures, taking } from "../internal/model/command/checkedOptions.ts"
import type { WatchOptions } from "../internal/model/batches.ts"
import type { ConsumeOptions } from "../internal/model/consumer.ts"
import type { KeyspaceEventsOptions, SubscribeOptions } from "../internal/model/subscriptions.ts"

/** Takes a record, so that the compiler asks for every option. */
const namesOf = <Options>(names: Readonly<Record<keyof Options, 0>>): string => Object.keys(names).join(" ")

const bounds = { maxMessages: 0, maxBytes: 0, overflow: 0 } as const
const consume = namesOf<ConsumeOptions>({
  group: 0,
  consumer: 0,
  createGroup: 0,
  start: 0,
  count: 0,
  reclaimAfter: 0,
  onUndecodable: 0
})

/** The options of each operation, and which argument holds them. */
export const operationSignatures: Signatures = {
  ...taking("subscribe psubscribe ssubscribe", 1, namesOf<SubscribeOptions>(bounds), { strict: true }),
  ...taking("monitor", 0, namesOf<SubscribeOptions>(bounds), { strict: true }),
  ...taking("keyspaceEvents", 0, namesOf<KeyspaceEventsOptions>({ ...bounds, match: 0, events: 0 }), { strict: true }),
  ...taking("consume", 1, consume, { required: true, pacing: ["count"] }),
  ...taking("watch", 2, namesOf<WatchOptions>({ schedule: 0 })),
  ...taking("transaction", 1, "mode", { takesIndex: true, choices: { mode: ["result"] } }),
  ...taking("pipeline cached once discard idempotent", undefined, "")
}
