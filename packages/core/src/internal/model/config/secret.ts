import * as Redacted from "effect/Redacted"

export const reveal = <Plain>(value: Plain | Redacted.Redacted<string>): Exclude<Plain, Redacted.Redacted> | string =>
  Redacted.isRedacted(value) ? (Redacted.value(value) as string) : (value as Exclude<Plain, Redacted.Redacted>)
