/** The renames that go ahead of all other changes, and the tables as the server has them afterwards. */

import { quoteName, quoteObject } from "../../../sql/quote.ts";
import { columnsIn, withColumnsRenamed } from "../../../sql/syntax/tables/printed.ts";
import type { ForeignKey } from "../../model/constraints.ts";
import { folded } from "../../model/names.ts";
import type { TableObject } from "../../model/schema-object.ts";
import type { Change, Circumstances } from "../change.ts";
import { alter } from "./alteration.ts";
import { renaming } from "./columns.ts";
import { isFunctional } from "./indexes.ts";
import { nameList, rewritten, withName } from "./text.ts";

type NewNames = Map<string, string>;

export interface Renamed {
  changes: Change[];
  tables: TableObject[];
  /** The renames of columns that are left to each table's ALTER, by its new name. */
  columns: Map<string, NewNames>;
}

export function renameFirst(from: TableObject[], to: TableObject[], { renames, capabilities }: Circumstances): Renamed {
  const taken = new Set([...from, ...to].map(({ name }) => folded(name)));
  const spareName = (name: string) => {
    let spare = `${name.slice(0, 48)}_old`;
    for (let count = 2; taken.has(folded(spare)); count++) spare = `${name.slice(0, 48)}_old${count}`;
    taken.add(folded(spare));
    return spare;
  };
  const moves = new Map(renames.tables);
  // A table that is to be dropped may hold the name that another one takes, as in a down part.
  const held = new Set(from.map(({ name }) => name));
  for (const next of renames.tables.values()) if (held.has(next) && !moves.has(next)) moves.set(next, spareName(next));
  const changes = moves.size > 0 ? [renameTables(moves, spareName)] : [];
  let tables = from.map((table) => withTablesRenamed(table, moves, capabilities.sharesCheckNames));
  const columns = new Map([...renames.columns].map(([table, names]) => [moves.get(table) ?? table, names]));
  // The server renames a column of a foreign key only in place, which any other clause may rule out.
  for (const [name, names] of columns) {
    const table = tables.find((each) => each.name === name);
    if (!table || !isUnderForeignKey(name, names, tables)) continue;
    if (!capabilities.renamesInExpressions && isInExpression(table, names)) continue;
    const clauses = table.columns.flatMap((old) => {
      const next = names.get(old.name);
      return next === undefined ? [] : renaming(old, { ...old, name: next, sql: withName(old, next) }, capabilities);
    });
    changes.push(alter(table, clauses));
    tables = tables.map((each) => withColumnsOf(name, names, each));
    columns.delete(name);
  }
  return { changes, tables, columns };
}

/** One statement, so that the application never misses a table. It works from left to right. */
function renameTables(moves: NewNames, spareName: (name: string) => string): Change {
  const pending = new Map(moves);
  const steps: [string, string][] = [];
  while (pending.size > 0) {
    const free = [...pending].find(([, next]) => !pending.has(next));
    const [old, next] = free ?? ([...pending][0] as [string, string]);
    const step = free ? next : spareName(old);
    steps.push([old, step]);
    pending.delete(old);
    if (!free) pending.set(step, next);
  }
  const list = steps.map(([old, next]) => `${quoteName(old)} TO ${quoteName(next)}`);
  return {
    object: { type: "TABLE", name: steps[0]?.[0] ?? "" },
    sql: `RENAME TABLE${list.length > 1 ? "\n  " : " "}${list.join(",\n  ")}`,
  };
}

/** The names that the server made from the table's own follow it. */
function withTablesRenamed(table: TableObject, moves: NewNames, checksFollow: boolean): TableObject {
  if (!moves.has(table.name) && !table.foreignKeys.some(({ parent }) => moves.has(parent.name))) return table;
  const name = moves.get(table.name) ?? table.name;
  const follow = (own: string, mark: string) =>
    own.startsWith(table.name + mark) ? name + own.slice(table.name.length) : own;
  const texts: NewNames = new Map();
  for (const key of table.foreignKeys) {
    const parent = { ...key.parent, name: (!key.parent.database && moves.get(key.parent.name)) || key.parent.name };
    texts.set(key.sql, foreignKeySql({ ...key, name: follow(key.name, "_ibfk_"), parent }));
  }
  if (checksFollow)
    for (const check of table.checks) texts.set(check.sql, withName(check, follow(check.name, "_chk_")));
  return rewritten(table, name, (sql) => texts.get(sql) ?? sql);
}

function isUnderForeignKey(name: string, names: NewNames, tables: TableObject[]): boolean {
  const used = tables.flatMap((table) =>
    table.foreignKeys.flatMap((key) => [
      ...(table.name === name ? key.columns : []),
      ...(key.parent.name === name ? key.parentColumns : []),
    ]),
  );
  return used.some((column) => names.has(column));
}

function isInExpression(table: TableObject, names: NewNames): boolean {
  const functional = table.indexes.filter(isFunctional);
  const parts = [...table.columns, ...table.checks, ...functional];
  return parts.some(({ sql }) => columnsIn(sql).some((column) => names.has(column)));
}

/** `table` once the columns of `owner` are renamed. */
function withColumnsOf(owner: string, names: NewNames, table: TableObject): TableObject {
  const isOwner = table.name === owner;
  const refers = ({ parent }: ForeignKey) => parent.name === owner && !parent.database;
  if (!isOwner && !table.foreignKeys.some(refers)) return table;
  const newNameOf = (name: string) => names.get(name) ?? name;
  return rewritten(table, table.name, (sql) => {
    const key = table.foreignKeys.find((each) => each.sql === sql);
    if (key) {
      const columns = isOwner ? key.columns.map(newNameOf) : key.columns;
      const parentColumns = refers(key) ? key.parentColumns.map(newNameOf) : key.parentColumns;
      return foreignKeySql({ ...key, columns, parentColumns });
    }
    if (!isOwner) return sql;
    const column = table.columns.find((each) => each.sql === sql);
    return withColumnsRenamed(column ? withName(column, newNameOf(column.name)) : sql, newNameOf);
  });
}

function foreignKeySql({ name, columns, parent, parentColumns, onDelete, onUpdate }: ForeignKey): string {
  const actions = `${onDelete && ` ON DELETE ${onDelete}`}${onUpdate && ` ON UPDATE ${onUpdate}`}`;
  const target = `${quoteObject(parent)} (${nameList(parentColumns)})`;
  return `CONSTRAINT ${quoteName(name)} FOREIGN KEY (${nameList(columns)}) REFERENCES ${target}${actions}`;
}
