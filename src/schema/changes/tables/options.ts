/** The clauses that set the options of a table, and reset those that it no longer has. */

import { modeOf } from "../../../sql/mode.ts";
import { quoteName } from "../../../sql/quote.ts";
import { optionNamed } from "../../../sql/syntax/tables/options.ts";
import { parsePrintedTable } from "../../../sql/syntax/tables/printed.ts";
import { tableOptions } from "../../../sql/syntax/tables/questions.ts";
import { sqlOf } from "../../../sql/text.ts";
import type { TableObject } from "../../model/schema-object.ts";
import { optionsInForce } from "../../model/table.ts";

/** The values that make the server forget an option. Any other takes DEFAULT. */
const RESETS = new Map(
  Object.entries({
    "''": "COMMENT COMPRESSION CONNECTION ENGINE_ATTRIBUTE SECONDARY_ENGINE_ATTRIBUTE",
    "0": "AUTOEXTEND_SIZE AVG_ROW_LENGTH CHECKSUM DELAY_KEY_WRITE KEY_BLOCK_SIZE MAX_ROWS MIN_ROWS",
    "'N'": "ENCRYPTION",
    "()": "UNION",
    NO: "INSERT_METHOD",
    NULL: "SECONDARY_ENGINE",
    innodb_file_per_table: "TABLESPACE",
  }).flatMap(([value, names]) => names.split(" ").map((name) => [name, value] as const)),
);
/** ALTER TABLE passes over these. */
const FIXED = /^(DATA|INDEX) DIRECTORY$/;

export function optionClauses(old: TableObject, next: TableObject): { clauses: string[]; inexpressible: string[] } {
  const [before, after] = [optionsInForce(old), optionsInForce(next)];
  const differing = [...new Set([...after.keys(), ...before.keys()])].filter(
    (name) => before.get(name) !== after.get(name),
  );
  const clauses = differing.flatMap((name) => {
    if (FIXED.test(name)) return [];
    // This sets the default for new columns. CONVERT TO would change those that are there, and their types.
    if (name === "DEFAULT CHARSET" || name === "COLLATE") {
      const collation = after.has("COLLATE") ? ` COLLATE=${after.get("COLLATE")}` : "";
      return `DEFAULT CHARSET=${after.get("DEFAULT CHARSET")}${collation}`;
    }
    const value = after.get(name) ?? RESETS.get(name) ?? "DEFAULT";
    // MariaDB prints the options that belong to an engine with quotes, and keeps the case that they were given in.
    const printed = optionNamed(tableOptions(parsePrintedTable(sqlOf(`()${next.tail}`, modeOf()))), name);
    const spelled = printed?.nameSpan.plainText ?? name;
    return name === "STORAGE" ? `STORAGE ${value}` : `${spelled}=${value}`;
  });
  return {
    clauses: [...new Set(clauses)],
    inexpressible: differing
      .filter((name) => FIXED.test(name))
      .map((name) => `table ${quoteName(next.name)}: ALTER TABLE cannot change its ${name}`),
  };
}
