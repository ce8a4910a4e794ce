import { formatDouble } from "../server/doubles.ts"
import { minInt64 } from "../server/parse.ts"
import { error } from "../server/refusals.ts"
import {
  type Bytes,
  double,
  isList,
  map,
  type Protocol,
  Refusal,
  set,
  status,
  type Value,
  verbatim
} from "../server/value.ts"
import { list, type LuaValue, Opaque, type Table, table } from "./vm.ts"

/** A command's reply as a script sees it. */
export const toLua = (value: Value, protocol: Protocol): LuaValue => {
  const modern = protocol === 3
  const each = (items: ReadonlyArray<Value>): Array<LuaValue> => items.map((item) => toLua(item, protocol))
  if (value === null) return modern ? undefined : false
  if (typeof value === "string" || (modern && typeof value === "boolean")) return value
  if (typeof value !== "object") return Number(value)
  if (isList(value)) return list(each(value))
  switch (value.kind) {
    case "nullArray":
      return toLua(null, protocol)
    case "status":
      return table({ ok: value.text })
    case "error":
      return table({ err: value.text })
    case "double":
      return modern ? table({ double: value.value }) : formatDouble(value.value)
    case "verbatim":
    case "bigNumber":
      return modern ? table({ verbatim_string: table({ format: "txt", string: value.text }) }) : value.text
  }
  const items = each(value.items)
  if (!modern) return list(items)
  if (value.kind === "set") return table({ set: new Map(items.map((item) => [item, true])) })
  return table({ map: new Map(items.flatMap((item, index) => (index % 2 ? [] : [[item, items[index + 1]] as const]))) })
}

const oneLine = (text: Bytes): Bytes => text.replace(/[\r\n]/g, " ")

const fromTable = (fields: Table, protocol: Protocol): Value => {
  const convert = (item: LuaValue): Value => fromLua(item, protocol)
  const [problem, text, number, big, formatted, pairs, members] = "err ok double big_number verbatim_string map set"
    .split(" ")
    .map((name) => fields.get(name))
  if (typeof problem === "string") return new Refusal(problem)
  if (typeof text === "string") return status(oneLine(text))
  if (typeof number === "number") return double(number)
  if (typeof big === "string") return { kind: "bigNumber", text: oneLine(big) }
  if (formatted instanceof Map && typeof formatted.get("format") === "string") {
    const content = formatted.get("string")
    if (typeof content === "string") return verbatim(content)
  }
  if (pairs instanceof Map) return map([...pairs].flat().map(convert))
  if (members instanceof Map) return set(Array.from(members.keys(), convert))
  const items: Array<Value> = []
  while (fields.has(items.length + 1)) items.push(convert(fields.get(items.length + 1)))
  return items
}

/** A script's result as a reply. The protocol is the script's own, set by `redis.setresp`. */
export const fromLua = (value: LuaValue, protocol: Protocol): Value => {
  if (typeof value === "string") return value
  if (typeof value === "boolean") return protocol === 3 ? value : value ? 1 : null
  if (typeof value === "number") return Math.abs(value) < 2 ** 63 ? BigInt(Math.trunc(value)) : minInt64
  if (value instanceof Opaque && value.type === "table") return error("reached lua stack limit")
  return value instanceof Map ? fromTable(value, protocol) : null
}
