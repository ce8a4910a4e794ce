import { type RedisError, redisError } from "../../model/errors.ts"
import { addressOf, type Endpoint, type TlsOptions } from "../../model/transport.ts"

const untrusted = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/

const advice: ReadonlyArray<readonly [RegExp, string]> = [
  [/^ECONNREFUSED/, "nothing listens there: check the host and port, and that the server is running"],
  [/^(ENOTFOUND|EAI_)/, "the host name does not resolve: check its spelling and your DNS"],
  [/^ENOENT/, "there is no socket at that path: check the server's unixsocket setting"],
  [/^(EHOSTUNREACH|ENETUNREACH|ETIMEDOUT)/, "the host cannot be reached: check the network and any firewall"],
  [/ALTNAME/, "the certificate is for another name: connect by that name or set tls.servername"],
  [
    untrusted,
    'the certificate is not trusted: set tls.ca to its authority, or to the certificate itself if it is self-signed, as in tls: { ca: readFileSync("ca.pem") }. Where your provider gives neither, tls: { rejectUnauthorized: false } encrypts, but lets anyone on the path pose as the server'
  ],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID)/, "the certificate is out of date: renew it, or correct this machine's clock"],
  [/BAD_DECRYPT|BAD_PASSWORD/, "tls.key cannot be decrypted: check tls.passphrase"],
  [/KEY_VALUES_MISMATCH/, "tls.key is not the key of tls.cert"],
  [
    /^ERR_OSSL_(PEM|UNSUPPORTED)/,
    'tls.cert and tls.key take PEM with its line breaks, and not a path: write tls: { cert: readFileSync("client.pem"), key: readFileSync("client.key") }'
  ],
  [/WRONG_VERSION|PACKET_LENGTH/, "the server does not speak TLS on this port: use redis:// or its TLS port"]
]

/** Node takes any text as `ca` without a word, such as a path, or PEM whose line breaks were escaped. */
const hasUnreadableCa = ({ ca }: TlsOptions): boolean =>
  ca !== undefined &&
  ![ca]
    .flat()
    .every((pem) => /CERTIFICATE-----\r?\n/.test(ArrayBuffer.isView(pem) ? new TextDecoder().decode(pem) : String(pem)))

const hintFor = (tls: TlsOptions | undefined, code: string, message: string): string => {
  if (tls !== undefined && untrusted.test(code) && hasUnreadableCa(tls)) {
    return 'the certificate is not trusted, and tls.ca is not PEM with its line breaks: write tls: { ca: readFileSync("ca.pem") }'
  }
  const known = advice.find(([pattern]) => pattern.test(code))?.[1]
  return known ?? (tls ? `${message.trim()}: if the server does not use TLS on this port, use redis://` : message)
}

/** Node's failure to connect, with what to do about it. */
export const connectError = (endpoint: Endpoint, error: NodeJS.ErrnoException): RedisError => {
  const hint = hintFor(endpoint._tag === "Tcp" ? endpoint.tls : undefined, error.code ?? "", error.message)
  return redisError(
    { _tag: "ConnectFailed", code: error.code, message: error.code ? `${error.code}, ${hint}` : hint },
    { node: addressOf(endpoint) }
  )
}
