/** What it takes to add or to redefine a column. */

import type { Column } from "../../schema/model/column.ts";
import { type ColumnType, familyOf, hasMembers, isText } from "../../schema/model/column-type.ts";
import { bytesPerCharacter, canonicalCharset, collationOf } from "../../schema/model/encoding.ts";
import { folded } from "../../schema/model/names.ts";
import type { ColumnNode } from "../../sql/syntax/tables/nodes.ts";
import { isSameExpression } from "../../sql/syntax/tables/printed.ts";
import type { AlterWork } from "./work.ts";

/** What a database has if nobody chose: the first up to MariaDB 11.5, the second after that and in MySQL. */
const DEFAULT_CHARSETS = ["latin1", "utf8mb4"];
const DEFAULT_PARAMETERS: Record<string, string[]> = {
  decimal: ["10", "0"],
  char: ["1"],
  binary: ["1"],
  bit: ["1"],
  year: ["4"],
};

export function workToAdd(column: ColumnNode): AlterWork {
  const name = folded(column.name);
  if (column.generated?.isStored) return { algorithm: "copy", what: `adding the stored column ${name}` };
  if (column.isAutoIncrement) return { algorithm: "locked-copy", what: `adding the AUTO_INCREMENT column ${name}` };
  if (/^(\(|UUID\b)/i.test(column.default?.plainText ?? ""))
    return { algorithm: "copy", what: `adding ${name} with an expression as its default` };
  return { algorithm: column.generated ? "in-place" : "rebuild", what: `adding ${name}` };
}

export function workToRedefine(old: Column, next: Column, isIndexed: boolean, isStrict: boolean): AlterWork[] {
  const name = folded(old.name);
  const work: AlterWork[] = [];
  const add = (algorithm: AlterWork["algorithm"], what: string) => work.push({ algorithm, what });
  const differences = DEFAULT_CHARSETS.map((charset) =>
    difference(withCharset(old, charset), withCharset(next, charset), isIndexed),
  );
  const at = differences.findIndex(Boolean);
  if (at >= 0) {
    const condition = !differences.every(Boolean) && `the database's character set is ${DEFAULT_CHARSETS[at]}`;
    work.push({ algorithm: "copy", what: `changing ${differences[at]} of ${name}`, ...(condition && { condition }) });
  }
  const isRecoded =
    canonicalCharset(old.charset) !== canonicalCharset(next.charset) || collationOf(old) !== collationOf(next);
  if (isRecoded || (old.type.startsWith("var") && sizeOf(old) !== sizeOf(next)))
    add("in-place", `changing the type of ${name}`);
  const isSameGeneration =
    old.generated?.isStored === next.generated?.isStored &&
    isSameExpression(old.generated?.expression, next.generated?.expression);
  if (!isSameGeneration) add("copy", `changing how ${name} is generated`);
  if (next.isAutoIncrement && !old.isAutoIncrement) add("locked-copy", `giving ${name} AUTO_INCREMENT`);
  if (old.isAutoIncrement && !next.isAutoIncrement) add("copy", `taking AUTO_INCREMENT from ${name}`);
  if (next.isNullable && !old.isNullable) add("rebuild", `letting ${name} be NULL`);
  if (old.isNullable && !next.isNullable) {
    if (!isStrict) add("copy", `making ${name} NOT NULL without a strict sql_mode`);
    else add(next.type === "timestamp" ? "copy" : "rebuild", `making ${name} NOT NULL`);
  }
  return work;
}

function withCharset(type: ColumnType, fallback: string): ColumnType {
  return { ...type, charset: canonicalCharset(type.charset) ?? fallback };
}

/** Names what makes the stored values of the two types differ, if anything does. */
function difference(old: ColumnType, next: ColumnType, isIndexed: boolean): string | undefined {
  if (old.type !== next.type || old.isUnsigned !== next.isUnsigned) return "the type";
  if (isText(old) && old.charset !== next.charset) {
    const onlyGrows = old.charset === "utf8mb3" && next.charset === "utf8mb4";
    if (!onlyGrows || isIndexed || !/char$|^longtext$/.test(old.type)) return "the character set";
  }
  if (isText(old) && (isIndexed || hasMembers(old)) && collationOf(old) !== collationOf(next)) return "the collation";
  if (familyOf(old) === "integer") return undefined;
  if (hasMembers(old)) {
    if (old.parameters.some((member, at) => member !== next.parameters[at]))
      return "the members, other than by adding at the end,";
    return memberBytes(old) === memberBytes(next) ? undefined : "the size in bytes";
  }
  if (old.type === "varchar" || old.type === "varbinary") {
    if (Number(next.parameters[0]) < Number(old.parameters[0])) return "the length";
    return lengthBytes(old) === lengthBytes(next) ? undefined : "the length, to more than 255 bytes,";
  }
  return sizeOf(old) === sizeOf(next) ? undefined : "the type";
}

function lengthBytes(type: ColumnType): number {
  return Number(type.parameters[0]) * (isText(type) ? bytesPerCharacter(type.charset) : 1) > 255 ? 2 : 1;
}

function memberBytes({ type, parameters: { length } }: ColumnType): number {
  if (type === "enum") return length > 255 ? 2 : 1;
  return length > 32 ? 8 : Math.ceil(length / 8);
}

function sizeOf({ type, parameters }: ColumnType): string {
  return [0, 1].map((at) => Number(parameters[at] ?? DEFAULT_PARAMETERS[type]?.[at] ?? 0)).join();
}
