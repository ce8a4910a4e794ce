// Reads the public API from the built declarations: each export, and each unnamed type that an export leads to.
import { existsSync, readFileSync } from "node:fs"
import { dirname, join, posix, relative } from "node:path"
import { type Node, SyntaxKind } from "typescript/ast"
import { API, type Checker, type Symbol, SymbolFlags } from "typescript/sync"
import { expectNone, project } from "./run.ts"

interface Manifest {
  readonly name: string
  readonly exports: Readonly<Record<string, string | { readonly default: string }>>
}

/** The modules that package.json exports. Each is listed under the name of its folder in packages/. */
const entryPoints = (): Array<{ name: string; folder: string; index: string }> => {
  const manifest: Manifest = JSON.parse(readFileSync(join(project, "package.json"), "utf8"))
  return Object.entries(manifest.exports).flatMap(([path, target]) =>
    typeof target === "string"
      ? []
      : {
          name: posix.join(manifest.name, path),
          folder: target.default.split("/")[2],
          index: join(project, target.default.replace(/\.js$/, ".d.ts"))
        }
  )
}

/** The compiler's copy of the type of `Data.TaggedError`. It is Effect's, and has nothing of ours but the tag. */
const isInheritedFromEffect = ({ name, statements }: Item): boolean =>
  name.endsWith("_base") && statements[0].getText().includes("YieldableError")

interface Item {
  readonly name: string
  readonly statements: ReadonlyArray<Node>
  /** Aliases within the statements, and the definitions that are shown in their place. */
  readonly inlined?: ReadonlyMap<Node, Node>
}

const partsOf = ({ statements, inlined }: Item): Array<Node> => [...statements, ...(inlined?.values() ?? [])]

export interface Api {
  /** The text of each listing, by its path. */
  readonly listings: ReadonlyMap<string, string>
  readonly problems: ReadonlyArray<string>
}

const descendants = (node: Node): Array<Node> => {
  const found = [node]
  for (const next of found) next.forEachChild((child) => void found.push(child))
  return found
}

const statementOf = (node: Node): Node => (node.parent.kind === SyntaxKind.SourceFile ? node : statementOf(node.parent))

const declarationsOf = (symbol: Symbol): Array<Node> =>
  symbol.declarations
    .filter(({ path }) => !relative(project, path).split(/[\\/]/).includes("node_modules"))
    .flatMap((handle) => handle.resolve() ?? [])

const isModule = (node: Node): boolean => node.kind === SyntaxKind.SourceFile

const isDocumented = (node: Node): boolean =>
  /\/\*\*\s*[^\s/]/.test(node.getFullText().slice(0, node.getLeadingTriviaWidth()))

const statementsOf = (symbol: Symbol): Array<Node> =>
  declarationsOf(symbol)
    .filter((node) => !isModule(node))
    .map(statementOf)

/** A symbol and all that it stands for: a module may import a type, and declare a value of the same name. */
const meaningsOf = (checker: Checker, symbol: Symbol): Array<Symbol> =>
  symbol.flags & SymbolFlags.Alias ? [symbol, ...meaningsOf(checker, checker.getAliasedSymbol(symbol))] : [symbol]

const isDefinition = ({ kind }: Node): boolean =>
  kind !== SyntaxKind.ImportDeclaration && kind !== SyntaxKind.ExportDeclaration

const definitionsOf = (symbols: ReadonlyArray<Symbol>): Array<Node> =>
  [...new Set(symbols.flatMap(statementsOf))].filter(isDefinition).toSorted((a, b) => rank(a) - rank(b))

/** Wherever they are declared, a name's type comes before its value, and its namespace last. */
const rank = ({ kind }: Node): number => [SyntaxKind.VariableStatement, SyntaxKind.ModuleDeclaration].indexOf(kind)

/** In `const A: typeof B`, a class B of the same file is A under a private name. */
const classBehind = (statement: Node): Node | undefined => {
  const name = /\bconst \w+: typeof (\w+);$/.exec(statement.getText())?.[1]
  return statement.parent.forEachChild((sibling) =>
    name && sibling.kind === SyntaxKind.ClassDeclaration && nameOf(sibling) === name ? sibling : undefined
  )
}

/** A namespace cannot re-export a type, so it says `type Options = Types.Options`. */
const aliasesIn = (checker: Checker, statements: ReadonlyArray<Node>): Map<Node, Node> => {
  const aliases = statements
    .flatMap(descendants)
    .filter((node) => node.parent.kind === SyntaxKind.ModuleBlock && /\btype (\w+) = \w+\.\1;$/.test(node.getText()))
  const targets = checker.getSymbolAtLocation(aliases.map((alias) => descendants(alias).at(-1)!))
  return new Map(aliases.map((alias, index) => [alias, definitionsOf(meaningsOf(checker, targets[index]!))[0]]))
}

/** A module is documented where it is exported, or by a comment above its imports. */
const isModuleDocumented = (exported: Symbol, module: Node): boolean => {
  const source = module.getSourceFile().fileName.replace(/^(.*)\/dist\/(.*)\.d\.ts$/, "$1/src/$2.ts")
  const opensWithComment = /^\/\*\*(?:(?!\*\/)[^])*\*\/\s*(?:import\b|export type [{*]|\/\*\*)/
  const exports = statementsOf(exported).filter(({ kind }) => kind === SyntaxKind.ExportDeclaration)
  return exports.some(isDocumented) || opensWithComment.test(readFileSync(source, "utf8"))
}

const byName = (a: { name: string }, b: { name: string }): number => a.name.localeCompare(b.name, "en")

const exportsOf = (checker: Checker, module: Symbol, prefix: string, problems: Array<string>): Array<Item> =>
  checker
    .getExportsOfModule(module)
    .toSorted(byName)
    .flatMap((exported) => {
      const name = prefix + exported.name
      const meanings = meaningsOf(checker, exported)
      const target = meanings.at(-1)!
      const declared = definitionsOf(meanings)
      const own = declared.flatMap((statement) => [classBehind(statement) ?? [], statement].flat())
      // A name such as `Command` is a type and a module at once.
      const file = declarationsOf(target).find(isModule)
      if (!(own.length > 0 ? declared.some(isDocumented) : file && isModuleDocumented(exported, file))) {
        problems.push(`${name} has no doc comment`)
      }
      for (const member of own.flatMap(membersOf).filter(([, nodes]) => !nodes.some(isDocumented))) {
        problems.push(`${name}.${member[0]} has no doc comment`)
      }
      return [
        ...(own.length > 0 ? [{ name, statements: own, inlined: aliasesIn(checker, own) }] : []),
        ...(file ? exportsOf(checker, target, `${name}.`, problems) : [])
      ]
    })

/** The types of a namespace and the statics of a class, by name, since overloads share one comment. */
const membersOf = (statement: Node): Array<[string, Array<Node>]> => {
  const members = descendants(statement).filter(
    (node) =>
      node.parent.kind === SyntaxKind.ModuleBlock ||
      (node.parent.kind === SyntaxKind.ClassDeclaration && node.getText().startsWith("static "))
  )
  return [...Map.groupBy(members, nameOf)]
}

const nameOf = (node: Node): string =>
  node.forEachChild((child) => (child.kind === SyntaxKind.Identifier ? child.getText() : undefined)) ?? ""

/** What the items refer to, directly or not, and that is not listed yet. */
const reachedFrom = (checker: Checker, items: ReadonlyArray<Item>, listed: Set<Node>): Array<Item> => {
  const all = [...items]
  for (const item of all) {
    const names = partsOf(item)
      .flatMap(descendants)
      .filter(({ kind }) => kind === SyntaxKind.Identifier)
    for (const symbol of new Set(checker.getSymbolAtLocation(names))) {
      const meanings = symbol ? meaningsOf(checker, symbol) : []
      const fresh = definitionsOf(meanings).filter((statement) => !listed.has(statement))
      for (const statement of fresh) listed.add(statement)
      if (fresh.length > 0) all.push({ name: nameOf(fresh[0]) || meanings.at(-1)!.name, statements: fresh })
    }
  }
  return all.slice(items.length).toSorted(byName)
}

const textOf = ({ name, statements, inlined }: Item): string => {
  let code = statements.map((statement) => statement.getText()).join("\n")
  for (const [alias, definition] of inlined ?? []) {
    code = code.replace(alias.getText(), () =>
      definition
        .getText()
        .replace(/^export /, "")
        .replaceAll("\n", "\n    ")
    )
  }
  code = code.replace(/^ *\/\*\*[^]*?\*\/\n/gm, "")
  return `// ${name}\n${code.replace(/^(export )?(declare )?/gm, "").replace(/^ +/gm, (indent) => indent.slice(indent.length / 2))}\n`
}

const typeKinds = [SyntaxKind.InterfaceDeclaration, SyntaxKind.TypeAliasDeclaration, SyntaxKind.ClassDeclaration]

/** The compiler follows a re-export by name, but looks neither inside `export * as` nor behind a value of that name. */
const nameableFrom = (checker: Checker, module: Symbol): Array<Node> =>
  checker
    .getExportsOfModule(module)
    .flatMap((symbol) => statementsOf(symbol.flags === SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol))

/** The types that can turn up in an inferred type. A base does not, and a private alias is spelled out. */
const inferable = (checker: Checker, named: ReadonlyArray<Item>, unnamed: ReadonlyArray<Item>): Array<Node> => {
  const references = [...named, ...unnamed]
    .flatMap(partsOf)
    .flatMap(descendants)
    .filter(({ kind, parent }) => kind === SyntaxKind.Identifier && referenceKinds.includes(parent.kind))
    .filter(({ parent }) => parent.parent.kind !== SyntaxKind.HeritageClause)
  const referred = [...new Set(checker.getSymbolAtLocation(references))].flatMap((symbol) =>
    symbol && !(symbol.flags & SymbolFlags.TypeParameter) ? definitionsOf(meaningsOf(checker, symbol)) : []
  )
  return [...named.flatMap(partsOf), ...referred].filter(
    (node) => typeKinds.includes(node.kind) && (node.kind !== SyntaxKind.TypeAliasDeclaration || isExported(node))
  )
}

const referenceKinds = [SyntaxKind.TypeReference, SyntaxKind.QualifiedName, SyntaxKind.ImportType]

const isExported = (node: Node): boolean => node.getText().startsWith("export ")

const notNameable = (node: Node): string => {
  const source = relative(project, node.getSourceFile().fileName).replace(/dist(.*)\.d\.ts$/, "src$1.ts")
  return `${nameOf(node)} of ${source} cannot be named in a user's declarations: export it from the package's inferred.ts`
}

export const readApi = (): Api => {
  using api = new API({ cwd: project })
  const entries = entryPoints()
  const config = join(project, "tsconfig.types.json")
  const program = api.createProgram(
    entries.map(({ index }) => index),
    api.parseJsonConfigFileContent({ extends: config }, { configDirectory: project }).options
  )
  const { checker } = program.getProject()
  const problems: Array<string> = []
  const listed = new Set<Node>()
  const listings = new Map<string, string>()
  const nameable = new Set<Node>()
  const needed = new Set<Node>()
  for (const { folder, index, name } of entries) {
    const named = exportsOf(checker, checker.getSymbolOfSourceFile(index)!, "", problems)
    for (const statement of named.flatMap(partsOf)) listed.add(statement)
    const unnamed = reachedFrom(checker, named, listed).filter((item) => !isInheritedFromEffect(item))
    for (const file of [index, join(dirname(index), "inferred.d.ts")]) {
      for (const node of nameableFrom(checker, checker.getSymbolOfSourceFile(file)!)) nameable.add(node)
    }
    for (const node of inferable(checker, named, unnamed)) needed.add(node)
    for (const item of [...named, ...unnamed]) {
      const hasAny = partsOf(item)
        .flatMap(descendants)
        .some(({ kind }) => kind === SyntaxKind.AnyKeyword)
      if (hasAny) problems.push(`${item.name} has an any in its type`)
    }
    const sections = [
      `// The exports of "${name}". \`npm run api\` writes this file.\n`,
      ...named.map(textOf),
      "// ---- Not exported, but part of the types above ----\n",
      ...unnamed.map(textOf)
    ]
    listings.set(join(project, "api", `${folder}.txt`), sections.join("\n"))
  }
  problems.push(...[...needed.difference(nameable)].map(notNameable))
  return { listings, problems }
}

export const checkApi = (): void => {
  const { listings, problems } = readApi()
  const stale = [...listings].filter(([path, text]) => !existsSync(path) || readFileSync(path, "utf8") !== text)
  expectNone([...problems, ...stale.map(([path]) => `${relative(project, path)} is out of date: run npm run api`)])
}
