import { specOf } from "#core/model"
import type { Call, Handler } from "./call.ts"
import { abort, mustWait, objection } from "./checks.ts"
import type { Args } from "./parse.ts"
import { error, fullName, notSupported, wrongArity } from "./refusals.ts"
import { Block, type ExecutedWrite, type Request, type Via } from "./request.ts"
import type { Interpreter, Server } from "./server.ts"
import { Session } from "./session.ts"
import { type Protocol, Refusal, status, type Value } from "./value.ts"

type Commands = ReadonlyMap<string, Handler>

const neverQueued = new Set(["EXEC", "DISCARD", "MULTI", "WATCH", "QUIT", "RESET"])

const unknown = ([name, ...args]: Args, isSubcommand: boolean): Refusal => {
  if (isSubcommand) return error(`unknown subcommand '${args[0].slice(0, 128)}'. Try ${name.toUpperCase()} HELP.`)
  let shown = ""
  for (const arg of args) if (shown.length < 128) shown += `'${arg.slice(0, 128 - shown.length)}' `
  // It may be a module's command, which a real server would know.
  return error(`unknown command '${name.slice(0, 128)}' (not supported in memory), with args beginning with: ${shown}`)
}

const admit = (handlers: Commands, argv: Args): Request | Refusal => {
  const spec = specOf(argv)
  if (!spec.known) return unknown(argv, spec.name.includes(" "))
  if (spec.arity > 0 ? argv.length !== spec.arity : argv.length < -spec.arity) return wrongArity(spec.name)
  return handlers.has(spec.name) ? { spec, argv } : notSupported(spec.name)
}

const refuse = (session: Session, refusal: Refusal): Refusal => {
  if (session.transaction !== undefined) session.transaction.spoiled = true
  return refusal
}

const perform = (server: Server, session: Session, request: Request): Value | Block | undefined => {
  session.lastCommand = fullName(request.spec.name)
  const refusal = objection(server, session, request)
  if (refusal !== undefined) return refuse(session, refusal)
  if (mustWait(server, session, request)) return undefined
  if (session.transaction !== undefined && !neverQueued.has(request.spec.name)) {
    session.transaction.queued.push(request)
    return status("QUEUED")
  }
  const reply = server.attempt(session, request, "command", session.protocol)
  if (reply instanceof Block) server.blocking.block(session, request, reply)
  return reply
}

/** Takes one request of a client through the server's checks, and runs, queues or blocks it. */
const dispatch = (server: Server, session: Session, argv: Args): Value | Block | undefined => {
  const request = server.admit(argv)
  let reply: Value | Block | undefined
  if (!(request instanceof Refusal)) reply = perform(server, session, request)
  else reply = argv[0].toUpperCase() === "EXEC" ? abort(session, request) : refuse(session, request)
  if (session.transaction === undefined && reply !== undefined) {
    const name = request instanceof Refusal ? "" : request.spec.name
    session.asking &&= name === "ASKING"
    session.caching &&= name.startsWith("CLIENT ")
  }
  return reply
}

const invoke = (handlers: Commands, { spec, argv }: Request, call: Call): Value | Block => {
  try {
    return handlers.get(spec.name)!(argv.slice(spec.name.includes(" ") ? 2 : 1), call)
  } catch (thrown) {
    if (thrown instanceof Refusal) return thrown
    if (thrown instanceof RangeError) return notSupported("a value this large")
    throw thrown
  }
}

/** Runs a command that has passed the checks. A write is recorded, and replicas repeat it with the same chances. */
const attempt = (
  handlers: Commands,
  server: Server,
  session: Session,
  request: Request,
  via: Via,
  protocol: Protocol
): Value | Block => {
  const { spec, argv } = request
  const { database } = session
  const picks: Array<number> = []
  const pick = (bound: number): number => picks[picks.push(Math.floor(server.world.random() * bound)) - 1]
  const call: Call = { name: spec.name, server, session, db: server.database(database), protocol, via, pick }
  const { changes } = server
  const reply = invoke(handlers, request, call)
  server.eviction.noteUse(call.db, request)
  server.tracking.remember(session, request)
  if (!spec.flags.has("write")) return reply

  // One that failed or blocked is repeated too: XREADGROUP makes its consumer before it blocks.
  const ran = !(reply instanceof Refusal || reply instanceof Block)
  const write: ExecutedWrite | undefined = ran
    ? { order: server.world.next(), argv, database, time: server.now, via }
    : undefined
  if (write !== undefined) {
    server.executed.push(write)
    server.history.push(write)
  }
  server.replication.propagate((replica) => {
    let drawn = 0
    const link = new Session(0, undefined, replica.now)
    const db = replica.database(database)
    invoke(handlers, request, { ...call, server: replica, session: link, db, pick: () => picks[drawn++] })
    if (write !== undefined) replica.history.push(write)
  })
  // WAIT does not vouch for a write that changed nothing. Consumer groups change without their key.
  if (server.changes > changes || (ran && spec.name.startsWith("X"))) session.writeOffset = server.replication.offset
  return reply
}

/** For a server that has these commands, by their upper-case names. */
export const interpreterFor = (handlers: Commands): Interpreter => ({
  admit: (argv) => admit(handlers, argv),
  dispatch,
  attempt: (server, session, request, via, protocol) => attempt(handlers, server, session, request, via, protocol)
})
