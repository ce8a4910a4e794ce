// The commands of the common modules: JSON, the probabilistic types, time series and search. The modules declare only
// the first key of JSON.MGET, the merges and the rules, none of TS.NRANGE, and call some writes read-only, so asking
// the server would give wrong answers.

type Row = readonly [name: string, row: string]

/** `keys` is a rule of the generated table. No write is taken for safe to repeat. */
const group =
  (facts: string) =>
  (module: string, names: string, keys = "1"): ReadonlyArray<Row> =>
    names.split(/\s+/).map((name) => [`${module}.${name}`, `-1|${keys}|${facts}`])

const reads = group("readonly module|@read")
const writes = group("write module|@write")
/** They change no key, but open or move a cursor on the server, or change its settings. */
const stateful = group("module|")
const blockingReads = group("blocking module|@read")

export const moduleRows = (): ReadonlyArray<Row> => [
  ...reads("JSON", "ARRINDEX ARRLEN GET OBJKEYS OBJLEN RESP STRLEN TYPE"),
  ...reads("JSON", "MGET", "1:-2:1"),
  ...reads("JSON", "DEBUG", "2"),
  ...writes("JSON", "ARRAPPEND ARRINSERT ARRPOP ARRTRIM CLEAR DEL FORGET MERGE NUMINCRBY NUMMULTBY NUMPOWBY SET"),
  ...writes("JSON", "STRAPPEND TOGGLE"),
  ...writes("JSON", "MSET", "1:-1:3"),

  ...reads("BF", "CARD DEBUG EXISTS INFO MEXISTS SCANDUMP"),
  ...writes("BF", "ADD INSERT LOADCHUNK MADD RESERVE"),
  ...reads("CF", "COUNT DEBUG EXISTS INFO MEXISTS SCANDUMP"),
  ...writes("CF", "ADD ADDNX COMPACT DEL INSERT INSERTNX LOADCHUNK RESERVE"),
  ...reads("CMS", "INFO QUERY"),
  ...writes("CMS", "INCRBY INITBYDIM INITBYPROB"),
  ...writes("CMS", "MERGE", "1 #2"),
  ...reads("TDIGEST", "BYRANK BYREVRANK CDF INFO MAX MIN QUANTILE RANK REVRANK TRIMMED_MEAN"),
  ...writes("TDIGEST", "ADD CREATE RESET"),
  ...writes("TDIGEST", "MERGE", "1 #2"),
  ...reads("TOPK", "COUNT INFO LIST QUERY"),
  ...writes("TOPK", "ADD INCRBY RESERVE"),

  ...reads("TS", "GET INFO RANGE REVRANGE"),
  ...reads("TS", "NRANGE NREVRANGE", "#1"),
  ...reads("TS", "MGET MRANGE MREVRANGE QUERYINDEX QUERYLABELS", ""),
  ...blockingReads("TS", "READ"),
  ...writes("TS", "ADD ALTER CREATE DECRBY DEL INCRBY"),
  ...writes("TS", "CREATERULE DELETERULE", "1:2:1"),
  ...writes("TS", "MADD", "1:-1:3"),

  // An index or a dictionary is not a key, but a list of suggestions is.
  ...reads("FT", "_LIST ALIASLIST DICTDUMP EXPLAIN EXPLAINCLI INFO SEARCH SPELLCHECK SYNDUMP TAGVALS", ""),
  ...reads("FT", "SUGGET SUGLEN"),
  ...stateful("FT", "AGGREGATE CONFIG CURSOR HYBRID PROFILE", ""),
  ...writes("FT", "ALIASADD ALIASDEL ALIASUPDATE ALTER CREATE DICTADD DICTDEL DROPINDEX SYNUPDATE", ""),
  ...writes("FT", "SUGADD SUGDEL")
]
