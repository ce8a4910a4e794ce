import type { Call, Handlers } from "../server/call.ts"
import { type Args, atLeast, integer, keyword, Options, timeout } from "../server/parse.ts"
import { error, syntaxError } from "../server/refusals.ts"
import type { Server } from "../server/server.ts"
import type { Session, TrackingMode } from "../server/session.ts"
import { type Bytes, ok, record, Refusal, set, verbatim } from "../server/value.ts"

type Filter = (session: Session) => boolean

const peerAddress = ({ id }: Session): string => `127.0.0.1:${32768 + (id % 32768)}`

const letters = (flags: Record<string, unknown>): string =>
  Object.keys(flags).reduce((set, letter) => (flags[letter] ? set + letter : set), "") || "N"

const describe = (server: Server, session: Session): Bytes => {
  const { channels, transaction, tracking } = session
  const fields = {
    id: session.id,
    addr: peerAddress(session),
    laddr: server.address,
    name: session.name,
    age: Math.floor((server.now - session.createdAt) / 1000),
    idle: Math.floor((server.now - session.activeAt) / 1000),
    flags: letters({
      P: session.isSubscribed,
      x: transaction,
      b: session.waiting ?? session.paused,
      t: tracking,
      r: session.readsFromReplica
    }),
    db: session.database,
    sub: channels.channel.size,
    psub: channels.pattern.size,
    ssub: channels.shard.size,
    multi: transaction?.queued.length ?? -1,
    watch: session.watched.length,
    cmd: session.lastCommand,
    user: session.user ?? "default",
    redir: tracking?.redirect ?? -1,
    resp: session.protocol,
    ...session.library,
    ...(session.bytesRead !== undefined && { "tot-net-in": session.bytesRead })
  }
  return `${Object.entries(fields)
    .map((field) => field.join("="))
    .join(" ")}\n`
}

const ofType = (type: Bytes): Filter => {
  if (!/^(normal|pubsub|master|replica|slave)$/i.test(type)) throw error(`Unknown client type '${type}'`)
  return (session) => type.toLowerCase() === (session.isSubscribed ? "pubsub" : "normal")
}

const killFilters = (args: Args, { server, session: self }: Call): Array<Filter> => {
  const filters: Array<Filter> = []
  let skipSelf = true
  for (const options = new Options(args); options.left > 0;) {
    const [word, value] = [options.word(), options.take()]
    if (word === "ID") {
      const id = atLeast(value, 1, "client-id should be greater than 0")
      filters.push((session) => session.id === id)
    } else if (word === "MAXAGE") {
      const seconds = atLeast(value, 1, "maxage should be greater than 0")
      filters.push((session) => server.now - session.createdAt >= seconds * 1000)
    } else if (word === "USER") {
      if (value !== "default" && !server.options.users.has(value)) throw error(`No such user '${value}'`)
      filters.push((session) => (session.user ?? "default") === value)
    } else if (word === "TYPE") filters.push(ofType(value))
    else if (word === "ADDR") filters.push((session) => peerAddress(session) === value)
    else if (word === "LADDR") filters.push(() => server.address === value)
    else if (word === "SKIPME") skipSelf = keyword(value, "YES", "NO") === "YES"
    else throw syntaxError
  }
  return skipSelf ? [...filters, (session) => session !== self] : filters
}

const trackingMode = (args: Args, { server }: Call): TrackingMode => {
  const flags = new Set<string>()
  const prefixes: Array<Bytes> = []
  let redirect = 0
  for (const options = new Options(args); options.left > 0;) {
    if (options.accept("REDIRECT", 1)) {
      if (redirect !== 0) throw error("A client can only redirect to a single other client")
      redirect = integer(options.take())
      if (!server.sessions.has(redirect)) throw error("The client ID you want redirect to does not exist")
    } else if (options.accept("PREFIX", 1)) prefixes.push(options.take())
    else flags.add(keyword(options.take(), "BCAST", "OPTIN", "OPTOUT", "NOLOOP"))
  }
  const noLoop = flags.delete("NOLOOP")
  if (prefixes.length > 0 && !flags.has("BCAST")) throw error("PREFIX option requires BCAST mode to be enabled")
  if (flags.size > 1) {
    throw error(
      flags.has("BCAST") ? "OPTIN and OPTOUT are not compatible with BCAST" : "You can't use both OPTIN and OPTOUT"
    )
  }
  const keys = (["bcast", "optin", "optout"] as const).find((mode) => flags.has(mode.toUpperCase())) ?? "all"
  return { keys, noLoop, redirect, prefixes: keys === "bcast" && prefixes.length === 0 ? [""] : prefixes }
}

const checkSwitch = (from: TrackingMode["keys"], to: TrackingMode["keys"]): void => {
  if (from === to) return
  const advice = "before disabling tracking for this client, and then re-enabling it with a different mode."
  if (from === "bcast" || to === "bcast") throw error(`You can't switch BCAST mode on/off ${advice}`)
  if (from !== "all" && to !== "all") throw error(`You can't switch OPTIN/OPTOUT mode ${advice}`)
}

export const clients: Handlers = {
  "CLIENT INFO": (_, { server, session }) => verbatim(describe(server, session)),
  "CLIENT LIST": (args, { server }) => {
    const options = new Options(args)
    let listed = [...server.sessions.values()]
    if (options.accept("TYPE", 1)) listed = listed.filter(ofType(options.take()))
    else if (options.accept("ID", 1)) {
      listed = options.rest().flatMap((id) => server.sessions.get(integer(id, "Invalid client ID")) ?? [])
    }
    if (options.left > 0) throw syntaxError
    return verbatim(listed.map((session) => describe(server, session)).join(""))
  },
  "CLIENT KILL": (args, call) => {
    const { server } = call
    const filters = killFilters(args.length === 1 ? ["ADDR", args[0], "SKIPME", "NO"] : args, call)
    const victims = [...server.sessions.values()].filter((session) => filters.every((filter) => filter(session)))
    for (const victim of victims) {
      if (victim === call.session) victim.closeAfterReply = true
      else server.close(victim)
    }
    if (args.length > 1) return victims.length
    return victims.length > 0 ? ok : error("No such client")
  },
  "CLIENT UNBLOCK": ([id, how = "TIMEOUT", ...rest], { server }) => {
    if (rest.length > 0) throw syntaxError
    if (!/^(TIMEOUT|ERROR)$/i.test(how)) throw error("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
    const session = server.sessions.get(integer(id))
    if (session?.waiting === undefined) return 0
    const refusal = /ERROR/i.test(how) ? new Refusal("UNBLOCKED client unblocked via CLIENT UNBLOCK") : undefined
    server.blocking.release(session, refusal ?? session.waiting.block.options.otherwise())
    return 1
  },
  "CLIENT PAUSE": ([millis, mode = "ALL", ...rest], { server }) => {
    if (rest.length > 0) throw error("unknown subcommand or wrong number of arguments for 'PAUSE'. Try CLIENT HELP.")
    if (!/^(WRITE|ALL)$/i.test(mode)) throw error("CLIENT PAUSE mode must be WRITE or ALL")
    const limit = timeout(millis, "millis")
    if (limit > 0) server.pause.begin("client", limit, /ALL/i.test(mode))
    return ok
  },
  "CLIENT UNPAUSE": (_, { server }) => {
    server.pause.end("client")
    return ok
  },
  "CLIENT TRACKING": ([toggle, ...rest], call) => {
    const { server, session } = call
    const mode = trackingMode(rest, call)
    if (keyword(toggle, "ON", "OFF") === "OFF") server.tracking.set(session, undefined)
    else {
      checkSwitch(session.tracking?.keys ?? mode.keys, mode.keys)
      const prefixes = [...new Set([...(session.tracking?.prefixes ?? []), ...mode.prefixes])]
      server.tracking.set(session, { ...mode, prefixes })
    }
    return ok
  },
  "CLIENT CACHING": ([answer], { session }) => {
    if (session.tracking === undefined) {
      throw error(
        "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled"
      )
    }
    const word = keyword(answer, "YES", "NO")
    const needed = word === "YES" ? "OPTIN" : "OPTOUT"
    if (session.tracking.keys.toUpperCase() !== needed) {
      throw error(`CLIENT CACHING ${word} is only valid when tracking is enabled in ${needed} mode.`)
    }
    session.caching = true
    return ok
  },
  "CLIENT GETREDIR": (_, { session }) => session.tracking?.redirect ?? -1,
  "CLIENT TRACKINGINFO": (_, { session: { tracking, caching } }) => {
    const flags = [tracking === undefined ? "off" : "on"]
    if (tracking !== undefined && tracking.keys !== "all") flags.push(tracking.keys)
    if (caching) flags.push(tracking?.keys === "optin" ? "caching-yes" : "caching-no")
    if (tracking?.noLoop) flags.push("noloop")
    return record({ flags: set(flags), redirect: tracking?.redirect ?? -1, prefixes: tracking?.prefixes ?? [] })
  }
}
