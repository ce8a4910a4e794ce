// All that features may know of the engine.
import type { Server } from "./engine.ts"
import type { Lease as LeaseOn } from "./node/lease.ts"
import type { Placement as PlacementOn } from "./router/router.ts"

export { isPassing } from "../model/failure/table.ts"
export { engineOf as executorOf, type Front, frontOf, pipeline, withExecutor } from "./client.ts"
export { type Connection, connectionLost } from "./connection/connection.ts"
export type { Engine, Server as Node } from "./engine.ts"
export type { Caller, Sink, Ticket as Request } from "./executor/ticket.ts"
export { Conditions } from "./node/conditions.ts"
export type { Runtime } from "./runtime.ts"
export type Lease = LeaseOn<Server>
export type Placement = PlacementOn<Server>
