/** Reads and rewrites the printed parts of a table, in which every name is quoted. */

import { modeOf } from "../../../sql/mode.ts";
import { quoteName } from "../../../sql/quote.ts";
import { Kind } from "../../../sql/splitting/scanner.ts";
import { applyEdits, sqlOf } from "../../../sql/text.ts";
import { type Token, tokenize, unquote } from "../../../sql/tokens.ts";
import { withPlainStrings } from "../../model/printed.ts";
import type { Table } from "../../model/schema-object.ts";
import { parseTable, tableSql } from "../../model/table.ts";

/** The server takes the name of a column, a key, a constraint or a partition in any case. */
export function folded(name: string): string {
  return name.toLowerCase();
}

export function named<Part extends { name: string }>(parts: Part[], name: string): Part | undefined {
  return parts.find((part) => part.name === name) ?? parts.find((part) => folded(part.name) === folded(name));
}

export function tokensOf(sql: string): Token[] {
  return tokenize(sqlOf(sql, modeOf()));
}

/** The names inside parentheses. In a column, a key, a check or a period, those are the columns that it uses. */
export function columnsIn(sql: string): string[] {
  return tokensOf(sql)
    .filter(isColumn)
    .map((token) => unquote(token));
}

export function withColumnsRenamed(sql: string, newNameOf: (name: string) => string): string {
  const edits = tokensOf(sql)
    .filter(isColumn)
    .map((token) => ({ start: token.start, end: token.end, text: quoteName(newNameOf(unquote(token))) }));
  return applyEdits(Buffer.from(sql), edits).toString();
}

/** Replaces the first quoted name, which is the part's own. */
export function withName(part: { name: string; sql: string }, name: string, sql = part.sql): string {
  return sql.replace(quoteName(part.name), () => quoteName(name));
}

export function rewritten(table: Table, name: string, rewrite: (element: string) => string): Table {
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

function isColumn({ kind, depth }: Token): boolean {
  return kind === Kind.QuotedName && depth > 0;
}
