import { counted, type Finding, type Level, timeText } from "./finding.ts"
import type { NodeReport, Report } from "./report.ts"

const titles = {
  standalone: "One server",
  replicated: "A primary with replicas, without Sentinel",
  sentinel: "A Sentinel group",
  cluster: "A cluster"
}

/** Each replica hangs from its primary, which comes before it. */
const drawNodes = (nodes: ReadonlyArray<NodeReport>): Array<string> => {
  const rows = nodes.map(({ address, role, primary, slots, state, version, roundTripMillis }, at) => [
    `${primary === null ? "" : nodes[at + 1]?.primary === primary ? "├─ " : "└─ "}${role}`,
    address,
    version ?? "",
    state === "up" && roundTripMillis !== null ? timeText(roundTripMillis) : state,
    slots === null ? "" : counted(slots, "slot")
  ])
  const widths = rows[0]?.map((_, column) => Math.max(...rows.map((row) => row[column].length)))
  return rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(widths[column])).join("  ")}`.trimEnd())
}

const describe = ({ level, topic, message, fix, nodes }: Finding, { nodes: all }: Report): Array<string> => {
  const dataNodes = all.filter(({ role }) => role !== "sentinel")
  const isEverywhere = dataNodes.length > 0 && dataNodes.every(({ address }) => nodes.includes(address))
  const indent = " ".repeat(21)
  return [
    `${level.padEnd(9)}${topic.padEnd(12)}${message}`,
    ...(level === "ok" || nodes.length === 0 || isEverywhere ? [] : [`${indent}On: ${nodes.join(", ")}`]),
    ...(fix === null ? [] : [`${indent}Fix: ${fix}`])
  ]
}

/** The report for a terminal. Names and errors come from servers, so control characters are left out. */
export const render = (report: Report): string => {
  const { kind, name, nodes, findings, holds } = report
  const tally = (wanted: Level): string => counted(findings.filter(({ level }) => level === wanted).length, wanted)
  return [
    ...(kind === null ? [] : [`${titles[kind]}${name === null ? "" : `, "${name}"`}`, ...drawNodes(nodes), ""]),
    ...findings.flatMap((finding) => describe(finding, report)),
    "",
    `The promise ${holds ? "holds" : "does not hold"} here: ${tally("problem")}, ${tally("warning")}.`
  ]
    .map((line) => line.replace(/\p{Cc}/gu, " "))
    .join("\n")
}
