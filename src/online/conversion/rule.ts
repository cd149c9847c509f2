/** The form of a rule that converts a column to another type, and what such a rule is given. */
import { familyOf, type TypeFamily } from "../../schema/model/column-type.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import type { ColumnDefinition } from "../table-definition.ts";

/** It is read from the stored plan and not from a `Table`, so that a resumed copy converts as it began. */
export interface ConvertedColumn extends ColumnDefinition {
  family: TypeFamily;
  /** The numbers in brackets, or 0. For a time, `size` is the digits of its fraction. */
  size: number;
  scale: number;
  isUnsigned: boolean;
  isCompressed: boolean;
  /** Of an ENUM or a SET, as literals. */
  members: string[];
}

export interface TypeChange {
  from: ConvertedColumn;
  to: ConvertedColumn;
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

export function convertedColumnOf(column: ColumnDefinition): ConvertedColumn {
  const family = familyOf(column);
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
