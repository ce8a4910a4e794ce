import type { Bytes } from "../server/value.ts"

type Pointer = number

/** The parts of Lua's C API that are used. The package's own wrappers take strings for UTF-8, which bytes are not. */
export interface LuaModule {
  readonly HEAPU8: Uint8Array
  readonly HEAPU32: Uint32Array
  addFunction(callback: (state: Pointer) => number, signature: "ii"): Pointer
  _malloc(size: number): Pointer
  _free(pointer: Pointer): void
  _luaL_newstate(): Pointer
  _luaL_openlibs(state: Pointer): void
  _luaL_loadbuffer(state: Pointer, source: Pointer, size: number, name: Pointer): number
  _luaL_ref(state: Pointer, table: number): number
  _luaL_where(state: Pointer, level: number): void
  _lua_checkstack(state: Pointer, slots: number): number
  _lua_concat(state: Pointer, count: number): void
  _lua_createtable(state: Pointer, items: number, fields: number): void
  _lua_error(state: Pointer): number
  _lua_gettop(state: Pointer): number
  _lua_next(state: Pointer, table: number): number
  _lua_pcall(state: Pointer, args: number, results: number, handler: number): number
  _lua_pushboolean(state: Pointer, value: number): void
  _lua_pushcclosure(state: Pointer, callback: Pointer, upvalues: number): void
  _lua_pushlightuserdata(state: Pointer, value: Pointer): void
  _lua_pushlstring(state: Pointer, bytes: Pointer, size: number): void
  _lua_pushnil(state: Pointer): void
  _lua_pushnumber(state: Pointer, value: number): void
  _lua_rawgeti(state: Pointer, table: number, index: number): void
  _lua_rawset(state: Pointer, table: number): void
  _lua_settop(state: Pointer, top: number): void
  _lua_toboolean(state: Pointer, index: number): number
  _lua_tolstring(state: Pointer, index: number, size: Pointer): Pointer
  _lua_tonumber(state: Pointer, index: number): number
  _lua_topointer(state: Pointer, index: number): Pointer
  _lua_type(state: Pointer, index: number): number
}

export type Table = Map<LuaValue, LuaValue>

/** Takes the arguments and gives one result, several or none. Throws `Raised`. */
export type HostFunction = (args: ReadonlyArray<LuaValue>) => LuaValue | Array<LuaValue>

/** A copy of a Lua value: `undefined` is nil and `null` is `cjson.null`. */
export type LuaValue = undefined | null | boolean | number | Bytes | Table | HostFunction | Opaque

/** A function, coroutine or userdata, or a table that holds itself. */
export class Opaque {
  readonly type: string

  constructor(type: string) {
    this.type = type
  }
}

/** A Lua error, on its way into Lua or out of it. */
export class Raised {
  readonly value: LuaValue

  constructor(value: LuaValue) {
    this.value = value
  }
}

export const table = (fields: Readonly<Record<string, LuaValue>>): Table => new Map(Object.entries(fields))
export const list = (items: ReadonlyArray<LuaValue>): Table => new Map(items.map((item, index) => [index + 1, item]))

const registry = -10000
const maxDepth = 1000
const types = ["nil", "boolean", "lightuserdata", "number", "string", "table", "function", "userdata", "thread"]

/** One Lua state, with values copied in and out. */
export class Vm {
  private readonly lua: LuaModule
  private readonly main: Pointer
  private readonly sizeCell: Pointer

  constructor(lua: LuaModule) {
    this.lua = lua
    this.main = lua._luaL_newstate()
    this.sizeCell = lua._malloc(4)
    lua._luaL_openlibs(this.main)
  }

  /** Runs a chunk with one argument, and gives a way to call the function that it returns. That throws `Raised`. */
  define(source: Bytes, argument: LuaValue): (...args: ReadonlyArray<LuaValue>) => LuaValue {
    const { lua, main } = this
    const call = (args: ReadonlyArray<LuaValue>): void => {
      for (const arg of args) this.push(main, arg)
      if (lua._lua_pcall(main, args.length, 1, 0) !== 0) throw new Raised(this.pop())
    }
    const failed = this.withBytes(`${source}=redwheel\0`, (at) =>
      lua._luaL_loadbuffer(main, at, source.length, at + source.length)
    )
    if (failed) throw new Raised(this.pop())
    call([argument])
    const reference = lua._luaL_ref(main, registry)
    return (...args) => {
      lua._lua_rawgeti(main, registry, reference)
      call(args)
      return this.pop()
    }
  }

  private get heap(): Buffer {
    return Buffer.from(this.lua.HEAPU8.buffer)
  }

  private withBytes<A>(bytes: Bytes, use: (at: Pointer) => A): A {
    const at = this.lua._malloc(bytes.length + 1)
    this.heap.write(bytes, at, "latin1")
    const result = use(at)
    this.lua._free(at)
    return result
  }

  private pop(): LuaValue {
    const value = this.read(this.main, this.lua._lua_gettop(this.main), new Set())
    this.lua._lua_settop(this.main, -2)
    return value
  }

  private push(state: Pointer, value: LuaValue): void {
    const { lua } = this
    lua._lua_checkstack(state, 3)
    if (value === undefined || value instanceof Opaque) lua._lua_pushnil(state)
    else if (value === null) lua._lua_pushlightuserdata(state, 0)
    else if (typeof value === "boolean") lua._lua_pushboolean(state, Number(value))
    else if (typeof value === "number") lua._lua_pushnumber(state, value)
    else if (typeof value === "string") this.withBytes(value, (at) => lua._lua_pushlstring(state, at, value.length))
    else if (typeof value === "function") {
      const pointer = lua.addFunction((caller) => this.serve(caller, value), "ii")
      lua._lua_pushcclosure(state, pointer, 0)
    } else {
      lua._lua_createtable(state, 0, 0)
      for (const [key, item] of value) {
        this.push(state, key)
        this.push(state, item)
        lua._lua_rawset(state, -3)
      }
    }
  }

  private read(state: Pointer, index: number, ancestors: Set<Pointer>): LuaValue {
    const { lua } = this
    const type = types[lua._lua_type(state, index)]
    if (type === "nil") return undefined
    if (type === "lightuserdata") return null
    if (type === "boolean") return lua._lua_toboolean(state, index) !== 0
    if (type === "number") return lua._lua_tonumber(state, index)
    if (type === "string") {
      const at = lua._lua_tolstring(state, index, this.sizeCell)
      return this.heap.toString("latin1", at, at + lua.HEAPU32[this.sizeCell >>> 2])
    }
    const address = lua._lua_topointer(state, index)
    if (type !== "table" || ancestors.has(address) || ancestors.size >= maxDepth) return new Opaque(type)
    const copy: Table = new Map()
    ancestors.add(address)
    lua._lua_checkstack(state, 3)
    for (lua._lua_pushnil(state); lua._lua_next(state, index) !== 0; lua._lua_settop(state, -2)) {
      const top = lua._lua_gettop(state)
      copy.set(this.read(state, top - 1, ancestors), this.read(state, top, ancestors))
    }
    ancestors.delete(address)
    return copy
  }

  private serve(state: Pointer, host: HostFunction): number {
    const { lua } = this
    const args = Array.from({ length: lua._lua_gettop(state) }, (_, index) => this.read(state, index + 1, new Set()))
    let raised: LuaValue
    try {
      const result = host(args)
      const results = Array.isArray(result) ? result : result === undefined ? [] : [result]
      if (lua._lua_checkstack(state, results.length + 3) === 0) throw new Raised("stack overflow (too many results)")
      for (const each of results) this.push(state, each)
      return results.length
    } catch (thrown) {
      // Nothing else may unwind through the VM: it would leave the shared state corrupt.
      raised = thrown instanceof Raised ? thrown.value : String(thrown)
    }
    if (typeof raised === "string") lua._luaL_where(state, 1)
    this.push(state, raised)
    if (typeof raised === "string") lua._lua_concat(state, 2)
    return lua._lua_error(state)
  }
}
