import { EventEmitter } from "node:events"
import process from "node:process"
import { Readable } from "node:stream"
import type { Client } from "#core/RedisPromise"
import * as Arguments from "../arguments.ts"
import { type AnyCommand, call, defineScript, methodsOf, scanPages, transaction } from "../commands.ts"
import { invalid, patiently } from "../errors.ts"
import { makeBatch, runInOrder } from "./batch.ts"
import { bzpopmin, commands, endOfStream, xread } from "./commands.ts"
import { Family, Handle, translate, type Work } from "./handle.ts"
import { listClients } from "./presence.ts"
import type { BullMQ, BullMQCommands } from "./types.ts"

/** BullMQ turns off the retry limit of ioredis, for which the policy stands here. */
const fitForDuplicate = Arguments.options({
  connectionName: Arguments.anything,
  maxRetriesPerRequest: Arguments.anything
})

/** A failure to connect comes again from the first command. */
const connectUnasked = (member: BullMQ): BullMQ => {
  member.connect().catch(() => {})
  return member
}

export const makeBullMQ = (client: Client): BullMQ => connectUnasked(makeMember(new Family(client), {}))

const makeMember = (family: Family, options: BullMQ["options"]): BullMQ => {
  let handle = new Handle(family)
  /** Where `$` stood for each stream. BullMQ asks from `$` until it has an event, and would miss those in between. */
  const starts = new Map<string, string>()

  const send = <A>(work: Work<A>): Promise<A> => handle.send(work)

  const scriptCall = (name: string, args: ReadonlyArray<unknown>): AnyCommand => {
    const script = family.scripts.get(name)
    if (script === undefined) throw invalid("InvalidArgument", `no script "${name}" was given to defineCommand`)
    return script(args)
  }

  /** BullMQ takes a property of the script's name to mean that the script is defined. */
  const expose = (name: string): void => {
    Reflect.set(self, name, (...args: Array<unknown>) => self.runCommand(name, args.flat()))
  }

  const members: Omit<BullMQ, keyof EventEmitter> = {
    ...methodsOf<BullMQCommands>(
      commands,
      (build) =>
        async (...args: Array<unknown>) =>
          send(build(...args))
    ),
    status: "wait",
    isCluster: false,
    options,

    async connect() {
      if (handle.isEnded) handle = new Handle(family)
      if (self.status === "end") self.status = "wait"
      const opening = handle
      await opening.open(options.connectionName)
      if (opening.isEnded || self.status === "ready") return
      self.status = "ready"
      self.emit("ready")
    },
    disconnect(reconnect) {
      if (handle.isEnded) return
      handle.end()
      self.status = "end"
      self.emit("close")
      if (reconnect) connectUnasked(self)
      // As with a socket, whoever awaits `quit` can still listen for the end.
      else process.nextTick(() => self.emit("end"))
    },
    async quit() {
      await handle.drain()
      self.disconnect()
      return "OK"
    },
    duplicate(overrides) {
      fitForDuplicate("argument 1 of duplicate", overrides)
      return makeMember(family, { connectionName: overrides?.connectionName })
    },

    defineCommand(name, definition) {
      family.scripts.set(name, defineScript(definition))
      expose(name)
    },
    runCommand: async (name, args) => send(scriptCall(name, args)),
    multi: () =>
      makeBatch(scriptCall, (batch) =>
        send(
          transaction(
            batch.map(({ command }) => command),
            translate
          )
        )
      ),
    pipeline: () => makeBatch(scriptCall, (batch) => handle.keepOpen((run) => runInOrder(batch, run))),

    bzpopmin: (key, timeout) => handle.wait(bzpopmin(key, timeout)),
    async xread(streams, readOptions) {
      const reading = handle
      for (const { key, id } of streams) {
        if (id !== "$") starts.delete(key)
        else if (!starts.has(key)) starts.set(key, await reading.wait(endOfStream(key)))
      }
      const from = streams.map(({ key, id }) => ({ key, id: starts.get(key) ?? id }))
      const read = await reading.wait(xread(from, readOptions))
      for (const [key] of read ?? []) starts.delete(key)
      return read
    },
    scanStream: ({ match, count }) => Readable.from(scanPages(send, { MATCH: match, COUNT: count })),

    // A queue or a worker whose first INFO fails stays broken.
    info: () => handle.wait(patiently(family.checked(call<string>("INFO")))),
    async clientSetName(name) {
      options.connectionName = name
      // `QueueEvents` reads only after this, and would miss what happens while a connection is dialled.
      void handle.setName(name)
      return "OK"
    },
    async clientList() {
      await Promise.all(family.naming)
      return send(listClients)
    }
  }
  const self: BullMQ = Object.assign(new EventEmitter(), members)
  for (const name of family.scripts.keys()) expose(name)
  return self
}
