import { isRedwheel, labelOf, otherBuild } from "../clients/index.ts"
import { micros, percent, rounded, type Table, times } from "../report/table.ts"
import { ceilingName } from "./ceiling.ts"
import type { SpeedFigures } from "./measure.ts"
import { workloads } from "./workloads.ts"

export const speedTable = ({ clients: rows, ceiling }: SpeedFigures): Table => {
  const [first] = Object.values(rows)
  const share = (perSecond: number) => (first ? percent(perSecond / first.perSecond) : "")
  return {
    head: ["client", "per second", "of the first", "spread", "p50", "p99", "CPU each"],
    rows: [
      ...Object.entries(rows).map(([name, { perSecond, rounds, p50, p99, cpu }]) => [
        labelOf(name),
        rounded(perSecond),
        share(perSecond),
        percent((Math.max(...rounds) - Math.min(...rounds)) / perSecond),
        ...[p50, p99, cpu].map((time) => (time === undefined ? "" : micros(time)))
      ]),
      ...(ceiling === undefined ? [] : [[ceilingName, rounded(ceiling), share(ceiling)]])
    ]
  }
}

/** Redwheel against the peer with the highest throughput. */
export const standings = (results: ReadonlyMap<string, SpeedFigures>) =>
  [...results].flatMap(([id, { clients: rows }]) => {
    const { title, clients } = workloads[id]
    const own = rows[clients[0]]
    const peers = Object.entries(rows).filter(([name]) => !isRedwheel(name))
    if (own === undefined || peers.length === 0) return []
    const [name, best] = peers.reduce((a, b) => (b[1].perSecond > a[1].perSecond ? b : a))
    return {
      title,
      perSecond: own.perSecond,
      peer: labelOf(name),
      peerPerSecond: best.perSecond,
      ratio: own.perSecond / best.perSecond,
      otherRatio: otherBuild in rows ? rows[otherBuild].perSecond / best.perSecond : undefined
    }
  })

export const summaryTable = (results: ReadonlyMap<string, SpeedFigures>): Table => {
  const rows = standings(results)
  const hasOther = rows.some(({ otherRatio }) => otherRatio !== undefined)
  return {
    head: ["workload", "Redwheel", "best peer", "which", "ratio", ...(hasOther ? ["other build"] : [])],
    rows: rows.map(({ title, perSecond, peer, peerPerSecond, ratio, otherRatio }) => [
      title,
      rounded(perSecond),
      rounded(peerPerSecond),
      peer,
      times(ratio),
      otherRatio === undefined ? "" : times(otherRatio)
    ])
  }
}
