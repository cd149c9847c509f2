/** The type of a column, from a file or from the server. A new type gets its line in FAMILIES. */

import type { Mode } from "../../sql/mode.ts";
import type { ColumnNode } from "../../sql/syntax/tables/nodes.ts";
import { canonicalCharset, DEFAULT_ENCODING, type Encoding, encodingWithin } from "./encoding.ts";

/** Its encoding is the column's own, or else the table's. A type that holds no text has none. */
export interface ColumnType extends Encoding {
  /** The name that the server prints, such as `int` for INTEGER. */
  type: string;
  /** As written, such as `int(10) unsigned`. */
  fullType: string;
  /** The length and scale, or the members of an ENUM or a SET without their quotes. */
  parameters: string[];
  isUnsigned: boolean;
}

const FAMILIES = {
  integer: /^(tiny|small|medium|big)?int$/,
  decimal: /^decimal$/,
  float: /^(float|double)$/,
  bit: /^bit$/,
  year: /^year$/,
  date: /^(date|datetime|timestamp)$/,
  time: /^time$/,
  text: /^((var)?char|(tiny|medium|long)?text)$/,
  bytes: /^((var)?binary|(tiny|medium|long)?blob)$/,
  enum: /^enum$/,
  set: /^set$/,
  json: /^json$/,
  geometry: /^(geom\w+|(multi)?(point|linestring|polygon))$/,
  address: /^(uuid|inet[46])$/,
};
export type TypeFamily = keyof typeof FAMILIES | "other";
const PATTERNS = Object.entries(FAMILIES) as [TypeFamily, RegExp][];

const SYNONYMS = new Map(
  Object.entries({
    tinyint: "INT1,BOOL,BOOLEAN",
    smallint: "INT2",
    mediumint: "INT3,MIDDLEINT",
    int: "INT4,INTEGER",
    bigint: "INT8,SERIAL",
    decimal: "DEC,NUMERIC,FIXED",
    float: "FLOAT4",
    double: "FLOAT8,REAL,DOUBLE PRECISION",
    char: "CHARACTER,NCHAR",
    varchar: "VARCHARACTER,NVARCHAR,VARCHAR2,CHAR VARYING,CHARACTER VARYING,NCHAR VARYING,NCHAR VARCHAR",
    mediumtext: "LONG,LONG VARCHAR,LONG VARCHARACTER,LONG CHAR VARYING,LONG CHARACTER VARYING",
    mediumblob: "LONG VARBINARY",
  }).flatMap(([name, others]) => others.split(",").map((other) => [other, name] as const)),
);
const CHARSET_MODIFIERS: Record<string, string> = { ASCII: "latin1", UNICODE: "ucs2", BYTE: "binary" };

export function columnTypeOf(node: ColumnNode, fullType: string, mode: Mode, table: Encoding): ColumnType {
  const { name, parameters, modifiers } = node.dataType;
  const isFloat = name === "REAL" && /\b(REAL_AS_FLOAT|ANSI)\b/i.test(mode.sqlMode);
  const word = name.replace(/^NATIONAL /, "");
  const type = isFloat ? "float" : (SYNONYMS.get(word) ?? word.toLowerCase());
  const encoding = isText({ type }) ? encodingWithin(ownEncoding(node), table) : DEFAULT_ENCODING;
  return {
    type,
    fullType,
    parameters: parameters.map((parameter) => parameter.unquoted(mode)),
    isUnsigned: name === "SERIAL" || modifiers.includes("UNSIGNED") || modifiers.includes("ZEROFILL"),
    ...encoding,
    // BINARY after the type is short for the binary collation of its character set.
    ...(modifiers.includes("BINARY") && { collation: `${encoding.charset ?? ""}_bin` }),
  };
}

/** What the definition itself names, also by a word such as NATIONAL or ASCII. */
export function ownEncoding({ dataType, charset, collation }: ColumnNode): Encoding {
  const implied = /^N(ATIONAL|CHAR|VARCHAR)\b/.test(dataType.name)
    ? "utf8mb3"
    : dataType.modifiers.map((modifier) => CHARSET_MODIFIERS[modifier]).find(Boolean);
  return { charset: implied ?? charset, collation };
}

export function familyOf({ type }: Pick<ColumnType, "type">): TypeFamily {
  return PATTERNS.find(([, pattern]) => pattern.test(type))?.[0] ?? "other";
}

/** Whether a character set applies to the type. */
export function isText(type: Pick<ColumnType, "type">): boolean {
  return FAMILIES.text.test(type.type) || hasMembers(type);
}

export function hasMembers({ type }: Pick<ColumnType, "type">): boolean {
  return type === "enum" || type === "set";
}

/** The character set of its values: `binary` for bytes, and utf8mb4 for JSON. Undefined if it is not known or has none. */
export function charsetOf({ type, charset }: ColumnType): string | undefined {
  return canonicalCharset(charset) ?? (FAMILIES.bytes.test(type) ? "binary" : type === "json" ? "utf8mb4" : undefined);
}

/** For a message, as `DECIMAL(8,2) UNSIGNED`. Members are left out. */
export function shownType({ type, parameters, isUnsigned }: ColumnType): string {
  const size = parameters.length > 0 && !hasMembers({ type }) ? `(${parameters.join()})` : "";
  return `${type.toUpperCase()}${size}${isUnsigned ? " UNSIGNED" : ""}`;
}
