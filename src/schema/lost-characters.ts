/**
 * Restores the characters outside utf8mb3, such as emoji, which the servers print as `?` in a table's definition.
 * MySQL 5.7 does the same to the members of a binary ENUM or SET.
 */

import type { Connection } from "../server/connection.ts";
import { modeOf } from "../sql/mode.ts";
import { quoteName, quoteObject } from "../sql/quote.ts";
import { Kind } from "../sql/splitting/scanner.ts";
import { applyEdits, type ObjectName, sqlOf } from "../sql/text.ts";
import { findKeys, type Token, tokenize } from "../sql/tokens.ts";
import type { Column } from "./model/column.ts";
import type { Definition } from "./model/schema-object.ts";
import { parseTable } from "./model/table.ts";

const WIDE_CHARSETS = /^(utf8mb4|utf16|utf16le|utf32|gb18030|binary)$/;
const PRINTED_AS_MARK = /[?\u{10000}-\u{10ffff}]/gu;

/** A string with a `?`, and the value that puts it into a row. */
interface Doubtful {
  token: Token;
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
  let exact = sql;
  for (const column of parseTable(sql).columns) {
    const doubtful = doubtfulIn(column);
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
    const edits = doubtful.map(({ token: { start, end, text } }, at) => {
      const value = results[2]?.rows[at]?.[0] ?? "";
      if (isBinary) return { start, end, text: /^([0-7].)*$/.test(value) ? text : `0x${value}` };
      const characters = value.match(PRINTED_AS_MARK) ?? [];
      return { start, end, text: text.replaceAll("?", () => characters.shift() ?? "?") };
    });
    exact = exact.replace(column.sql, () => applyEdits(Buffer.from(column.sql), edits).toString());
  }
  return exact;
}

/** The text as it is where they could not be restored. */
export function withMarks(sql: string): string {
  return sql.replace(PRINTED_AS_MARK, "?");
}

function doubtfulIn({ sql, type, charset = "" }: Column): Doubtful[] {
  if (!sql.includes("?") || !WIDE_CHARSETS.test(charset) || !/^((var)?char|enum|set)$/.test(type)) return [];
  const tokens = tokenize(sqlOf(sql, modeOf()));
  const members = tokens.slice(0, findKeys(tokens, [")"])).filter(({ kind }) => kind === Kind.String);
  const defaultAt = findKeys(tokens, ["DEFAULT"], 0);
  return [
    ...members.map((token, at) => ({ token, value: String(type === "set" ? 1n << BigInt(at) : at + 1) })),
    ...(defaultAt < 0 ? [] : [{ token: tokens[defaultAt + 1] as Token, value: "DEFAULT" }]),
  ].filter(({ token }) => token.kind === Kind.String && token.text.includes("?"));
}
