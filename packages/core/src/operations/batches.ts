export type { Batches, Results, Values, Watch, WatchOptions } from "../internal/model/batches.ts"
