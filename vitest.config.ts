import { configDefaults, defineConfig } from "vitest/config"

export default defineConfig({
  // Tests run on the sources, under the same names that users import.
  ssr: { resolve: { conditions: ["redwheel-source", "node", "default"] } },
  test: {
    include: ["packages/*/test/**/*.test.ts", "test/**/*.test.ts"],
    // `npm run test:matrix` fetches twemproxy and sets NUTCRACKER.
    exclude: [...configDefaults.exclude, ...(process.env.NUTCRACKER ? [] : ["test/twemproxy.test.ts"])],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Most tests wait for a server rather than for a core.
    maxWorkers: 3,
    isolate: false
  }
})
