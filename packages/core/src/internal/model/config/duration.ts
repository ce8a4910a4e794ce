import * as Duration from "effect/Duration"
import * as Option from "effect/Option"

/** NaN for what is no duration, so that one comparison refuses that and a value out of range. */
export const millisOrNaN = (input: Duration.Input): number =>
  Option.match(Duration.fromInput(input), { onNone: () => NaN, onSome: Duration.toMillis })
