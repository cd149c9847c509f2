/** What generated columns add to the cost of an ALTER. The servers do many changes in place only on tables without them. */

import { isVirtual } from "../../schema/model/column.ts";
import { columnsOf } from "../../schema/model/constraints.ts";
import { folded, named } from "../../schema/model/names.ts";
import { isIndexed, type Table } from "../../schema/model/table.ts";
import type { TableClause } from "../../sql/syntax/tables/nodes.ts";
import type { AppliedAlter } from "../known-tables.ts";
import type { AlterWork } from "./work.ts";

export function isVirtualIn({ columns }: Table, name: string): boolean {
  const column = named(columns, name);
  return !!column && isVirtual(column);
}

export function hasIndexedVirtual(table: Table): boolean {
  return table.columns.some((column) => isVirtual(column) && isIndexed(table, column.name));
}

export function generatedWork({ before, after, clauses }: AppliedAlter): AlterWork[] {
  const addsOrDropsVirtual = (clause: TableClause) =>
    (clause.type === "add-column" && isVirtualIn(after, clause.column.name)) ||
    (clause.type === "drop-column" && isVirtualIn(before, clause.name));
  const goesWithThat = (clause: TableClause) =>
    addsOrDropsVirtual(clause) ||
    /^(drop-(index|foreign-key|check|constraint)|rename-table)$/.test(clause.type) ||
    (clause.type === "add-index" && /^(KEY|UNIQUE)$/.test(clause.index.kind)) ||
    (clause.type === "drop-column" && !clauses.some(({ type }) => type === "add-column"));
  const indexesVirtual = (clause: TableClause) =>
    clause.type === "add-index" && columnsOf(clause.index).some((name) => isVirtualIn(after, name));
  const kept = before.columns.filter(({ name, generated }) => generated && named(after.columns, name));
  const work: AlterWork[] = [];
  const add = (algorithm: AlterWork["algorithm"], what: string) => work.push({ algorithm, what });
  if (clauses.some(addsOrDropsVirtual)) {
    if (!clauses.every(goesWithThat)) add("copy", "adding or dropping a virtual column along with other changes");
    if (clauses.some(indexesVirtual)) add("locked", "indexing a virtual column while one is added or dropped");
    if (before.partitioning) add("copy", "adding or dropping a virtual column in a partitioned table");
  }
  // MariaDB does not look at which columns the expression reads.
  if (
    kept.some((column) => !isVirtual(column) || isIndexed(before, column.name)) &&
    after.columns.some(({ name, isNullable }) => !isNullable && named(before.columns, name)?.isNullable)
  )
    add("copy", "making a column NOT NULL beside a stored or indexed generated column");
  for (const clause of clauses) {
    if (clause.type === "add-column" && clause.column.place && kept.some(isVirtual))
      add("copy", `placing ${folded(clause.column.name)} in a table with a virtual column`);
    if (clause.type === "change-column" && clause.column.generated?.isStored)
      add("copy", `redefining the stored column ${folded(clause.from)}`);
  }
  return work;
}
