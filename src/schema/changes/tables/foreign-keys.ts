/**
 * Decides when each foreign key is dropped and added, and so the order of the tables. With foreign_key_checks on, each
 * needs its parent ready before it comes, and must be gone before either of its ends changes. It goes into its table's
 * own statement where an order allows that, and otherwise into one before or after all others.
 */

import type { ForeignKey } from "../../model/constraints.ts";
import { columnsOf } from "../../model/constraints.ts";
import { folded, named } from "../../model/names.ts";
import type { TableObject } from "../../model/schema-object.ts";
import { hasSameCollation } from "./columns.ts";
import { startsWith } from "./indexes.ts";
import type { TablePair } from "./table-pair.ts";

/** A table that is created has no `old`, and one that is dropped no `next`. Only one that stays has a `pair`. */
export interface TableTransition {
  name: string;
  old: TableObject | undefined;
  next: TableObject | undefined;
  pair: TablePair | undefined;
}

export interface Schedule extends TableTransition {
  /** Dropped before all else. */
  early: ForeignKey[];
  dropped: ForeignKey[];
  added: ForeignKey[];
  /** Added after all else. */
  deferred: ForeignKey[];
}

/** The tables keep their order where no foreign key asks for another. */
export function scheduleTables(tables: TableTransition[]): Schedule[] {
  const byName = new Map<string, Schedule>(
    tables.map((table) => [table.name, { ...table, early: [], dropped: [], added: [], deferred: [] }]),
  );
  const parentOf = ({ parent }: ForeignKey) => (parent.database ? undefined : byName.get(parent.name));
  const order = new Order<Schedule>();
  const leaving = new Map<ForeignKey, Schedule>();
  const arriving = new Map<ForeignKey, Schedule>();
  for (const table of byName.values()) {
    const wanted = new Set(table.next?.foreignKeys);
    for (const key of table.old?.foreignKeys ?? []) {
      const same = [...wanted].find((other) => meaningOf(other) === meaningOf(key));
      if (same && !disturbs(table, key.columns) && !disturbs(parentOf(key), key.parentColumns)) wanted.delete(same);
      else leaving.set(key, table);
    }
    for (const key of wanted) arriving.set(key, table);
  }
  // The name of a key is unique in the database, and one ALTER cannot both free it and take it.
  const neededNames = new Set([...arriving.keys()].map(({ name }) => folded(name)));
  for (const [key, table] of arriving) {
    const parent = parentOf(key);
    const waits = parent && !isReady(parent, key.parentColumns);
    const fits = parent === table ? !waits || !table.old : !waits || order.tryPut(parent, table);
    (fits && !changesStorage(table) ? table.added : table.deferred).push(key);
  }
  for (const [key, table] of leaving) {
    const parent = parentOf(key);
    const holdsUp = parent && !isReady(parent, key.parentColumns);
    const fits =
      !neededNames.has(folded(key.name)) &&
      !named(table.next?.checks ?? [], key.name) &&
      !changesStorage(table) &&
      (parent === table ? !holdsUp || !table.next : !holdsUp || order.tryPut(table, parent));
    (fits ? table.dropped : table.early).push(key);
  }
  return order.sorted([...byName.values()]);
}

function meaningOf({ name, columns, parent, parentColumns, onDelete, onUpdate }: ForeignKey): string {
  return JSON.stringify([name, columns, parent.database, parent.name, parentColumns, onDelete, onUpdate]);
}

/** Whether the server would refuse the table's change while a foreign key is on these columns. */
function disturbs(table: TableTransition | undefined, columns: string[]): boolean {
  if (!table) return false;
  const { pair } = table;
  if (!pair || changesStorage(table)) return true;
  return columns.some((name) => {
    const [old, next] = [named(pair.old.columns, name), pair.successorOf(name)];
    if (!old || !next || !pair.survives(name) || pair.isRenamed(name)) return true;
    return (
      old.fullType !== next.fullType ||
      !hasSameCollation(old, next) ||
      (old.isNullable && !next.isNullable) ||
      old.isAutoIncrement !== next.isAutoIncrement ||
      old.generated?.expression !== next.generated?.expression
    );
  });
}

/** Whether a foreign key can refer to these columns both before and after the table's change. */
function isReady(parent: TableTransition, columns: string[]): boolean {
  const servingIndexes = (table: TableObject | undefined) =>
    table?.indexes.flatMap((index) => (startsWith(columnsOf(index), columns) ? index.sql : [])).join();
  return !disturbs(parent, columns) && servingIndexes(parent.old) === servingIndexes(parent.next);
}

/** Neither a partitioned table nor one of most engines can have a foreign key. */
function changesStorage({ old, next }: TableTransition): boolean {
  if (!old || !next) return false;
  return old.options.get("ENGINE") !== next.options.get("ENGINE") || !old.partitioning !== !next.partitioning;
}

/** A topological order that is built one dependency at a time, and refuses the one that would close a cycle. */
class Order<T> {
  private readonly earlier = new Map<T, T[]>();

  tryPut(first: T, second: T): boolean {
    if (this.sorted([first]).includes(second)) return false;
    this.earlier.set(second, [...(this.earlier.get(second) ?? []), first]);
    return true;
  }

  /** The items, each after all that must come before it. */
  sorted(items: T[]): T[] {
    const done = new Set<T>();
    const visit = (item: T) => {
      if (done.has(item)) return;
      for (const other of this.earlier.get(item) ?? []) visit(other);
      done.add(item);
    };
    for (const item of items) visit(item);
    return [...done];
  }
}
