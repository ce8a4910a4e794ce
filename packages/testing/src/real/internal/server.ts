import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as Effect from "effect/Effect"
import * as FileSystem from "effect/FileSystem"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import * as Semaphore from "effect/Semaphore"
import { tmpdir } from "node:os"
import * as Path from "node:path"
import { formatAddress, invalidConfig, reveal } from "#core/model"
import type { RedisError } from "#core/RedisError"
import type * as RedisServer from "./types/RedisServer.ts"
import { call } from "./call.ts"
import { type Executable, findExecutable, isAtLeast } from "./executable.ts"
import { live } from "./live.ts"
import { loopbackHost, onFreePort, onSamePort } from "./ports.ts"
import { type ServerProcess, spawnServer } from "./process.ts"

/** One word of redis.conf, whatever bytes it holds. */
export const quoted = (text: string | Redacted.Redacted<string>): string =>
  `"${Buffer.from(reveal(text)).toString("hex").replace(/../g, "\\x$&")}"`

export const urlOf = (address: string, tls: boolean): string => `${tls ? "rediss" : "redis"}://${address}`

const tlsConfig = (tls: RedisServer.Tls): Array<string> => [
  `tls-cert-file ${quoted(Path.resolve(tls.certFile))}`,
  `tls-key-file ${quoted(Path.resolve(tls.keyFile))}`,
  `tls-ca-cert-file ${quoted(Path.resolve(tls.caFile))}`,
  `tls-auth-clients ${tls.clientAuth ? "yes" : "no"}`,
  "tls-replication yes",
  "tls-cluster yes"
]

const defaultConfig = (
  { host, password, persistence, tls }: RedisServer.Options,
  executable: Executable
): Array<string> => [
  'save ""',
  `appendonly ${persistence ? "yes" : "no"}`,
  "appendfsync no",
  "repl-diskless-sync-delay 0",
  // Its idea of loopback is 127.0.0.1 and ::1 alone, and the server is bound to loopback anyway.
  "protected-mode no",
  ...(isAtLeast(executable, "7.0") ? ["enable-debug-command yes"] : []),
  // Peers learn a node's address from the connections that it makes.
  ...(isAtLeast(executable, "7.0") && host !== undefined ? [`bind-source-addr ${host}`] : []),
  ...(password === undefined ? [] : [`requirepass ${quoted(password)}`, `masterauth ${quoted(password)}`]),
  ...(tls === undefined ? [] : tlsConfig(tls))
]

/** The path of a Unix socket has room for about 100 bytes. */
const shortTempFolder = (): string => (Buffer.byteLength(tmpdir()) <= 70 ? tmpdir() : "/tmp")

const orInvalidConfig = Effect.mapError((error: Error) => invalidConfig(`cannot set up the server: ${error.message}`))

export const makeServer = Effect.fnUntraced(function* (
  options: RedisServer.Options,
  mode: "server" | "sentinel" = "server"
): Effect.fn.Return<RedisServer.Service, RedisError, Scope.Scope> {
  const host = yield* loopbackHost(options.host)
  const executable = yield* findExecutable(options.executable)
  const files = yield* Effect.provide(FileSystem.FileSystem, NodeFileSystem.layer)
  const folder = yield* orInvalidConfig(
    files.makeTempDirectoryScoped({ directory: shortTempFolder(), prefix: "redwheel-" })
  )
  const socketPath = Path.join(folder, "redis.sock")
  const configFile = Path.join(folder, "redis.conf")
  const addConfig = (lines: ReadonlyArray<string> = []): Effect.Effect<void, RedisError> =>
    orInvalidConfig(files.writeFileString(configFile, `\n${lines.join("\n")}\n`, { flag: "a" }))
  yield* addConfig([...defaultConfig(options, executable), ...(options.config ?? [])])

  let current: ServerProcess | undefined
  let closed = false
  const state = Effect.sync(() => current?.state() ?? "stopped")
  const signal = (name: NodeJS.Signals): Effect.Effect<void> =>
    Effect.suspend(() => current?.signal(name) ?? Effect.void)
  const exited = Effect.suspend(() => current?.exited ?? Effect.void)
  const kill = Effect.andThen(signal("SIGKILL"), exited)
  yield* Effect.addFinalizer(() => {
    closed = true
    return kill
  })

  const launch = Effect.fnUntraced(function* (port: number, awaitLoaded: boolean = true) {
    if (closed) return yield* invalidConfig("the server's scope is closed")
    const fixed = {
      ...(options.tls === undefined ? { port } : { port: 0, "tls-port": port }),
      bind: host,
      unixsocket: socketPath,
      dir: folder,
      daemonize: "no",
      loglevel: "notice",
      logfile: ""
    }
    const flags = Object.entries(fixed).flatMap(([name, value]) => [`--${name}`, String(value)])
    current = spawnServer(
      executable.path,
      [configFile, ...flags, ...(mode === "sentinel" ? ["--sentinel"] : [])],
      folder
    )
    const sign = mode === "sentinel" ? /Sentinel ID is/ : awaitLoaded ? /ready to accept conn/i : /Server initialized/
    yield* Effect.onError(current.started(sign), () => kill)
  })
  const port = yield* onFreePort(launch)
  const address = formatAddress(host, port)

  const inTurn = Semaphore.makeUnsafe(1).withPermits(1)
  const start = Effect.fnUntraced(function* (again: RedisServer.StartOptions = {}) {
    if ((yield* state) !== "stopped") return
    if (again.config !== undefined) yield* addConfig(again.config)
    yield* onSamePort(launch(port, again.awaitLoaded))
  })

  return {
    host,
    port,
    address,
    url: options.unixSocket ? `unix://${socketPath}` : urlOf(address, options.tls !== undefined),
    socketPath,
    flavour: executable.flavour,
    version: executable.version,
    state,
    stop: signal("SIGTERM").pipe(
      Effect.andThen(signal("SIGCONT")),
      // A server waits for lagging replicas, and one that runs a script ignores the signal.
      Effect.andThen(Effect.timeoutOrElse(exited, { duration: "5 seconds", orElse: () => kill })),
      live,
      inTurn
    ),
    kill: inTurn(kill),
    freeze: signal("SIGSTOP"),
    thaw: signal("SIGCONT"),
    start: (again) => inTurn(start(again)),
    restart: (again) => inTurn(Effect.andThen(kill, start(again))),
    call: (...args) => call({ socketPath, address, password: options.password }, args)
  }
})
