import type { Argument } from "../../ground/protocol/argument.ts"
import type { ErrorReply } from "../../ground/protocol/reply.ts"
import type { AnyCommand } from "../../model/command/command.ts"
import type { Reason } from "../../model/errors.ts"
import type { Rules } from "../../model/policy/settings.ts"
import type { Connection } from "../connection/connection.ts"
import type { Request } from "../executor/request.ts"
import type { Sink } from "../executor/ticket.ts"
import type { Node } from "../node/node.ts"
import type { Router } from "../router/router.ts"
import type { Runtime } from "../runtime.ts"
import type { Lanes } from "./lanes.ts"

/** What `once` needs of the executor. */
export interface Host {
  readonly runtime: Runtime
  readonly router: Router
  readonly preparer: { readonly prefix: string }
  readonly answers: { onError(request: Request, error: ErrorReply, refused: boolean): void }
  readonly recovery: {
    onPassedOver(request: Request, reason?: Reason): void
    onDropped(request: Request): void
    noteRefusal(connection: Connection): void
  }
  /** Sends a command of the client's own on behalf of a request, and confirms it like that one. */
  assist(request: Request, command: AnyCommand, rules: Rules, sink: Sink<Request>): Request
}

/** How `once` talks over one connection. */
export interface Channel {
  readonly host: Host
  readonly connection: Connection
  readonly node: Node
  /**
   * - `declared`: a batch declares its record and all its keys. For a single server.
   * - `undeclared`: it declares only its record, so that it can span the slots of a cluster node.
   * - `slotted`: it has one key, and a record in that key's slot. For proxies, and servers that allow nothing else.
   */
  mode: "declared" | "undeclared" | "slotted"
  /** By slot where the mode is `slotted`. */
  readonly lanes: Map<number, Lanes>
  /** The server may evict a record, as far as we know. */
  mayEvict: boolean
  /** A name of our own in the slot of a key. */
  nameIn(key: Argument, token: string): string
}
