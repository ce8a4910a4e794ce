import * as Argument from "effect/cli/Argument"
import * as CliConfig from "effect/cli/CliConfig"
import type * as CliError from "effect/cli/CliError"
import * as Command from "effect/cli/Command"
import * as Flag from "effect/cli/Flag"
import * as GlobalFlag from "effect/cli/GlobalFlag"
import * as Config from "effect/Config"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as References from "effect/References"
import { insist, invalidConfig, readUrl } from "#core/model"
import * as Policy from "#core/Policy"
import type { RedisError } from "#core/RedisError"
import { render } from "./render.ts"
import { reportOfFailure, reportOn } from "./report.ts"
import { survey } from "./survey/survey.ts"

const optional = (flag: Flag.Flag<string>, description: string): Flag.Flag<string | undefined> =>
  flag.pipe(Flag.withDescription(description), Flag.optional, Flag.map(Option.getOrUndefined))

const toggle = (name: string, description: string): Flag.Flag<boolean> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.withDefault(false))

const parameters = {
  url: Argument.Redacted("url").pipe(Argument.withDescription("A server, any node of a cluster, or a Sentinel")),
  policy: optional(Flag.String("policy").pipe(Flag.withMetavar("file")), "The policy to judge, if not the default one"),
  json: toggle("json", "Print the report as JSON"),
  keyPrefix: optional(Flag.String("key-prefix"), "The client's keyPrefix"),
  name: optional(Flag.String("name"), "Which primary, if the Sentinel watches several"),
  username: optional(Flag.String("username"), "The servers' user. Their password comes from REDIS_PASSWORD"),
  ca: optional(Flag.FileText("ca"), "The authority of the servers' certificates, as PEM"),
  cert: optional(Flag.FileText("cert"), "A client certificate, as PEM"),
  key: optional(Flag.FileText("key"), "The key of the client certificate, as PEM"),
  servername: optional(Flag.String("servername"), "The name on the servers' certificates"),
  insecure: toggle("insecure", "Use TLS without checking certificates")
}

/** A value that is not plainly a file's name may be a misplaced secret, so the error does not quote it. */
const readPolicy = (path: string): Effect.Effect<Policy.Input, RedisError> =>
  Effect.mapError(Policy.fromFile(path), (error) =>
    /^[^@=]*\.json$/.test(path)
      ? error
      : invalidConfig(error.reason.message.replaceAll(`file ${path}`, "file given with --policy"))
  )

const examine = Effect.fnUntraced(
  function* (input: Command.Command.Config.Infer<typeof parameters>) {
    const { url, keyPrefix = "", name, username, ca, cert, key, servername, insecure } = input
    // Findings and errors quote these.
    for (const [flag, value = ""] of Object.entries({ "key-prefix": keyPrefix, name, username, servername })) {
      yield* insist(!/:\/\/.*(@|password)/i.test(value), `--${flag} was given a URL with credentials`)
    }
    const parsed = yield* readUrl(url)
    const policy = yield* Policy.make(input.policy === undefined ? {} : yield* readPolicy(input.policy))
    const password = Option.getOrUndefined(yield* Config.option(Config.Redacted("REDIS_PASSWORD")))
    yield* insist((cert === undefined) === (key === undefined), "--cert and --key go together")
    const secure = parsed.tls || insecure || (ca ?? cert ?? servername) !== undefined
    const tls = secure ? { ca, cert, key, servername, ...(insecure && { rejectUnauthorized: false }) } : undefined
    const report = yield* Effect.match(
      survey({ url, parsed, tls, serverLogin: { username, password }, keyPrefix, name }),
      {
        onSuccess: (deployment) => reportOn({ deployment, policy, keyPrefix }),
        onFailure: reportOfFailure
      }
    )
    yield* Console.log(input.json ? JSON.stringify(report, undefined, 2) : render(report))
    if (!report.holds) return yield* Effect.fail({ _tag: "Unwell" } as const)
    // What the client would log is in the findings, and would spoil the JSON.
  },
  Effect.provideService(References.MinimumLogLevel, "None")
)

const doctor = Command.make("doctor", parameters, examine).pipe(
  Command.withDescription(
    "Say whether a failover is a delay, not an error, on a deployment. It changes nothing there."
  ),
  Command.withExamples([{ command: "redwheel doctor redis://cache.internal:6379 --policy redis-policy.json" }])
)

const redwheel = Command.make("redwheel").pipe(Command.withSubcommands([doctor]))

/** The parser's own messages quote what was typed, and a misplaced URL or value may hold a password. */
const withoutValues = (error: CliError.NonShowHelpErrors): string => {
  switch (error._tag) {
    case "MissingArgument":
      return "give the URL of a server"
    case "UnknownSubcommand":
      return "the command is: redwheel doctor URL"
    case "UnexpectedArgument":
      return "give one URL, in quotes, and a password in it or in REDIS_PASSWORD"
    case "UnrecognizedOption":
      return /^--[a-z-]+$/.test(error.option) ? error.message : "there is a flag that is not listed above"
    case "InvalidValue":
      return `the value of --${error.option} is missing or wrong, or its file cannot be read`
    default:
      return error.message
  }
}

const misuse = (...problems: ReadonlyArray<string>): Effect.Effect<number> =>
  Effect.as(Console.error(problems.map((problem) => `redwheel: ${problem}`).join("\n")), 2)

/** Gives the exit code: 0 when the promise holds, 1 on a problem, and 2 when the command line is wrong. */
export const runCli = (
  args: ReadonlyArray<string>,
  version: string
): Effect.Effect<number, never, Command.Environment> =>
  Command.runWith(redwheel, { version, renderErrors: false })(args).pipe(
    Effect.provide(CliConfig.layer({ builtIns: [GlobalFlag.Help, GlobalFlag.Version] })),
    Effect.matchEffect({
      onSuccess: () => Effect.succeed(0),
      onFailure: (error) => {
        if (error._tag === "Unwell") return Effect.succeed(1)
        if (error._tag === "ShowHelp")
          return error.errors.length === 0 ? Effect.succeed(0) : misuse(...error.errors.map(withoutValues))
        if (error._tag !== "RedisError") return misuse(error.message)
        const { message } = error.reason
        return misuse(
          message,
          ...(message.includes(".layer(") ? ["the doctor takes the URL of any one of those nodes"] : [])
        )
      }
    })
  )
