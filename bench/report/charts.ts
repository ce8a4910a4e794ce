import { isRedwheel, labelOf } from "../clients/index.ts"
import type { FaultFigures } from "../faults/measure.ts"
import { scenarios } from "../faults/scenarios.ts"
import { recoveryOf } from "../faults/tables.ts"
import type { Tally } from "../faults/tally.ts"
import type { SpeedFigures } from "../speed/measure.ts"
import { standings } from "../speed/tables.ts"
import { bar, chart, chartWidth, colours, legend, margin, text } from "./svg.ts"
import { rounded, times, whole } from "./table.ts"

const top = 96

export const throughputChart = (results: ReadonlyMap<string, SpeedFigures>): string => {
  const rows = standings(results)
  const [left, rowHeight] = [250, 36]
  const unit = 420 / Math.max(1, ...rows.map(({ ratio }) => ratio))
  const parts = rows.flatMap(({ title, ratio, perSecond, peer, peerPerSecond }, index) => {
    const y = top + index * rowHeight
    return [
      text(left - 10, y + 19, title, { anchor: "end", size: 13 }),
      bar(left, y, unit * ratio, 14, colours.red),
      text(left + unit * ratio + 6, y + 11, `${rounded(perSecond)} (${times(ratio)})`, { bold: true }),
      bar(left, y + 15, unit, 14, colours.grey),
      text(left + unit + 6, y + 26, `${rounded(peerPerSecond)} (${peer})`, { fill: colours.faint })
    ]
  })
  return chart(
    "Throughput beside the best peer",
    "Commands or messages a second, with timeouts and retries on. Each row is scaled to its best peer. Longer is better.",
    top + rows.length * rowHeight + 8,
    [
      ...legend(76, [
        ["Redwheel", colours.red],
        ["best peer", colours.grey]
      ]),
      ...parts
    ]
  )
}

const harms: ReadonlyArray<readonly [label: string, fill: string, count: (tally: Tally) => number]> = [
  ["failed", colours.amber, ({ failedReads, failedWrites }) => failedReads + failedWrites],
  ["hung", colours.blue, ({ hung }) => hung],
  ["twice", colours.red, ({ duplicated }) => duplicated],
  ["lost or wrong", colours.purple, ({ lost, wrong }) => lost + wrong]
]

const harmed = (tally: Tally): number => harms.reduce((sum, [, , count]) => sum + count(tally), 0)

const lineHeight = 17
const panelWidth = (chartWidth - 3 * margin) / 2

const faultPanel = (id: string, figures: FaultFigures, left: number, y: number): Array<string> => {
  const { clients } = figures
  const unit = 130 / Math.max(1, ...Object.values(clients).map(harmed))
  const right = left + panelWidth - 10
  const lines = Object.entries(clients).flatMap(([name, tally], index) => {
    const line = y + 32 + index * lineHeight
    const bold = isRedwheel(name)
    let x = left + 170
    const bars = harms.flatMap(([, fill, count]) => {
      if (count(tally) === 0) return []
      const width = Math.max(2, count(tally) * unit)
      x += width
      return bar(x - width, line - 10, width, 12, fill)
    })
    return [
      text(left, line, labelOf(name), { bold }),
      ...bars,
      text(x + 4, line, whole(harmed(tally)), { bold }),
      text(right, line, recoveryOf(tally, figures), { anchor: "end", bold })
    ]
  })
  return [
    text(left, y + 10, scenarios[id].title, { bold: true, size: 13 }),
    text(right, y + 10, "recovery", { anchor: "end", fill: colours.faint }),
    bar(left, y + 15, right - left, 1, colours.edge),
    ...lines
  ]
}

export const faultsChart = (results: ReadonlyMap<string, FaultFigures>): string => {
  const lines = Math.max(...[...results.values()].map(({ clients }) => Object.keys(clients).length))
  const panelHeight = 40 + lines * lineHeight
  const panels = [...results].flatMap(([id, figures], index) =>
    faultPanel(id, figures, margin + (index % 2) * (panelWidth + margin), top + (index >> 1) * panelHeight)
  )
  return chart(
    "Commands harmed by each fault",
    "Every client goes through the same fault under the same steady load. Each panel has its own scale. Shorter is better.",
    top + Math.ceil(results.size / 2) * panelHeight,
    [
      ...legend(
        76,
        harms.map(([label, fill]) => [label, fill])
      ),
      ...panels
    ]
  )
}
