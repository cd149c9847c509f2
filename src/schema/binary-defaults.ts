/** Repairs the binary defaults and constants that the server does not print as text that loads again. */

import { isUtf8 } from "node:buffer";
import type { Connection } from "../server/connection.ts";
import { modeOf } from "../sql/mode.ts";
import { quoteName } from "../sql/quote.ts";
import { Kind } from "../sql/splitting/scanner.ts";
import { applyEdits } from "../sql/text.ts";
import { tokenize, unquote } from "../sql/tokens.ts";
import type { Definition } from "./model/schema-object.ts";

/** MariaDB prints the default of a binary column as its bytes, which need not be text. Both print a view's constants so. */
export async function withBinaryInHex(connection: Connection, { type, name }: Definition): Promise<string> {
  const sql = `SHOW CREATE ${type} ${quoteName(name)}`;
  const { result, error } = await connection.typed({ sql, rowsAsArray: true, typeCast: (field) => field.buffer() });
  if (!result) throw error;
  const [[, bytes]] = result.rows as [[Buffer, Buffer]];
  const mode = modeOf("");
  const edits = tokenize({ bytes, mode }).flatMap(({ kind, start, end }) => {
    if (kind !== Kind.String || isUtf8(bytes.subarray(start, end))) return [];
    const value = unquote({ kind, text: bytes.toString("latin1", start, end) }, mode);
    const gap = /\w/.test(bytes.toString("latin1", start - 1, start)) ? " " : "";
    return { start, end, text: `${gap}0x${Buffer.from(value, "latin1").toString("hex").toUpperCase()}` };
  });
  return applyEdits(bytes, edits).toString();
}

/**
 * Restores the binary defaults that the server printed with `?` for some bytes. It reads them from a new row of a
 * temporary table, since DEFAULT() is NULL on an empty table.
 */
export async function withLostDefaults(connection: Connection, { name, sql }: Definition): Promise<string> {
  const defaults = /^( {2}(`(?:[^`]|``)+`) (?:var)?binary\(\d+\)[^'\n]* DEFAULT )'((?:[^'\\]|\\.|'')*)'/gm;
  const marks = (text: string) => text.split("?").length - 1;
  let exact = sql;
  for (const [whole, before, column, printed = ""] of sql.matchAll(defaults)) {
    if (marks(printed) === 0) continue;
    const [, , read] = await connection.results(
      `CREATE TEMPORARY TABLE migrate_default AS SELECT ${column} FROM ${quoteName(name)} LIMIT 0`,
      "INSERT INTO migrate_default VALUES ()",
      `SELECT HEX(${column}) FROM migrate_default`,
      "DROP TEMPORARY TABLE migrate_default",
    );
    const hex = read?.rows[0]?.[0] ?? "";
    if (marks(Buffer.from(hex, "hex").toString("latin1")) < marks(printed))
      exact = exact.replace(whole, () => `${before}0x${hex}`);
  }
  return exact;
}
