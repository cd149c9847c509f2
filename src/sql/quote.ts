/** Quotes names and values for the SQL that we write ourselves. */
import type { ObjectName } from "./text.ts";

type Value = string | number | null | undefined;

export function quoteName(name: string): string {
  return `\`${name.replaceAll("`", "``")}\``;
}

export function quoteObject({ database, name }: ObjectName): string {
  return database === undefined ? quoteName(name) : `${quoteName(database)}.${quoteName(name)}`;
}

/** A literal that means the same in every `sql_mode` and connection character set. */
export function literal(value: Value): string {
  if (value === null || value === undefined) return "NULL";
  if (typeof value === "number") return String(value);
  // Printable ASCII without a quote or a backslash needs no escaping.
  if (/^[ -&(-[\]-~]+$/.test(value)) return `'${value}'`;
  return `_utf8mb4 X'${Buffer.from(value).toString("hex")}'`;
}

/** Starts a query of ours on a file's connection, free of that one's limits. Each server reads only its own comment. */
export const PATIENT_SELECT =
  "/*M! SET STATEMENT sql_big_selects = 1, max_statement_time = 0 FOR */ SELECT /*+ MAX_EXECUTION_TIME(600000) SET_VAR(sql_big_selects = 1) */";
