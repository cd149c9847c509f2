/** Conversions to a number. Outside strict mode, one that is out of range becomes the nearest that fits. */
import type { ConversionRule, ConvertedColumn, TypeChange } from "./rule.ts";

const INTEGER_BITS: Record<string, bigint> = { tinyint: 8n, smallint: 16n, mediumint: 24n, int: 32n, bigint: 64n };
const LARGEST_FLOAT = "3.4028234663852886e38";
const LARGEST_DOUBLE = "1.7976931348623157e308";

export const toInteger: ConversionRule = (change) => {
  const { to } = change;
  const bits = INTEGER_BITS[to.type] as bigint;
  const [least, most] = to.isUnsigned ? [0n, 2n ** bits - 1n] : [-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n];
  const value = (sql: string) => integerIn(change, sql);
  return {
    value,
    matches: (before, after) => `${after} = ${within(`CAST(${value(before)} AS DECIMAL(65))`, least, most)}`,
  };
};

export const toDecimal: ConversionRule = ({ from, to, isStrict, capabilities }) => {
  if (from.type.endsWith("text") && isStrict && capabilities.altersTextToDecimalLaxly) return "never";
  const cast = (sql: string) => `CAST(${sql} AS DECIMAL(${to.size}, ${to.scale}))`;
  return { matches: (before, after) => `${after} = ${to.isUnsigned ? `GREATEST(${cast(before)}, 0)` : cast(before)}` };
};

export const toFloat: ConversionRule = ({ from, to }) => {
  const isSingle = to.type === "float";
  const limit = isSingle ? LARGEST_FLOAT : LARGEST_DOUBLE;
  const most = to.size ? `LEAST(1e${to.size - to.scale} - 1 / 1e${to.scale}, ${limit})` : limit;
  return {
    // Between two FLOATs, INSERT may copy the bytes, and neither round them nor check their range.
    value: (sql) => (from.family === "float" ? `${sql} * 1e0` : sql),
    matches: (before, after) => {
      const wanted = within(toScale(`(${before} + 0e0)`, to), to.isUnsigned ? 0 : `-${most}`, most);
      // Not every server can cast to FLOAT. The nearest one is at most half a step away.
      const halfStep = `POW(2, FLOOR(LOG2(GREATEST(ABS(${wanted}), POW(2, -126)))) - 24)`;
      const isNear = isSingle ? `ABS(${after} + 0e0 - ${wanted}) <= ${halfStep}` : `${after} + 0e0 = ${wanted}`;
      if (from.family !== "float" || to.size) return isNear;
      const isNegative = `ATAN2(${before}, -1) < 0${to.isUnsigned ? ` AND ${before} + 0e0 = 0` : ""}`;
      return `${isNear} AND (ATAN2(${after}, -1) < 0) = (${isNegative})`;
    },
  };
};

export const toBit: ConversionRule = ({ to }) => ({
  matches: (before, after) =>
    `CAST(${after} AS UNSIGNED) = LEAST(CAST(CAST(${before} AS UNSIGNED) AS DECIMAL(20)), ${2n ** BigInt(to.size) - 1n})`,
});

export const toYear: ConversionRule = () => ({
  matches: (before, after) =>
    `${after} + 0 = CASE WHEN ${before} BETWEEN 1 AND 69 THEN ${before} + 2000 WHEN ${before} BETWEEN 70 AND 99 THEN ${before} + 1900
      WHEN ${before} BETWEEN 1901 AND 2155 THEN ${before} ELSE 0 END`,
});

/** Adding 0e0 ends the tolerance with which FLOAT(m, d) is compared. Only an angle tells -0 from 0. */
export function sameFloat(a: string, b: string): string {
  return `${a} + 0e0 = ${b} + 0e0 AND ATAN2(${a}, -1) = ATAN2(${b}, -1)`;
}

/** The old value as ALTER TABLE reads it for an integer. */
function integerIn({ from, to, capabilities }: TypeChange, sql: string): string {
  const [signed, unsigned] = [`CAST(${sql} AS SIGNED)`, `CAST(${sql} AS UNSIGNED)`];
  // Only the cast of a DECIMAL both stops at the limit and warns, as MariaDB's ALTER does for a DOUBLE or a text.
  const limited = (isBeyond: string) => `IF(${isBeyond}, CAST(CAST(${sql} AS DECIMAL(65)) AS SIGNED), ${signed})`;
  switch (from.family) {
    case "enum":
    case "set":
    case "bit":
      return unsigned;
    case "float":
      return capabilities.altersByTargetType && from.type === "double" ? limited(`ABS(${sql}) > POW(2, 63)`) : signed;
    case "decimal":
      return capabilities.altersByTargetType ? sql : from.isUnsigned ? unsigned : signed;
    case "text":
      return capabilities.altersByTargetType ? limited(`${signed} < 0 AND ${sql} NOT REGEXP '^[[:space:]]*-'`) : sql;
    default:
      // MySQL 5.7 would copy the bytes of a bare column, and turn a large number into a negative one.
      return from.isUnsigned && !to.isUnsigned && from.type === to.type ? unsigned : sql;
  }
}

/** The server's own steps for FLOAT(m, d), since any others would differ in the last bit. */
function toScale(sql: string, { size, scale }: ConvertedColumn): string {
  return size ? `(FLOOR(${sql}) + ROUND((${sql} - FLOOR(${sql})) * 1e${scale}) / 1e${scale})` : sql;
}

function within(sql: string, least: bigint | number | string, most: bigint | string): string {
  return `LEAST(GREATEST(${sql}, ${least}), ${most})`;
}
