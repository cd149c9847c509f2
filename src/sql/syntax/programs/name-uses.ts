/**
 * Which names does a span use, and how? Scopes are not resolved, and keywords are not told from names, so a use says what
 * the name *may* be. Only a catalog can tell whether there is such an object.
 */
import { isName, type Token, unquote } from "../../tokens.ts";
import { columnPlaces } from "../column-places.ts";
import type { Span } from "../span.ts";
import type { TriggerEvent } from "./program-nodes.ts";

export interface NameUse {
  name: string;
  /** What stands before its dot: a database, a package, a table or an alias. */
  qualifier: string | undefined;
  /**
   * - `procedure`: it follows CALL.
   * - `function`: parentheses follow it. In Oracle syntax, that may also call a procedure.
   * - `qualifier`: a dot follows it, as it does the name of a package.
   * - `table`: it stands where a query or a write names a table or a view.
   * - `other`: anywhere else. Mostly a column or a keyword, but a table is not ruled out.
   */
  as: "procedure" | "function" | "qualifier" | "table" | "other";
  /** What may be done to its rows, if it is a table. Empty if it is only read. `writtenTables` is exact, for one statement. */
  writes: TriggerEvent[];
}

const EVENTS_OF_WORD = new Map<string, TriggerEvent[]>([
  ["INSERT", ["INSERT"]],
  ["UPDATE", ["UPDATE"]],
  ["DELETE", ["DELETE"]],
  ["REPLACE", ["INSERT", "DELETE"]],
  ["LOAD", ["INSERT"]],
  // FOR PORTION OF inserts the parts of a row that lie outside the period.
  ["PORTION", ["INSERT"]],
]);
const BEFORE_TABLE = /^(FROM|.*JOIN|TABLE|UPDATE|,|\()$/;

const known = new WeakMap<Token[], NameUse[]>();

/** In the order of the text. A use that is repeated is listed once. */
export function nameUses({ tokens }: Span): NameUse[] {
  let uses = known.get(tokens);
  if (!uses) {
    uses = usesIn(tokens);
    known.set(tokens, uses);
  }
  return uses;
}

/** The kinds of write that it has, to any table. */
export function writeEvents({ tokens }: Pick<Span, "tokens">): TriggerEvent[] {
  // INSERT() and REPLACE() are string functions too.
  const isFunction = (key: string, at: number) => tokens[at + 1]?.key === "(" && /^(INSERT|REPLACE)$/.test(key);
  return [...new Set(tokens.flatMap(({ key }, at) => (!isFunction(key, at) && EVENTS_OF_WORD.get(key)) || []))];
}

function usesIn(tokens: Token[]): NameUse[] {
  const writes = writeEvents({ tokens });
  const isOneInsert =
    /^(INSERT|REPLACE)$/.test(tokens[0]?.key ?? "") && !tokens.slice(0, -1).some(({ key }) => key === ";");
  const columns = columnPlaces(tokens);
  const uses = new Map<string, NameUse>();
  let isInSource = false;
  for (const [at, token] of tokens.entries()) {
    if (!isName(token)) continue;
    const after = tokens[at + 1]?.key;
    // The tables that an INSERT names from its SELECT on are only read.
    isInSource ||= isOneInsert && token.key === "SELECT" && after !== ".";
    let first = at;
    while (tokens[first - 1]?.key === "." && isName(tokens[first - 2])) first -= 2;
    const before = tokens[first - 1]?.key ?? "";
    let as: NameUse["as"] = "other";
    if (after === ".") as = "qualifier";
    else if (before === "CALL") as = "procedure";
    else if (/^(INTO|INSERT|REPLACE)$/.test(before)) as = "table";
    else if (after === "(") as = "function";
    else if (BEFORE_TABLE.test(before) && !columns.has((tokens[first] as Token).start)) as = "table";
    const name = unquote(token);
    const qualifier = first < at ? unquote(tokens[at - 2] as Token) : undefined;
    const key = `${as}\0${qualifier}\0${name}`;
    if (!uses.has(key)) uses.set(key, { name, qualifier, as, writes: isInSource ? [] : writes });
  }
  return [...uses.values()];
}
