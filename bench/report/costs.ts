import { labelOf } from "../clients/index.ts"
import type { SpeedFigures } from "../speed/measure.ts"
import { bytes, millis, percent, type Table } from "./table.ts"

type Numbers = Readonly<Record<string, number>>

const importRows = (times: Numbers) => Object.entries(times).map(([name, time]) => [`Importing ${name}`, millis(time)])

const memoryRows = ({ fiber, inFlight }: Numbers) => [["A waiting GET, beyond its fiber", bytes(inFlight - fiber)]]

const telemetryRows = ({ clients: { redwheel, ...others } }: SpeedFigures) =>
  Object.entries(others).map(([name, { perSecond }]) => [
    `${labelOf(name)}: throughput kept at 64 callers`,
    percent(perSecond / redwheel.perSecond)
  ])

/** The costs that a user plans with, from whichever of their results there are. */
export const costTable = (results: ReadonlyMap<string, unknown>): Table => ({
  head: ["cost", "figure"],
  rows: Object.entries({ imports: importRows, memory: memoryRows, telemetry: telemetryRows }).flatMap(([id, rows]) =>
    results.has(id) ? rows(results.get(id) as never) : []
  )
})
