/** `redwheel/types/testing`: names for the compiler, as in core's inferred.ts. None may change. */

// The compiler looks only in files that it has loaded, and a program may import this entry point alone.
export type {} from "#core/index"
export type {} from "#cluster/index"

export type {
  Aim as FaultAim,
  Delay as FaultDelay,
  DropReply as FaultDropReply,
  DropRequest as FaultDropRequest,
  ErrorCode as FaultErrorCode,
  ErrorReply as FaultErrorReply,
  Failover as FaultFailover,
  Fault,
  Match as FaultMatch,
  Outage as FaultOutage,
  Refuse as FaultRefuse,
  Restart as FaultRestart,
  Silence as FaultSilence,
  Trigger as FaultTrigger
} from "./faults/Fault.ts"
export type {
  Move as TestClusterMove,
  Node as TestClusterNode,
  Options as TestClusterOptions,
  Service as TestClusterService,
  Slot as TestClusterSlot
} from "./memory/internal/types/TestCluster.ts"
export type { Options as TestRedisOptions, Service as TestRedisService } from "./memory/internal/types/TestRedis.ts"
export type {
  Options as TestSentinelOptions,
  Service as TestSentinelService
} from "./memory/internal/types/TestSentinel.ts"
export type {
  FailoverOptions as MemoryFailoverOptions,
  Group as MemoryGroup,
  GroupOptions as MemoryGroupOptions,
  Node as MemoryNode,
  Options as MemoryOptions,
  Probe as MemoryProbe,
  Service as MemoryService,
  Timing as MemoryTiming,
  Write as MemoryWrite
} from "./memory/Memory.ts"
export type {
  Address as DeploymentAddress,
  Node as DeploymentNode,
  Options as DeploymentOptions,
  PerNode as DeploymentPerNode,
  Service as DeploymentService,
  Timings as DeploymentTimings
} from "./real/Deployment.ts"
export type {
  Options as FaultProxyOptions,
  Service as FaultProxyService,
  Sockets as FaultProxySockets,
  Target as FaultProxyTarget
} from "./real/internal/types/FaultProxy.ts"
export type {
  Move as RedisClusterMove,
  Node as RedisClusterNode,
  Options as RedisClusterOptions,
  Service as RedisClusterService,
  Slot as RedisClusterSlot
} from "./real/internal/types/RedisCluster.ts"
export type {
  Options as RedisSentinelOptions,
  Service as RedisSentinelService
} from "./real/internal/types/RedisSentinel.ts"
export type {
  Options as RedisServerOptions,
  Service as RedisServerService,
  StartOptions as RedisServerStartOptions,
  Tls as RedisServerTls
} from "./real/internal/types/RedisServer.ts"
