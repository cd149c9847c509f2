/** What it takes to add or to redefine a column. */

import type { Token } from "../../sql/tokens.ts";
import { type ColumnType, generationOf, has, isAutoIncrement, isInteger, isText, typeOf } from "../column-type.ts";
import { bytesPerCharacter, collationOf } from "../encoding.ts";
import type { KnownColumn } from "../table-shape.ts";
import type { Work } from "./work.ts";

/** What a database has if nobody chose: the first up to MariaDB 11.5, the second after that and in MySQL. */
const DEFAULT_CHARSETS = ["latin1", "utf8mb4"];
const DEFAULT_PARAMETERS: Record<string, string[]> = {
  DECIMAL: ["10", "0"],
  CHAR: ["1"],
  BINARY: ["1"],
  BIT: ["1"],
  YEAR: ["4"],
};

export function workToAdd(name: string, definition: Token[]): Work {
  const generation = generationOf(definition);
  if (generation?.isStored) return { way: "copy", what: `adding the stored column ${name}` };
  if (isAutoIncrement(definition)) return { way: "locked-copy", what: `adding the AUTO_INCREMENT column ${name}` };
  if (has(definition, "DEFAULT", "(") || has(definition, "DEFAULT", "UUID"))
    return { way: "copy", what: `adding ${name} with an expression as its default` };
  return { way: generation ? "in-place" : "rebuild", what: `adding ${name}` };
}

interface Surroundings {
  isIndexed: boolean;
  isStrict: boolean;
}

export function workToRedefine(name: string, old: KnownColumn, next: KnownColumn, around: Surroundings): Work[] {
  const work: Work[] = [];
  const [oldType, nextType] = [typeOf(old.definition), typeOf(next.definition)];
  const differences = DEFAULT_CHARSETS.map((charset) =>
    difference(
      { ...oldType, charset: oldType.charset ?? charset },
      { ...nextType, charset: nextType.charset ?? charset },
      around,
    ),
  );
  const at = differences.findIndex(Boolean);
  if (at >= 0) {
    const condition = !differences.every(Boolean) && `the database's character set is ${DEFAULT_CHARSETS[at]}`;
    work.push({ way: "copy", what: `changing ${differences[at]} of ${name}`, ...(condition && { condition }) });
  }
  const isRecoded = oldType.charset !== nextType.charset || collationOf(oldType) !== collationOf(nextType);
  if (isRecoded || (/^VAR/.test(oldType.name) && sizeOf(oldType) !== sizeOf(nextType)))
    work.push({ way: "in-place", what: `changing the type of ${name}` });
  const [oldGeneration, nextGeneration] = [generationOf(old.definition), generationOf(next.definition)];
  if (oldGeneration?.expression !== nextGeneration?.expression || oldGeneration?.isStored !== nextGeneration?.isStored)
    work.push({ way: "copy", what: `changing how ${name} is generated` });
  if (isAutoIncrement(next.definition) && !isAutoIncrement(old.definition))
    work.push({ way: "locked-copy", what: `giving ${name} AUTO_INCREMENT` });
  if (isAutoIncrement(old.definition) && !isAutoIncrement(next.definition))
    work.push({ way: "copy", what: `taking AUTO_INCREMENT from ${name}` });
  if (old.isNotNull && !next.isNotNull) work.push({ way: "rebuild", what: `letting ${name} be NULL` });
  if (next.isNotNull && !old.isNotNull) {
    const what = `making ${name} NOT NULL`;
    if (!around.isStrict) work.push({ way: "copy", what: `${what} without a strict sql_mode` });
    else work.push({ way: nextType.name === "TIMESTAMP" ? "copy" : "rebuild", what });
  }
  return work;
}

/** Names what makes the stored values of the two types differ, if anything does. */
function difference(old: ColumnType, next: ColumnType, { isIndexed }: Surroundings): string | undefined {
  if (old.name !== next.name || old.unsigned !== next.unsigned) return "the type";
  if (isText(old) && old.charset !== next.charset) {
    const onlyGrows = old.charset === "utf8mb3" && next.charset === "utf8mb4";
    if (!onlyGrows || isIndexed || !/CHAR$|^LONGTEXT$/.test(old.name)) return "the character set";
  }
  if (isText(old) && (isIndexed || hasMembers(old)) && collationOf(old) !== collationOf(next)) return "the collation";
  if (isInteger(old)) return undefined;
  if (hasMembers(old)) {
    if (old.parameters.some((member, at) => member !== next.parameters[at]))
      return "the members, other than by adding at the end,";
    return memberBytes(old) === memberBytes(next) ? undefined : "the size in bytes";
  }
  if (old.name === "VARCHAR" || old.name === "VARBINARY") {
    if (Number(next.parameters[0]) < Number(old.parameters[0])) return "the length";
    return lengthBytes(old) === lengthBytes(next) ? undefined : "the length, to more than 255 bytes,";
  }
  return sizeOf(old) === sizeOf(next) ? undefined : "the type";
}

function hasMembers({ name }: ColumnType): boolean {
  return name === "ENUM" || name === "SET";
}

function lengthBytes(type: ColumnType): number {
  return Number(type.parameters[0]) * (isText(type) ? bytesPerCharacter(type.charset ?? "") : 1) > 255 ? 2 : 1;
}

function memberBytes({ name, parameters: { length } }: ColumnType): number {
  if (name === "ENUM") return length > 255 ? 2 : 1;
  return length > 32 ? 8 : Math.ceil(length / 8);
}

function sizeOf({ name, parameters }: ColumnType): string {
  return [0, 1].map((at) => Number(parameters[at] ?? DEFAULT_PARAMETERS[name]?.[at] ?? 0)).join();
}
