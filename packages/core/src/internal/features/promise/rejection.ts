import { RedisError, redisError } from "../../model/errors.ts"

/**
 * Gives one of our errors, which are made without a stack, the frames below `top` and those of whoever awaits them. It
 * is a copy, since several callers can share a failure. Any other error stays as it is.
 */
export const withStack = (error: unknown, top?: Function): unknown => {
  if (!(error instanceof RedisError) || error.stack?.includes("\n    at ")) return error
  const copy = redisError(error.reason, error)
  Error.captureStackTrace(copy, top ?? withStack)
  return copy
}

/**
 * Resolve a call's Promise with this to reject it. The runtime then finds the caller's line by following the chain of
 * `await`s, so that a call need not record its stack in case it fails.
 */
export const rejection = async (error: unknown): Promise<never> => {
  // The call's Promise joins the chain in a turn of its own, between these two.
  await undefined
  await undefined
  throw withStack(error, rejection)
}
