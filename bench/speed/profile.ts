import { writeFileSync } from "node:fs"
import type { Profiler } from "node:inspector"
import { markdown } from "../report/table.ts"

const shown = 20

/** Writes a CPU profile, and prints the functions that took most time themselves. */
export const keepProfile = (path: string, profile: Profiler.Profile): void => {
  writeFileSync(path, JSON.stringify(profile))
  const hits = new Map<string, number>()
  let total = 0
  for (const { callFrame, hitCount = 0 } of profile.nodes) {
    const file = callFrame.url.split("/").slice(-2).join("/")
    const name = `${callFrame.functionName || "(anonymous)"}${file && ` ${file}:${callFrame.lineNumber + 1}`}`
    hits.set(name, (hits.get(name) ?? 0) + hitCount)
    total += hitCount
  }
  const rows = [...hits]
    .toSorted((a, b) => b[1] - a[1])
    .slice(0, shown)
    .map(([name, count]) => [name, `${((count * 100) / total).toFixed(1)}%`])
  console.log(`\nWrote ${path}\n\n${markdown({ head: ["function", "own time"], rows })}`)
}
