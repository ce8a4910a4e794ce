import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type { Option } from "effect/Option"
import * as Redacted from "effect/Redacted"
import { nodeCrypto } from "../../ground/builtins.ts"
import { type ClientInfo, clientInfo, flattened, secret, texts } from "../command/admin.ts"
import type { Codecs } from "../command/codecs.ts"
import type { Command } from "../command/command.ts"
import * as D from "../command/decoders.ts"
import { orReply, type Part } from "../command/parts.ts"
import { type Argument, Unencodable } from "../../ground/protocol/argument.ts"
import type { Many, Types } from "./types.ts"

/** A rule in the server's words, such as `on`, `~cache:*` or `+@read`, or a change of passwords. */
export type AclRule =
  | string
  | { readonly addPassword: Redacted.Redacted<string>; readonly removePassword?: undefined }
  | { readonly removePassword: Redacted.Redacted<string>; readonly addPassword?: undefined }

/** What may be run, and on what. Each is a list of rules with spaces between. */
export interface AclPermissions {
  readonly commands: string
  readonly keys: string
  readonly channels: string
}

/** A user and their permissions. */
export interface AclUser extends AclPermissions {
  /** Such as `on` and `nopass`. */
  readonly flags: ReadonlyArray<string>
  /** The SHA-256 of each password, in hex. */
  readonly passwords: ReadonlyArray<Redacted.Redacted<string>>
  /** Further sets of permissions, any one of which is enough. */
  readonly selectors: ReadonlyArray<AclPermissions>
}

/** A refusal that the server logged. Like ones that come close together share an entry. */
export interface AclLogEntry {
  readonly count: number
  /** `auth`, `command`, `key` or `channel`. */
  readonly reason: string
  /** `toplevel`, `multi`, `lua` or `module`. */
  readonly context: string
  /** The command, key or channel. */
  readonly object: string
  readonly username: string
  readonly age: Duration.Duration
  readonly clientInfo: ClientInfo
  /** This and the timestamps come with Redis 7.2 and later. */
  readonly entryId: Option<number>
  readonly timestampCreated: Option<DateTime.Utc>
  readonly timestampLastUpdated: Option<DateTime.Utc>
}

/** Commands on users and their permissions. */
export interface AclCommands<_T extends Types> {
  /** The categories, or the commands in one. */
  aclCat(category?: string): Command<ReadonlyArray<string>>
  /** Deletes users and closes their connections, and gives how many existed. */
  aclDeluser(...usernames: Many<string>): Command<number>
  /** Whether a user may run a whole command, such as `["GET", "a"]`. It is not run, and its keys get no prefix. */
  aclDryrun(
    username: string,
    args: ReadonlyArray<Argument>
  ): Command<{ readonly allowed: true } | { readonly allowed: false; readonly reason: string }>
  /** A random password in hex, of 256 bits by default. */
  aclGenpass(options?: { readonly bits?: number | undefined }): Command<Redacted.Redacted<string>>
  /** Describes a user. */
  aclGetuser(username: string): Command<Option<AclUser>>
  /** Every user as a line of an ACL file, which holds the hashes of their passwords. */
  aclList(): Command<ReadonlyArray<string>>
  /** Replaces the users with those in the server's ACL file. */
  aclLoad(): Command<void>
  /** The newest refusals, 10 by default. */
  aclLog(options?: { readonly count?: number | undefined }): Command<ReadonlyArray<AclLogEntry>>
  /** Empties `aclLog`. */
  aclLogReset(): Command<void>
  /** Writes the users to the server's ACL file. */
  aclSave(): Command<void>
  /**
   * Applies rules to a user, in order, and makes the user if need be. Only the hash of a password is sent.
   *
   * @example
   * Redis.aclSetuser("reports", ["reset", "on", { addPassword: password }, "~report:*", "+@read"])
   */
  aclSetuser(username: string, ...rules: Many<AclRule>): Command<void>
  /** The names of the users. */
  aclUsers(): Command<ReadonlyArray<string>>
  /** The user of this connection. */
  aclWhoami(): Command<string>
}

/** The server quotes a rule that it refuses, so it never gets the password itself. */
const hashed = (sign: "#" | "!", password: string): Part =>
  Redacted.make(sign + nodeCrypto().createHash("sha256").update(password).digest("hex"))

const rulePart = (rule: AclRule): Part => {
  if (typeof rule === "string") return /^[<>]/.test(rule) ? hashed(rule[0] === ">" ? "#" : "!", rule.slice(1)) : rule
  const password = rule?.addPassword ?? rule?.removePassword
  return Redacted.isRedacted(password) && Object.values(rule).filter(Boolean).length === 1
    ? hashed(rule.addPassword ? "#" : "!", Redacted.value(password))
    : new Unencodable("a rule must be a string, or hold one Redacted password as addPassword or removePassword")
}

const permissions = { commands: D.text, keys: D.text, channels: D.text }

const user: D.Decoder<AclUser> = D.struct({
  flags: texts,
  passwords: D.array(secret),
  ...permissions,
  selectors: D.array(D.struct(permissions))
})

const logEntry: D.Decoder<AclLogEntry> = D.map(
  D.struct({
    count: D.integer,
    reason: D.text,
    context: D.text,
    object: D.text,
    username: D.text,
    ageSeconds: D.duration(1000),
    clientInfo,
    entryId: D.option(D.integer),
    timestampCreated: D.option(D.instant(1)),
    timestampLastUpdated: D.option(D.instant(1))
  }),
  ({ ageSeconds, ...entry }) => ({ ...entry, age: ageSeconds })
)

const verdict = D.map(D.text, (reason) =>
  reason === "OK" ? ({ allowed: true } as const) : ({ allowed: false, reason } as const)
)

export const makeAcl = <T extends Types>({ command }: Codecs<T>): AclCommands<T> => ({
  aclCat: (category) => command("ACL CAT", [category ?? []], texts),
  aclDeluser: (...usernames) => command("ACL DELUSER", [orReply(flattened(usernames), 0)], D.integer),
  aclDryrun: (username, args) => command("ACL DRYRUN", [username, args], verdict),
  aclGenpass: (options) => command("ACL GENPASS", [options?.bits ?? []], secret),
  aclGetuser: (username) => command("ACL GETUSER", [username], D.option(user)),
  aclList: () => command("ACL LIST", [], texts),
  aclLoad: () => command("ACL LOAD", [], D.ok),
  aclLog: (options) => command("ACL LOG", [options?.count ?? []], D.array(logEntry)),
  aclLogReset: () => command("ACL LOG", ["RESET"], D.ok),
  aclSave: () => command("ACL SAVE", [], D.ok),
  aclSetuser: (username, ...rules) => command("ACL SETUSER", [username, flattened<AclRule>(rules).map(rulePart)], D.ok),
  aclUsers: () => command("ACL USERS", [], texts),
  aclWhoami: () => command("ACL WHOAMI", [], D.text)
})
