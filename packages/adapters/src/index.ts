export * as Adapters from "./Adapters.ts"
