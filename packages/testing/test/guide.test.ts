import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe } from "vitest"

const read = (page: string) => readFileSync(join(import.meta.dirname, "../../../docs", page), "utf8")
const guide = read("testing.md") + read("regions.md").split("## Testing")[1]
const examples = [...guide.matchAll(/^```ts\n(.*?)^```$/gms)].map(([, source]) => source)

// Each example declares its own tests, and Vitest fails a suite that has none.
describe.each(examples.map((source, index) => ({ source, number: index + 1 })))(
  "example $number of the testing guide",
  async ({ source }) => {
    // Inside the project, where `redwheel` resolves.
    const folder = mkdtempSync(join(import.meta.dirname, ".guide-"))
    try {
      writeFileSync(join(folder, "example.ts"), source)
      await import(join(folder, "example.ts"))
    } finally {
      rmSync(folder, { recursive: true })
    }
  }
)
