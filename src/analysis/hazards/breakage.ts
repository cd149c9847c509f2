/** Finds the changes after which the code that is still running may fail. */

import type { Classified } from "../../sql/classify.ts";
import { tableChanges } from "../../sql/syntax/table-changes.ts";
import type { AlterTableNode, ColumnNode } from "../../sql/syntax/tables/nodes.ts";
import { alterOf, changedColumns, clausesOfType, renamedTables } from "../../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../../sql/text.ts";
import { has, holdsAll, isAutoIncrement, isNotNull, isText, typeOf } from "../column-type.ts";
import { encodingOf, holdsCharacters } from "../encoding.ts";
import type { KnownTables } from "../known-tables.ts";
import { type KnownColumn, reshape, type Shape } from "../table-shape.ts";
import type { Breakage, ColumnAttribute } from "./hazard.ts";

export function breakages(statement: Classified, tables: KnownTables): Breakage[] {
  const renames = renamedTables(statement);
  // In a swap, the old name goes on working.
  const found: Breakage[] = renames
    .filter(({ from }) => tables.mayHoldData(from) && !renames.some(({ to }) => to.name === from.name))
    .map(({ from, to }) => ({ type: "rename-table", table: from, to }));
  const alter = alterOf(statement);
  const table = alter?.table;
  if (!table || !tables.mayHoldData(table)) return found;
  const before = tables.shapeOf(table);
  const after = reshape(before, tableChanges(statement));
  for (const { from, name } of changedColumns(alter))
    if (from.toLowerCase() !== name.toLowerCase() && !tables.isNewColumn(table, from))
      found.push({ type: "rename-column", table, column: from, to: name });
  for (const column of requiredNewColumns(alter, table, tables))
    found.push({ type: "not-null-without-default", table, column });
  const { charset } = encodingOf(after.encoding);
  if (clausesOfType(alter, "convert").length > 0 && !charsetsIn(before).every((old) => holdsCharacters(charset, old)))
    found.push({ type: "narrow-column", table, charset });
  for (const { from, column } of clausesOfType(alter, "change-column")) {
    const [old, next] = [before.columns.get(from.toLowerCase()), after.columns.get(column.name.toLowerCase())];
    if (!next) continue;
    const narrows = !holdsAll(next.definition, old?.definition);
    const becomesNotNull = isNotNull(next.definition) && !old?.isNotNull;
    if (narrows || becomesNotNull) found.push({ type: "narrow-column", table, column: from, narrows, becomesNotNull });
    const attributes = old && !tables.isNewColumn(table, from) ? lostAttributes(old, next, column, alter) : [];
    if (attributes.length > 0) found.push({ type: "lost-attribute", table, column: from.toLowerCase(), attributes });
  }
  return found;
}

/** The columns of this file that an INSERT cannot leave out. A NOT NULL ENUM takes its first value. */
function requiredNewColumns(alter: AlterTableNode, table: ObjectName, tables: KnownTables): string[] {
  const added = clausesOfType(alter, "add-column")
    .map(({ column }) => column)
    .filter((column) => saysNotNull(column) && !fillsItself(column) && column.dataType.name !== "ENUM");
  const stripped = clausesOfType(alter, "column-default").filter(
    ({ name, value }) =>
      !value &&
      tables.isNewColumn(table, name) &&
      isNotNull(tables.shapeOf(table).columns.get(name.toLowerCase())?.definition ?? []),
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
function lostAttributes(old: KnownColumn, next: KnownColumn, written: ColumnNode, alter: AlterTableNode) {
  const saysNull = written.nullability === "NULL" || written.default?.unquoted() === "NULL";
  const speaksOfDefault = clausesOfType(alter, "column-default").some(
    ({ name }) => name.toLowerCase() === written.name.toLowerCase(),
  );
  const attributes: (ColumnAttribute | false)[] = [
    old.isNotNull && !next.isNotNull && !saysNull && "NOT NULL",
    old.hasDefault && !fillsItself(written) && !speaksOfDefault && "DEFAULT",
    isAutoIncrement(old.definition) && !written.isAutoIncrement && "AUTO_INCREMENT",
    has(old.definition, "ON", "UPDATE") && !written.onUpdate && "ON UPDATE",
  ];
  return attributes.filter((attribute) => attribute !== false);
}

/** Undefined stands for one that the files do not show. */
function charsetsIn({ columns, isWhole }: Shape): (string | undefined)[] {
  const types = [...columns.values()].map(({ definition }) => typeOf(definition));
  return [...types.filter(isText).map(({ charset }) => charset), ...(isWhole ? [] : [undefined])];
}
