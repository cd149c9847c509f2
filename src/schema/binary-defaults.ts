/** Repairs the binary defaults and constants that the server does not print as text that loads again. */

import type { Connection } from "../server/connection.ts";
import { classify } from "../sql/classify.ts";
import { modeOf } from "../sql/mode.ts";
import { quoteName } from "../sql/quote.ts";
import { withBinaryStringsInHex } from "../sql/syntax/printed.ts";
import { clausesOfType, createTableOf } from "../sql/syntax/tables/questions.ts";
import { applyEdits, type Edit, sqlOf } from "../sql/text.ts";
import type { Definition } from "./model/schema-object.ts";

/** MariaDB prints the default of a binary column as its bytes, which need not be text. Both print a view's constants so. */
export async function withBinaryInHex(connection: Connection, { type, name }: Definition): Promise<string> {
  const sql = `SHOW CREATE ${type} ${quoteName(name)}`;
  const { result, error } = await connection.typed({ sql, rowsAsArray: true, typeCast: (field) => field.buffer() });
  if (!result) throw error;
  const [[, bytes]] = result.rows as [[Buffer, Buffer]];
  return withBinaryStringsInHex(bytes).toString();
}

/**
 * Restores the binary defaults that the server printed with `?` for some bytes. It reads them from a new row of a
 * temporary table, since DEFAULT() is NULL on an empty table.
 */
export async function withLostDefaults(connection: Connection, { name, sql }: Definition): Promise<string> {
  const printed = sqlOf(sql, modeOf());
  const marks = (text: string) => text.split("?").length - 1;
  const edits: Edit[] = [];
  for (const { column: definition } of clausesOfType(createTableOf(classify(printed)), "add-column")) {
    const { dataType, default: value } = definition;
    if (!/^(VAR)?BINARY$/.test(dataType.name) || !value || !/^'.*\?/s.test(value.plainText)) continue;
    const column = quoteName(definition.name);
    const [, , read] = await connection.results(
      `CREATE TEMPORARY TABLE migrate_default AS SELECT ${column} FROM ${quoteName(name)} LIMIT 0`,
      "INSERT INTO migrate_default VALUES ()",
      `SELECT HEX(${column}) FROM migrate_default`,
      "DROP TEMPORARY TABLE migrate_default",
    );
    const hex = read?.rows[0]?.[0] ?? "";
    if (marks(Buffer.from(hex, "hex").toString("latin1")) < marks(value.plainText))
      edits.push({ start: value.start, end: value.end, text: `0x${hex}` });
  }
  return applyEdits(printed.bytes, edits).toString();
}
