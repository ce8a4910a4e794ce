// `#core/ground`: what other packages may use of the protocol and the wheel.
export * from "./protocol/argument.ts"
export * from "./protocol/decoder.ts"
export * from "./protocol/encoder.ts"
export * from "./protocol/reply.ts"
export * from "./wheel/service.ts"
export * from "./wheel/wheel.ts"
