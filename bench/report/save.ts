/** results/ holds one file for each section. The tables and charts in docs/ are drawn from those files alone. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import type { FaultFigures } from "../faults/measure.ts"
import { scenarios } from "../faults/scenarios.ts"
import { harmTable } from "../faults/tables.ts"
import type { SpeedFigures } from "../speed/measure.ts"
import { summaryTable } from "../speed/tables.ts"
import { workloads } from "../speed/workloads.ts"
import { faultsChart, throughputChart } from "./charts.ts"
import { costTable } from "./costs.ts"
import { describeEnvironment, type Environment } from "./environment.ts"
import { sections } from "./sections.ts"
import { markdown, type Table } from "./table.ts"

interface Saved {
  readonly environment: Environment
  readonly figures: unknown
}

const page = new URL("../../docs/benchmarks.md", import.meta.url)
const resultFile = (id: string) => new URL(`../results/${id}.json`, import.meta.url)

const write = (file: URL, text: string): void => {
  mkdirSync(new URL(".", file), { recursive: true })
  writeFileSync(file, text)
}

const readSaved = (): Map<string, Saved> =>
  new Map(
    Object.keys(sections)
      .filter((id) => existsSync(resultFile(id)))
      .map((id) => [id, JSON.parse(readFileSync(resultFile(id), "utf8"))])
  )

/** One line for each machine and day, which names its results if there are several. */
const environments = (saved: ReadonlyMap<string, Saved>): string => {
  const idsOf = new Map<string, Array<string>>()
  for (const [id, { environment }] of saved) {
    const line = `- ${environment.date}. ${environment.hardware}. ${environment.software}.`
    idsOf.set(line, [...(idsOf.get(line) ?? []), `\`${id}\``])
  }
  return [...idsOf].map(([line, ids]) => (idsOf.size === 1 ? line : `${line} For ${ids.join(", ")}.`)).join("\n")
}

/** A chart and a table of the same results. */
const illustrated = <Figures>(
  results: ReadonlyMap<string, Figures>,
  name: string,
  caption: string,
  chart: (results: ReadonlyMap<string, Figures>) => string,
  table: (results: ReadonlyMap<string, Figures>) => Table
): string => {
  if (results.size === 0) return "No figures are saved."
  write(new URL(`charts/${name}.svg`, page), chart(results))
  return `![${caption}](charts/${name}.svg)\n\n${markdown(table(results))}`
}

const replaceBlock = (text: string, name: string, body: string): string => {
  const opening = `<!-- figures: ${name} -->\n`
  const start = text.indexOf(opening)
  const end = text.indexOf("<!-- /figures -->", start)
  if (start === -1 || end === -1) throw new Error(`docs/benchmarks.md has no block for the figures "${name}"`)
  return `${text.slice(0, start)}${opening}\n${body}\n\n${text.slice(end)}`
}

export const redraw = (): void => {
  const saved = readSaved()
  const among = <Figures>(group: object) =>
    new Map([...saved].filter(([id]) => id in group).map(([id, { figures }]) => [id, figures as Figures]))
  const speed = among<SpeedFigures>(workloads)
  const faults = among<FaultFigures>(scenarios)
  const blocks = new Map([
    ["environment", environments(saved)],
    ["speed", illustrated(speed, "throughput", "Throughput beside the best peer", throughputChart, summaryTable)],
    ["faults", illustrated(faults, "faults", "Commands harmed by each fault", faultsChart, harmTable)],
    ["costs", markdown(costTable(new Map([...saved].map(([id, { figures }]) => [id, figures]))))]
  ])
  write(
    page,
    [...blocks].reduce((text, block) => replaceBlock(text, ...block), readFileSync(page, "utf8"))
  )
}

let environment: Environment | undefined

const shortened = (_key: string, value: unknown) =>
  typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value

export const save = async (id: string, figures: unknown): Promise<void> => {
  environment ??= await describeEnvironment()
  write(resultFile(id), `${JSON.stringify({ environment, figures }, shortened, 2)}\n`)
  redraw()
}
