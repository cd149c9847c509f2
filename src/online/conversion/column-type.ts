/** A column's type as the rules of conversion see it, and the form of such a rule. */
import type { Capabilities } from "../../server/capabilities.ts";
import type { ColumnDefinition } from "../table-definition.ts";

const FAMILIES = {
  integer: /^(tiny|small|medium|big)?int$/,
  decimal: /^decimal$/,
  float: /^(float|double)$/,
  bit: /^bit$/,
  year: /^year$/,
  date: /^(date|datetime|timestamp)$/,
  time: /^time$/,
  text: /^(char|varchar|\w*text)$/,
  bytes: /^(binary|varbinary|\w*blob)$/,
  enum: /^enum$/,
  set: /^set$/,
  json: /^json$/,
  geometry: /^(geom\w+|(multi)?(point|linestring|polygon))$/,
  address: /^(uuid|inet[46])$/,
  other: /^/,
};
export type Family = keyof typeof FAMILIES;

export interface ColumnType extends ColumnDefinition {
  family: Family;
  /** The numbers in brackets, or 0. For a time, `size` is the digits of its fraction. */
  size: number;
  scale: number;
  isUnsigned: boolean;
  isCompressed: boolean;
  /** Of an ENUM or a SET, as literals. */
  members: string[];
}

export interface TypeChange {
  from: ColumnType;
  to: ColumnType;
  isStrict: boolean;
  modes: string[];
  capabilities: Capabilities;
}

/** For values that are not NULL. */
export interface ConversionRecipe {
  /** What to insert, if the bare column would not be stored or rejected as ALTER TABLE does it. */
  value?: (before: string) => string;
  /** The value only repeats a test of the plain statement, to which the application's writes are not held. */
  isForCopyOnly?: boolean;
  /** True only for the value that ALTER TABLE would store. */
  matches: (before: string, after: string) => string;
}

/** `inStrictMode` says that strict mode would lift the refusal. */
export type ConversionRule = (change: TypeChange) => ConversionRecipe | "never" | "inStrictMode";

export function typeOf(column: ColumnDefinition): ColumnType {
  const family = (Object.keys(FAMILIES) as Family[]).find((each) => FAMILIES[each].test(column.type)) as Family;
  const hasMembers = family === "enum" || family === "set";
  const [, size = 0, scale = 0] = /^\w+\((\d+)(?:,(\d+))?\)/.exec(column.fullType) ?? [];
  return {
    ...column,
    family,
    size: Number(size),
    scale: Number(scale),
    isUnsigned: !hasMembers && column.fullType.includes("unsigned"),
    isCompressed: !hasMembers && /compressed/i.test(column.fullType),
    members: (hasMembers && column.fullType.match(/x?'(?:[^']|'')*'/g)) || [],
  };
}

/** Unlike CAST, CONVERT does not give NULL for a value that is longer than `max_allowed_packet`. */
export function bytesOf(sql: string): string {
  return `CONVERT(${sql} USING binary)`;
}

export function sameBytes(a: string, b: string): string {
  return `${bytesOf(a)} = ${bytesOf(b)}`;
}
