import { costs } from "../costs/index.ts"
import { faultTable } from "../faults/tables.ts"
import { scenarios } from "../faults/scenarios.ts"
import { speedTable } from "../speed/tables.ts"
import { workloads } from "../speed/workloads.ts"
import type { Table } from "./table.ts"

export interface Section<Figures = unknown> {
  readonly title: string
  table(figures: Figures): Table
}

const sectionsOf = (titled: Readonly<Record<string, { readonly title: string }>>, table: Section<never>["table"]) =>
  Object.fromEntries(Object.entries(titled).map(([id, { title }]) => [id, { title, table } as Section]))

/** Everything that is measured, by the name of its file in results/. */
export const sections: Readonly<Record<string, Section>> = {
  ...sectionsOf(workloads, speedTable),
  ...costs,
  ...sectionsOf(scenarios, faultTable)
}
