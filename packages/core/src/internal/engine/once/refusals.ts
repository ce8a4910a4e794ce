import { ErrorReply } from "../../ground/protocol/reply.ts"
import type { Reason } from "../../model/errors.ts"
import { meaningOfReply } from "../../model/failure/table.ts"
import { hindrance } from "../../model/once/replies.ts"
import type { Request } from "../executor/request.ts"
import type { Channel } from "./channel.ts"
import type { Lane, Lanes } from "./lanes.ts"

/** As much of a batch as its refusal concerns. */
interface Refused {
  readonly channel: Channel
  readonly lanes: Lanes
  readonly lane: Lane
  readonly solo: boolean
  readonly members: ReadonlyArray<Request>
}

const slotIsMoving = new ErrorReply("TRYAGAIN the slot is moving")

const scriptLost: Reason = { _tag: "Routing", message: "the server had lost the script of once" }

const asDenial = ({ message }: ErrorReply): ErrorReply =>
  new ErrorReply(message.replace(/^ERR (ACL failure in script: )?/, "NOPERM "))

/** The policy asks for `once` where it can be had. A full server still takes a plain pop. */
const sendsPlainly = ({ command }: Request, error: ErrorReply): boolean =>
  command.traits?.once !== true && (error.code === "OOM" || hindrance(error) === "unscriptable")

const refuse = ({ host }: Channel, request: Request, error: ErrorReply): void => {
  request.leaveCarrier()
  if (sendsPlainly(request, error)) {
    request.once = false
    return host.recovery.onPassedOver(request)
  }
  if (/^ERR Unknown (\w+ )?command called/.test(error.message))
    error = new ErrorReply(`ERR unknown command '${request.command.spec.name}'`)
  host.answers.onError(request, hindrance(error) === "denied" ? asDenial(error) : error, true)
}

const useSlots = (channel: Channel): void => {
  if (channel.mode !== "slotted") channel.lanes.clear()
  channel.mode = "slotted"
}

const isAboutSlot = (error: ErrorReply): boolean => ["MOVED", "ASK", "TRYAGAIN"].includes(error.code)

/** Lanes could not be opened for a request that waits for one. */
export const onOpeningRefused = (channel: Channel, lanes: Lanes, request: Request, error: ErrorReply): void => {
  const { host, node, mode } = channel
  if (error.code === "MOVED") host.router.redirect?.(error, node.principal)
  const elsewhere = isAboutSlot(error) && mode === "undeclared"
  if (elsewhere) lanes.abandon()
  if (request.phase !== "queued" || request.node !== node) return
  if (error.code === "NOPERM" || hindrance(error) === "denied") {
    const rights = `EVAL, EVALSHA, GET and SET, and the keys ~${host.preparer.prefix}redwheel:once:*`
    return refuse(
      channel,
      request,
      new ErrorReply(`${asDenial(error).message}; Redis.once needs ${rights}`.replace(/^NOPERM NOPERM/, "NOPERM"))
    )
  }
  // Another slot may do, unless the request itself belongs elsewhere.
  if (elsewhere) return host.recovery.onPassedOver(request)
  // It was never written, and a retry must still count towards `maxAttempts`.
  if (!isAboutSlot(error) && meaningOfReply(error).remedy === "retry" && !sendsPlainly(request, error)) {
    request.remember().turnedAway++
  }
  refuse(channel, request, error.code === "ASK" ? slotIsMoving : error)
}

/** The server did not start a batch, or its script stopped before the first write. */
export const onBatchRefused = (batch: Refused, waiting: ReadonlyArray<Request>, error: ErrorReply): void => {
  const { channel, lanes, lane, solo, members } = batch
  const { host, connection, node, mode } = channel
  const problem = hindrance(error)
  let again = true
  if (error.code === "NOSCRIPT") connection.scripts.clear()
  else if (mode !== "slotted" && (error.code === "CROSSSLOT" || problem === "oneSlot")) useSlots(channel)
  else if (mode !== "slotted" && problem === "elsewhere") {
    if (lanes.proven) lanes.abandon(lane)
    else useSlots(channel)
  } else if (mode === "undeclared" && !solo && isAboutSlot(error)) {
    if (error.code === "MOVED") host.router.redirect?.(error, node.principal)
    lanes.abandon(lane)
  } else if (error.code === "NOPERM" && members.length > 1) for (const member of waiting) member.remember().solo = true
  else again = false
  // A script that was refused was not loaded either.
  if (!again && meaningOfReply(error).atFirstWrite !== true) connection.scripts.clear()
  for (const member of waiting) {
    if (member.isSettled) continue
    if (again) host.recovery.onPassedOver(member, error.code === "NOSCRIPT" ? scriptLost : undefined)
    else refuse(channel, member, problem === "elsewhere" ? slotIsMoving : error)
  }
}

/** One write of a batch has an error for its reply. */
export const onMemberError = ({ channel, solo }: Refused, request: Request, error: ErrorReply): void => {
  const { host } = channel
  const problem = request.command.spec.script ? undefined : hindrance(error)
  if (problem === "oneSlot" && !solo) useSlots(channel)
  if (!solo && (problem === "elsewhere" || problem === "oneSlot")) {
    // With its keys declared, the server will say where they are.
    request.remember().solo = true
    host.recovery.noteRefusal(channel.connection)
    return host.recovery.onPassedOver(request)
  }
  if (problem !== undefined) return refuse(channel, request, problem === "elsewhere" ? slotIsMoving : error)
  request.leaveCarrier()
  host.answers.onError(request, error, !request.command.spec.script && meaningOfReply(error).ran === "no")
}
