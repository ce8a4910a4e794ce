/** One form for `client_name`, `client-name` and `ClientName`. */
export const plainName = (name: string): string => name.toLowerCase().replace(/[\s_.-]/g, "")

/** Whether at most `edits` insertions, deletions, replacements or swaps turn one into the other. */
const isWithin = (edits: number, a: string, b: string): boolean => {
  if (Math.abs(a.length - b.length) > edits) return false
  let same = 0
  while (same < a.length && a[same] === b[same]) same++
  if (same === a.length || same === b.length) return true
  if (edits === 0) return false
  const after = (inA: number, inB: number): boolean => isWithin(edits - 1, a.slice(same + inA), b.slice(same + inB))
  return (
    after(1, 1) || after(1, 0) || after(0, 1) || (a[same] === b[same + 1] && a[same + 1] === b[same] && after(2, 2))
  )
}

/** The known name that `name` is another spelling of, or a slip of the finger away from. */
export const closestName = (name: string, known: ReadonlyArray<string>): string | undefined => {
  const within = (edits: number): string | undefined =>
    known.find((right) => (edits < 2 || right.length > 6) && isWithin(edits, plainName(name), plainName(right)))
  return within(0) ?? within(1) ?? within(2)
}

/** Other clients' names for our options. Each holds only where the client has that option. */
const synonyms: Readonly<Record<string, string>> = {
  url: "uri connectionString redisUrl dsn address addr endpoint",
  seeds: "url urls uri nodes rootNodes startupNodes addrs addresses hosts host port",
  sentinels: "url urls uri seeds nodes sentinelRootNodes sentinelAddrs hosts host port",
  name: "masterName sentinelMasterId serviceName",
  sentinelOptions: "sentinelUsername sentinelPassword sentinelTLS enableTLSForSentinelMode sentinelClientOptions",
  mapAddress: "natMap nodeAddressMap",
  username: "user",
  password: "pass pwd auth authPass authToken token accessKey",
  credentials: "credentialsProvider credentialProvider",
  database: "db defaultDatabase databaseId",
  tls: "ssl useTLS useSsl enableTLS secure tlsOptions tlsConfig sslOptions",
  keepAlive: "keepAliveInitialDelay socketKeepalive tcpKeepAlive",
  protocol: "RESP",
  clientName: "name connectionName",
  keyPrefix: "prefix namespace",
  lazy: "lazyConnect"
}

const inPolicy = (setting: string): string => `set ${setting} in the policy option`

const forms: ReadonlyArray<readonly [names: string, advice: string]> = [
  ["host hostname port", 'write url: "redis://host:6379"'],
  ["path", 'write url: "unix:///path/to/redis.sock"'],
  ["socket", "its host and port go in url, its TLS settings in tls, and its timeouts in policy"],
  ["redisOptions defaults nodeClientOptions", "give its members as options themselves, such as password and tls"],
  ["family", "both address families are tried; to use only one, end the URL with ?family=4 or ?family=6"],
  ["dnsLookup lookup", "provide Transport.layer({ lookup })"],
  [
    "sentinels sentinelRootNodes masterName serviceName",
    "use Sentinel.layer({ name, sentinels }) from redwheel/cluster"
  ],
  ["seeds rootNodes startupNodes nodes cluster", "use Cluster.layer({ seeds }) from redwheel/cluster"],
  ["ca caCert caFile sslCaCerts sslCaPath sslCaData", 'write tls: { ca: readFileSync("ca.pem") }'],
  ["cert key certFile keyFile sslCertfile sslKeyfile", "write tls: { cert, key }, with the contents of the files"],
  ["servername sni sslHost", "write tls: { servername }"],
  ["sslProtocols sslMinVersion", 'write tls: { minVersion: "TLSv1.2" }'],
  [
    "rejectUnauthorized sslCertReqs sslCheckHostname skipVerify insecure insecureSkipVerify verifyPeer",
    'to trust a private or self-signed certificate, write tls: { ca: readFileSync("ca.pem") }; to check none, which lets anyone on the path pose as the server, write tls: { rejectUnauthorized: false }'
  ],
  ["connectTimeout connectionTimeout socketConnectTimeout dialTimeout", inPolicy("timeout.connect")],
  ["timeout commandTimeout requestTimeout syncTimeout asyncTimeout commandOptions", inPolicy("timeout.total")],
  ["socketTimeout readTimeout writeTimeout", inPolicy("timeout.attempt")],
  ["retry retries maxRetries maxRetriesPerRequest retryOnTimeout", inPolicy("retry.maxAttempts")],
  ["once exactlyOnce", inPolicy("retry.once")],
  ["autoResendUnfulfilledCommands", inPolicy("retry.resend")],
  ["reconnectOnError", inPolicy("retry.alsoOn")],
  [
    "reconnect retryStrategy reconnectStrategy clusterRetryStrategy sentinelRetryStrategy",
    inPolicy("reconnect.backoff")
  ],
  ["connectRetry", inPolicy("reconnect.initialAttempts")],
  ["health pingInterval healthCheckInterval", inPolicy("health.idlePing")],
  ["queue commandsQueueMaxLength", inPolicy("queue.maxCommands")],
  [
    "enableOfflineQueue disableOfflineQueue",
    "commands wait until timeout.total; to fail fast, see Policy.presets.cache"
  ],
  ["pool poolSize maxConnections isolationPoolOptions", inPolicy("pool.maxTotal")],
  ["scaleReads useReplicas readOnly readFrom", inPolicy("topology.readFrom")],
  ["maxRedirections maxCommandRedirections", inPolicy("topology.maxRedirects")],
  ["slotsRefreshInterval", inPolicy("topology.refreshInterval")],
  ["clientSideCache", "wrap the reads in Redis.cached"],
  ["hedge breaker budget topology cache commands confirm", "it goes inside the policy option"]
]

const lists = (names: string, name: string): boolean => names.split(" ").map(plainName).includes(plainName(name))

/** What to write for a name that is not among the `known`, where we can tell what it means. */
export const adviceFor = (name: string, known: ReadonlyArray<string>): string | undefined => {
  const meant = known.find((right) => lists(`${right} ${synonyms[right] ?? right}`, name))
  const form = meant === undefined ? forms.find(([names]) => lists(names, name))?.[1] : undefined
  const right = meant ?? closestName(name, known)
  return form ?? (right && `use the option "${right}"`)
}
