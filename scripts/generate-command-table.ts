// Writes the command table from what the servers say of themselves. Where they differ, the first one named wins.
//
//   node scripts/generate-command-table.ts path/to/redis-server path/to/valkey-server
//
// Without arguments, it fetches the newest supported servers.
import { spawn } from "node:child_process"
import { once } from "node:events"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { connect, type Socket } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { decodeAll } from "../packages/core/src/internal/ground/protocol/decoder.ts"
import { newestServers } from "./newer-servers.mjs"

type Flat = ReadonlyArray<unknown>
type Info = [string, number, Array<string>, number, number, number, Array<string>, Flat, Array<Flat>, Array<Info>]

const output = new URL("../packages/core/src/internal/model/command/table.generated.ts", import.meta.url)

const field = <A = Flat>(map: Flat | undefined, name: string): A | undefined =>
  map?.find((_, index) => index % 2 === 1 && map[index - 1] === name) as A | undefined

const dial = async (path: string): Promise<Socket> => {
  for (let attempt = 1; ; attempt++) {
    const socket = connect(path)
    try {
      await once(socket, "connect")
      return socket
    } catch (error) {
      if (attempt === 100) throw error
      await sleep(50)
    }
  }
}

const interview = async (executable: string, mode: ReadonlyArray<string>) => {
  const directory = mkdtempSync(join(tmpdir(), "command-table-"))
  const config = join(directory, "server.conf")
  const path = join(directory, "socket")
  writeFileSync(config, `port 0\nunixsocket "${path}"\ndir "${directory}"\n`)
  const server = spawn(executable, [config, ...mode], { stdio: "ignore" })
  try {
    await once(server, "spawn")
    const socket = await dial(path)
    socket.write("INFO server\r\nCOMMAND INFO\r\nCOMMAND DOCS\r\nQUIT\r\nCLIENT KILL SKIPME no TYPE normal\r\n")
    const [about, infos, docs] = decodeAll(Buffer.concat(await socket.toArray()), false)
    const [, product, version] = [...String(about).matchAll(/(redis|valkey)_version:(\S+)/g)].at(-1) ?? []
    return { source: `${product} ${version}`, infos: infos as unknown as Array<Info>, docs: docs as Flat }
  } finally {
    server.kill("SIGKILL")
    rmSync(directory, { recursive: true, force: true })
  }
}

const keyRule = (spec: Flat): string => {
  const first = field<number>(field(field(spec, "begin_search"), "spec"), "index")
  const find = field(field(spec, "find_keys"), "spec")
  const [countAt, firstKey, last, step, limit] = ["keynumidx", "firstkey", "lastkey", "keystep", "limit"].map((name) =>
    field<number>(find, name)
  )
  if (first === undefined) return "?"
  if (countAt === 0 && firstKey === 1) return step === 1 ? `#${first}` : `#${first}:${step}`
  if (last === undefined || limit !== 0) return "?"
  return last === 0 ? `${first}` : `${first}:${last < 0 ? last : first + last}:${step}`
}

const row = ([, arity, flags, , , , categories, , keySpecs]: Info, docs: Flat | undefined): string => {
  // A module's commands may come without the categories that their flags imply.
  const implied = flags.includes("write") ? ["@write"] : flags.includes("readonly") ? ["@read"] : []
  const allCategories = new Set(flags.includes("module") ? [...implied, ...categories] : categories)
  const allFlags = [...flags, ...(field(docs, "doc_flags") ?? [])]
  return [arity, keySpecs.map(keyRule).join(" "), [...new Set(allFlags)].join(" "), [...allCategories].join(" ")].join(
    "|"
  )
}

const executables: Array<string> = process.argv.length > 2 ? process.argv.slice(2) : Object.values(newestServers())

const rows = new Map<string, string>()
const sources = new Set<string>()
/** For each command, the version of each product that brought it. */
const introduced = new Map<string, Map<string, string>>()
const add = (info: Info, siblings: Flat | undefined, product: string): void => {
  const name = info[0].toUpperCase().replace("|", " ")
  const docs = field(siblings, info[0])
  if (!rows.has(name)) rows.set(name, row(info, docs))
  const since = field<string>(docs, "since") ?? "0"
  introduced.set(name, (introduced.get(name) ?? new Map()).set(product, since.replace(/\.0$/, "")))
  for (const subcommand of info[9]) add(subcommand, field(docs, "subcommands"), product)
}
for (const mode of [[], ["--sentinel"]]) {
  for (const executable of executables) {
    const { source, infos, docs } = await interview(executable, mode)
    sources.add(source)
    for (const info of infos) add(info, docs, source.startsWith("redis") ? "Redis" : "Valkey")
  }
}

const lines = [...rows.keys()].sort().map((name) => `  "${name}": "${rows.get(name)}"`)
const isRecent = (version: string): boolean => version.localeCompare("7.0", "en", { numeric: true }) > 0
const versionLines = [...rows.keys()].sort().flatMap((name) => {
  const versions = [...introduced.get(name)!]
  const needed = versions.map((pair) => pair.join(" ")).join(" or ")
  return versions.some(([, version]) => isRecent(version)) ? `  "${name}": "${needed}"` : []
})
writeFileSync(
  output,
  `// Generated by scripts/generate-command-table.ts from ${[...sources].join(" and ")}. Do not edit.

/**
 * Each row is \`arity|keys|flags|categories\`. A key rule is an index, \`first:last:step\` (a negative last counts from
 * the end), \`#index\` or \`#index:step\` of a count that the keys follow, or \`?\` where only parsing the options
 * can tell.
 */
export const rows: Readonly<Record<string, string>> = {
${lines.join(",\n")}
}

/** The first servers with each command that Redis 7.0 lacks. */
export const firstServers: Readonly<Record<string, string | undefined>> = {
${versionLines.join(",\n")}
}
`
)
console.log(`${rows.size} commands from ${[...sources].join(" and ")}`)
