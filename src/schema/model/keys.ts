/** The keys, foreign keys and checks of a table as data, each parsed from its line in SHOW CREATE TABLE. */

import { Cursor } from "../../sql/syntax/cursor.ts";
import type { ObjectName } from "../../sql/text.ts";
import { hasKeys, isName, splitList, type Token, unquote } from "../../sql/tokens.ts";
import type { Printed } from "./printed.ts";

export interface Key {
  /** `PRIMARY` for the primary key. */
  name: string;
  sql: string;
  kind: "PRIMARY" | "UNIQUE" | "KEY" | "FULLTEXT" | "SPATIAL" | "VECTOR";
  parts: KeyPart[];
  /** INVISIBLE in MySQL, IGNORED in MariaDB. */
  isHidden: boolean;
  /** The words after the parts, such as `USING BTREE COMMENT 'x'`. */
  options: string;
}

export interface KeyPart {
  sql: string;
  /** Undefined for an expression. */
  column: string | undefined;
  prefixLength: number | undefined;
  descending: boolean;
}

export interface ForeignKey {
  name: string;
  sql: string;
  columns: string[];
  /** It has a database only if that is another one. */
  parent: ObjectName;
  parentColumns: string[];
  /** As the server prints them; empty for its default. */
  onDelete: string;
  onUpdate: string;
}

export interface Check {
  name: string;
  sql: string;
  /** With its parentheses. */
  expression: string;
  isEnforced: boolean;
}

/** [kind] KEY [name] (parts) [options] */
export function parseKey(printed: Printed, element: Token[]): Key {
  const cursor = new Cursor(element);
  const kind = cursor.next()?.key as Key["kind"];
  if (kind !== "KEY") cursor.next();
  const name = (kind !== "PRIMARY" && cursor.name()) || "PRIMARY";
  while (cursor.peek() && cursor.key() !== "(") cursor.next();
  const parts = splitList(cursor.parenthesized() ?? []).map((part) => ({
    sql: printed.text(part),
    column: isName(part[0]) ? unquote(part[0]) : undefined,
    prefixLength: isName(part[0]) && part[1]?.key === "(" ? Number(part[2]?.text) : undefined,
    descending: part.at(-1)?.key === "DESC",
  }));
  const options = cursor.rest();
  return {
    name,
    sql: printed.whole(element),
    kind,
    parts,
    isHidden: hasKeys(options, "INVISIBLE") || hasKeys(options, "IGNORED"),
    options: options.map(({ text }) => text).join(" "),
  };
}

/** CONSTRAINT name FOREIGN KEY (columns) REFERENCES table (columns) [ON DELETE action] [ON UPDATE action] */
export function parseForeignKey(printed: Printed, element: Token[]): ForeignKey {
  const cursor = new Cursor(element, 4);
  const names = () => (cursor.parenthesized() ?? []).filter(isName).map((token) => unquote(token));
  const columns = names();
  cursor.take("REFERENCES");
  const parent = cursor.objectName() ?? { database: undefined, name: "" };
  const parentColumns = names();
  const actions = cursor
    .rest()
    .map(({ key }) => key)
    .join(" ");
  const actionOn = (event: string) => new RegExp(`ON ${event} (SET \\w+|NO ACTION|\\w+)`).exec(actions)?.[1] ?? "";
  return {
    name: unquote(element[1] as Token),
    sql: printed.whole(element),
    columns,
    parent,
    parentColumns,
    onDelete: actionOn("DELETE"),
    onUpdate: actionOn("UPDATE"),
  };
}

/** CONSTRAINT name CHECK (expression) [NOT ENFORCED] */
export function parseCheck(printed: Printed, element: Token[]): Check {
  const cursor = new Cursor(element, 3);
  cursor.parenthesized();
  return {
    name: unquote(element[1] as Token),
    sql: printed.whole(element),
    expression: printed.text(element.slice(3, cursor.at)),
    isEnforced: !cursor.take("NOT", "ENFORCED"),
  };
}
