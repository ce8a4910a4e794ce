export { RedisError } from "./internal/model/errors.ts"
