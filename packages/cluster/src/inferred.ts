/** `redwheel/types/cluster`: names for the compiler, as in core's inferred.ts. None may change. */

// The compiler looks only in files that it has loaded, and a program may import this entry point alone.
export type {} from "#core/index"

export type {
  HealthCheck as FailoverHealthCheck,
  Member as FailoverMember,
  MemberStatus as FailoverMemberStatus,
  Options as FailoverOptions,
  Service as FailoverService
} from "./internal/failover/types.ts"
export type {
  Answer as NodesAnswer,
  Chooser as NodesChooser,
  Node as NodesNode,
  Options as NodesOptions,
  Selection as NodesSelection,
  Service as NodesService
} from "./Nodes.ts"
export type { ReadFrom } from "./ReadFrom.ts"
