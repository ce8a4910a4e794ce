import { existsSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { expectNone, project, run, tool } from "./run.ts"

const pages = (root = project): Array<string> =>
  globSync(["README.md", "CONTRIBUTING.md", "docs/**/*.md"], { cwd: root })

const read = (page: string, root = project): string => readFileSync(join(root, page), "utf8")

const fence = /^ *```(\w*).*\n([^]*?)^ *```$/gm

export const codeBlocks = (page: string): Array<{ readonly line: number; readonly code: string }> => {
  const text = read(page)
  return [...text.matchAll(fence)]
    .filter(([, language]) => language === "ts" || language === "typescript")
    .map((block) => ({ line: text.slice(0, block.index).split("\n").length, code: block[2] }))
}

/** Compiles the manual's code, the examples and the type-level tests against the built declarations. */
export const checkTypes = async (): Promise<void> => {
  const folder = join(project, ".snippets")
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder)
  for (const page of pages()) {
    for (const { code, line } of codeBlocks(page)) {
      // The padding makes an error's line number that of the page.
      writeFileSync(join(folder, `${page.replaceAll("/", "-")}.${line}.ts`), "\n".repeat(line) + code)
    }
  }
  try {
    await run([tool("tsc"), "-p", "tsconfig.types.json"])
  } finally {
    rmSync(folder, { recursive: true })
  }
}

const prose = (page: string, root: string): string => read(page, root).replace(fence, "")

const anchors = (page: string, root: string): Array<string> =>
  [...prose(page, root).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-")
  )

const localLinks = (
  page: string,
  root: string
): Array<{ readonly file: string; readonly anchor: string | undefined }> =>
  [
    ...prose(page, root)
      .replace(/`[^`\n]*`/g, "")
      .matchAll(/\]\((?![a-z]+:)([^)#\s]*)(?:#([^)\s]*))?\)/g)
  ].map(([, path, anchor]) => ({ file: path === "" ? page : join(dirname(page), path), anchor }))

/** In a clone or an installed package, every link and image leads somewhere, and the README leads to every page. */
export const checkLinks = (root: string): void => {
  const broken = pages(root).flatMap((page) =>
    localLinks(page, root).flatMap(({ anchor, file }) => {
      if (!existsSync(join(root, file))) return [`${page} links to ${file}, which does not exist`]
      if (anchor === undefined || !file.endsWith(".md") || anchors(file, root).includes(anchor)) return []
      return [`${page} links to ${file}#${anchor}, which is no heading there`]
    })
  )
  const listed = new Set(["README.md", ...localLinks("README.md", root).map(({ file }) => file)])
  const unlisted = pages(root).filter((page) => !listed.has(page))
  expectNone([...broken, ...unlisted.map((page) => `README.md does not link to ${page}`)])
}
