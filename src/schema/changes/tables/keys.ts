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
export function keyClauses(pair: TablePair, newForeignKeys: ForeignKey[]) {
  const { old, next } = pair;
  const origins = originsOf(pair);
  const arriving = next.indexes.filter((key) => origins.get(key)?.name !== key.name);
  // An implicit index gives way to a new one that can serve, even to that of a new foreign key.
  const wouldGiveWay = (key: Index) =>
    [
      ...arriving.map(columnsOf),
      ...newForeignKeys.filter((each) => each.name !== key.name || !isMadeFor(key, each)).map(({ columns }) => columns),
    ].some((rival) => startsWith(rival, columnsOf(key)));
  const notes: string[] = [];
  const changes = next.indexes.flatMap((key) => {
    const origin = origins.get(key);
    if (!origin) return [];
    const rename = `RENAME KEY ${quoteName(origin.name)} TO ${quoteName(key.name)}`;
    if (origin.name !== key.name) return rename;
    const visibility = pair.capabilities.indexVisibility[key.isHidden ? "hidden" : "shown"];
    if (origin.isHidden !== key.isHidden) return `ALTER INDEX ${quoteName(key.name)} ${visibility}`;
    if (!mayBeImplicit(origin, old.foreignKeys) || !wouldGiveWay(key)) return [];
    notes.push(`The key ${key.name} is renamed to itself, or the server might replace it as one of its own making.`);
    return rename;
  });
  const staying = new Set(origins.values());
  const dropped = old.indexes.filter((key) => !staying.has(key));
  const added = next.indexes.filter((key) => !origins.has(key));
  // InnoDB builds one full-text index at a time. MySQL overlooks a new parser if one ALTER drops and adds the index.
  const fullText = added.filter(({ kind }) => kind === "FULLTEXT");
  const parserOf = (key: Index | undefined) => /WITH PARSER \S+/.exec(key?.options ?? "")?.[0];
  const first = fullText.find((key) => parserOf(named(dropped, key.name) ?? key) === parserOf(key));
  const blockSizeOf = (key: Index) => /KEY_BLOCK_SIZE=\d+/.exec(key.sql)?.[0];
  const isOverlooked = (key: Index) =>
    pair.capabilities.overlooksKeyBlockSize && blockSizeOf(named(dropped, key.name) ?? key) !== blockSizeOf(key);
  const later = added.filter((key) =>
    fullText.includes(key) ? key !== first : key.kind === "KEY" && isOverlooked(key),
  );
  const addition = ({ sql }: Index) => `ADD ${sql}`;
  const drop = ({ kind, name }: Index) => (kind === "PRIMARY" ? "DROP PRIMARY KEY" : `DROP KEY ${quoteName(name)}`);
  return {
    beforehand: dropped.filter((key) => changesSrid(pair, key)).map(drop),
    drops: dropped.filter((key) => !changesSrid(pair, key)).map(drop),
    changes: [...changes, ...added.filter((key) => !later.includes(key)).map(addition)],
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
  for (const key of old.indexes) {
    const sql = pair.carriedOver(key.sql, isFunctional(key));
    if (sql === undefined || changesSrid(pair, key)) continue;
    const wanted =
      named(next.indexes, key.name) ??
      next.indexes.find(
        (each) =>
          !origins.has(each) && !named(old.indexes, each.name) && isSameText(each.sql, withName(key, each.name, sql)),
      );
    if (!wanted) continue;
    const [before, after] = [withName(key, wanted.name, sql), wanted.sql];
    const isSameName = wanted.name === key.name;
    if (isSameName ? isSameText(before.replace(HIDDEN, ""), after.replace(HIDDEN, "")) : isSameText(before, after))
      origins.set(wanted, key);
  }
  return origins;
}

/**
 * Nothing that the server prints tells an implicit index. One that has outlived its foreign key still has that key's
 * name, or that of its first column.
 */
function mayBeImplicit(key: Index, foreignKeys: ForeignKey[]): boolean {
  const isPlain = key.parts.every((part) => part.column && !part.prefixLength && !part.descending);
  if (key.kind !== "KEY" || key.options !== "" || !isPlain) return false;
  const isNamedByServer = [key.name, key.name.replace(/_\d+$/, "")].includes(key.parts[0]?.column ?? "");
  return foreignKeys.some((each) => isMadeFor(key, each)) || isNamedByServer || /fk|foreign/i.test(key.name);
}

/** MySQL gives a column another reference system only while it has no spatial index. */
function changesSrid({ old, next }: TablePair, key: Index): boolean {
  const [before, after] = [old, next].map(({ columns }) => named(columns, key.parts[0]?.column ?? "")?.others.join());
  return key.kind === "SPATIAL" && before !== undefined && after !== undefined && before !== after;
}

function isMadeFor(key: Index, { columns }: ForeignKey): boolean {
  return columns.length === key.parts.length && startsWith(columns, columnsOf(key));
}

export function isFunctional({ parts }: Index): boolean {
  return parts.some(({ column }) => !column);
}

export function startsWith(columns: string[], start: string[]): boolean {
  return start.every((name, at) => folded(name) === folded(columns[at] ?? ""));
}
