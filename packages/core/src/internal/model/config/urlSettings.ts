// What a URL says apart from the address, in its query or in the pairs of a connection string.
import { adviceFor, plainName } from "./spelling.ts"

/** Its message quotes nothing that could be a piece of a password, as any part of a malformed URL may be. */
export class Refusal extends Error {}

export const refuse = (message: string): never => {
  throw new Refusal(message)
}

export const splitAt = (text: string, index: number): [string, string | undefined] =>
  index === -1 ? [text, undefined] : [text.slice(0, index), text.slice(index + 1)]

export interface UrlSettings {
  tls?: boolean
  username?: string
  password?: string
  database?: number
  protocol?: 2 | 3
  clientName?: string
  family?: 4 | 6
  /** What was understood and has no effect. */
  warning?: string
}

/** Each may be said twice, but only with one value. */
export const state = <Name extends keyof UrlSettings>(
  settings: UrlSettings,
  name: Name,
  value: UrlSettings[Name]
): void => {
  if (value === "" || value === undefined) return
  if ((settings[name] ?? value) !== value) {
    refuse(
      name === "tls" ? "it both asks for TLS and turns it off; keep one" : `it gives two different ${name}s; keep one`
    )
  }
  settings[name] = value
}

export const stateDatabase = (settings: UrlSettings, text: string): void => {
  if (!/^\d{1,9}$/.test(text)) refuse("the database is not a whole number; write it as /3 or ?db=3")
  state(settings, "database", Number(text))
}

const choose = <A>(key: string, text: string, choices: Readonly<Record<string, A>>): A => {
  const word = text.trim().toLowerCase()
  return Object.hasOwn(choices, word) ? choices[word] : refuse(`${key}= takes ${Object.keys(choices).join(", ")}`)
}

const booleans = { true: true, false: false, 1: true, 0: false, yes: true, no: false }

const protocols = { 2: 2, 3: 3, resp2: 2, resp3: 3, auto: undefined } as const

/** Keys that loosen the check of the certificate, with the values that leave it as strict as ours is. */
const strictValues = new Map([
  ["sslcertreqs", /^(cert_)?required$/i],
  ["sslcheckhostname", /^(true|1)$/i],
  ["rejectunauthorized", /^(true|1)$/i],
  ["verifypeer", /^(true|full)$/i],
  ["skipverify", /^(false|0)$/i]
])

const abortConnectWarning =
  "abortConnect=False has no effect; to start while the server is down, set lazy: true instead"

/** False for a key that a URL cannot set. */
const stateSetting = (settings: UrlSettings, key: string, value: string): boolean => {
  const name = plainName(key)
  const is = (...names: ReadonlyArray<string>): boolean => names.includes(name)
  if (is("db", "database", "defaultdatabase")) stateDatabase(settings, value)
  else if (is("username", "user")) state(settings, "username", value)
  else if (is("password")) state(settings, "password", value)
  else if (is("clientname", "connectionname", "name")) state(settings, "clientName", value)
  else if (is("protocol", "resp")) state(settings, "protocol", choose(key, value, protocols))
  else if (is("family")) state(settings, "family", choose(key, value, { 0: undefined, 4: 4, 6: 6 } as const))
  else if (is("ssl", "tls")) state(settings, "tls", choose(key, value, booleans))
  else if (is("abortconnect"))
    state(settings, "warning", choose(key, value, booleans) ? undefined : abortConnectWarning)
  else if (strictValues.get(name)?.test(value)) state(settings, "tls", true)
  else return false
  return true
}

const optionsBesideUrl = ["password", "tls", "keepAlive", "keepAliveInterval", "keepAliveCount", "keyPrefix", "lazy"]
const readKeys = "db, username, password, protocol, client_name, family and ssl"

/** `place` is "query" or "connection string". */
export const statePairs = (
  settings: UrlSettings,
  place: string,
  pairs: ReadonlyArray<string>,
  decode: (value: string) => string
): void => {
  let afterSecret = false
  for (const pair of pairs.filter((text) => text.trim() !== "")) {
    const [padded, value] = splitAt(pair, pair.indexOf("="))
    const key = padded.trim()
    if (value === undefined || !stateSetting(settings, key, decode(value))) {
      const advice = value === undefined ? undefined : adviceFor(key, optionsBesideUrl)
      if (advice !== undefined) refuse(`its ${place} cannot set ${key}; remove that, and ${advice}`)
      // After a password, a key that we have never heard of may be the rest of that password.
      if (afterSecret) {
        refuse(
          `what follows the password in its ${place} is none of ${readKeys}; remove it, or if it is a part of the password, use the password option`
        )
      }
      const named =
        value !== undefined && /^[\w.-]{1,40}$/.test(key) ? `the key ${key}` : "a part that is not key=value"
      refuse(`its ${place} has ${named}; remove it, since only ${readKeys} are read`)
    }
    afterSecret ||= plainName(key) === "password"
  }
}
