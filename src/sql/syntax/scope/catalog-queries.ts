/** Finds how a query of information_schema, a SHOW or a test of DATABASE() chooses its database. */
import { Kind } from "../../splitting/scanner.ts";
import { isName, isUserVariable, splitList, type Token, unquote } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { type Code, Span } from "../span.ts";

export interface DatabaseMention {
  /**
   * - `name`: as in SHOW TABLES FROM shop.
   * - `string`, `placeholder`, `variable`: a value that is compared with a database's name. A column counts as a variable.
   * - `compared-string`: any string after = or LIKE in a query of information_schema. It may start with a database's name.
   */
  form: "name" | "string" | "placeholder" | "variable" | "compared-string";
  span: Span;
  /** Without quotes. */
  value: string;
}

/** A table of information_schema that is read with no condition on the database. */
export interface UnfilteredRead {
  /** As `information_schema.tables`. */
  span: Span;
  table: string;
  /** The column that names the database. */
  schemaColumn: string;
  hasAlias: boolean;
}

const SCHEMA_COLUMN =
  /^((referenced_)?table|(unique_)?constraint|index|trigger|event(_object)?|routine|specific)_schema$/;
/** The column by which each table of information_schema names the database. */
const SCHEMA_COLUMN_OF: [tables: RegExp, column: string][] = [
  [/^(tables|columns|statistics|views|partitions|key_column_usage|table_constraints)$/, "table_schema"],
  [/^(referential|check)_constraints$/, "constraint_schema"],
  [/^triggers$/, "trigger_schema"],
  [/^routines$/, "routine_schema"],
  [/^parameters$/, "specific_schema"],
  [/^events$/, "event_schema"],
];
const NO_OPERAND = /^(NULL|ANY|ALL|SOME|CASE|NOT|SELECT|END)$/;
const NO_ALIAS =
  /^(WHERE|JOIN|INNER|LEFT|RIGHT|CROSS|NATURAL|STRAIGHT_JOIN|ON|USING|GROUP|ORDER|HAVING|LIMIT|UNION|EXCEPT|INTERSECT|INTO|FOR)$/;

const lowerName = (token: Token | undefined) => (isName(token) ? unquote(token).toLowerCase() : "");

export function databaseMentions({ tokens }: Code): DatabaseMention[] {
  if (tokens[0]?.key === "SHOW") return [...shownDatabase(tokens), ...comparedValues(tokens, false)];
  const readsCatalog = tokens.some((token) => lowerName(token) === "information_schema");
  const isCompared = ({ kind }: Token, at: number) =>
    kind === Kind.String && /^(=|LIKE)$/.test(tokens[at - 1]?.key ?? "");
  const strings = readsCatalog ? tokens.filter(isCompared) : [];
  return [...comparedValues(tokens, readsCatalog), ...strings.map((token) => mention("compared-string", token))];
}

function mention(form: DatabaseMention["form"], token: Token): DatabaseMention {
  return { form, span: new Span([token]), value: unquote(token) };
}

/** SHOW TABLES FROM shop, and SHOW COLUMNS FROM t IN shop. */
function shownDatabase(tokens: Token[]): DatabaseMention[] {
  const places = tokens.filter((token, at) => /^(FROM|IN)$/.test(tokens[at - 1]?.key ?? "") && token.depth === 0);
  const namesTable = tokens.slice(1, 4).some(({ key }) => /^(COLUMNS|FIELDS|INDEX|INDEXES|KEYS)$/.test(key));
  const database = places[namesTable ? 1 : 0];
  return isName(database) ? [mention("name", database)] : [];
}

/** Each value that is compared with DATABASE(), or with a column that holds a database's name. */
function comparedValues(tokens: Token[], readsCatalog: boolean): DatabaseMention[] {
  // Elsewhere, `schema_name` is most likely a routine's parameter.
  const readsSchemata = readsCatalog && tokens.some((token) => lowerName(token) === "schemata");
  const isColumn = (token: Token | undefined) =>
    readsCatalog && (SCHEMA_COLUMN.test(lowerName(token)) || (readsSchemata && lowerName(token) === "schema_name"));
  const operands = new Set<number>();
  for (const [at, token] of tokens.entries()) {
    const isCall = /^(DATABASE|SCHEMA)$/.test(token.key) && tokens[at + 1]?.key === "(" && tokens[at + 2]?.key === ")";
    if (!isCall && !isColumn(token)) continue;
    if (!isCall) for (const value of valuesInCondition(tokens, at)) operands.add(value);
    const cursor = new Cursor(tokens, at + (isCall ? 3 : 1));
    if (cursor.take("COLLATE")) cursor.next();
    cursor.take("NOT");
    const from = cursor.at;
    cursor.skip("=", "<", ">", "!", "LIKE");
    if (cursor.at > from) {
      if (/^(BINARY|_(UTF8\w*|LATIN1|ASCII))$/.test(cursor.key())) cursor.next();
      operands.add(cursor.at);
    } else if (cursor.take("IN")) {
      for (const [item, more] of splitList(cursor.parenthesized() ?? []))
        if (item && !more) operands.add(tokens.indexOf(item, at));
    }
    let before = at - 1;
    while (tokens[before]?.key === ".") before -= 2;
    // Only a condition is turned around; `SET db = DATABASE()` is none.
    const isCondition = /^(WHERE|AND|OR|ON|WHEN|IF|ELSEIF|\()$/.test(tokens[before - 2]?.key ?? "");
    if (tokens[before]?.key === "=" && isCondition) operands.add(before - 1);
  }
  return [...operands].flatMap((at) => {
    const token = tokens[at];
    if (!token || isColumn(token) || /^[.(]$/.test(tokens[at + 1]?.key ?? "")) return [];
    if (token.kind === Kind.String) return mention("string", token);
    if (token.key === "?") return mention("placeholder", token);
    if (!isUserVariable(token) && (!isName(token) || NO_OPERAND.test(token.key))) return [];
    return mention("variable", token);
  });
}

/** The strings and variables in the rest of the condition that a column stands in, as in `UPPER(column) = UPPER(value)`. */
function valuesInCondition(tokens: Token[], column: number): number[] {
  const clause = tokens.slice(0, column).findLast(({ key }) => /^(SELECT|SET|WHERE|ON|HAVING|BY|;)$/.test(key));
  if (!clause || !/^(WHERE|ON|HAVING)$/.test(clause.key)) return [];
  const values: number[] = [];
  for (let at = column + 1, token = tokens[at]; token && token.depth >= clause.depth; token = tokens[++at]) {
    if (/^(AND|OR|FROM|;)$/.test(token.key) || NO_ALIAS.test(token.key)) break;
    if (token.kind === Kind.String || (isUserVariable(token) && tokens[at + 1]?.key !== ":")) values.push(at);
  }
  return values;
}

export function unfilteredReads({ tokens }: Code): UnfilteredRead[] {
  if (tokens[0]?.key === "SHOW") return [];
  const places = [...tokens.keys()].filter((at) => lowerName(tokens[at]) === "information_schema");
  // A column that is named in three parts needs the table itself.
  if (places.some((at) => tokens[at + 3]?.key === ".")) return [];
  return places.flatMap((at) => {
    const [before, first, , table, next] = tokens.slice(at - 1, at + 4);
    const [, column] = SCHEMA_COLUMN_OF.find(([tables]) => tables.test(lowerName(table))) ?? [];
    if (!first || !table || !column || !/^(FROM|JOIN|,)$/.test(before?.key ?? "")) return [];
    const end = tokens.findIndex(({ key, depth }, index) => index > at && (depth < first.depth || key === ";"));
    const query = tokens.slice(at, end < 0 ? undefined : end);
    // Two of these columns that are joined to each other choose no database.
    const shape = query
      .map((token) => (SCHEMA_COLUMN.test(lowerName(token)) ? "S" : /^[.=]$/.test(token.key) ? token.key : "_"))
      .join("");
    if (shape.replace(/S=(_\.)?S/g, "").includes("S")) return [];
    const hasAlias = isName(next) && !NO_ALIAS.test(next.key);
    return { span: new Span(tokens.slice(at, at + 3)), table: unquote(table), schemaColumn: column, hasAlias };
  });
}
