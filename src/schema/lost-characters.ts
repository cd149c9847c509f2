/**
 * Restores the characters outside utf8mb3, such as emoji, which the servers print as `?` in a table's definition.
 * MySQL 5.7 does the same to the members of a binary ENUM or SET.
 */

import type { Connection } from "../server/connection.ts";
import { classify } from "../sql/classify.ts";
import { modeOf } from "../sql/mode.ts";
import { quoteName, quoteObject } from "../sql/quote.ts";
import type { Span } from "../sql/syntax/span.ts";
import type { ColumnNode } from "../sql/syntax/tables/nodes.ts";
import { clausesOfType, createTableOf } from "../sql/syntax/tables/questions.ts";
import { applyEdits, type Edit, type ObjectName, sqlOf } from "../sql/text.ts";
import type { Definition } from "./model/schema-object.ts";
import { parseTable } from "./model/table.ts";

const WIDE_CHARSETS = /^(utf8mb4|utf16|utf16le|utf32|gb18030|binary)$/;
const PRINTED_AS_MARK = /[?\u{10000}-\u{10ffff}]/gu;

/** A string with a `?`, and the value that puts it into a row. */
interface Doubtful {
  literal: Span;
  value: string;
}

/** MySQL loses those of an expression only when it converts `printed` for the client: each byte becomes a `?`. */
export async function unconverted(connection: Connection, table: ObjectName, printed: string): Promise<string> {
  if (!printed.includes("????")) return printed;
  const charset = await connection.value("SELECT @@character_set_results LIMIT 1");
  const [, shown] = await connection.results(
    "SET character_set_results = binary",
    `SHOW CREATE TABLE ${quoteObject(table)}`,
    `SET character_set_results = ${charset ?? "NULL"}`,
  );
  return String(shown?.rows[0]?.[1]);
}

/** Reads members and defaults from the rows of a temporary table. Undefined if the account may not make one. */
export async function withLostCharacters(connection: Connection, { name, sql }: Definition) {
  if (!sql.includes("?")) return sql;
  const printed = sqlOf(sql, modeOf());
  const { columns } = parseTable(sql);
  const edits: Edit[] = [];
  for (const { column } of clausesOfType(createTableOf(classify(printed)), "add-column")) {
    const charset = columns.find(({ name }) => name === column.name)?.charset ?? "";
    const doubtful = WIDE_CHARSETS.test(charset) ? doubtfulIn(column) : [];
    if (doubtful.length === 0) continue;
    const isBinary = column.charset === "binary";
    const rows = doubtful.map(({ value }, at) => `(${at}, ${value})`);
    const { results, error } = await connection.send([
      `CREATE TEMPORARY TABLE migrate_text (migrate_row INT DEFAULT 0 PRIMARY KEY) SELECT ${quoteName(column.name)} FROM ${quoteName(name)} LIMIT 0`,
      `INSERT INTO migrate_text VALUES ${rows.join(", ")}`,
      `SELECT ${isBinary ? `HEX(${quoteName(column.name)})` : quoteName(column.name)} FROM migrate_text ORDER BY migrate_row LIMIT ${rows.length}`,
    ]);
    if (results.length > 0) await connection.query("DROP TEMPORARY TABLE migrate_text");
    if (error) return undefined;
    for (const [at, { literal }] of doubtful.entries()) {
      const value = results[2]?.rows[at]?.[0] ?? "";
      const text = isBinary ? withBytes(literal.plainText, value) : withCharacters(literal.plainText, value);
      edits.push({ start: literal.start, end: literal.end, text });
    }
  }
  return applyEdits(printed.bytes, edits).toString();
}

function withBytes(printed: string, hex: string): string {
  const isAscii = /^([0-7].)*$/.test(hex);
  return isAscii ? printed : `0x${hex}`;
}

function withCharacters(printed: string, stored: string): string {
  const characters = stored.match(PRINTED_AS_MARK) ?? [];
  return printed.replaceAll("?", () => characters.shift() ?? "?");
}

/** The text as it is where they could not be restored. */
export function withMarks(sql: string): string {
  return sql.replace(PRINTED_AS_MARK, "?");
}

function doubtfulIn({ dataType: { name: type, parameters }, default: value }: ColumnNode): Doubtful[] {
  if (!/^((VAR)?CHAR|ENUM|SET)$/.test(type)) return [];
  return [
    ...parameters.map((literal, at) => ({ literal, value: String(type === "SET" ? 1n << BigInt(at) : at + 1) })),
    ...(value ? [{ literal: value, value: "DEFAULT" }] : []),
  ].filter(({ literal }) => /^'.*\?/s.test(literal.plainText));
}
