/**
 * Which changes of a column's type a copy may make, and how. INSERT does not convert as ALTER TABLE does, so a pair of
 * types is refused unless it is listed here, and `scripts/online-types` holds each listed pair against the plain statement.
 *
 * The inserted value alone must be stored, or rejected, as the plain statement would do it: rows are still written after
 * the comparison. The check is there to find a row that changed without firing a trigger.
 */

import type { TypeFamily } from "../../schema/model/column-type.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import { quoteName } from "../../sql/quote.ts";
import { CannotCopy, type CopyPlan, type CopySettings } from "../copy/copy-plan.ts";
import type { ColumnDefinition } from "../table-definition.ts";
import { hasHiddenMember, toEnum, toSet } from "./members.ts";
import { nullRecipe } from "./nulls.ts";
import { sameFloat, toBit, toDecimal, toFloat, toInteger, toYear } from "./numbers.ts";
import {
  type ConversionRecipe,
  type ConversionRule,
  type ConvertedColumn,
  convertedColumnOf,
  sameBytes,
  type TypeChange,
} from "./rule.ts";
import { toAddress, toJson, toText } from "./strings.ts";
import { sameTime, toTime } from "./times.ts";

export interface Conversion {
  /** The expression to insert, given the old column's. In a trigger, that starts with `NEW.`. */
  value(sql: string): string;
  /** A condition that holds only if `after` is what the plain statement makes of `before`. It is never NULL. */
  check(before: string, after: string): string;
}

export interface Refusal {
  remedy: string;
}

const NUMBERS: TypeFamily[] = ["integer", "decimal", "float"];
const STRINGS: TypeFamily[] = ["text", "bytes"];
const MEMBERS: TypeFamily[] = ["enum", "set"];

const ALLOWED: { to: TypeFamily; from: TypeFamily[]; rule: ConversionRule }[] = [
  { to: "integer", from: [...NUMBERS, ...MEMBERS, "text", "bit", "year"], rule: toInteger },
  { to: "decimal", from: [...NUMBERS, "text"], rule: toDecimal },
  { to: "float", from: [...NUMBERS, "text"], rule: toFloat },
  { to: "bit", from: ["bit", "integer"], rule: toBit },
  { to: "year", from: ["integer"], rule: toYear },
  { to: "text", from: [...NUMBERS, ...STRINGS, ...MEMBERS, "date", "time", "year", "json", "address"], rule: toText },
  { to: "bytes", from: [...STRINGS, "integer", "json"], rule: toText },
  { to: "enum", from: [...MEMBERS, "text", "integer"], rule: toEnum },
  { to: "set", from: [...MEMBERS, "text"], rule: toSet },
  { to: "date", from: ["date", "text"], rule: toTime },
  { to: "time", from: ["time"], rule: toTime },
  { to: "json", from: ["text"], rule: toJson },
  { to: "address", from: STRINGS, rule: toAddress },
  {
    to: "geometry",
    from: ["geometry"],
    rule: (change) => (change.to.type === "geometry" ? unchanged(change) : "never"),
  },
];

export function conversionOf(
  from: ColumnDefinition,
  to: ColumnDefinition,
  settings: CopySettings,
  capabilities: Capabilities,
): Conversion | Refusal {
  const modes = settings.sqlMode.split(",");
  const isStrict = modes.some((mode) => mode.startsWith("STRICT_"));
  const change = { from: convertedColumnOf(from), to: convertedColumnOf(to), isStrict, modes, capabilities };
  const recipe = ruleFor(change)(change);
  const ofNull = nullRecipe(change, settings.timestamp);
  if (recipe === "never") return { remedy: "add a column of the new type, fill it in batches, and drop the old one" };
  if (recipe === "inStrictMode" || ofNull === "inStrictMode") return { remedy: "set a strict sql_mode before it" };
  return {
    value: (sql) => {
      const isInTrigger = sql.startsWith("NEW.");
      const value = recipe.value && !(recipe.isForCopyOnly && isInTrigger) ? recipe.value(sql) : sql;
      return ofNull.fill && (isInTrigger || !ofNull.isForTriggerOnly) ? ofNull.fill(value, sql) : value;
    },
    check: (before, after) =>
      `IF(${before} IS NULL, ${ofNull.matches(after)}, ${after} IS NOT NULL AND (${recipe.matches(before, after)})) IS TRUE`,
  };
}

/** What to insert into each of the plan's columns. `prefix` is `NEW.` in a trigger. */
export function valuesOf({ columns, settings }: CopyPlan, capabilities: Capabilities, prefix = ""): string[] {
  return columns.map((each) =>
    "from" in each
      ? safeConversion(each, settings, capabilities).value(prefix + quoteName(each.from.name))
      : each.constant,
  );
}

/** Whether a trigger must insert the values in the file's time zone, and not in the application's. */
export function dependsOnZone({ columns, settings }: CopyPlan): boolean {
  return columns.some((each) => {
    if (!("from" in each) || (each.from.type !== "timestamp" && each.to.type !== "timestamp")) return false;
    const { from, to } = each;
    // In that mode, MySQL inserts even an unchanged TIMESTAMP by way of its local time.
    return (
      from.fullType !== to.fullType ||
      from.isNullable !== to.isNullable ||
      settings.sqlMode.includes("ALLOW_INVALID_DATES")
    );
  });
}

export function refuseUnsafeConversions(
  columns: CopyPlan["columns"],
  settings: CopySettings,
  capabilities: Capabilities,
): void {
  for (const each of columns) if ("from" in each) safeConversion(each, settings, capabilities);
}

/** Throws for a pair that is refused. */
export function safeConversion(
  { from, to }: { from: ColumnDefinition; to: ColumnDefinition },
  settings: CopySettings,
  capabilities: Capabilities,
): Conversion {
  const conversion = conversionOf(from, to, settings, capabilities);
  if (!("remedy" in conversion)) return conversion;
  const described = ({ fullType, charset, isNullable }: ColumnDefinition) =>
    `${fullType}${charset && from.charset !== to.charset ? ` in ${charset}` : ""}${from.isNullable && !isNullable ? " NOT NULL" : ""}`;
  throw new CannotCopy(
    `a copy might not convert ${from.name} from ${described(from)} to ${described(to)} as the server does; ${conversion.remedy}`,
  );
}

function ruleFor({ from, to }: TypeChange): ConversionRule {
  if (isSameType(from, to)) return to.family === "date" ? sameTime : unchanged;
  // The server's ALTER takes the stored bytes of these for ASCII when it looks for a number or a date.
  const isEncoded = from.isCompressed || /^(ucs2|utf16|utf32)/.test(from.charset ?? "");
  if (isEncoded && !STRINGS.includes(to.family)) return () => "never";
  return ALLOWED.find((each) => each.to === to.family && each.from.includes(from.family))?.rule ?? (() => "never");
}

function isSameType(from: ConvertedColumn, to: ConvertedColumn): boolean {
  const isCollationAlike = from.members.length === 0 || from.collation === to.collation;
  return from.fullType === to.fullType && from.charset === to.charset && isCollationAlike;
}

function unchanged({ to, isStrict }: TypeChange): ConversionRecipe {
  // Lax mode allows members that are equal in their collation, and INSERT would choose the first.
  const folded = to.members.map((member) => member.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase());
  if (new Set(folded).size < folded.length && !isStrict && !hasHiddenMember(to))
    return { value: (sql) => `CAST(${sql} AS UNSIGNED)`, matches: (before, after) => `${after} | 0 = ${before} | 0` };
  return {
    matches: (before, after) => {
      if (to.family === "float") return sameFloat(before, after);
      // The error value of an ENUM prints as the member '' does.
      if (to.family === "enum") return `${sameBytes(after, before)} AND (${after} + 0 = 0) = (${before} + 0 = 0)`;
      // A document that is longer than `max_allowed_packet` prints as nothing.
      if (to.family === "json") return `${after} = ${before} AND ${sameBytes(after, before)}`;
      const isExact = ["integer", "decimal", "bit", "bytes", "address"].includes(to.family);
      return isExact ? `${after} = ${before}` : sameBytes(after, before);
    },
  };
}
