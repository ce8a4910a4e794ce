import { named } from "./worker.ts"

export const median = (values: ReadonlyArray<number>): number => {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}

/** The median of each field. */
export const medians = <Row extends { readonly [Key in keyof Row]?: number }>(rows: ReadonlyArray<Row>): Row =>
  Object.fromEntries(Object.keys(rows[0]).map((key) => [key, median(rows.map((row) => row[key as keyof Row]!))])) as Row

/** By nearest rank. */
export const percentile = (sorted: ArrayLike<number>, share: number): number =>
  sorted[Math.ceil(sorted.length * share) - 1]

/** Another start for each round, so that nobody always goes first. */
export const rotated = <A>(items: ReadonlyArray<A>, round: number): Array<A> =>
  items.map((_, index) => items[(index + round) % items.length])

/** Milliseconds on a monotonic clock that all processes share. */
export const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6

/** Microseconds of user and system time, on all of this process's threads. */
export const cpuMicros = (): number => {
  const { user, system } = process.cpuUsage()
  return user + system
}

/** Measures every name in each round, and gives each name's samples. */
export const interleave = async <Name extends string, Sample>(
  names: ReadonlyArray<Name>,
  rounds: number,
  measure: (name: Name) => Promise<Sample>
): Promise<Array<readonly [Name, Array<Sample>]>> => {
  const samples = names.map((name) => [name, new Array<Sample>()] as const)
  for (let round = 0; round < rounds; round++) {
    for (const [name, list] of rotated(samples, round)) {
      list.push(await named(name, measure(name)))
    }
  }
  return samples
}

/** The median of each name's figure, over interleaved rounds. */
export const medianOfEach = async <Name extends string>(
  names: ReadonlyArray<Name>,
  rounds: number,
  measure: (name: Name) => Promise<number>
): Promise<Record<string, number>> =>
  Object.fromEntries((await interleave(names, rounds, measure)).map(([name, samples]) => [name, median(samples)]))

export const keysOf = <Key extends string>(record: Readonly<Record<Key, unknown>>) => Object.keys(record) as Array<Key>
