// Unpacks programs from Debian's or Ubuntu's packages into .servers/, without root and without touching the system.
import { execFileSync } from "node:child_process"
import { copyFileSync, existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { basename, dirname, join } from "node:path"
import { fileURLToPath } from "node:url"

export const serversFolder = fileURLToPath(new URL("../.servers", import.meta.url))
const debianKeyring = "/usr/share/keyrings/debian-archive-keyring.gpg"

/** Gives the program's output, or throws an error of one line. */
export const run = (program, ...args) => {
  try {
    return execFileSync(program, args, { encoding: "utf8", stdio: "pipe", maxBuffer: 2 ** 26 })
  } catch (error) {
    const lastLine = error.stderr?.trim().split("\n").at(-1)
    throw new Error(error.code === "ENOENT" ? `there is no ${program} here` : `${program} failed: ${lastLine}`)
  }
}

/** The mirror that this machine takes Debian's own releases from. */
const debianMirror = () => {
  if (process.env.DEBIAN_MIRROR) return process.env.DEBIAN_MIRROR
  const sources = run("apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)")
  const mirror = /^(?:bullseye|bookworm|trixie|forky|sid|stable|testing) (\S+)$/m.exec(sources)?.[1]
  if (mirror === undefined) throw new Error("apt knows no Debian mirror: set DEBIAN_MIRROR to the URL of one")
  return mirror
}

/** Downloads packages and all they depend on. Apt gets lists of its own, and is told that nothing is installed. */
const download = (work, suite, packages) => {
  for (const folder of ["lists/partial", "archives/partial", "empty"])
    mkdirSync(join(work, folder), { recursive: true })
  const settings = {
    "Dir::State": work,
    "Dir::State::Lists": join(work, "lists"),
    "Dir::State::status": join(work, "status"),
    "Dir::Cache": work,
    "Dir::Cache::Archives": join(work, "archives"),
    "Debug::NoLocking": "true",
    "Acquire::Languages": "none",
    "Acquire::Retries": "2",
    "APT::Install-Recommends": "false"
  }
  if (suite !== undefined) {
    // Experimental holds only what differs from the next release.
    const suites = suite === "experimental" ? ["forky", suite] : [suite]
    const sources = suites.map((name) => `deb [signed-by=${debianKeyring}] ${debianMirror()} ${name} main\n`)
    writeFileSync(join(work, "sources.list"), sources.join(""))
    settings["Dir::Etc::SourceList"] = join(work, "sources.list")
    settings["Dir::Etc::SourceParts"] = join(work, "empty")
  }
  // These hooks act on the system's own lists and caches.
  const hooks = ["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"].map((hook) => `#clear APT::Update::${hook};`)
  const lines = Object.entries(settings).map(([name, value]) => `${name} "${value}";`)
  writeFileSync(join(work, "apt.conf"), `${[...hooks, ...lines].join("\n")}\n`)
  writeFileSync(join(work, "status"), "")
  const apt = (...args) => run("apt-get", "-c", join(work, "apt.conf"), "-qq", ...args)
  apt("update")
  apt("install", "--download-only", ...packages.map((name) => (suite === undefined ? name : `${name}/${suite}`)))
  const archives = join(work, "archives")
  return readdirSync(archives).flatMap((name) => (name.endsWith(".deb") ? join(archives, name) : []))
}

/** The program runs on its release's own loader and libraries, so the system's may be older or missing. */
const writeLauncher = (path, root, file) => {
  const libraryFolders = ["lib", "usr/lib"]
    .filter((parent) => existsSync(join(root, parent)))
    .flatMap((parent) => readdirSync(join(root, parent)).map((name) => `${parent}/${name}`))
    .filter((folder) => folder.includes("-linux-gnu"))
  const loader = libraryFolders
    .flatMap((folder) => readdirSync(join(root, folder)).map((name) => `${folder}/${name}`))
    .find((library) => basename(library).startsWith("ld-linux"))
  if (loader === undefined) throw new Error("the packages hold no loader for this processor")
  // Debian ships a server as its *-check-rdb program, which takes its role from its own name.
  const program = `${dirname(file)}/${basename(path)}`
  if (program !== file) copyFileSync(join(root, file), join(root, program))
  const libraryPath = libraryFolders.map((folder) => `$root/${folder}`).join(":")
  const launch = `exec "$root/${loader}" --library-path "${libraryPath}" "$root/${program}" "$@"`
  writeFileSync(path, `#!/bin/sh\nroot=\${0%/*}/root\n${launch}\n`, { mode: 0o755 })
}

/** Where each program comes from. */
const catalogue = {
  "redis-server": { from: "redis-tools", file: "usr/bin/redis-check-rdb" },
  "valkey-server": { from: "valkey-tools", file: "usr/bin/valkey-check-rdb" },
  nutcracker: { from: "nutcracker", file: "usr/sbin/nutcracker" }
}

/** Where `obtain` puts a program. */
export const pathOf = (name, suite) => join(serversFolder, suite ?? "system", name)

/**
 * Gives the paths of these programs from a Debian release, or without one from the machine's own package sources. It
 * downloads them only once. Throws an error of one line.
 */
export const obtain = (names, suite) => {
  const paths = names.map((name) => pathOf(name, suite))
  if (paths.every(existsSync)) return paths
  const folder = dirname(paths[0])
  const [work, root] = [join(folder, "apt"), join(folder, "root")]
  const packages = names.map((name) => catalogue[name].from)
  console.error(`Fetching ${names.join(" and ")} into ${folder}`)
  rmSync(folder, { recursive: true, force: true })
  try {
    for (const archive of download(work, suite, packages)) run("dpkg-deb", "--extract", archive, root)
    names.forEach((name, index) => writeLauncher(paths[index], root, catalogue[name].file))
  } finally {
    rmSync(work, { recursive: true, force: true })
  }
  return paths
}
