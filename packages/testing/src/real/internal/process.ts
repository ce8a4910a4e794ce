import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { spawn } from "node:child_process"
import { invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"
import { patience, within } from "./live.ts"
import { PortTaken } from "./ports.ts"

export interface ServerProcess {
  readonly state: () => "running" | "frozen" | "stopped"
  /** Sends the signal to the server and to the children it forked. */
  readonly signal: (signal: NodeJS.Signals) => Effect.Effect<void>
  readonly exited: Effect.Effect<void>
  /** Waits until the log says that the server has started. */
  readonly started: (sign: RegExp) => Effect.Effect<void, RedisError | PortTaken>
}

/** Its input closes when we die, however we die. */
const watchdogScript = 'read _; kill -s KILL -- "-$1"; rm -rf "$2"'
const maxLogLength = 16 * 1024

/** A refused configuration line is echoed in the log, and it may hold a password. */
const lastWords = (log: string): string =>
  log
    .replace(/^>>> '(\S+).*$/gm, "at $1:")
    .trim()
    .split("\n")
    .slice(-3)
    .join(" ")

export const spawnServer = (executable: string, args: ReadonlyArray<string>, folder: string): ServerProcess => {
  const child = spawn(executable, args, { detached: true, stdio: ["ignore", "pipe", "pipe"] })
  const { pid } = child
  const watchdog =
    pid === undefined
      ? undefined
      : spawn("/bin/sh", ["-c", watchdogScript, "sh", String(pid), folder], {
          detached: true,
          stdio: ["pipe", "ignore", "ignore"]
        })
  const exit = Deferred.makeUnsafe<void>()
  let state: "running" | "frozen" | "stopped" = "running"
  let log = ""
  let onChange: (() => void) | undefined

  const append = (text: unknown): void => {
    log += String(text)
    onChange?.()
    log = log.slice(-maxLogLength)
  }
  const send = (signal: NodeJS.Signals): void => {
    if (state === "stopped" || pid === undefined) return
    try {
      process.kill(-pid, signal)
    } catch {
      // It ended a moment ago.
    }
    if (signal === "SIGSTOP") state = "frozen"
    if (signal === "SIGCONT") state = "running"
  }
  watchdog?.on("error", append)
  child.on("error", append)
  child.stdout?.on("data", append)
  child.stderr?.on("data", append)
  child.on("exit", () => send("SIGKILL"))
  child.on("close", () => {
    state = "stopped"
    watchdog?.kill("SIGKILL")
    onChange?.()
    Deferred.doneUnsafe(exit, Effect.void)
  })

  const outcome = (sign: RegExp): Effect.Effect<Effect.Effect<void, RedisError | PortTaken>> =>
    Effect.callback((resume) => {
      onChange = () => {
        if (state !== "stopped" && !sign.test(log)) return
        onChange = undefined
        if (state !== "stopped") resume(Effect.succeed(Effect.void))
        else if (/Address (already )?in use/i.test(log)) resume(Effect.succeed(Effect.fail(new PortTaken())))
        else resume(Effect.succeed(Effect.fail(invalidConfig(`the server did not start: ${lastWords(log)}`))))
      }
      onChange()
    })

  return {
    state: () => state,
    signal: (signal) => Effect.sync(() => send(signal)),
    exited: Deferred.await(exit),
    started: (sign) =>
      Effect.flatten(within(outcome(sign), patience, () => `the server is still starting: ${lastWords(log)}`))
  }
}
