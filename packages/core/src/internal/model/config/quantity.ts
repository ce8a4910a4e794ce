type Units = ReadonlyArray<readonly [factor: number, names: string]>

// Largest first. The first name is the one that is written.
const timeUnits: Units = [
  [604_800_000, "weeks week"],
  [86_400_000, "days day d"],
  [3_600_000, "hours hour h"],
  [60_000, "minutes minute mins min m"],
  [1000, "seconds second secs sec s"],
  [1, "millis milli milliseconds millisecond ms"],
  [1e-3, "micros micro microseconds microsecond us"],
  [1e-6, "nanos nano nanoseconds nanosecond ns"]
]

const sizeUnits: Units = [
  [2 ** 30, "GiB"],
  [1e9, "GB"],
  [2 ** 20, "MiB"],
  [1e6, "MB"],
  [2 ** 10, "KiB"],
  [1e3, "kB"],
  [1, "B"]
]

/** JSON Schema patterns have no flag for letter case. */
export const anyCase = (pattern: string): string =>
  pattern.replace(/[a-z]/gi, (letter) => `[${letter.toLowerCase()}${letter.toUpperCase()}]`)

export const infinitePattern: string = `^\\s*${anyCase("infinit(e|y)")}\\s*$`
const infiniteText = new RegExp(infinitePattern)

export const isInfinite = (input: unknown): boolean =>
  input === Infinity || (typeof input === "string" && infiniteText.test(input))

/** A number with a unit, such as `1.5s` or `256 MiB`. */
export interface Quantity {
  /** For the JSON Schema. */
  readonly pattern: string
  /** NaN for a text that does not fit. */
  read(text: string): number
  write(value: number): string | number
}

const quantity = (units: Units): Quantity => {
  const factors = new Map(
    units.flatMap(([factor, names]) => names.split(" ").map((name) => [name.toLowerCase(), factor]))
  )
  return {
    pattern: `^\\s*\\d+(\\.\\d+)?\\s*(${anyCase([...factors.keys()].join("|"))})?\\s*$`,
    read(text: string): number {
      const match = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.trim().toLowerCase())
      if (match === null) return NaN
      const factor = match[2] === "" ? 1 : (factors.get(match[2]) ?? NaN)
      const value = Number(match[1]) * factor
      // 1.1 * 1000 is not quite 1100.
      return Number.isInteger(value) ? value : Number(value.toPrecision(15))
    },
    write(value: number): string | number {
      if (value === Infinity) return "infinite"
      if (value === 0 || !Number.isSafeInteger(value)) return value
      const [factor, names] = units.find(([size]) => value % size === 0)!
      const [plural, singular = plural] = names.split(" ")
      return `${value / factor} ${value === factor ? singular : plural}`
    }
  }
}

/** In milliseconds. */
export const time: Quantity = quantity(timeUnits)

/** In bytes. */
export const size: Quantity = quantity(sizeUnits)
