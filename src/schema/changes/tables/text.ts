/** Compares and rewrites the printed parts of a table, in which every name is quoted. */

import { quoteName } from "../../../sql/quote.ts";
import { withPlainStrings } from "../../../sql/syntax/tables/printed.ts";
import type { TableObject } from "../../model/schema-object.ts";
import { parseTable, tableSql } from "../../model/table.ts";

/** Replaces the first quoted name, which is the part's own. */
export function withName(part: { name: string; sql: string }, name: string, sql = part.sql): string {
  return sql.replace(quoteName(part.name), () => quoteName(name));
}

export function rewritten(table: TableObject, name: string, rewrite: (element: string) => string): TableObject {
  const sql = tableSql(name, { elements: table.elements.map(rewrite), tail: table.tail });
  return { ...table, ...parseTable(sql), name, sql };
}

export function isSameText(a: string | undefined, b: string): boolean {
  return a !== undefined && withPlainStrings(a) === withPlainStrings(b);
}

export function nameList(names: string[]): string {
  return names.map(quoteName).join(", ");
}

/** One clause a line. What is said of partitioning follows the others without a comma. */
export function alterSql(table: string, clauses: string[], partitioning = ""): string {
  return [`ALTER TABLE ${quoteName(table)}`, clauses.join(",\n  "), partitioning].filter(Boolean).join("\n  ");
}
