import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Predicate from "effect/Predicate"
import { Unencodable } from "../../ground/protocol/argument.ts"

/** The options that something takes. */
export interface Accepted {
  readonly names: ReadonlyArray<string>
  /** Any other key is refused, since going on without it could destroy or keep the wrong data. */
  readonly strict?: boolean | undefined
  /** The values of an option that the server never sees, and so cannot refuse. */
  readonly choices?: Readonly<Record<string, ReadonlyArray<string>>> | undefined
  /** An option that has no effect without one of some others. */
  readonly needs?: Readonly<Record<string, ReadonlyArray<string>>> | undefined
  /** As `needs`, where the call is right without it, so that it is only a warning. */
  readonly refines?: Readonly<Record<string, ReadonlyArray<string>>> | undefined
  /** Options that only set the pace, so that another word for one is only a warning. */
  readonly pacing?: ReadonlyArray<string> | undefined
  /** An option that would take the place of some others. */
  readonly excludes?: Readonly<Record<string, ReadonlyArray<string>>> | undefined
  /** Keys that have a meaning in another place, which is named. */
  readonly elsewhere?: readonly [keys: ReadonlyArray<string>, place: string] | undefined
}

/** Why options must be refused, or else a warning, or nothing. */
export type Verdict = Unencodable | string | undefined

const filters = "pattern keypattern matchpattern matches glob prefix keyprefix startswith filter regex regexp search"

/** What the servers and other clients call an option, where that is more than another letter case. */
const otherNames: Readonly<Record<string, string>> = {
  aggregate: "aggregation",
  approximate: "approx almostexact strategymodifier",
  args: "arguments argv",
  attributes: "setattr attrs",
  block: "timeout",
  by: "byscore bylex byrank",
  bytes: "returnbuffers buffer buffers binary",
  category: "aclcat",
  consumer: "consumername",
  count: "limit pagesize",
  database: "db destinationdb",
  expiresAt: "exat pxat absttl expireat expires",
  frequency: "freq",
  group: "groupname",
  match: `${filters} where libraryname`,
  maxLen: "trim maxlength threshold",
  minIdle: "idle minidletime",
  mode: "async sync write all",
  namespace: "prefix keyprefix",
  olderThan: "maxage",
  order: "asc desc sort direction",
  policy: "append replace flush",
  quantization: "quant noquant q8 bin",
  rev: "reverse desc",
  save: "nosave",
  signal: "abortsignal",
  start: "startid",
  ttl: "ex px expire expiry expiration expiresin seconds milliseconds",
  where: `${filters} match`,
  withAttribs: "withattributes",
  withScore: "withscores",
  withScores: "withscore"
}

/** The servers' keywords for options, which one command may have though another lacks them. */
const keywords: ReadonlySet<string> = new Set(
  `absttl acked after aggregate alpha any asc async before block by bylex byscore ch claim copy count db delref desc
  entriesread ex exat fnx force freq full fxx get gt idle idletime idmp ifdeq ifdne ifeq ifne incr justid keepref keepttl
  left limit lt match max maxlen min minid mkstream noack nomkstream noscores novalues nx persist px pxat rank replace rev
  right store storedist sync ttl type weights withcoord withdist withhash withscore withscores withvalues xx`.split(
    /\s+/
  )
)

/** Options of `raw` and of other clients, for which we have a function. */
const functionsFor: ReadonlyMap<string, string> = new Map([
  ["bytes", "Redis.bytes"],
  ["returnbuffers", "Redis.bytes"],
  ["transaction", "Redis.transaction"],
  ["watch", "Redis.watch"]
])

const plain = (name: string): string => name.replace(/[-_]/g, "").toLowerCase()

export const isKeyword = (word: string): boolean => keywords.has(plain(word))

/** The name that the key is, in any letter case. */
export const sameName = (key: string, names: ReadonlyArray<string>): string | undefined =>
  names.find((name) => plain(name) === plain(key))

const withoutOneLetter = (word: string): Array<string> =>
  Array.from(word, (_, index) => word.slice(0, index) + word.slice(index + 1))

/** A letter too few, one too many, or two that changed places. A changed letter is another word: `batch`. */
export const isSlip = (word: string, name: string): boolean =>
  name.length > 4 &&
  (withoutOneLetter(name).includes(word) ||
    withoutOneLetter(word).includes(name) ||
    Array.from(name.slice(1), (next, at) => name.slice(0, at) + next + name[at] + name.slice(at + 2)).includes(word))

export type Members = Readonly<Record<string, unknown>>

const absentFrom = (given: Members, names: ReadonlyArray<string>): Array<string> =>
  names.filter((name) => given[name] === undefined)

/** The name that the key is another spelling of. Beside that name, it counts only if the two disagree. */
const spelledBy = (key: string, names: ReadonlyArray<string>, given: Members): string | undefined => {
  const same = sameName(key, names)
  if (same === undefined) return absentFrom(given, names).find((name) => isSlip(plain(key), plain(name)))
  return given[same] !== undefined && given[same] === given[key] ? undefined : same
}

/** The name that the key is another word for. */
const calledBy = (key: string, names: ReadonlyArray<string>, given: Members): string | undefined =>
  absentFrom(given, names).find((name) => otherNames[name]?.split(" ").includes(plain(key)))

export const meantBy = (key: string, names: ReadonlyArray<string>, given: Members): string | undefined =>
  spelledBy(key, names, given) ?? calledBy(key, names, given)

/** node-redis gives the keyword as a value: `{ type: "EX", value: 5 }` or `{ mode: "NX" }`. */
const meantByValue = (key: string, names: ReadonlyArray<string>, given: Members): string | undefined => {
  const value = given[key]
  if (typeof value !== "string" || value.length >= 32) return undefined
  const isChoice = /^(mode|condition|comparison)$/i.test(key) || (/^[A-Z]+$/.test(value) && isKeyword(value))
  return isChoice ? meantBy(value, absentFrom(given, names), {}) : undefined
}

/** These have no keys of their own, and so would pass for no options at all. */
const isOpaque = (value: object): boolean =>
  Symbol.iterator in value ||
  Predicate.isPromiseLike(value) ||
  value instanceof Date ||
  value instanceof RegExp ||
  value instanceof AbortSignal

export const isOptionsObject = (value: unknown): value is Members =>
  typeof value === "object" &&
  value !== null &&
  !(isOpaque(value) || Duration.isDuration(value) || DateTime.isDateTime(value))

const listed = (names: ReadonlyArray<string>): string =>
  names.length === 0 ? "it takes no options" : `the options are: ${names.join(", ")}`

/** A key could be a user's data, so it is quoted only if it looks like a name. */
export const quoted = (key: string): string => (/^[\w-]{1,32}$/.test(key) ? `"${key}"` : "with such a name")

/** A refusal outranks a warning. */
export const graver = (first: Verdict, second: Verdict): Verdict =>
  first instanceof Unencodable || !(second instanceof Unencodable) ? (first ?? second) : second

/** A needed option that is there but `undefined` has been turned off, and those that go with it are off too. */
const judgeValue = (name: string, options: Members, accepted: Accepted): Verdict => {
  const value = options[name]
  if (value === undefined) return undefined
  const choices = accepted.choices?.[name]
  if (choices?.includes(value as string) === false) {
    return new Unencodable(`the option "${name}" must be ${choices.map(quoted).join(" or ")}, or left out`)
  }
  const needed = accepted.needs?.[name] ?? accepted.refines?.[name]
  if (value !== false && needed?.some((other) => other in options) === false) {
    const message = `the option "${name}" has no effect without ${needed.map(quoted).join(" or ")}`
    return accepted.needs?.[name] ? new Unencodable(message) : message
  }
  const rival = accepted.excludes?.[name]?.find((other) => options[other] !== undefined)
  return rival === undefined ? undefined : new Unencodable(`give "${name}" or "${rival}", not both`)
}

/** Why a key that is no option must be refused, or else a warning that names the option, if there is one. */
const judgeStranger = (key: string, options: Members, { names, strict, elsewhere, pacing }: Accepted): Verdict => {
  const value = options[key]
  if (elsewhere?.[0].includes(key)) return new Unencodable(`${quoted(key)} goes in ${elsewhere[1]}`)
  // In lower case it may be meant for another command, which shares the object.
  const isForTheServer = isKeyword(key) && (key === key.toUpperCase() || names.length === 0)
  const spelled = spelledBy(key, names, options)
  const meant = spelled ?? calledBy(key, names, options) ?? meantByValue(key, names, options)
  if (meant !== undefined) {
    const isHarmless = value === false || value === null || pacing?.includes(meant)
    return isHarmless && !(spelled || strict || isForTheServer)
      ? `there is no option ${quoted(key)}, so it is ignored; the nearest is "${meant}"`
      : new Unencodable(`there is no option ${quoted(key)}: write "${meant}"`)
  }
  // A number is a size or a count in the caller's own object.
  const instead = value && typeof value !== "number" ? functionsFor.get(plain(key)) : undefined
  if (instead !== undefined) return new Unencodable(`there is no option ${quoted(key)}: use ${instead}`)
  const isLost = isForTheServer && sameName(key, names) === undefined
  return strict || isLost ? new Unencodable(`there is no option ${quoted(key)}; ${listed(names)}`) : undefined
}

/** Why the options must be refused, or else a warning of the keys that will have no effect, if there are any. */
export const judgeOptions = (options: unknown, accepted: Accepted): Verdict => {
  const { names, strict } = accepted
  if (!isOptionsObject(options)) {
    if (Predicate.isPromiseLike(options)) return new Unencodable("the options are a Promise: await it")
    const meant = typeof options === "string" && options.length < 32 ? meantBy(options, names, {}) : undefined
    const example = meant === undefined ? "" : `, such as { ${meant}: … }`
    return new Unencodable(`the options must be an object${example}; ${listed(names)}`)
  }
  let verdict: Verdict
  let ignored: Array<string> | undefined
  for (const key of Object.keys(options)) {
    const isKnown = names.includes(key)
    if (!isKnown && !strict && options[key] === undefined) continue
    const found = isKnown ? judgeValue(key, options, accepted) : judgeStranger(key, options, accepted)
    if (found instanceof Unencodable) return found
    if (found === undefined && !isKnown) (ignored ??= []).push(quoted(key))
    verdict ??= found
  }
  if (ignored === undefined) return verdict
  const warning = `there is no option ${ignored.join(" or ")}, so it is ignored; ${listed(names)}`
  return verdict === undefined ? warning : `${verdict}; ${warning}`
}
