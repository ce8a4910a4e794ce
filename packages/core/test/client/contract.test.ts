import { readdirSync, readFileSync } from "node:fs"
import { expect, it } from "vitest"

const read = (path: string) => readFileSync(`${import.meta.dirname}/${path}`, "utf8")

it("each promise of the delivery contract has a test that exists", () => {
  const tests = readdirSync(import.meta.dirname)
    .map(read)
    .join()
  const promises = Array.from(
    read("../../../../docs/delivery.md").matchAll(/^- \*\*(.+?)[.,:;]?\*\*/gm),
    ([, text]) => text
  )
  const [table] = read("../../../../CONTRIBUTING.md").match(/(?<=^\| promise \| test \|\n.*\n)(\|.*\n)+/m)
  const rows = table
    .trim()
    .split("\n")
    .map((row) => row.split("|").map((cell) => cell.trim()))
  expect(promises.length).toBeGreaterThan(60)
  expect(rows.map(([, promise]) => promise)).toEqual(promises)
  expect(rows.map(([, , name]) => name).filter((name) => !tests.includes(name))).toEqual([])
})
