import { type ClientName, isRedwheel, otherBuild } from "../clients/index.ts"
import { buildVariable } from "./redwheel.ts"
import { type Methods, Worker } from "./worker.ts"

/** What `--clients` and `--against` ask for. */
export interface Choice {
  readonly clients: ReadonlyArray<string>
  readonly against: string | undefined
}

export interface Entrant {
  /** Its name in the figures. */
  readonly name: string
  readonly client: ClientName
  /** The folder of another build of Redwheel. */
  readonly build?: string
}

/** The chosen candidates. Another build runs in the mode of the first candidate. */
export const entrantsOf = (candidates: ReadonlyArray<ClientName>, { clients, against }: Choice): Array<Entrant> => [
  ...candidates.filter((name) => clients.includes(name)).map((name) => ({ name, client: name })),
  ...(against === undefined ? [] : [{ name: otherBuild, client: candidates[0], build: against }])
]

/** A peer's warnings under a fault would bury the figures. */
export const workerOf = <Api extends Methods>({ name, build }: Entrant, module: URL): Worker<Api> =>
  new Worker<Api>(module, isRedwheel(name) ? [] : ["--no-warnings"], { [buildVariable]: build })
