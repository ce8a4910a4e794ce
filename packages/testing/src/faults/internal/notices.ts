import * as Duration from "effect/Duration"
import type { Faults } from "../Faults.ts"
import { isDuration } from "./aim.ts"

type Item = null | number | string | ReadonlyArray<Item>

const endpointTypes = /^(none|(in|ex)ternal-(ip|fqdn))$/

const names: Readonly<Record<Faults.Notice["_tag"], string>> = {
  Moving: "MOVING",
  Migrating: "MIGRATING",
  Migrated: "MIGRATED",
  FailingOver: "FAILING_OVER",
  FailedOver: "FAILED_OVER",
  SlotsMigrating: "SMIGRATING",
  SlotsMigrated: "SMIGRATED"
}

const encode = (item: Item, type: string = "*"): string => {
  if (item === null) return "_\r\n"
  if (typeof item === "number") return `:${item}\r\n`
  if (typeof item === "string") return `$${Buffer.byteLength(item)}\r\n${item}\r\n`
  return `${type}${item.length}\r\n${item.map((each) => encode(each)).join("")}`
}

const secondsOf = (duration: Duration.Input): number => Math.ceil(Duration.toMillis(duration) / 1000)

const detailsOf = (notice: Faults.Notice, wantsAddress: boolean): ReadonlyArray<Item> => {
  if (notice._tag === "Moving") return [secondsOf(notice.within), wantsAddress ? (notice.to ?? null) : null]
  if (notice._tag === "SlotsMigrated") return [notice.moves.map(({ source, target, slots }) => [source, target, slots])]
  return "within" in notice ? [secondsOf(notice.within)] : "slots" in notice ? [notice.slots] : []
}

export const flawOfNotice = (notice: Faults.Notice): string | undefined => {
  if (!Object.hasOwn(names, notice._tag)) return `_tag must be one of ${Object.keys(names).join(", ")}`
  if (notice._tag !== "Moving" && notice._tag !== "Migrating" && notice._tag !== "FailingOver") return undefined
  return isDuration(notice.within) && secondsOf(notice.within) < Infinity
    ? undefined
    : "within must be a finite duration"
}

/** What one connection has asked for, on a node that offers maintenance notices. */
export class NoticeHandshake {
  private speaksResp3 = false
  /** Undefined while it wants no notices. */
  private endpointType: string | undefined = undefined

  /** Whether the request is a handshake that succeeds. Any other goes to the server, which refuses it. */
  accepts({ command, args }: Faults.Request): boolean {
    if (command === "HELLO" && args.length > 1) this.speaksResp3 = args[1] === "3"
    if (command !== "CLIENT MAINT_NOTIFICATIONS" || !this.speaksResp3) return false
    const [toggle, option = "moving-endpoint-type", type = "external-ip"] = args
      .slice(2)
      .map((arg) => arg.toLowerCase())
    if (!/^(on|off)$/.test(toggle) || option !== "moving-endpoint-type" || !endpointTypes.test(type)) return false
    this.endpointType = toggle === "on" ? type : undefined
    return true
  }

  pushFor(notice: Faults.Notice, sequence: number): Buffer | undefined {
    if (this.endpointType === undefined) return undefined
    return Buffer.from(encode([names[notice._tag], sequence, ...detailsOf(notice, this.endpointType !== "none")], ">"))
  }
}
