/** The values that a column's type can hold, in the terms in which conversion.ts compares two types. */

import { type ColumnType, familyOf } from "./column-type.ts";

export type ValueRange =
  /** Integers, DECIMAL and BIT. `max` and `min` are without the fraction. */
  | { family: "exact"; min: bigint; max: bigint; scale: number; isBit?: boolean }
  | { family: "float"; bits: 24 | 53; unsigned: boolean; digits?: number | undefined; scale?: number | undefined }
  | { family: "time"; name: string; fraction: number }
  /** `size` counts characters, or bytes for TEXT and BLOB. */
  | { family: "string"; size: number; inBytes: boolean; isFixed: boolean }
  | { family: "members"; isSet: boolean; members: string[] }
  | { family: "other"; name: string; parameters: string };

const INTEGER_BITS: Record<string, number> = { tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 };
const LOB_BITS: Record<string, number> = { tiny: 8, "": 16, medium: 24, long: 32 };

export function valueRangeOf({ type, parameters, isUnsigned: unsigned }: ColumnType): ValueRange {
  const [length, scale] = parameters.map((each) => (/^\d{1,10}$/.test(each) ? Number(each) : undefined));
  switch (familyOf({ type })) {
    case "integer":
    case "bit": {
      const isBit = type === "bit";
      const bits = INTEGER_BITS[type] ?? Math.min(length || 1, 64);
      const min = unsigned || isBit ? 0n : -(2n ** BigInt(bits - 1));
      return { family: "exact", min, max: min + 2n ** BigInt(bits) - 1n, scale: 0, isBit };
    }
    case "decimal": {
      const max = 10n ** BigInt(Math.max(0, Math.min(length || 10, 65) - (scale ?? 0))) - 1n;
      return { family: "exact", min: unsigned ? 0n : -max, max, scale: scale ?? 0 };
    }
    case "float": {
      const isDouble = type === "double" || (scale === undefined && (length ?? 0) > 24);
      return {
        family: "float",
        bits: isDouble ? 53 : 24,
        unsigned,
        digits: scale === undefined ? scale : length,
        scale,
      };
    }
    case "year":
    case "date":
    case "time":
      return { family: "time", name: type, fraction: type === "year" ? 0 : (length ?? 0) };
    case "text":
    case "bytes":
      return stringRange(type, length);
    case "json":
      return stringRange("longtext", undefined);
    case "enum":
    case "set":
      return { family: "members", isSet: type === "set", members: parameters.map((member) => member.trimEnd()) };
    default:
      return { family: "other", name: type, parameters: parameters.join() };
  }
}

function stringRange(type: string, length: number | undefined): ValueRange {
  const lob = /^(.*)(text|blob)$/.exec(type);
  if (!lob) return { family: "string", size: length ?? 1, inBytes: false, isFixed: !type.startsWith("var") };
  // TEXT(n) is the smallest kind that holds n characters.
  if (length) return { family: "string", size: Math.max(length, 63), inBytes: false, isFixed: false };
  return { family: "string", size: 2 ** (LOB_BITS[lob[1] ?? ""] ?? 0) - 1, inBytes: true, isFixed: false };
}
