/**
 * Which foreign keys the table, its shadow and its children have at each stage of a copy. A foreign key's name is unique
 * in the database, so two tables that need the same one hold it under different names.
 */

import { sameName } from "../../schema/model/names.ts";
import { shortHash, type WorkNames } from "../../schema/work-names.ts";
import { literal, quoteName, quoteObject } from "../../sql/quote.ts";
import type { ChildTable, CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { isSameTable, type ResolvedForeignKey, readPrinted, type TableName } from "../table-definition.ts";

/**
 * The last letter of a work name, which tells the duplicates of one foreign key apart: `n` cascades into the shadow, `s`
 * is enforced by the shadow, `o` stays on the original, `i` is an interim name, and `h` only gives an index its name.
 */
type Role = "n" | "s" | "o" | "i" | "h";

export function cascades(action: string): boolean {
  return action === "CASCADE" || action.startsWith("SET");
}

export function hasCascades(fks: ResolvedForeignKey[]): boolean {
  return fks.some(({ onDelete, onUpdate }) => cascades(onDelete) || cascades(onUpdate));
}

/** The foreign key under a name of ours. */
export function withWorkName(fk: ResolvedForeignKey, names: WorkNames, role: Role): ResolvedForeignKey {
  return { ...fk, name: names.of(`fk_${shortHash(fk.name)}${role}`) };
}

/** Undoes `withWorkName`, if the foreign key is one of the known ones. */
export function withOriginalName(
  fk: ResolvedForeignKey,
  known: ResolvedForeignKey[],
  names: WorkNames,
  role: Role,
): ResolvedForeignKey {
  return { ...fk, name: known.find((each) => withWorkName(each, names, role).name === fk.name)?.name ?? fk.name };
}

export function pointedAt<Fk extends ResolvedForeignKey>(fks: Fk[], from: TableName, to: string): Fk[] {
  return fks.map((fk) => (isSameTable(fk.parent, from) ? { ...fk, parent: { ...from, name: to } } : fk));
}

/**
 * The shadow's foreign keys when the dual write begins. A cascade fires no trigger, so it can reach the shadow only
 * through a foreign key there. A self-referencing one points at the original, which has all rows.
 */
export function cascadingForeignKeys(plan: CopyPlan, names: WorkNames): ResolvedForeignKey[] {
  return plan.foreignKeys
    .filter((fk) => hasCascades([fk]) && plan.original.foreignKeys.some((old) => actsAlike(old, fk)))
    .map((fk) => withWorkName(asCascading(fk, plan), names, "n"));
}

/** The shadow's final foreign keys, under names of ours. */
export function enforcedForeignKeys(plan: CopyPlan, names: WorkNames, table: TableName): ResolvedForeignKey[] {
  return pointedAt(plan.foreignKeys, table, names.shadow).map((fk) => withWorkName(fk, names, "s"));
}

/** The original's foreign keys once the shadow has their names. One that the statement drops stays until the cutover. */
export function handedOverForeignKeys(plan: CopyPlan, names: WorkNames, table: TableName): ResolvedForeignKey[] {
  return plan.original.foreignKeys.flatMap((fk) => {
    if (!isKept(fk, plan) || isSameTable(fk.parent, table)) return withWorkName(fk, names, "o");
    return hasCascades([asCascading(fk, plan)]) ? withWorkName(asCascading(fk, plan), names, "o") : [];
  });
}

/** The new foreign keys that no old one duplicates, so that nothing enforces them on the original. */
export function unguardedForeignKeys({ foreignKeys, original }: CopyPlan): ResolvedForeignKey[] {
  const withoutActions = (fk: ResolvedForeignKey) => ({ ...fk, onDelete: "", onUpdate: "" });
  return foreignKeys.filter(
    (fk) => fk.isNew && !original.foreignKeys.some((old) => actsAlike(withoutActions(old), withoutActions(fk))),
  );
}

export function dropsForeignKeys(plan: CopyPlan): boolean {
  return !plan.original.foreignKeys.every((fk) => isKept(fk, plan));
}

/** The cascading foreign keys that the statement drops. Their cascades change rows of the table, but not of the shadow. */
export function droppedCascades(plan: CopyPlan): ResolvedForeignKey[] {
  const isCopied = (column: string) => plan.columns.some((each) => "from" in each && sameName(each.from.name, column));
  const changesCopiedRows = (fk: ResolvedForeignKey) =>
    fk.onDelete === "CASCADE" || (hasCascades([fk]) && fk.columns.some(isCopied));
  return plan.original.foreignKeys.filter(
    (fk) => changesCopiedRows(fk) && !plan.foreignKeys.some((other) => actsAlike(fk, other)),
  );
}

export function canCascadeChangeRowKey({ original, key }: CopyPlan): boolean {
  const isInKey = (column: string) => key.columns.some(({ name }) => sameName(name, column));
  return original.foreignKeys.some(({ onUpdate, columns }) => cascades(onUpdate) && columns.some(isInKey));
}

/** The tables, other than itself, that have a foreign key into this one. */
export async function readChildren({ connection }: CopySession, table: TableName): Promise<ChildTable[]> {
  const rows = await connection.query(
    `SELECT DISTINCT table_schema, table_name FROM information_schema.key_column_usage
      WHERE referenced_table_schema = ${literal(table.database)} AND referenced_table_name = ${literal(table.name)} ORDER BY 1, 2`,
  );
  const children: ChildTable[] = [];
  for (const [database, name] of rows) {
    const child = { database: String(database), name: String(name) };
    const fks = (await readPrinted(connection, child))?.foreignKeys ?? [];
    const foreignKeys = fks.filter(({ parent }) => isSameTable(parent, table));
    if (foreignKeys.length > 0 && !isSameTable(child, table)) children.push({ table: child, foreignKeys });
  }
  return children;
}

export function areSameForeignKeys(a: ResolvedForeignKey[], b: ResolvedForeignKey[]): boolean {
  return a.length === b.length && lacking(a, b).length === 0;
}

/** Those of the foreign keys that are not among the others. */
export function lacking(fks: ResolvedForeignKey[], others: ResolvedForeignKey[]): ResolvedForeignKey[] {
  return fks.filter((fk) => !others.some((other) => fk.name === other.name && actsAlike(fk, other)));
}

export function actsAlike(a: ResolvedForeignKey, b: ResolvedForeignKey): boolean {
  return referenceSql(a) === referenceSql(b);
}

export function constraintSql(fk: ResolvedForeignKey): string {
  return `CONSTRAINT ${quoteName(fk.name)} FOREIGN KEY ${referenceSql(fk)}`;
}

/** All that follows `FOREIGN KEY`. */
export function referenceSql({ columns, parent, parentColumns, onDelete, onUpdate }: ResolvedForeignKey): string {
  return [
    `(${columns.map(quoteName)}) REFERENCES ${quoteObject(parent)} (${parentColumns.map(quoteName)})`,
    onDelete && `ON DELETE ${onDelete}`,
    onUpdate && `ON UPDATE ${onUpdate}`,
  ].join(" ");
}

function keptForeignKeys({ foreignKeys }: CopyPlan): ResolvedForeignKey[] {
  return foreignKeys.filter(({ isNew }) => !isNew);
}

function isKept({ name }: ResolvedForeignKey, plan: CopyPlan): boolean {
  return keptForeignKeys(plan).some((kept) => kept.name === name);
}

/**
 * Turns RESTRICT into CASCADE, for the table that the application is not using. That table may hold a stale row, which
 * must not block a change to its parent.
 */
function asCascading(fk: ResolvedForeignKey, { uncascadableColumns = [] }: CopyPlan): ResolvedForeignKey {
  if (fk.columns.some((column) => uncascadableColumns.includes(column))) return fk;
  const follow = (action: string) => (cascades(action) ? action : "CASCADE");
  return { ...fk, onDelete: follow(fk.onDelete), onUpdate: follow(fk.onUpdate) };
}
