import type * as Crypto from "node:crypto"
import { createRequire } from "node:module"
import type * as Tls from "node:tls"

/** These take as long to load as the rest of the client takes to start, and many programs never use them. */
const onFirstUse = <Module>(name: string): (() => Module) => {
  let loaded: Module | undefined
  // Node has `getBuiltinModule` from 20.16.
  return () => (loaded ??= (process.getBuiltinModule ?? createRequire(process.execPath))(name) as Module)
}

export const nodeCrypto: () => typeof Crypto = onFirstUse("node:crypto")
export const nodeTls: () => typeof Tls = onFirstUse("node:tls")

export const sha1 = (data: string | Uint8Array): string => nodeCrypto().createHash("sha1").update(data).digest("hex")

/** 16 characters. Not from Effect's `Random`: two programs with one seed would take each other's names for their own. */
export const uniqueId = (): string => nodeCrypto().randomBytes(12).toString("base64url")
