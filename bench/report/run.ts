import * as Effect from "effect/Effect"
import { messageOf } from "../harness/worker.ts"
import { save } from "./save.ts"
import { markdown } from "./table.ts"
import { sections } from "./sections.ts"

interface Options {
  readonly save?: boolean | undefined
  /** How many are measured at a time. Default: 1. */
  readonly parallel?: number
}

/** Measures, prints and perhaps saves each. One that fails is reported, and the others still run. */
export const runAll = async <Figures>(
  ids: ReadonlyArray<string>,
  measure: (id: string) => Promise<Figures>,
  { parallel = 1, ...options }: Options
): Promise<Map<string, Figures>> => {
  const results = new Map<string, Figures>()
  const run = async (id: string) => {
    const heading = `\n${sections[id].title} (${id})\n`
    try {
      const figures = await measure(id)
      console.log(`${heading}\n${markdown(sections[id].table(figures))}`)
      results.set(id, figures)
      if (options.save) await save(id, figures)
    } catch (error) {
      console.error(`${heading}\nFAILED: ${messageOf(error)}`)
      process.exitCode = 1
    }
  }
  await Effect.runPromise(Effect.forEach(ids, (id) => Effect.promise(() => run(id)), { concurrency: parallel }))
  return results
}
