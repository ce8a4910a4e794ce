import { Redis } from "#core/Redis"
import { invalid } from "../errors.ts"

/** Members of both libraries that are not commands of `Redis`, in lower case. */
const otherMembers = `addcommand asap auth connect createpool debug disconnect discard exec execaspipeline hello hmset
  legacy multi psetex quit readonly readwrite ref reset select setex setnx unref unwatch withabortsignal
  withcommandoptions withtypemapping`

/** What the libraries add to a command's name for one of its forms. */
const variant = /(Buffer|Count|Idx|Incr|Iterator|JustId|Len|NoMkStream|NoValues|Range|Ro|Store|Stream|Values|With).*$/

/** node-redis keeps a module's commands in an object. */
const modules: ReadonlySet<string> = new Set(["bf", "cf", "cms", "ft", "json", "tDigest", "topK", "ts"])

let memberNames: ReadonlySet<string> | undefined

const isMember = (name: string): boolean => {
  // `clientList` also stands for ioredis's `client`.
  memberNames ??= new Set([
    ...Object.keys(Redis).flatMap((key) => [key.toLowerCase(), key.replace(/[A-Z].*/, "")]),
    ...otherMembers.split(/\s+/)
  ])
  const plain = name.replace(/(Buffer|Iterator|WithScores)$/, "")
  return memberNames.has(plain.toLowerCase()) || memberNames.has(name.replace(variant, "").toLowerCase())
}

const refusing = (adapter: string, name: string) => (): never => {
  throw invalid("InvalidArgument", `Adapters.${adapter} has no "${name}": call the Redwheel client instead`)
}

const refusingModule = (adapter: string, module: string): object =>
  new Proxy(
    {},
    {
      get: (_, name) =>
        typeof name === "symbol" || name === "then" ? undefined : refusing(adapter, `${module}.${name}`)
    }
  )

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
      if (typeof name === "symbol" || name in target || !isSpelling(name)) return Reflect.get(target, name, receiver)
      if (modules.has(name)) return refusingModule(adapter, name)
      return isMember(name) ? refusing(adapter, name) : undefined
    }
  })
