import { labelOf } from "../clients/index.ts"
import { millis, type Table, whole } from "../report/table.ts"
import { faultClients, type FaultFigures } from "./measure.ts"
import { scenarios } from "./scenarios.ts"
import type { Tally } from "./tally.ts"

/** The time from `start` milliseconds after the fault until the client recovered. */
export const recoveryOf = ({ recovery }: Tally, { seconds }: FaultFigures, start = 0): string =>
  recovery === null ? `> ${millis(seconds * 1000 - start)}` : millis(Math.max(0, Math.round(recovery - start)))

/** Such as "3 failed, 1 lost", or "0". */
const listed = (counts: Readonly<Record<string, number>>): string =>
  Object.entries(counts)
    .flatMap(([what, count]) => (count === 0 ? [] : `${whole(count)} ${what}`))
    .join(", ") || "0"

export const faultTable = (figures: FaultFigures): Table => {
  const { clients, promotion } = figures
  return {
    head: [
      ..."client,sent,failed reads,failed writes,twice,lost,hung,wrong,slowest,recovery".split(","),
      ...(promotion === undefined ? [] : [`from promotion, at ${millis(promotion)}`])
    ],
    rows: Object.entries(clients).map(([name, one]) => [
      labelOf(name),
      ...[one.sent, one.failedReads].map(whole),
      whole(one.failedWrites) + (Object.keys(one.outcomes).length === 0 ? "" : ` (${listed(one.outcomes)})`),
      ...[one.duplicated, one.lost, one.hung, one.wrong].map(whole),
      millis(one.slowest),
      recoveryOf(one, figures),
      ...(promotion === undefined ? [] : [recoveryOf(one, figures, promotion)])
    ])
  }
}

const harmOf = ({ failedReads: reads, failedWrites: writes, duplicated: twice, lost, hung, wrong }: Tally): string =>
  listed({ reads, writes, twice, lost, hung, wrong }).replace(/\b1 (read|write)s/g, "1 $1")

/** Every fault and every client. */
export const harmTable = (results: ReadonlyMap<string, FaultFigures>): Table => ({
  head: ["fault", ...faultClients.map(labelOf)],
  rows: [...results].map(([id, { clients }]) => [
    scenarios[id].title,
    ...faultClients.map((name) => (name in clients ? harmOf(clients[name]) : "–"))
  ])
})
