/** What many callers ask of a statement about a table. Each gives nothing for a statement of another kind. */
import { type Classified, changesTable, is } from "../../classify.ts";
import type { ObjectName } from "../../text.ts";
import { nodeOf } from "../node.ts";
import type { AlterTableNode, ClauseOf, CreateTableNode, TableClause, TableOption, TableRename } from "./nodes.ts";

/** An ALTER TABLE, a CREATE INDEX or a DROP INDEX. */
export function alterOf(statement: Classified): AlterTableNode | undefined {
  const node = changesTable(statement) ? nodeOf(statement) : undefined;
  return node?.type === "alter-table" ? node : undefined;
}

export function createTableOf(statement: Classified): CreateTableNode | undefined {
  const node = is(statement, "CREATE", "TABLE") ? nodeOf(statement) : undefined;
  return node?.type === "create-table" ? node : undefined;
}

export function clausesOfType<Type extends TableClause["type"]>(
  node: { clauses: TableClause[] } | undefined,
  ...types: Type[]
): ClauseOf<Type>[] {
  return node?.clauses.filter((clause): clause is ClauseOf<Type> => types.includes(clause.type as Type)) ?? [];
}

export function tableOptions(node: { clauses: TableClause[] } | undefined): TableOption[] {
  return clausesOfType(node, "options").flatMap(({ options }) => options);
}

/** The old and the new name of each column in a MODIFY, a CHANGE or a RENAME COLUMN. They may be the same. */
export function changedColumns(node: { clauses: TableClause[] } | undefined): { from: string; name: string }[] {
  return clausesOfType(node, "change-column", "rename-column").map((clause) => ({
    from: clause.from,
    name: clause.type === "change-column" ? clause.column.name : clause.name,
  }));
}

/** The pairs of a RENAME TABLE, or of an ALTER TABLE … RENAME. */
export function renamedTables(statement: Classified): TableRename[] {
  const node = is(statement, "RENAME", "TABLE") ? nodeOf(statement) : alterOf(statement);
  if (node?.type === "rename-table") return node.renames;
  if (node?.type !== "alter-table") return [];
  return clausesOfType(node, "rename-table").flatMap(({ to }) => (node.table ? { from: node.table, to } : []));
}

/** The other table of an EXCHANGE PARTITION, a CONVERT PARTITION or a CONVERT TABLE. Rows pass between the two. */
export function exchangedTable(statement: Classified): ObjectName | undefined {
  return clausesOfType(alterOf(statement), "partition").find(({ table }) => table)?.table;
}
