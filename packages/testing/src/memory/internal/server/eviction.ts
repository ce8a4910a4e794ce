import type { World } from "../world.ts"
import type { Entry } from "./data.ts"
import type { Database } from "./database.ts"
import type { Request } from "./request.ts"
import type { Bytes } from "./value.ts"

export const evictionPolicies: ReadonlyArray<string> = [
  ...["lru", "lfu", "random", "ttl"].map((order) => `volatile-${order}`),
  ...["lru", "lfu", "random"].map((order) => `allkeys-${order}`),
  "noeviction"
]

interface EvictionHost {
  readonly world: World
  readonly databases: ReadonlyMap<number, Database>
  /** False on a replica and during a pause. */
  readonly mayDiscard: boolean
  discard(db: Database, key: Bytes, cause: "evicted"): void
}

const bytesPerKey = 64

const itemsOf = (entry: Entry): ReadonlyArray<Bytes> => {
  if (entry.type === "string") return [entry.value]
  if (entry.type === "hash") return [...entry.value].flat()
  if (entry.type === "zset") return [...entry.value.scores.keys()]
  if (entry.type === "vectorset") return [...entry.value.members.keys()]
  return entry.type === "stream" ? entry.value.entries.flatMap(({ fields }) => fields) : [...entry.value]
}

const sizeOf = (key: Bytes, entry: Entry): number =>
  itemsOf(entry).reduce((sum, item) => sum + item.length, bytesPerKey + key.length)

/** `maxmemory`. Where a real server samples keys, this one takes the very first in its policy's order. */
export class Eviction {
  /** Bytes, where 0 is no limit. */
  limit = 0
  policy = "noeviction"
  /** Whether the last `makeRoom` left it over the limit. */
  isFull = false
  private readonly server: EvictionHost
  private uses = 0

  constructor(server: EvictionHost) {
    this.server = server
  }

  get used(): number {
    return this.stored().reduce((sum, { key, entry }) => sum + sizeOf(key, entry), 0)
  }

  noteUse(db: Database, { spec, argv }: Request): void {
    for (const index of spec.keyIndexes(argv)) {
      const entry = db.entries.get(argv[index])
      if (entry !== undefined) Object.assign(entry, { lastUse: ++this.uses, uses: (entry.uses ?? 0) + 1 })
    }
  }

  makeRoom(): void {
    let excess = this.limit > 0 && this.server.mayDiscard ? this.used - this.limit : 0
    for (const { db, key, entry } of excess > 0 ? this.victims() : []) {
      this.server.discard(db, key, "evicted")
      if ((excess -= sizeOf(key, entry)) <= 0) break
    }
    this.isFull = excess > 0
  }

  /** Evicts the keys that pass the test, whatever the limit and the policy, and counts them. */
  evict(test: (key: Bytes) => boolean): number {
    const chosen = this.stored().filter(({ key }) => test(key))
    for (const { db, key } of chosen) this.server.discard(db, key, "evicted")
    return chosen.length
  }

  private stored(): Array<{ db: Database; key: Bytes; entry: Entry }> {
    return [...this.server.databases.values()].flatMap((db) =>
      Array.from(db.entries, ([key, entry]) => ({ db, key, entry }))
    )
  }

  private victims(): ReturnType<Eviction["stored"]> {
    const [among, order] = this.policy.split("-")
    const rank = ({ lastUse = 0, uses = 0, expiresAt }: Entry): number =>
      ({ lru: lastUse, lfu: uses, ttl: Number(expiresAt) })[order] ?? this.server.world.random()
    return this.stored()
      .filter(({ entry }) => among === "allkeys" || (among === "volatile" && entry.expiresAt !== undefined))
      .map((victim) => ({ ...victim, rank: rank(victim.entry) }))
      .sort((a, b) => a.rank - b.rank)
  }
}
