import { Refusal } from "./value.ts"

export const error = (message: string): Refusal => new Refusal(`ERR ${message}`)

export const notSupported = (what: string): Refusal => error(`${what} is not supported in memory`)

/** How the server spells a command in its errors: `get`, `client|list`. */
export const fullName = (name: string): string => name.toLowerCase().replace(" ", "|")

export const wrongArity = (name: string): Refusal => error(`wrong number of arguments for '${fullName(name)}' command`)

export const syntaxError: Refusal = error("syntax error")
export const noSuchKey: Refusal = error("no such key")
export const wrongType: Refusal = new Refusal("WRONGTYPE Operation against a key holding the wrong kind of value")
export const readOnly: Refusal = new Refusal("READONLY You can't write against a read only replica.")
export const clusterDisabled: Refusal = error("This instance has cluster support disabled")
export const outOfMemory: Refusal = new Refusal("OOM command not allowed when used memory > 'maxmemory'.")
export const noReplicas: Refusal = new Refusal("NOREPLICAS Not enough good replicas to write.")
