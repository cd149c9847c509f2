/** How a row of the original becomes a row of the shadow: which column feeds which, and how the two are compared. */

import { unwalkable } from "../../executor/batch/key-walk.ts";
import { familyOf } from "../../schema/model/column-type.ts";
import { sameName } from "../../schema/model/names.ts";
import type { Classified } from "../../sql/classify.ts";
import { quoteName } from "../../sql/quote.ts";
import { alterOf, changedColumns, clausesOfType } from "../../sql/syntax/tables/questions.ts";
import { CannotCopy, type CopyPlan } from "../copy/copy-plan.ts";
import { type ColumnDefinition, columnNamed, type IndexDefinition, type TableDefinition } from "../table-definition.ts";

/** What ALTER TABLE gives a new column that is NOT NULL and has no default. An INSERT would refuse to choose. */
const IMPLICIT_DEFAULTS: [RegExp, string][] = [
  [/int$|^(decimal|float|double|bit|year|time)$/, "0"],
  [/char|text|binary|blob|^set$/, "''"],
  [/^enum$/, "1"],
  [/^(date|datetime|timestamp)$/, "'0000-00-00'"],
  [/^json$/, "'null'"],
  [/^uuid$/, "'00000000-0000-0000-0000-000000000000'"],
  [/^inet6$/, "'::'"],
  [/^inet4$/, "'0.0.0.0'"],
];

/** The name that each column of the original has after the statement; undefined if it is dropped. */
export function newNameOf(statement: Classified, name: string): string | undefined {
  const alter = alterOf(statement);
  if (clausesOfType(alter, "drop-column").some((dropped) => sameName(dropped.name, name))) return undefined;
  return changedColumns(alter).find(({ from }) => sameName(from, name))?.name ?? name;
}

export function mapColumns(
  statement: Classified,
  original: TableDefinition,
  shadow: TableDefinition,
): CopyPlan["columns"] {
  return shadow.columns.flatMap((to): CopyPlan["columns"] => {
    const from = original.columns.find(({ name }) => sameName(newNameOf(statement, name) ?? "", to.name));
    if (to.isGenerated) return [];
    if (from) return [{ to, from }];
    if (to.isAutoIncrement)
      throw new CannotCopy(`the new column ${to.name} is AUTO_INCREMENT, and a copy would number the rows otherwise`);
    if (to.isNullable || to.hasDefault) return [];
    const constant = IMPLICIT_DEFAULTS.find(([types]) => types.test(to.type) && !/point/.test(to.type))?.[1];
    if (constant) return [{ to, constant }];
    throw new CannotCopy(`the new column ${to.name} is NOT NULL and has no default; give it one`);
  });
}

/** The indexes that tell each row from all others, before and after the statement. The primary key comes first. */
export function usableRowKeys(statement: Classified, table: TableDefinition): IndexDefinition[] {
  return uniqueIndexes(table).filter((index) => !flawOf(index, statement, table));
}

/** Why no index of the table can be the row key. */
export function whyNoRowKey(statement: Classified, table: TableDefinition): string {
  const flaws = uniqueIndexes(table).map((index) => `${index.name} ${flawOf(index, statement, table)}`);
  return `a primary key, or a unique key of NOT NULL columns, that the statement keeps${flaws.length > 0 ? ` (${flaws.join("; ")})` : ""}`;
}

function uniqueIndexes({ indexes }: TableDefinition): IndexDefinition[] {
  return indexes
    .filter(({ isUnique }) => isUnique)
    .sort((a, b) => Number(b.name === "PRIMARY") - Number(a.name === "PRIMARY"));
}

function flawOf({ isPlain, columns }: IndexDefinition, statement: Classified, table: TableDefinition) {
  for (const { name, isPrefix } of columns) {
    const column = columnNamed(table, name);
    if (!column) return "is on an expression";
    if (isPrefix) return `is on a prefix of ${name}, so the rows cannot be read in its order`;
    if (column.isNullable) return `allows NULL in ${name}`;
    if (column.isGenerated && !column.storedAs) return `is on the virtual column ${name}`;
    if (newNameOf(statement, name) === undefined) return `loses the column ${name}`;
    const reason = unwalkable([{ ...column, descending: false, changesByItself: false }]);
    if (reason) return `cannot be used, as ${reason}`;
  }
  return isPlain ? undefined : "is invisible, or not a B-tree";
}

export function chooseRowKey(
  statement: Classified,
  original: TableDefinition,
  shadow: TableDefinition,
): CopyPlan["key"] {
  for (const index of usableRowKeys(statement, original)) {
    const parts = index.columns.flatMap(({ name, descending }) => {
      const [from, to] = [columnNamed(original, name), columnNamed(shadow, newNameOf(statement, name) ?? "")];
      if (!from || !to || !keepsIdentity(from, to)) return [];
      return { ...from, descending, changesByItself: false, to };
    });
    if (parts.length === index.columns.length) return { index: index.name, columns: parts };
  }
  throw new CannotCopy(
    "it changes the key by which rows are copied to a type in which they could not be found again; add another unique key first",
  );
}

/** The key of a row in the original, given that in the shadow. `values` are SQL, one for each column. */
export function originalKey({ columns }: CopyPlan["key"], values: string[]): string[] {
  return columns.map(({ to, ...from }, at) => {
    const value = values[at] as string;
    if (familyOf(from) === "text") return `CONVERT(${value} USING ${from.charset}) COLLATE ${from.collation}`;
    return familyOf(to) === "text" ? `CAST(${value} AS DECIMAL(65))` : value;
  });
}

/** For an UPDATE trigger. */
export function keyChangesSql({ columns }: CopyPlan["key"]): string {
  const changes = columns.map(({ name, charset }) => {
    const value = (row: string) =>
      charset ? `CAST(${row}.${quoteName(name)} AS BINARY)` : `${row}.${quoteName(name)}`;
    return `${value("OLD")} <> ${value("NEW")}`;
  });
  return changes.join(" OR ");
}

/** `match` gives the condition for one key. */
export function anyOf(keys: string[][], match: (key: string[]) => string): string {
  return `(${keys.map((key) => `(${match(key)})`).join(" OR ") || "FALSE"})`;
}

/** The condition that finds a row in the shadow by its key in the original. `values` are SQL, one for each column. */
export function shadowMatch({ columns }: CopyPlan["key"], values: string[], prefix = ""): string {
  const parts = columns.map(({ to }, at) => {
    const value = values[at] as string;
    const name = prefix + quoteName(to.name);
    return familyOf(to) === "text"
      ? sameText(name, `CONVERT(${value} USING ${to.charset}) COLLATE ${to.collation}`)
      : `${name} = ${value}`;
  });
  return parts.join(" AND ");
}

/** The same for the original, or for the log. */
export function originalMatch({ columns }: CopyPlan["key"], values: string[], prefix = ""): string {
  const parts = columns.map(({ name, type }, at) => {
    const column = prefix + quoteName(name);
    return familyOf({ type }) === "text" ? sameText(column, values[at] as string) : `${column} = ${values[at]}`;
  });
  return parts.join(" AND ");
}

/** The first half uses the index. The second tells `a` from `A`, which may be two rows in one table and one in the other. */
function sameText(column: string, value: string): string {
  return `${column} = ${value} AND CAST(${column} AS BINARY) = CAST(${value} AS BINARY)`;
}

/** Whether different values stay different, and the new one can be worked out from the old. */
function keepsIdentity(from: ColumnDefinition, to: ColumnDefinition): boolean {
  if (to.isGenerated && (!to.storedAs || to.storedAs !== from.storedAs)) return false;
  if (from.fullType === to.fullType) return true;
  if (familyOf(from) === "integer")
    return (
      (familyOf(to) === "integer" || to.type === "decimal" || to.type === "varchar") && !/zerofill/.test(from.fullType)
    );
  if (from.type === "char") return to.type === "char" || to.type === "varchar";
  if (from.type === "date") return to.type === "datetime";
  const digits = ({ fullType }: ColumnDefinition) => Number(/(\d+)\)/.exec(fullType)?.[1] ?? 0);
  if (/^(decimal|datetime|timestamp|time)$/.test(from.type)) return to.type === from.type && digits(to) >= digits(from);
  return to.type === from.type && (from.type === "varchar" || from.type === "varbinary");
}
