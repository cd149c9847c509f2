/** Reads a column's definition: its type and attributes, and whether a new type holds every value of the old one. */

import { Kind } from "../sql/splitting/scanner.ts";
import { Cursor } from "../sql/syntax/cursor.ts";
import { findKeys, splitList, type Token, unquote } from "../sql/tokens.ts";
import { type Encoding, encodingOf, holdsCharacters } from "./encoding.ts";

export interface ColumnType extends Encoding {
  /** One name for each type: `INT` for `INTEGER` too. */
  name: string;
  parameters: string[];
  unsigned: boolean;
}

const SYNONYMS: Record<string, string> = {
  INTEGER: "INT",
  INT1: "TINYINT",
  INT2: "SMALLINT",
  INT3: "MEDIUMINT",
  INT4: "INT",
  INT8: "BIGINT",
  SERIAL: "BIGINT",
  BOOL: "TINYINT",
  BOOLEAN: "TINYINT",
  NUMERIC: "DECIMAL",
  DEC: "DECIMAL",
  FIXED: "DECIMAL",
  REAL: "DOUBLE",
  FLOAT4: "FLOAT",
  FLOAT8: "DOUBLE",
  CHARACTER: "CHAR",
  NCHAR: "CHAR",
  NVARCHAR: "VARCHAR",
};
const INTEGER_BITS: Record<string, number> = { TINYINT: 8, SMALLINT: 16, MEDIUMINT: 24, INT: 32, BIGINT: 64 };
const LOB_BITS: Record<string, number> = { TINY: 8, "": 16, MEDIUM: 24, LONG: 32 };

export function isNotNull(definition: Token[]): boolean {
  return has(definition, "NOT", "NULL") || has(definition, "PRIMARY", "KEY") || has(definition, "SERIAL");
}

/** Whether it says NULL or DEFAULT NULL in so many words. */
export function saysNull(definition: Token[]): boolean {
  return definition.some(
    ({ key, depth }, at) =>
      key === "NULL" && depth === definition[0]?.depth && !/^(NOT|SET)$/.test(definition[at - 1]?.key ?? ""),
  );
}

/** Whether it has a default other than NULL. */
export function hasDefault(definition: Token[]): boolean {
  return has(definition, "DEFAULT") && !has(definition, "DEFAULT", "NULL") && !has(definition, "SERIAL");
}

export function isAutoIncrement(definition: Token[]): boolean {
  return has(definition, "AUTO_INCREMENT") || has(definition, "SERIAL");
}

/** Undefined unless the column is generated. */
export function generationOf(definition: Token[]): { isStored: boolean; expression: string } | undefined {
  const at = findKeys(definition, ["AS", "("], definition[0]?.depth);
  if (at < 0) return undefined;
  const tokens = new Cursor(definition, at + 1).parenthesized() ?? [];
  return {
    isStored: has(definition, "STORED") || has(definition, "PERSISTENT"),
    expression: tokens
      .map((token) => (token.kind === Kind.String ? token.text : unquote(token).toLowerCase()))
      .join(" "),
  };
}

/** Whether a character set applies to the type. */
export function isText({ name }: ColumnType): boolean {
  return /^((VAR)?CHAR|\w*TEXT|ENUM|SET)$/.test(name);
}

export function isInteger({ name }: ColumnType): boolean {
  return name in INTEGER_BITS;
}

/** Whether an INSERT may leave the column out. A NOT NULL ENUM takes its first value. */
export function fillsItself(definition: Token[]): boolean {
  return ["DEFAULT", "AUTO_INCREMENT", "SERIAL", "AS", "ENUM"].some((key) => has(definition, key));
}

/** Whether the new type holds every value of the old one. If that is unknown, only the widest types surely do. */
export function holdsAll(definition: Token[], before: Token[] | undefined): boolean {
  const next = typeOf(definition);
  if (!before) return next.name === "LONGTEXT" || next.name === "LONGBLOB";
  const old = typeOf(before);
  if (isText(next) && isText(old) && !holdsCharacters(next.charset, old.charset)) return false;
  const [oldBits, nextBits] = [INTEGER_BITS[old.name], INTEGER_BITS[next.name]];
  if (oldBits && nextBits)
    return old.unsigned === next.unsigned ? nextBits >= oldBits : old.unsigned && nextBits > oldBits;
  const [oldRoom, nextRoom] = [capacity(old), capacity(next)];
  if (oldRoom && nextRoom)
    return (
      oldRoom.isText === nextRoom.isText &&
      (oldRoom.isLob === nextRoom.isLob
        ? nextRoom.size >= oldRoom.size
        : nextRoom.size >= oldRoom.size * (nextRoom.isLob && nextRoom.isText ? 4 : 1))
    );
  if (next.unsigned && !old.unsigned) return false;
  if (old.name !== next.name) return ["FLOAT DOUBLE", "DATE DATETIME"].includes(`${old.name} ${next.name}`);
  if (old.name === "ENUM" || old.name === "SET")
    return old.parameters.every((value) => next.parameters.includes(value));
  const sizes = ({ name, parameters: [length, scale] }: ColumnType) => [
    Number(length ?? (name === "DECIMAL" ? 10 : 0)) - Number(scale ?? 0),
    Number(scale ?? 0),
  ];
  return sizes(next).every((size, at) => size >= (sizes(old)[at] ?? 0));
}

function capacity({ name, parameters }: ColumnType): { isText: boolean; isLob: boolean; size: number } | undefined {
  const lob = /^(TINY|MEDIUM|LONG|)(TEXT|BLOB)$/.exec(name);
  if (lob) return { isText: lob[2] === "TEXT", isLob: true, size: 2 ** (LOB_BITS[lob[1] ?? ""] ?? 0) - 1 };
  return /^(VAR)?(CHAR|BINARY)$/.test(name)
    ? { isText: name.endsWith("CHAR"), isLob: false, size: Number(parameters[0] ?? 1) }
    : undefined;
}

export function typeOf(definition: Token[]): ColumnType {
  const cursor = new Cursor(definition);
  const isNational = cursor.take("NATIONAL") || /^N(VAR)?CHAR$/.test(cursor.key());
  const written = cursor.next()?.key ?? "";
  const name = cursor.take("VARYING") ? "VARCHAR" : (SYNONYMS[written] ?? written);
  cursor.skip("PRECISION");
  const parameters = splitList(cursor.parenthesized() ?? []).map((item) =>
    item.map((token) => unquote(token)).join(""),
  );
  const unsigned = ["UNSIGNED", "ZEROFILL", "SERIAL"].some((key) => has(definition, key));
  const encoding: Encoding = isNational ? { charset: "utf8mb3", collation: undefined } : encodingOf(definition);
  // BINARY after the type is short for the binary collation.
  return { name, parameters, unsigned, ...encoding, ...(cursor.key() === "BINARY" && { collation: "bin" }) };
}

/** Whether the words stand in the definition itself, and not in an expression of it. */
export function has(definition: Token[], ...keys: string[]): boolean {
  return findKeys(definition, keys, definition[0]?.depth) >= 0;
}
