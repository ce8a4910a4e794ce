import { sha1 } from "../../ground/builtins.ts"
import { argumentText } from "../../ground/protocol/argument.ts"
import type { AnyCommand } from "./command.ts"
import { withSource, withScriptBody } from "./scriptBody.ts"

const maxScripts = 1000
const maxLength = 4 * 2 ** 20

/** The sources that one client has sent with SCRIPT LOAD. An EVALSHA of one of them is then as good as a `Script`. */
export class LoadedScripts {
  /** By SHA-1, the least recently used first. */
  private readonly sources = new Map<string, string | Buffer>()
  private length = 0

  /** Sees each command that is about to be sent, and gives the one to send. */
  apply(command: AnyCommand): AnyCommand {
    const { spec, frame, traits } = command
    if (traits?.members?.some((member) => /^(SCRIPT|EVALSHA)/.test(member.spec.name))) {
      return command.with({ traits: { members: traits.members.map((member) => withScriptBody(this.apply(member))) } })
    }
    if (spec.name === "SCRIPT LOAD") this.note(frame[2])
    else if (spec.name === "SCRIPT FLUSH") this.forget(() => true)
    else if (spec.script && spec.name.startsWith("EVALSHA") && traits?.withBody === undefined) {
      const sha = argumentText(frame[1] ?? "").toLowerCase()
      const source = this.sources.get(sha)
      if (source === undefined) return command
      this.keep(sha, source)
      const withBody = [spec.name.replace("SHA", ""), source, ...frame.slice(2)]
      return withSource(command.with({ frame: frame.with(1, sha) }), withBody)
    }
    return command
  }

  private note(given: unknown): void {
    if (!(typeof given === "string" || given instanceof Uint8Array) || given.length > maxLength) return
    const source = typeof given === "string" ? given : Buffer.from(given)
    this.keep(sha1(source), source)
    this.forget(() => this.sources.size > maxScripts || this.length > maxLength)
  }

  private keep(sha: string, source: string | Buffer): void {
    if (!this.sources.delete(sha)) this.length += source.length
    this.sources.set(sha, source)
  }

  private forget(goesOn: () => boolean): void {
    for (const [sha, source] of this.sources) {
      if (!goesOn()) return
      this.sources.delete(sha)
      this.length -= source.length
    }
  }
}
