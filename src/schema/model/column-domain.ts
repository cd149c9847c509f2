/** Reads a column's definition, from a statement or from the catalog, as the values that the column can hold. */

import type { Mode } from "../../sql/mode.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { findKeys, splitList, type Token, unquote } from "../../sql/tokens.ts";

export type Domain =
  /** Integers, DECIMAL and BIT. `max` and `min` are without the fraction. */
  | { family: "exact"; min: bigint; max: bigint; scale: number; isBit?: boolean }
  | { family: "float"; bits: 24 | 53; unsigned: boolean; digits?: number | undefined; scale?: number | undefined }
  | { family: "time"; name: string; fraction: number }
  /** `size` counts characters, or bytes for TEXT and BLOB. */
  | { family: "string"; size: number; inBytes: boolean; isFixed: boolean }
  | { family: "members"; isSet: boolean; members: string[] }
  | { family: "other"; name: string; parameters: string };

export interface ColumnDomain {
  domain: Domain;
  /** The type as a message shows it. */
  shown: string;
  /** `binary` for bytes. Undefined if it is not known, or the type has none. */
  charset: string | undefined;
  /** It may compare text in another way than its table's default. */
  hasOwnCollation: boolean;
  isNullable: boolean;
  isGenerated: boolean;
  /** It puts a value of its own in the place of NULL, in any mode: AUTO_INCREMENT, or a NOT NULL TIMESTAMP. */
  fillsNulls: boolean;
  /** Ahead of the run: a statement that may or may not run changes it. */
  isVague?: boolean;
}

/** What a definition may leave unsaid. */
export interface ColumnDefaults {
  charset: string | undefined;
  /** `explicit_defaults_for_timestamp` is off. */
  hasNotNullTimestamps: boolean;
}

const SYNONYMS = new Map(
  Object.entries({
    TINYINT: "INT1 BOOL BOOLEAN",
    SMALLINT: "INT2",
    MEDIUMINT: "INT3 MIDDLEINT",
    INT: "INT4 INTEGER",
    BIGINT: "INT8 SERIAL",
    DECIMAL: "DEC NUMERIC FIXED",
    FLOAT: "FLOAT4",
    DOUBLE: "FLOAT8 REAL",
    CHAR: "CHARACTER NCHAR",
    VARCHAR: "VARCHARACTER NVARCHAR VARCHAR2",
    MEDIUMTEXT: "LONG",
    LONGTEXT: "JSON",
  }).flatMap(([name, others]) => others.split(" ").map((other) => [other, name] as const)),
);
const INTEGER_BITS: Record<string, number> = { TINYINT: 8, SMALLINT: 16, MEDIUMINT: 24, INT: 32, BIGINT: 64 };
const LOB_BITS: Record<string, number> = { TINY: 8, "": 16, MEDIUM: 24, LONG: 32 };

export function columnDomainOf(definition: Token[], mode: Mode, defaults: ColumnDefaults): ColumnDomain {
  const has = (...keys: string[]) => findKeys(definition, keys, definition[0]?.depth) >= 0;
  const cursor = new Cursor(definition);
  const isNational = cursor.take("NATIONAL") || /^N(VAR)?CHAR$/.test(cursor.key());
  const word = cursor.next()?.key ?? "";
  let name = SYNONYMS.get(word) ?? word;
  if (word === "REAL" && /\b(REAL_AS_FLOAT|ANSI)\b/i.test(mode.sqlMode)) name = "FLOAT";
  if (word === "LONG" && cursor.take("VARBINARY")) name = "MEDIUMBLOB";
  if (name === "CHAR" && (cursor.take("VARYING") || cursor.take("VARCHAR"))) name = "VARCHAR";
  cursor.take("PRECISION");
  const parameters = splitList(cursor.parenthesized() ?? []).map((item) => unquote(item.at(-1) as Token, mode));
  const domain = domainOf(name, parameters, has("UNSIGNED") || has("ZEROFILL") || word === "SERIAL");
  const implied = [
    (/BINARY|BLOB/.test(name) || has("BYTE")) && "binary",
    word === "JSON" && "utf8mb4",
    isNational && "utf8mb3",
    cursor.key() === "ASCII" && "latin1",
    cursor.key() === "UNICODE" && "ucs2",
  ];
  const isText = domain.family === "string" || domain.family === "members";
  const counts = has("AUTO_INCREMENT") || has("SERIAL");
  const isImplicitlyNotNull = counts || (name === "TIMESTAMP" && defaults.hasNotNullTimestamps && !has("NULL"));
  const isNullable = !(has("NOT", "NULL") || (has("KEY") && !has("UNIQUE", "KEY")) || isImplicitlyNotNull);
  const size = parameters.length > 0 && domain.family !== "members" ? `(${parameters.join()})` : "";
  return {
    domain,
    shown: `${word}${size}${has("UNSIGNED") ? " UNSIGNED" : ""}`,
    charset: isText ? implied.find(Boolean) || (charsetIn(cursor.rest()) ?? defaults.charset) : undefined,
    hasOwnCollation: implied.some(Boolean) || has("BINARY") || charsetIn(cursor.rest()) !== undefined,
    isNullable,
    isGenerated: has("AS"),
    fillsNulls: counts || (name === "TIMESTAMP" && !isNullable),
  };
}

/** The character set that a CHARACTER SET or a COLLATE outside parentheses names. */
export function charsetIn(tokens: Token[]): string | undefined {
  for (const keys of [["CHARACTER", "SET"], ["CHAR", "SET"], ["CHARSET"], ["COLLATE"]]) {
    const at = findKeys(tokens, keys, tokens[0]?.depth);
    const cursor = new Cursor(tokens, at + keys.length);
    cursor.take("=");
    const value = at < 0 ? undefined : cursor.next();
    // MariaDB's uca1400 collations go with any Unicode set.
    if (value && !/^uca/i.test(unquote(value))) return charsetNamed(unquote(value));
  }
  return undefined;
}

/** Takes the name of a character set or of a collation. */
export function charsetNamed(name: string): string {
  return name
    .toLowerCase()
    .replace(/_.*/, "")
    .replace(/^utf8$/, "utf8mb3");
}

function domainOf(name: string, parameters: string[], unsigned: boolean): Domain {
  const [length, scale] = parameters.map((each) => (/^\d{1,10}$/.test(each) ? Number(each) : undefined));
  const bits = name === "BIT" ? Math.min(length ?? 1, 64) : INTEGER_BITS[name];
  if (bits) {
    const isBit = name === "BIT";
    const min = unsigned || isBit ? 0n : -(2n ** BigInt(bits - 1));
    return { family: "exact", min, max: min + 2n ** BigInt(bits) - 1n, scale: 0, isBit };
  }
  if (name === "DECIMAL") {
    const max = 10n ** BigInt(Math.max(0, Math.min(length || 10, 65) - (scale ?? 0))) - 1n;
    return { family: "exact", min: unsigned ? 0n : -max, max, scale: scale ?? 0 };
  }
  if (name === "FLOAT" || name === "DOUBLE") {
    const isDouble = name === "DOUBLE" || (scale === undefined && (length ?? 0) > 24);
    return { family: "float", bits: isDouble ? 53 : 24, unsigned, digits: scale === undefined ? scale : length, scale };
  }
  if (/^(DATE|DATETIME|TIMESTAMP|TIME|YEAR)$/.test(name))
    return { family: "time", name, fraction: name === "YEAR" ? 0 : (length ?? 0) };
  if (/^(VAR)?(CHAR|BINARY)$/.test(name))
    return { family: "string", size: length ?? 1, inBytes: false, isFixed: !name.startsWith("VAR") };
  const lob = /^(TINY|MEDIUM|LONG|)(TEXT|BLOB)$/.exec(name);
  // TEXT(n) is the smallest kind that holds n characters.
  if (lob && length) return { family: "string", size: Math.max(length, 63), inBytes: false, isFixed: false };
  if (lob) return { family: "string", size: 2 ** (LOB_BITS[lob[1] ?? ""] ?? 0) - 1, inBytes: true, isFixed: false };
  if (name === "ENUM" || name === "SET")
    return { family: "members", isSet: name === "SET", members: parameters.map((member) => member.trimEnd()) };
  return { family: "other", name, parameters: parameters.join() };
}
