/** A child process that is called like an object of async functions, one call at a time. */
import { type ChildProcess, fork } from "node:child_process"
import { once } from "node:events"

export type Methods = Record<string, (...args: Array<never>) => unknown>
type Answer = { readonly value: unknown } | { readonly error: string }

const callTimeout = 120_000

const running = new Set<ChildProcess>()
// A suspended worker would never notice that its parent has gone.
process.on("exit", () => running.forEach((child) => child.kill("SIGKILL")))

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))

/** Says whose failure it was. */
export const named = <A>(name: string, work: Promise<A>): Promise<A> =>
  work.catch((error) => Promise.reject(new Error(`${name}: ${messageOf(error)}`)))

export class Worker<Api extends Methods> implements AsyncDisposable {
  private readonly child: ChildProcess
  private answer: ((answer: Answer) => void) | undefined

  constructor(module: URL, nodeFlags: ReadonlyArray<string> = [], variables: NodeJS.ProcessEnv = {}) {
    const child = fork(module, {
      execArgv: [...process.execArgv, ...nodeFlags],
      env: { ...process.env, ...variables },
      serialization: "advanced"
    })
    running.add(child)
    child.on("message", (answer: Answer) => this.answer?.(answer))
    child.on("error", (error) => this.answer?.({ error: error.message }))
    child.on("exit", (code, signal) => {
      running.delete(child)
      this.answer?.({ error: `the worker ended with ${signal ?? `code ${code}`}` })
    })
    this.child = child
  }

  async call<Name extends keyof Api & string>(
    name: Name,
    ...args: Parameters<Api[Name]>
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    let timer: NodeJS.Timeout | undefined
    const answer = await new Promise<Answer>((resolve) => {
      this.answer = resolve
      timer = setTimeout(resolve, callTimeout, { error: `${name} gave no answer in ${callTimeout / 1000} s` })
      this.child.send({ name, args })
    })
    clearTimeout(timer)
    if ("error" in answer) throw new Error(answer.error)
    return answer.value as Awaited<ReturnType<Api[Name]>>
  }

  /** Keeps its leftover timers and garbage collection out of another worker's round. */
  suspend(): void {
    this.child.kill("SIGSTOP")
  }

  resume(): void {
    this.child.kill("SIGCONT")
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!running.has(this.child)) return
    this.child.kill("SIGKILL")
    await once(this.child, "exit")
  }
}

/** The child's side. */
export const serve = (api: Methods): void => {
  process.on("disconnect", () => process.exit())
  process.on("message", async ({ name, args }: { name: string; args: Array<never> }) => {
    try {
      process.send!({ value: await api[name](...args) })
    } catch (error) {
      process.send!({ error: messageOf(error) })
    }
  })
}

/** One call to a process of its own, for a clean heap. */
export const callFresh =
  <Api extends Methods>(module: URL, nodeFlags?: ReadonlyArray<string>) =>
  async <Name extends keyof Api & string>(
    name: Name,
    ...args: Parameters<Api[Name]>
  ): Promise<Awaited<ReturnType<Api[Name]>>> => {
    await using worker = new Worker<Api>(module, nodeFlags)
    const value = await worker.call(name, ...args)
    return value as Awaited<ReturnType<Api[Name]>>
  }
