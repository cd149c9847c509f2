/** A table as data, parsed from SHOW CREATE TABLE. Each part keeps its printed text, so SQL made from it is exact. */

import { modeOf } from "../../sql/mode.ts";
import { quoteName } from "../../sql/quote.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { sqlOf } from "../../sql/text.ts";
import { findKeys, splitList, type Token, unquote } from "../../sql/tokens.ts";
import { type Column, parseColumn } from "./column.ts";
import { type Check, type ForeignKey, type Key, parseCheck, parseForeignKey, parseKey } from "./keys.ts";
import { Printed } from "./printed.ts";

export interface TableParts {
  columns: Column[];
  keys: Key[];
  foreignKeys: ForeignKey[];
  checks: Check[];
  /** MariaDB's `PERIOD FOR name (start, end)`. */
  periods: { name: string; sql: string }[];
  /** The text of each of the above, in the order printed. */
  elements: string[];
  /** Values as SQL, by names in upper case such as `ENGINE`, `DEFAULT CHARSET` and `COMMENT`. */
  options: Map<string, string>;
  isVersioned: boolean;
  partitioning: Partitioning | undefined;
  /** All after the closing parenthesis: the options and the partitioning. */
  tail: string;
}

export interface Partitioning {
  /** From PARTITION BY to the end. */
  sql: string;
  /** All before the list of partitions, such as `PARTITION BY RANGE (id)` or `PARTITION BY KEY () PARTITIONS 4`. */
  scheme: string;
  /** Empty if the scheme only gives their number. */
  partitions: { name: string; sql: string }[];
}

const KEY_KINDS = /^(PRIMARY|UNIQUE|KEY|FULLTEXT|SPATIAL|VECTOR)$/;

/** The text must have been printed with quoted names, as it is on a control connection. */
export function parseTable(sql: string): TableParts {
  const printed = new Printed(sqlOf(sql, modeOf()));
  const { tokens } = printed;
  const cursor = new Cursor(tokens, findKeys(tokens, ["("]));
  const elements = splitList(cursor.parenthesized() ?? []);
  const tail = cursor.rest();
  const partitionsAt = findKeys(tail, ["PARTITION", "BY"], 0);
  const options = parseOptions(printed, partitionsAt < 0 ? tail : tail.slice(0, partitionsAt));
  const defaults = { charset: options.get("DEFAULT CHARSET"), collation: options.get("COLLATE") };
  const table: TableParts = {
    columns: [],
    keys: [],
    foreignKeys: [],
    checks: [],
    periods: [],
    elements: [],
    options,
    isVersioned: findKeys(tail, ["WITH", "SYSTEM", "VERSIONING"], 0) >= 0,
    partitioning: partitionsAt < 0 ? undefined : parsePartitioning(printed, tail.slice(partitionsAt)),
    tail: printed.sql.bytes.toString("utf8", tokens[cursor.at - 1]?.end),
  };
  const add = <Part extends { sql: string }>(list: Part[], part: Part) => {
    list.push(part);
    table.elements.push(part.sql);
  };
  for (const element of elements) {
    const [head, , third] = element.map(({ key }) => key);
    if (head === "CONSTRAINT" && third === "FOREIGN") add(table.foreignKeys, parseForeignKey(printed, element));
    else if (head === "CONSTRAINT") add(table.checks, parseCheck(printed, element));
    else if (head === "PERIOD") add(table.periods, { name: unquote(element[2] as Token), sql: printed.text(element) });
    else if (KEY_KINDS.test(head ?? "")) add(table.keys, parseKey(printed, element));
    else add(table.columns, parseColumn(printed, element, defaults));
  }
  return table;
}

/** The options without those that say nothing, and that no ALTER takes away once a table has had another engine or place. */
export function optionsInForce({ options }: TableParts): Map<string, string> {
  const isIdle = ([name, value]: [string, string]) =>
    (name === "PAGE_CHECKSUM" && options.get("ENGINE") !== "Aria") ||
    (name === "TABLESPACE" && value === "`innodb_file_per_table`");
  return new Map([...options].filter((option) => !isIdle(option)));
}

/** A CREATE TABLE in the server's own layout. */
export function tableSql(name: string, { elements, tail }: Pick<TableParts, "elements" | "tail">): string {
  return `CREATE TABLE ${quoteName(name)} (\n  ${elements.join(",\n  ")}\n)${tail}`;
}

/** Each is `NAME=value`, where the name may have several words, but for MySQL's `TABLESPACE name` and `STORAGE DISK`. */
function parseOptions(printed: Printed, tokens: Token[]): Map<string, string> {
  const options = new Map<string, string>();
  const cursor = new Cursor(tokens);
  while (cursor.peek()) {
    if (cursor.take("WITH", "SYSTEM", "VERSIONING")) continue;
    const words: string[] = [];
    if (/^(TABLESPACE|STORAGE)$/.test(cursor.key())) words.push(cursor.next()?.key ?? "");
    else while (cursor.peek() && cursor.key() !== "=") words.push(unquote(cursor.next() as Token).toUpperCase());
    cursor.skip("=");
    const from = cursor.at;
    if (!cursor.parenthesized()) cursor.next();
    options.set(words.join(" "), printed.text(tokens.slice(from, cursor.at)));
  }
  return options;
}

function parsePartitioning(printed: Printed, tokens: Token[]): Partitioning {
  const listAt = findKeys(tokens, ["(", "PARTITION"], 0);
  const list = listAt < 0 ? [] : splitList(new Cursor(tokens, listAt).parenthesized() ?? []);
  // MySQL closes its versioned comment around ALGORITHM, and opens another.
  const textOf = (part: Token[]) => printed.text(part).replace(/\*\/ \/\*!\d+ (ALGORITHM = \d) \*\/ \/\*!\d+/g, "$1");
  return {
    sql: textOf(tokens),
    scheme: textOf(listAt < 0 ? tokens : tokens.slice(0, listAt)),
    partitions: list.map((partition) => ({ name: unquote(partition[1] as Token), sql: printed.text(partition) })),
  };
}
