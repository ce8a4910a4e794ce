import { describe, expect, it } from "vitest"
import { Policy } from "redwheel"
import { ErrorReply } from "../../src/internal/ground/protocol/reply.ts"
import { endings, meaningOfEnding, meaningOfReply } from "../../src/internal/model/failure/table.ts"
import { type Case, decide } from "../../src/internal/model/failure/verdict.ts"

const reply = (message: string) => meaningOfReply(new ErrorReply(message))
const firstFailure: Case = {
  retry: "unsafe",
  compound: false,
  once: false,
  hasSource: false,
  pinnedTo: undefined,
  resend: "idempotent",
  maxAttempts: 5,
  maxRedirects: 16,
  attempts: 1,
  redirects: 0,
  repeats: 0,
  mayListen: false,
  listed: () => true
}
const unlisted = { listed: () => false }
const { answered, unanswered, unsent, turnedAway, recalled } = endings
const moved = reply("MOVED 1 a:1")

describe("the verdict", () => {
  it.each([
    ["an unsafe write with no reply", unanswered, {}, "fail"],
    ["a convergent write with no reply", unanswered, { retry: "convergent" }, "fail"],
    ["an idempotent write with no reply", unanswered, { retry: "idempotent" }, "backOff"],
    ["an unsafe write on a live connection", unanswered, { mayListen: true }, "listen"],
    ["a read there that is out of attempts", unanswered, { mayListen: true, retry: "read", attempts: 5 }, "fail"],
    ["a once script that answered with an error", answered, { once: true, compound: true }, "fail"],
    ["a write that the server is known to have passed over", endings.passedOver, { maxAttempts: 1 }, "again"],
    ["the same, time after time", endings.passedOver, { repeats: 3 }, "requeue"],
    ["a failed dial", endings.undialled, { maxAttempts: 1 }, "stay"],
    ["the same, if not listed", endings.undialled, unlisted, "fail"],
    ["a proxy whose server is away", reply("ERR Connection refused"), {}, "wait"],
    ["a proxy whose server did not answer", reply("upstream failure"), {}, "fail"],
    ["a command that is too long", reply("ERR Protocol error: invalid bulk length"), { retry: "read" }, "fail"],
    ["a read with no reply", unanswered, { retry: "read" }, "backOff"],
    ["a read, where nothing is resent", unanswered, { retry: "read", resend: "none" }, "fail"],
    ["an unsafe write, where all is resent", unanswered, { resend: "all" }, "backOff"],
    ["a once, where nothing is resent", unanswered, { once: true, resend: "none" }, "backOff"],
    ["a read that is out of attempts", unanswered, { retry: "read", attempts: 5 }, "fail"],
    ["a read whose failure is not listed", unanswered, { retry: "read", ...unlisted }, "fail"],
    ["a read on a lease", unanswered, { retry: "read", pinnedTo: "connection" }, "fail"],
    ["a read of a closed client", meaningOfEnding("unanswered", { _tag: "Closed" }), { retry: "read" }, "fail"],
    ["a command's own error", reply("WRONGTYPE x"), unlisted, "fail"],
    ["the same, if listed", reply("WRONGTYPE x"), {}, "backOff"],
    ["the same from a script, which may have written", answered, { compound: true }, "fail"],
    ["a refusal that is listed", reply("OOM x"), { compound: true }, "backOff"],
    ["a full queue", turnedAway, unlisted, "fail"],
    ["a passing refusal", reply("LOADING x"), { attempts: 5 }, "wait"],
    ["the same, if not listed", reply("LOADING x"), unlisted, "fail"],
    ["the same, with retries off", reply("LOADING x"), { maxAttempts: 1 }, "fail"],
    ["a blocked command on a demoted server", reply("UNBLOCKED x, instance state changed"), unlisted, "wait"],
    ["a blocked command that we woke", recalled, unlisted, "wait"],
    ["a blocked command that an operator woke", reply("UNBLOCKED client unblocked"), unlisted, "fail"],
    ["a command that never left", unsent, { maxAttempts: 1, ...unlisted }, "requeue"],
    ["the same, of a client that gave up", meaningOfEnding("unsent", { _tag: "GaveUp" }), {}, "fail"],
    ["a redirect", moved, { maxAttempts: 1, ...unlisted }, "follow"],
    ["a third redirect", reply("ASK 1 a:1"), { redirects: 2 }, "followLater"],
    ["one redirect too many", moved, { redirects: 16 }, "giveUpRouting"],
    ["a redirect of a command for one node", moved, { pinnedTo: "node" }, "fail"],
    ["a script that the node lacks", reply("NOSCRIPT x"), { hasSource: true, pinnedTo: "connection" }, "sendScript"],
    ["the same, without its source", reply("NOSCRIPT x"), unlisted, "fail"]
  ])("%s", (_, meaning, changes, verdict) => {
    expect(decide(meaning, { ...firstFailure, ...changes })).toBe(verdict)
  })

  it("waits for every code that the default policy lists", () => {
    const verdicts = Policy.defaults.retry.on.codes.map((code) => decide(reply(`${code} x`), firstFailure))
    expect(new Set(verdicts)).toEqual(new Set(["wait"]))
  })
})
