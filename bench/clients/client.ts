/** What a benchmark needs of a client. A `Call` is the client's own kind of pending reply: a Promise or an Effect. */
export interface Client<Call = unknown> {
  get(key: string): Call
  set(key: string, value: string): Call
  incr(key: string): Call
  rpush(key: string, value: string): Call
  lrange(key: string): Call
  hgetall(key: string): Call
  /** One pipeline with a SET and a GET of each key. */
  pipeline(entries: ReadonlyArray<readonly [key: string, value: string]>): Call
  /** A GET that the client may answer from its own cache. Needs `Setup.cache`. */
  cachedGet(key: string): Call
  /** Settles once the subscription has been asked for. It may take over the connection. */
  subscribe(channel: string, onMessage: (message: string) => void): Promise<unknown>

  readonly replies: Replies
  /** Makes the caller's calls one after another, as a program written for this client would. */
  drive(caller: Caller<Call>): Promise<void>
  /** Makes one call. */
  submit(call: Call): Promise<unknown>
}

export interface Caller<Call = unknown> {
  /** Nothing, when the round is over. */
  next(): Call | undefined
  accept(reply: unknown): void
}

/** Reads a client's own shapes of reply in place, so that checking them costs every client about the same. */
export interface Replies {
  text(reply: unknown): unknown
  isStored(reply: unknown): boolean
  /** The reply to one command of a pipeline. */
  item(reply: unknown, index: number): unknown
  field(reply: unknown, name: string): unknown
}

export interface Target {
  readonly cluster: boolean
  /** The name that Sentinels know the primary by. */
  readonly sentinel?: string | undefined
  /** The server, the cluster's seeds or the Sentinels. */
  readonly nodes: ReadonlyArray<{ readonly host: string; readonly port: number }>
}

export interface Setup {
  readonly target: Target
  readonly cache?: boolean | undefined
  readonly subscriber?: boolean | undefined
  /** The load will be as high as the client can take. */
  readonly saturated?: boolean | undefined
}

/** What a tuned peer is given, in milliseconds. The first two are Redwheel's `timeout.failover` and `health.silence`. */
export const tuning = {
  deadline: 60_000,
  silence: 1000,
  reconnectDelay: (attempts: number): number => Math.min(attempts * 50, 500)
}

export const urlsOf = ({ nodes }: Target): Array<string> => nodes.map(({ host, port }) => `redis://${host}:${port}`)

export const plainReplies: Replies = {
  text: (reply) => reply,
  isStored: (reply) => reply === "OK",
  item: (reply, index) => (reply as ReadonlyArray<unknown>)[index],
  field: (reply, name) => (reply as Record<string, unknown>)[name]
}

export const withPromises: Pick<Client<Promise<unknown>>, "drive" | "submit"> = {
  async drive(caller) {
    for (let call = caller.next(); call !== undefined; call = caller.next()) caller.accept(await call)
  },
  submit: (call) => call
}

export const lacks = (feature: string) => (): never => {
  throw new Error(`this client has no ${feature}`)
}
