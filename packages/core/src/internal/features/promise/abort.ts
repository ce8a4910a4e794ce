/** One listener for each signal: Node warns of a leak at eleven, and any number of commands may share a signal. */
const reactions = new WeakMap<AbortSignal, Set<() => void>>()

const reactionsTo = (signal: AbortSignal): Set<() => void> => {
  const known = reactions.get(signal)
  if (known !== undefined) return known
  const fresh = new Set<() => void>()
  reactions.set(signal, fresh)
  signal.addEventListener("abort", () => fresh.forEach((react) => react()), { once: true })
  return fresh
}

/** Reacts when any of the signals aborts. Returns a function that stops listening. */
export const onAbort = (signals: ReadonlyArray<AbortSignal>, react: () => void): (() => void) => {
  for (const signal of signals) reactionsTo(signal).add(react)
  return () => signals.forEach((signal) => reactionsTo(signal).delete(react))
}

export const throwIfAborted = (signals: ReadonlyArray<AbortSignal>): void => {
  for (const signal of signals) signal.throwIfAborted()
}
