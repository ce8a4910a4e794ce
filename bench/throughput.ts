import { costs } from "./costs/index.ts"
import { choose, positive, start } from "./harness/flags.ts"
import { runAll } from "./report/run.ts"
import { markdown } from "./report/table.ts"
import { ceilingName, hasCeiling } from "./speed/ceiling.ts"
import { measureSpeed, methods, type SpeedFigures } from "./speed/measure.ts"
import { summaryTable } from "./speed/tables.ts"
import { headline, workloads } from "./speed/workloads.ts"

const speedIds = Object.keys(workloads)
const groups = {
  headline: Object.keys(headline),
  speed: speedIds,
  small: speedIds.filter((id) => id.startsWith("small-")),
  costs: Object.keys(costs)
}
const clientNames = [...new Set(Object.values(workloads).flatMap(({ clients }) => clients)), ceilingName]

const flags = start(
  `npm run bench -- [flags]

  -w, --workloads A,B  ${groups.headline.join(" ")}
                       ${speedIds.filter((id) => !(id in headline)).join(" ")}
                       ${groups.costs.join(" ")}
                       or the groups ${Object.keys(groups).join(" ")}
  -c, --clients A,B    ${clientNames.join(" ")}
  -r, --rounds N       rounds that count, after the warm-up (5)
  -s, --seconds N      length of a round (${methods.plain.seconds} in a plain loop, otherwise ${methods.checked.seconds})
      --profile        then profile each Redwheel worker, into WORKLOAD.CLIENT.cpuprofile`,
  {
    workloads: { type: "string", short: "w" },
    rounds: { type: "string", short: "r", default: "5" },
    seconds: { type: "string", short: "s" },
    profile: { type: "boolean", default: false }
  }
)
const settings = {
  clients: choose("clients", flags.clients, clientNames),
  rounds: Math.ceil(positive("rounds", flags.rounds)),
  against: flags.against,
  seconds: flags.seconds === undefined ? undefined : positive("seconds", flags.seconds),
  profile: flags.profile
}
if (!hasCeiling) console.log(`${ceilingName} is not on the PATH, so no ceiling is measured.`)

const results = await runAll(
  choose("workloads", flags.workloads, [...groups.speed, ...groups.costs], groups),
  (id) => (id in costs ? costs[id].measure(settings.rounds) : measureSpeed(id, workloads[id], settings)),
  flags
)
const summary = summaryTable(new Map([...results].filter(([id]) => id in workloads)) as Map<string, SpeedFigures>)
if (summary.rows.length > 0) console.log(`\nRedwheel against the best peer\n\n${markdown(summary)}`)
