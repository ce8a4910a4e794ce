import type { Database } from "./database.ts"
import type { Args } from "./parse.ts"
import type { Block, Via } from "./request.ts"
import type { Server } from "./server.ts"
import type { Session } from "./session.ts"
import type { Protocol, Value } from "./value.ts"

/** What a command may use while it runs. */
export interface Call {
  /** Upper case, with its subcommand. */
  readonly name: string
  readonly server: Server
  readonly session: Session
  readonly db: Database
  readonly protocol: Protocol
  readonly via: Via
  /** A whole number below `bound`. A replica draws the same ones as its primary did. */
  pick(bound: number): number
}

/** Takes the arguments after the command's name and subcommand. Their number has been checked against its arity. */
export type Handler = (args: Args, call: Call) => Value | Block

export type Handlers = Readonly<Record<string, Handler>>
