export * as Adapters from "./Adapters.ts"

// Loads the names that the compiler gives to inferred types.
export type {} from "./inferred.ts"
