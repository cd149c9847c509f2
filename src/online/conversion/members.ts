/** Conversions to ENUM and SET. A text that is no member, and is a number, counts as a position or as bits. */
import type { ConversionRule, ConvertedColumn, TypeChange } from "./rule.ts";

export const toEnum: ConversionRule = (change) => {
  const { from, to, isStrict, capabilities } = change;
  if (to.charset === "binary") return "never";
  if (hasHiddenMember(to) && !isStrict) return "inStrictMode";
  const position = (number: string) => `IF(${number} BETWEEN 1 AND ${to.members.length}, ${number}, 0)`;
  if (from.family === "integer" && capabilities.altersByTargetType)
    return { matches: (before, after) => `${after} + 0 = ${position(before)}` };
  return {
    value: (sql) => (from.family === "integer" ? `CONCAT(${sql})` : sql),
    matches: (before, after) => {
      const text = textOf(change, before);
      const byName = `${after} + 0 > 0 AND ${after} = ${text}`;
      const isPosition = `CHAR_LENGTH(${text}) < 6 AND ${isNumber(text)}`;
      const number = `IF(${isPosition}, ${position(`${text} + 0`)}, ${isStrict ? "NULL" : 0})`;
      const either = `${byName} OR FIELD(${text}, ${to.members}) = 0 AND ${after} + 0 = ${number}`;
      return from.family === "enum" ? `IF(${before} + 0 = 0, ${after} + 0 = 0, ${either})` : either;
    },
  };
};

export const toSet: ConversionRule = (change) => {
  const { from, to, isStrict } = change;
  if (to.charset === "binary" || hasHiddenMember(to)) return "never";
  // Each server treats a number that has too many bits differently.
  const mayBeNumber = from.family === "text" || from.members.some((member) => /^'[\s+-]*\d+'$/.test(member));
  if (mayBeNumber && !isStrict) return "inStrictMode";
  return {
    matches: (before, after) => {
      const text = textOf(change, before);
      const named = to.members.map((member, at) => `(FIND_IN_SET(${member}, ${text}) > 0) << ${at}`).join(" | ");
      const numbered = `IF(${isNumber(text)}, CAST(${text} AS UNSIGNED), 0)`;
      return `CAST(${after} AS UNSIGNED) = IF(${named}, ${named}, ${numbered})`;
    },
  };
};

/** The catalog shows ? for a character of four bytes, so such a member cannot be named. */
export function hasHiddenMember({ members, charset }: ConvertedColumn): boolean {
  return /^(utf8mb4|utf16|utf32|gb18030)/.test(charset ?? "") && members.some((member) => member.includes("?"));
}

function textOf({ to }: TypeChange, sql: string): string {
  return `RTRIM(CONVERT(CONCAT(${sql}) USING ${to.charset})) COLLATE ${to.collation}`;
}

function isNumber(text: string): string {
  return `CONVERT(${text} USING latin1) REGEXP '^[[:space:]]*[-+]?[0-9]+$'`;
}
