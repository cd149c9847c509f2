/** Finds the changes after which the code that is still running may fail. */

import { type Column, hasDefault } from "../../schema/model/column.ts";
import { charsetOf, isText } from "../../schema/model/column-type.ts";
import { holdsAllValues } from "../../schema/model/conversion.ts";
import { canonicalCharset, holdsCharacters } from "../../schema/model/encoding.ts";
import { folded, named, sameName } from "../../schema/model/names.ts";
import { encodingOf, type Table } from "../../schema/model/table.ts";
import type { Classified } from "../../sql/classify.ts";
import type { AlterTableNode, ColumnNode } from "../../sql/syntax/tables/nodes.ts";
import { changedColumns, clausesOfType, renamedTables } from "../../sql/syntax/tables/questions.ts";
import type { AppliedAlter } from "../known-tables.ts";
import type { Breakage, ColumnAttribute, TableContents } from "./hazard.ts";

export function breakages(statement: Classified, alter: AppliedAlter | undefined, tables: TableContents): Breakage[] {
  const renames = renamedTables(statement);
  // In a swap, the old name goes on working.
  const found: Breakage[] = renames
    .filter(({ from }) => tables.mayHoldData(from) && !renames.some(({ to }) => to.name === from.name))
    .map(({ from, to }) => ({ type: "rename-table", table: from, to }));
  return alter ? [...found, ...inColumns(alter, tables)] : found;
}

function inColumns(alter: AppliedAlter, tables: TableContents): Breakage[] {
  const { node, table, before, after } = alter;
  const found: Breakage[] = [];
  for (const { from, name } of changedColumns(node))
    if (!sameName(from, name) && !tables.isNewColumn(table, from))
      found.push({ type: "rename-column", table, column: from, to: name });
  for (const column of requiredNewColumns(alter, tables))
    found.push({ type: "not-null-without-default", table, column });
  const charset = canonicalCharset(encodingOf(after).charset);
  if (clausesOfType(node, "convert").length > 0 && !charsetsIn(before).every((old) => holdsCharacters(charset, old)))
    found.push({ type: "narrow-column", table, charset });
  for (const { from, column } of clausesOfType(node, "change-column")) {
    const [old, next] = [named(before.columns, from), named(after.columns, column.name)];
    const narrows = !next || !holdsAllValues(next, old);
    const becomesNotNull = saysNotNull(column) && old?.isNullable !== false;
    if (narrows || becomesNotNull) found.push({ type: "narrow-column", table, column: from, narrows, becomesNotNull });
    const attributes = old && next && !tables.isNewColumn(table, from) ? lostAttributes(old, next, column, node) : [];
    if (attributes.length > 0) found.push({ type: "lost-attribute", table, column: folded(from), attributes });
  }
  return found;
}

/** The columns of this file that an INSERT cannot leave out. A NOT NULL ENUM takes its first value. */
function requiredNewColumns({ node, table, before }: AppliedAlter, tables: TableContents): string[] {
  const added = clausesOfType(node, "add-column")
    .map(({ column }) => column)
    .filter((column) => saysNotNull(column) && !fillsItself(column) && column.dataType.name !== "ENUM");
  const stripped = clausesOfType(node, "column-default").filter(
    ({ name, value }) => !value && tables.isNewColumn(table, name) && named(before.columns, name)?.isNullable === false,
  );
  return [...added, ...stripped].map(({ name }) => name);
}

function saysNotNull({ nullability, constraints }: ColumnNode): boolean {
  return nullability === "NOT NULL" || constraints.some((each) => "index" in each && each.index.kind === "PRIMARY");
}

function fillsItself(column: ColumnNode): boolean {
  return column.default !== undefined || column.isAutoIncrement || column.generated !== undefined;
}

/** MODIFY and CHANGE take away each attribute that they do not repeat. One that the statement speaks of is meant to go. */
function lostAttributes(old: Column, next: Column, written: ColumnNode, alter: AlterTableNode) {
  const saysNull = written.nullability === "NULL" || written.default?.unquoted() === "NULL";
  const speaksOfDefault = named(clausesOfType(alter, "column-default"), written.name) !== undefined;
  const attributes: (ColumnAttribute | false)[] = [
    !old.isNullable && next.isNullable && !saysNull && "NOT NULL",
    hasDefault(old) && !fillsItself(written) && !speaksOfDefault && "DEFAULT",
    old.isAutoIncrement && !next.isAutoIncrement && "AUTO_INCREMENT",
    !!old.onUpdate && !next.onUpdate && "ON UPDATE",
  ];
  return attributes.filter((attribute) => attribute !== false);
}

/** Undefined stands for one that the files do not show. */
function charsetsIn({ columns, isWhole }: Table): (string | undefined)[] {
  return [...columns.filter(isText).map(charsetOf), ...(isWhole ? [] : [undefined])];
}
