import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { invalidConfig } from "#core/model"
import type { RedisError } from "#core/RedisError"
import { isDuration } from "../../faults/internal/aim.ts"
import type { Engine } from "../../faults/internal/engine.ts"
import type { Address, Node, Options, PerNode } from "../Deployment.ts"
import type * as RedisServer from "./types/RedisServer.ts"
import { isStock } from "../../internal/timings.ts"
import { patience } from "./live.ts"
import { makeProxy } from "./proxy.ts"

export const inParallel = { concurrency: "unbounded" } as const

const forNode = <A extends object>(value: PerNode<A> | undefined, index: number): A | undefined =>
  typeof value === "function" ? value(index) : value

export const countOption = (name: string, value: number, least: number): Effect.Effect<number, RedisError> =>
  Number.isInteger(value) && value >= least
    ? Effect.succeed(value)
    : Effect.fail(invalidConfig(`${name} must be a whole number, at least ${least}`))

export const millisOption = (name: string, value: Duration.Input): Effect.Effect<number, RedisError> => {
  const millis = isDuration(value) ? Math.ceil(Duration.toMillis(value)) : 0
  return millis > 0 && millis < Infinity
    ? Effect.succeed(millis)
    : Effect.fail(invalidConfig(`${name} must be a finite duration above zero`))
}

/** After a split vote, stock Sentinels wait six minutes before they try again. */
export const timingsOf = ({ timings }: Options): Effect.Effect<{ stock: boolean; limit: Duration.Input }, RedisError> =>
  Effect.map(isStock(timings), (stock) => ({ stock, limit: stock ? "7 minutes" : patience }))

export const serverOptions = (options: Options, index: number, config: ReadonlyArray<string>): RedisServer.Options => ({
  ...options,
  tls: forNode(options.tls, index),
  config: [
    ...(options.timings === "stock" ? ["repl-diskless-sync-delay 5"] : []),
    ...config,
    ...(forNode(options.config, index) ?? [])
  ]
})

export const withProxy = Effect.fnUntraced(function* (
  engine: Engine,
  { proxied }: Options,
  server: RedisServer.Service
): Effect.fn.Return<Node, RedisError, Scope.Scope> {
  if (!proxied) return { ...server, proxy: undefined }
  return { ...server, proxy: yield* makeProxy(engine, { ...(proxied !== true && proxied), target: server }) }
})

export const keepsRecord = ({ proxied }: Options): boolean => typeof proxied !== "object" || proxied.record !== false

export const seedOf = (node: Node): string => (node.proxy ?? node).url

export const mapAddress = (nodes: ReadonlyArray<Node>, address: Address): Address => {
  const proxy = nodes.find((node) => node.port === address.port)?.proxy
  return proxy === undefined ? address : { host: proxy.host, port: proxy.port }
}

/** A frozen node would hold up whoever asks it anything. */
export const running = <N extends RedisServer.Service>(nodes: ReadonlyArray<N>): Effect.Effect<ReadonlyArray<N>> =>
  Effect.filter(nodes, (node) => Effect.map(node.state, (state) => state === "running"))

export const all = <A>(
  items: Iterable<A>,
  holds: (item: A) => Effect.Effect<boolean, RedisError>
): Effect.Effect<boolean, RedisError> =>
  Effect.map(Effect.forEach(items, holds, inParallel), (each) => each.every(Boolean))

type Info = Readonly<Record<string, string>>

export const infoOf = (node: RedisServer.Service, section: string): Effect.Effect<Info, RedisError> =>
  Effect.map(node.call("INFO", section), (text) =>
    Object.fromEntries(Array.from(String(text).matchAll(/^(\w+):(.*)$/gm), ([, name, value]) => [name, value]))
  )

export const replicationOf = (node: RedisServer.Service): Effect.Effect<Info, RedisError> => infoOf(node, "replication")

/** Whether the replica follows the primary, and has all that the primary had when this was asked. */
export const hasCaughtUp = Effect.fnUntraced(function* (
  replica: RedisServer.Service,
  primary: RedisServer.Service
): Effect.fn.Return<boolean, RedisError> {
  const source = yield* replicationOf(primary)
  const copy = yield* replicationOf(replica)
  return (
    Object.values(source).some((line) => line.includes(`port=${replica.port},state=online`)) &&
    copy.master_link_status === "up" &&
    Number(copy.slave_repl_offset) >= Number(source.master_repl_offset)
  )
})
