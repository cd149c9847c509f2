/** What becomes of NULL. Where the new column takes none, a TIMESTAMP gets the time, and lax mode stores a zero. */
import type { TypeFamily } from "../../schema/model/column-type.ts";
import { sameFloat } from "./numbers.ts";
import type { ConvertedColumn, TypeChange } from "./rule.ts";

export interface NullRecipe {
  /** Wraps the inserted value, given the old column too. */
  fill?: (value: string, before: string) => string;
  /** INSERT … SELECT needs no help. An INSERT of one row rejects NULL in any mode. */
  isForTriggerOnly?: boolean;
  matches: (after: string) => string;
}

const ZEROS: Partial<Record<TypeFamily, string>> = {
  integer: "0",
  decimal: "0",
  float: "0",
  bit: "0",
  year: "0",
  date: "'0000-00-00'",
  time: "'00:00:00'",
  text: "''",
  bytes: "''",
  set: "''",
};

export function nullRecipe(change: TypeChange, startedAt: string): NullRecipe | "inStrictMode" {
  const { from, to, isStrict, capabilities } = change;
  const staysNull = { matches: (after: string) => `${after} IS NULL` };
  if (!from.isNullable || to.isNullable || to.isAutoIncrement) return staysNull;
  if (to.type === "timestamp")
    return {
      ...(capabilities.altersTimesAsLocal && { fill: (value) => `IFNULL(${value}, NOW(${to.size}))` }),
      // A row that the application writes during the cutover gets the time of that write.
      matches: (after) => `UNIX_TIMESTAMP(${after}) >= FLOOR(${startedAt})`,
    };
  if (isStrict) return staysNull;
  if (to.family === "enum" && from.family !== "integer")
    return {
      // Only a text that is no member gives the error value.
      fill: (value, before) =>
        `IF(${before} IS NULL${from.family === "enum" ? ` OR ${before} + 0 = 0` : ""}, 'migrate: no member', ${value})`,
      matches: (after) => `${after} + 0 = 0`,
    };
  const zero = ZEROS[to.family];
  if (!zero) return "inStrictMode";
  const matches = (after: string) => isZero(to, after);
  // IFNULL would turn an invalid date, which the table may hold, into zero too.
  if (to.family === "date" && from.fullType === to.fullType) return { matches };
  return { fill: (value) => `IFNULL(${value}, ${zero})`, isForTriggerOnly: true, matches };
}

function isZero({ family, type, size }: ConvertedColumn, sql: string): string {
  if (type === "binary") return `${sql} = REPEAT(x'00', ${size})`;
  if (family === "text" || family === "bytes") return `LENGTH(${type === "char" ? `RTRIM(${sql})` : sql}) = 0`;
  return family === "float" ? sameFloat(sql, "0") : `${sql} + 0 = 0`;
}
