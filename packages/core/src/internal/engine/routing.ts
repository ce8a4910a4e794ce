// `#core/routing`: what a router in another package may know of the engine.
export { eventsOf, executorOf, type Front, makeClient } from "./client.ts"
export { type Connection, connectionLost } from "./connection/connection.ts"
export { Dialer } from "./connection/dial.ts"
export type { Executor } from "./executor/executor.ts"
export { runPipeline } from "./executor/pipeline.ts"
export { depose } from "./node/depose.ts"
export { type Fleet as Runtime, Node, type Trouble } from "./node/node.ts"
export type { Placement, Routable as Request, Router } from "./router/router.ts"
