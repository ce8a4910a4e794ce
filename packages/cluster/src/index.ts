export { Cluster } from "./Cluster.ts"
export { Failover } from "./Failover.ts"
export type * as Nodes from "./Nodes.ts"
export { PrimaryReplica } from "./PrimaryReplica.ts"
export * as ReadFrom from "./ReadFrom.ts"
export { Sentinel } from "./Sentinel.ts"
export { Topology } from "./Topology.ts"

// Loads the names that the compiler gives to inferred types.
export type {} from "./inferred.ts"
