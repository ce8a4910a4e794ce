import type { Call, Handler, Handlers } from "../server/call.ts"
import { integer, Options } from "../server/parse.ts"
import { clusterDisabled, error, syntaxError, wrongArity } from "../server/refusals.ts"
import { type Bytes, ok, record, Refusal, status } from "../server/value.ts"
import { modeOf, valkeyVersion, version } from "./info.ts"
import { databaseOf, hasOneDatabase } from "./shared.ts"

const authenticate = ({ server, session }: Call, user: Bytes, password: Bytes): void => {
  const expected = server.options.users.get(user) ?? (user === "default" ? password : undefined)
  if (password !== expected) throw new Refusal("WRONGPASS invalid username-password pair or user is disabled.")
  session.user = user
}

const printable = (text: Bytes, what: string): Bytes => {
  if (/[^!-~]/.test(text)) throw error(`${what} cannot contain spaces, newlines or special characters.`)
  return text
}

const hello: Handler = ([requested, ...rest], call) => {
  const { server, session } = call
  const protocol =
    requested === undefined
      ? session.protocol
      : integer(requested, "Protocol version is not an integer or out of range")
  if (protocol !== 2 && protocol !== 3) throw new Refusal("NOPROTO unsupported protocol version")
  let credentials: [Bytes, Bytes] | undefined
  let { name } = session
  for (const options = new Options(rest); options.left > 0;) {
    if (options.accept("AUTH", 2)) credentials = [options.take(), options.take()]
    else if (options.accept("SETNAME", 1)) name = printable(options.take(), "Client names")
    else throw error(`Syntax error in HELLO option '${options.take()}'`)
  }
  if (credentials !== undefined) authenticate(call, ...credentials)
  if (session.user === undefined) {
    throw new Refusal(
      "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time"
    )
  }
  session.name = name
  session.protocol = protocol
  const role = server.isReplica ? "replica" : "master"
  const { flavour } = server.options
  return record({
    server: flavour,
    version: flavour === "valkey" ? valkeyVersion : version,
    proto: protocol,
    id: session.id,
    mode: modeOf(server),
    ...(!server.options.isSentinel && { role }),
    modules: []
  })
}

const clusterFlag =
  (flag: "asking" | "readsFromReplica", to: boolean): Handler =>
  (_, { server, session }) => {
    const worksAlone = flag === "readsFromReplica" && server.options.flavour === "valkey"
    if (server.cluster === undefined && !worksAlone) throw clusterDisabled
    session[flag] = to
    return ok
  }

export const connection: Handlers = {
  HELLO: hello,
  AUTH: (args, call) => {
    if (args.length > 2) throw syntaxError
    if (args.length === 1 && !call.server.options.users.has("default")) {
      throw error(
        "AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?"
      )
    }
    authenticate(call, args.length === 1 ? "default" : args[0], args.at(-1)!)
    return ok
  },
  PING: ([message, ...rest], { session }) => {
    if (rest.length > 0) throw wrongArity("PING")
    return session.protocol === 2 && session.isSubscribed ? ["pong", message ?? ""] : (message ?? status("PONG"))
  },
  ECHO: ([message]) => message,
  SELECT: ([index], { server, session }) => {
    if (hasOneDatabase(server) && integer(index) !== 0) throw error("SELECT is not allowed in cluster mode")
    session.database = databaseOf(server, index)
    return ok
  },
  QUIT: (_, { session }) => {
    session.closeAfterReply = true
    return ok
  },
  RESET: (_, { server, session }) => {
    server.reset(session)
    return status("RESET")
  },
  ASKING: clusterFlag("asking", true),
  READONLY: clusterFlag("readsFromReplica", true),
  READWRITE: clusterFlag("readsFromReplica", false),
  "ACL WHOAMI": (_, { session }) => session.user ?? null,
  "CLIENT CAPA": (capabilities, { server, session }) => {
    if (server.options.flavour !== "valkey") throw error("unknown subcommand 'CAPA'. Try CLIENT HELP.")
    session.followsRedirects ||= server.cluster === undefined && capabilities.some((name) => /^redirect$/i.test(name))
    return ok
  },
  "CLIENT ID": (_, { session }) => session.id,
  "CLIENT GETNAME": (_, { session }) => session.name || null,
  "CLIENT SETNAME": ([name], { session }) => {
    session.name = printable(name, "Client names")
    return ok
  },
  "CLIENT SETINFO": ([attribute, value], { session }) => {
    const name = attribute.toLowerCase()
    if (name !== "lib-name" && name !== "lib-ver") throw error(`Unrecognized option '${attribute}'`)
    session.library[name] = printable(value, attribute)
    return ok
  }
}
