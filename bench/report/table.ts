export interface Table {
  readonly head: ReadonlyArray<string>
  readonly rows: ReadonlyArray<ReadonlyArray<string>>
}

/** Markdown that also lines up in a terminal. The first column is text, and the others are figures. */
export const markdown = ({ head, rows }: Table): string => {
  const widths = head.map((name, column) => Math.max(3, name.length, ...rows.map((row) => row[column]?.length ?? 0)))
  const line = (cells: ReadonlyArray<string>): string =>
    `| ${widths.map((width, column) => (column === 0 ? cells[0].padEnd(width) : (cells[column] ?? "").padStart(width))).join(" | ")} |`
  const rule = widths.map((width, column) => (column === 0 ? "-".repeat(width) : `${"-".repeat(width - 1)}:`))
  return [head, rule, ...rows].map(line).join("\n")
}

export const whole = (value: number): string => Math.round(value).toLocaleString("en-US")

/** Three significant digits, which is more than the rounds agree on. */
export const rounded = (value: number): string => value.toLocaleString("en-US", { maximumSignificantDigits: 3 })

export const millis = (value: number): string => {
  if (value >= 1000) return `${rounded(value / 1000)} s`
  if (value >= 1 || value === 0) return `${rounded(value)} ms`
  return value >= 0.001 ? `${rounded(value * 1e3)} µs` : `${rounded(value * 1e6)} ns`
}

export const micros = (value: number): string => millis(value / 1000)

export const times = (ratio: number): string => `${ratio.toFixed(2)}×`

export const percent = (share: number): string => `${Math.round(share * 100)}%`

export const bytes = (count: number): string => {
  if (count >= 2 ** 20) return `${rounded(count / 2 ** 20)} MiB`
  return count >= 10_240 ? `${rounded(count / 1024)} KiB` : `${whole(count)} B`
}
