import * as Context from "effect/Context"

/** True inside the body of `Redis.watch`, whose reads must come from the primary: not a replica, and not the cache. */
export const Watching: Context.Reference<boolean> = Context.Reference<boolean>("redwheel/Watching", {
  defaultValue: () => false
})
