import { Redis } from "#core/Redis"
import { invalid } from "../errors.ts"

/** Members of both libraries that are not commands of `Redis`, in lower case. */
const otherMembers = `addcommand auth connect disconnect discard exec execaspipeline hmset multi psetex quit reset
  select setex setnx unwatch`

let memberNames: ReadonlySet<string> | undefined

const isMember = (name: string): boolean => {
  // `clientList` also stands for ioredis's `client`.
  memberNames ??= new Set([
    ...Object.keys(Redis).flatMap((key) => [key.toLowerCase(), key.replace(/[A-Z].*/, "")]),
    ...otherMembers.split(/\s+/)
  ])
  return memberNames.has(name.replace(/(Buffer|Iterator|WithScores)$/, "").toLowerCase())
}

/**
 * Makes each member that the adapter lacks throw, by name, when it is called. Libraries tell clients apart by testing
 * for members, so a name that `isSpelling` rejects, or that is no command, stays undefined.
 */
export const withMissingMembers = <Shape extends object>(
  adapter: string,
  isSpelling: (name: string) => boolean,
  shape: Shape
): Shape =>
  new Proxy(shape, {
    get(target, name, receiver) {
      if (typeof name === "symbol" || name in target || !isSpelling(name) || !isMember(name)) {
        return Reflect.get(target, name, receiver)
      }
      return () => {
        throw invalid("InvalidArgument", `Adapters.${adapter} has no "${name}": call the Redwheel client instead`)
      }
    }
  })
