import { error, fullName, noReplicas, outOfMemory, readOnly } from "./refusals.ts"
import type { Request } from "./request.ts"
import type { Server } from "./server.ts"
import type { Session } from "./session.ts"
import { flagsOf } from "./shebang.ts"
import { Refusal } from "./value.ts"

const allowedWhileSubscribed = /^([PS]?(UN)?SUBSCRIBE|PING|QUIT|RESET)$/

type Trait = "write" | "readonly" | "denyoom"

const declaredFlags = (server: Server, { spec, argv }: Request): ReadonlySet<string> | undefined => {
  if (!spec.script) return undefined
  try {
    return flagsOf(spec.name.startsWith("EVALSHA") ? (server.scripts.get(argv[1].toLowerCase()) ?? "") : argv[1])
  } catch {
    // Running the script reports what is wrong with it.
    return undefined
  }
}

/** A script with a `#!lua` line is judged by its flags before it runs. One without is judged call by call. */
const has = (server: Server, request: Request, trait: Trait): boolean => {
  const declared = trait === "readonly" ? undefined : declaredFlags(server, request)
  if (declared === undefined) return request.spec.flags.has(trait)
  return !declared.has("no-writes") && (trait === "write" || !declared.has("allow-oom"))
}

/** Whether the command could send anything to the replicas, scripts aside. */
export const mayReplicate = ({ spec }: Request): boolean =>
  spec.flags.has("write") || /^(S?PUBLISH|PFCOUNT)$/.test(spec.name)

const requestsIn = (session: Session, request: Request): ReadonlyArray<Request> =>
  request.spec.name === "EXEC" ? (session.transaction?.queued ?? []) : [request]

export const abort = (session: Session, reason: Refusal): Refusal => {
  session.endTransaction()
  return new Refusal(`EXECABORT Transaction discarded because of: ${reason.text.replace(/^ERR /, "")}`)
}

/** Why this session may not run this command now, if there is a reason. */
export const objection = (server: Server, session: Session, request: Request): Refusal | undefined => {
  const { name, flags } = request.spec
  if (session.user === undefined && !flags.has("no_auth")) return new Refusal("NOAUTH Authentication required.")
  const requests = requestsIn(session, request)
  const any = (trait: Trait): boolean => requests.some((each) => has(server, each, trait))
  const writes = any("write")
  const needsPrimary = writes || (any("readonly") && !session.readsFromReplica)
  const redirect = server.cluster
    ? server.cluster.redirect(session, requests, writes)
    : needsPrimary
      ? server.replication.redirectFor(session)
      : undefined
  if (redirect !== undefined) {
    if (name === "EXEC") session.endTransaction()
    return redirect
  }
  const reject = (reason: Refusal): Refusal => (name === "EXEC" ? abort(session, reason) : reason)
  server.eviction.makeRoom()
  if (server.eviction.isFull && any("denyoom")) return reject(outOfMemory)
  if (writes && server.replication.lacksReplicas) return reject(noReplicas)
  if (writes && server.isReplica) return reject(readOnly)
  if (session.protocol === 2 && session.isSubscribed && !allowedWhileSubscribed.test(name)) {
    const allowed = "only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
    return error(`Can't execute '${fullName(name)}': ${allowed}`)
  }
  return undefined
}

export const mustWait = (server: Server, session: Session, request: Request): boolean => {
  if (session.socket === undefined || !server.pause.holds(true)) return false
  const writes = (each: Request): boolean =>
    each.spec.script
      ? !(declaredFlags(server, each)?.has("no-writes") ?? each.spec.name.endsWith("_RO"))
      : mayReplicate(each)
  return server.pause.holds(requestsIn(session, request).some(writes))
}
