/**
 * Which names does a span use, and how? Scopes are not resolved, and keywords are not told from names, so a use says what
 * the name *may* be. Only a catalog can tell whether there is such an object.
 */
import type { Classified } from "../../classify.ts";
import type { Sql } from "../../text.ts";
import { isName, type Token, tokenize, unquote } from "../../tokens.ts";
import { columnPlaces } from "../column-places.ts";
import { type Code, Span } from "../span.ts";
import type { TriggerEvent } from "./program-nodes.ts";

export interface NameUse {
  name: string;
  /** What stands before its dot: a database, a package, a table or an alias. */
  qualifier: string | undefined;
  /**
   * - `procedure`: it follows CALL.
   * - `function`: parentheses follow it.
   * - `qualifier`: a dot follows it, as it does the name of a package.
   * - `table`: it stands where a query or a write names a table or a view.
   * - `other`: anywhere else. Mostly a column or a keyword, but a table is not ruled out.
   */
  as: "procedure" | "function" | "qualifier" | "table" | "other";
  /** What may be done to its rows, if it is a table. Empty if it is only read. `writtenTables` is exact, for one statement. */
  writes: TriggerEvent[];
  /** It stands where Oracle syntax calls a procedure without CALL. */
  mayBeOracleCall?: boolean;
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
export function nameUses({ tokens }: Code): NameUse[] {
  let uses = known.get(tokens);
  if (!uses) {
    uses = usesIn(tokens);
    known.set(tokens, uses);
  }
  return uses;
}

/** The kinds of write that it has, to any table. */
export function writeEvents({ tokens }: Code): TriggerEvent[] {
  // INSERT() and REPLACE() are string functions too, and a column may be named `portion`.
  const isWrite = (key: string, next?: string) =>
    key === "PORTION" ? next === "OF" : next !== "(" || !/^(INSERT|REPLACE)$/.test(key);
  const events = tokens.flatMap(
    ({ key }, at) => (EVENTS_OF_WORD.has(key) && isWrite(key, tokens[at + 1]?.key) && EVENTS_OF_WORD.get(key)) || [],
  );
  return [...new Set(events)];
}

/** Without either, an expression runs no stored code. */
export function hasCallOrSubquery({ tokens }: Code): boolean {
  return tokens.some(({ key }) => key === "(");
}

/** The whole of a statement, of which `kind` leaves out the rows if it is an INSERT. */
export function withRows(statement: Sql & { kind: Classified }): Span {
  const start = statement.kind.tokens[0]?.start ?? 0;
  return new Span(tokenize(statement).filter((token) => token.start >= start));
}

const [OPEN, COMMA, DOT, SPACE] = [40, 44, 46, 32];
const LONGEST_NAME_IN_BYTES = 200;

/**
 * Whether the rows of an INSERT may call a function as `database.name(…)`. They can be megabytes, so this looks only at
 * what stands before each parenthesis. A string can make it say yes, which costs no more than a closer look.
 */
export function mayCallQualified({ bytes, kind }: Sql & { kind: Classified }): boolean {
  const start = kind.tokens.at(-1)?.end ?? 0;
  for (let open = bytes.indexOf(OPEN, start); open >= 0; open = bytes.indexOf(OPEN, open + 1)) {
    let at = open - 1;
    while (at >= start && (bytes[at] as number) <= SPACE) at--;
    for (const limit = Math.max(start, at - LONGEST_NAME_IN_BYTES); at >= limit; at--) {
      if (bytes[at] === DOT) return true;
      if (bytes[at] === COMMA || bytes[at] === OPEN) break;
    }
  }
  return false;
}

function usesIn(tokens: Token[]): NameUse[] {
  const writes = writeEvents({ tokens });
  const isOneInsert =
    /^(INSERT|REPLACE)$/.test(tokens[0]?.key ?? "") && !tokens.slice(0, -1).some(({ key }) => key === ";");
  let columns: Set<number> | undefined;
  const uses = new Map<string, NameUse>();
  let isInSource = false;
  for (const [at, token] of tokens.entries()) {
    // A long list of numbers would otherwise make a use of each.
    if (!isName(token) || /^\d+$/.test(token.text)) continue;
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
    else if (BEFORE_TABLE.test(before)) {
      columns ??= columnPlaces(tokens);
      if (!columns.has((tokens[first] as Token).start)) as = "table";
    }
    const name = unquote(token);
    const qualifier = first < at ? unquote(tokens[at - 2] as Token) : undefined;
    const mayBeOracleCall = (after === "(" || after === ";") && /^(;|BEGIN|THEN|ELSE|LOOP|>)$/.test(before);
    const key = `${as}\0${mayBeOracleCall}\0${qualifier}\0${name}`;
    if (!uses.has(key)) uses.set(key, { name, qualifier, as, writes: isInSource ? [] : writes, mayBeOracleCall });
  }
  return [...uses.values()];
}
