/** The clauses that drop, rename, hide and add the indexes of a table. */

import { quoteName } from "../../../sql/quote.ts";
import { columnsOf, type ForeignKey, type Index } from "../../model/constraints.ts";
import { folded, named } from "../../model/names.ts";
import type { TablePair } from "./table-pair.ts";
import { isSameText, withName } from "./text.ts";

const HIDDEN = / (IGNORED|\/\*!80000 INVISIBLE \*\/)$/;

/**
 * `newForeignKeys` are all that the table gets, in this ALTER or a later one. Each clause of `beforehand` and
 * `afterwards` needs an ALTER of its own.
 */
export function indexClauses(pair: TablePair, newForeignKeys: ForeignKey[]) {
  const { old, next } = pair;
  const origins = originsOf(pair);
  const arriving = next.indexes.filter((index) => origins.get(index)?.name !== index.name);
  // An implicit index gives way to a new one that can serve, even to that of a new foreign key.
  const wouldGiveWay = (index: Index) =>
    [
      ...arriving.map(columnsOf),
      ...newForeignKeys
        .filter((each) => each.name !== index.name || !isMadeFor(index, each))
        .map(({ columns }) => columns),
    ].some((rival) => startsWith(rival, columnsOf(index)));
  const notes: string[] = [];
  const changes = next.indexes.flatMap((index) => {
    const origin = origins.get(index);
    if (!origin) return [];
    const rename = `RENAME KEY ${quoteName(origin.name)} TO ${quoteName(index.name)}`;
    if (origin.name !== index.name) return rename;
    const visibility = pair.capabilities.indexVisibility[index.isHidden ? "hidden" : "shown"];
    if (origin.isHidden !== index.isHidden) return `ALTER INDEX ${quoteName(index.name)} ${visibility}`;
    if (!mayBeImplicit(origin, old.foreignKeys) || !wouldGiveWay(index)) return [];
    notes.push(`The key ${index.name} is renamed to itself, or the server might replace it as one of its own making.`);
    return rename;
  });
  const staying = new Set(origins.values());
  const dropped = old.indexes.filter((index) => !staying.has(index));
  const added = next.indexes.filter((index) => !origins.has(index));
  // InnoDB builds one full-text index at a time. MySQL overlooks a new parser if one ALTER drops and adds the index.
  const fullText = added.filter(({ kind }) => kind === "FULLTEXT");
  const replacedBy = (index: Index) => named(dropped, index.name) ?? index;
  const first = fullText.find((index) => replacedBy(index).parser === index.parser);
  const isOverlooked = (index: Index) =>
    pair.capabilities.overlooksKeyBlockSize && replacedBy(index).blockSize !== index.blockSize;
  const later = added.filter((index) =>
    fullText.includes(index) ? index !== first : index.kind === "KEY" && isOverlooked(index),
  );
  const addition = ({ sql }: Index) => `ADD ${sql}`;
  const drop = ({ kind, name }: Index) => (kind === "PRIMARY" ? "DROP PRIMARY KEY" : `DROP KEY ${quoteName(name)}`);
  return {
    beforehand: dropped.filter((index) => changesSrid(pair, index)).map(drop),
    drops: dropped.filter((index) => !changesSrid(pair, index)).map(drop),
    changes: [...changes, ...added.filter((index) => !later.includes(index)).map(addition)],
    afterwards: later.map(addition),
    notes,
  };
}

/** The old index that each wanted one can be made from, with no more than a new name or a new visibility. */
function originsOf(pair: TablePair): Map<Index, Index> {
  const { old, next } = pair;
  const origins = new Map<Index, Index>();
  // An index keeps the block size that its table had when it was made.
  if (old.options.get("KEY_BLOCK_SIZE") !== next.options.get("KEY_BLOCK_SIZE")) return origins;
  for (const index of old.indexes) {
    const sql = pair.carriedOver(index.sql, isFunctional(index));
    if (sql === undefined || changesSrid(pair, index)) continue;
    const wanted =
      named(next.indexes, index.name) ??
      next.indexes.find(
        (each) =>
          !origins.has(each) && !named(old.indexes, each.name) && isSameText(each.sql, withName(index, each.name, sql)),
      );
    if (!wanted) continue;
    const [before, after] = [withName(index, wanted.name, sql), wanted.sql];
    const isSameName = wanted.name === index.name;
    if (isSameName ? isSameText(before.replace(HIDDEN, ""), after.replace(HIDDEN, "")) : isSameText(before, after))
      origins.set(wanted, index);
  }
  return origins;
}

/**
 * Nothing that the server prints tells an implicit index. One that has outlived its foreign key still has that key's
 * name, or that of its first column.
 */
function mayBeImplicit(index: Index, foreignKeys: ForeignKey[]): boolean {
  const isPlain = index.parts.every((part) => part.column && !part.prefixLength && !part.descending);
  if (index.kind !== "KEY" || index.options !== "" || !isPlain) return false;
  const isNamedByServer = [index.name, index.name.replace(/_\d+$/, "")].includes(index.parts[0]?.column ?? "");
  return foreignKeys.some((each) => isMadeFor(index, each)) || isNamedByServer || /fk|foreign/i.test(index.name);
}

/** MySQL gives a column another reference system only while it has no spatial index. */
function changesSrid({ old, next }: TablePair, index: Index): boolean {
  const [before, after] = [old, next].map(({ columns }) => named(columns, index.parts[0]?.column ?? "")?.others.join());
  return index.kind === "SPATIAL" && before !== undefined && after !== undefined && before !== after;
}

function isMadeFor(index: Index, { columns }: ForeignKey): boolean {
  return columns.length === index.parts.length && startsWith(columns, columnsOf(index));
}

export function isFunctional({ parts }: Index): boolean {
  return parts.some(({ column }) => !column);
}

export function startsWith(columns: string[], start: string[]): boolean {
  return start.every((name, at) => folded(name) === folded(columns[at] ?? ""));
}
