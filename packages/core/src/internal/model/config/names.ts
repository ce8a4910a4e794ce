import * as Effect from "effect/Effect"
import type { RedisClient } from "../client.ts"
import { isOptionsObject } from "../command/optionSpelling.ts"
import { invalidConfig, type RedisError } from "../errors.ts"
import { refuseConfigs, refuseWrongKinds } from "./kinds.ts"
import { adviceFor, closestName } from "./spelling.ts"

export const commonKeys = Object.keys({
  username: true,
  password: true,
  credentials: true,
  database: true,
  tls: true,
  keepAlive: true,
  keepAliveInterval: true,
  keepAliveCount: true,
  protocol: true,
  minimalHandshake: true,
  maintenanceNotices: true,
  clientName: true,
  keyPrefix: true,
  lazy: true,
  limits: true,
  metrics: true,
  policy: true,
  policyUpdates: true
} satisfies Record<keyof RedisClient.CommonOptions, true>)

/** What `tls.connect` reads. */
const tlsKeys =
  `ca cert key pfx passphrase servername rejectUnauthorized checkServerIdentity crl ciphers sigalgs dhparam
  ecdhCurve minVersion maxVersion minDHSize secureContext secureOptions secureProtocol session sessionIdContext
  sessionTimeout ticketKeys honorCipherOrder allowPartialTrustChain clientCertEngine privateKeyEngine
  privateKeyIdentifier ALPNProtocols ALPNCallback SNICallback pskCallback requestCert requestOCSP enableTrace lookup
  family hints localAddress localPort timeout highWaterMark`.split(/\s+/)

/** A key whose value is `undefined` asks for nothing, so nothing is lost with it. */
const strangersIn = (options: object, known: ReadonlyArray<string>): Array<string> =>
  Object.entries(options).flatMap(([key, value]) => (value === undefined || known.includes(key) ? [] : key))

const warnIgnored = (keys: ReadonlyArray<string>): Effect.Effect<void> =>
  keys.length === 0 ? Effect.void : Effect.logWarning(`Redis: unknown options are ignored: ${keys.join(", ")}`)

const withRightName = (holder: string, key: string, known: ReadonlyArray<string>): string => {
  const right = closestName(key, known)
  return right === undefined ? `${holder}.${key}` : `${holder}.${key} (write ${holder}.${right})`
}

/** Other clients have these names too, for a number or a function. */
const isPolicySection = (options: object, key: string): boolean =>
  ["retry", "reconnect", "health", "queue", "pool"].includes(key) && isOptionsObject(Reflect.get(options, key))

/**
 * Refuses a key that is a known option in another spelling, or another client's name for something that we have. Any
 * other unknown key is one warning, and so is one inside `tls`, which Node's own options may outgrow.
 */
const refuseStrangers = (options: object, known: ReadonlyArray<string>): Effect.Effect<void, RedisError> => {
  const strangers = strangersIn(options, known)
  const refusals = strangers.flatMap((key) => {
    const advice = isPolicySection(options, key) ? "it goes inside the policy option" : adviceFor(key, known)
    return advice === undefined ? [] : `there is no option "${key}": ${advice}`
  })
  if (refusals.length > 0) return invalidConfig(refusals.join("; "))
  const { tls } = options as RedisClient.CommonOptions
  const inTls = typeof tls === "object" && tls !== null ? strangersIn(tls, tlsKeys) : []
  return warnIgnored([...strangers, ...inTls.map((key) => withRightName("tls", key, tlsKeys))])
}

/** Refuses options that would be dropped or misread: by their names, and by the types of their values. */
export const refuseUnknownOptions: (options: object, own: ReadonlyArray<string>) => Effect.Effect<void, RedisError> =
  Effect.fnUntraced(function* (options, own) {
    if (typeof options !== "object" || options === null || Array.isArray(options) || options instanceof URL) {
      return yield* invalidConfig(`the options must be an object, as in { ${own[0] ?? "url"} }`)
    }
    const known = [...own, ...commonKeys]
    yield* refuseConfigs(options, known)
    yield* refuseWrongKinds(options)
    yield* refuseStrangers(options, known)
  })

const credentialKeys = ["username", "password", "expiresIn"] satisfies Array<keyof RedisClient.Credentials>

/** A provider may well pass on a token with other members, so only a near miss such as `expires_in` is worth a word. */
export const warnOfMisspeltCredentials = (credentials: RedisClient.Credentials): Effect.Effect<void> => {
  const absent = credentialKeys.filter((key) => credentials[key] === undefined)
  const misspelt = strangersIn(credentials, credentialKeys).filter((key) => closestName(key, absent) !== undefined)
  return warnIgnored(misspelt.map((key) => withRightName("credentials", key, absent)))
}
