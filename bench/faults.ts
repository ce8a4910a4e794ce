import { faultClients, measureFault } from "./faults/measure.ts"
import { scenarios } from "./faults/scenarios.ts"
import { choose, positive, start } from "./harness/flags.ts"
import { runAll } from "./report/run.ts"

const ids = Object.keys(scenarios)

const flags = start(
  `npm run bench:faults -- [flags]

  -f, --faults A,B     ${ids.join(" ")}
  -c, --clients A,B    ${faultClients.join(" ")}
  -s, --seconds N      how long the load goes on once the fault is over (15)
  -p, --parallel N     how many faults run side by side (4)
      --errors         print the errors that each client gave`,
  {
    faults: { type: "string", short: "f" },
    seconds: { type: "string", short: "s", default: "15" },
    parallel: { type: "string", short: "p", default: "4" },
    errors: { type: "boolean", default: false }
  }
)
const settings = {
  clients: choose("clients", flags.clients, faultClients),
  against: flags.against,
  seconds: positive("seconds", flags.seconds),
  errors: flags.errors
}

await runAll(choose("faults", flags.faults, ids), (id) => measureFault(scenarios[id], settings), {
  save: flags.save,
  parallel: Math.ceil(positive("parallel", flags.parallel))
})
