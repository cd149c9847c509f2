/**
 * Which foreign keys the table, its shadow and its children have at each stage of a copy. A key's name is unique in the
 * database, so two tables that need the same key hold it under different names.
 */

import { shortHash, type WorkNames } from "../../schema/work-names.ts";
import { literal, quoteName, quoteObject } from "../../sql/quote.ts";
import type { Child, CopyPlan } from "../copy/copy-plan.ts";
import type { Workbench } from "../copy/copy-session.ts";
import { type ForeignKey, isSameTable, readPrinted, sameName, type TableName } from "../table-definition.ts";

/** Keeps the copies of one key apart: the shadow's following and strict ones, the original's, an interim one, a helper. */
type Role = "n" | "s" | "o" | "i" | "h";

export function cascades(action: string): boolean {
  return action === "CASCADE" || action.startsWith("SET");
}

export function hasCascades(keys: ForeignKey[]): boolean {
  return keys.some(({ onDelete, onUpdate }) => cascades(onDelete) || cascades(onUpdate));
}

/** The key under a name of ours. */
export function standIn(key: ForeignKey, names: WorkNames, role: Role): ForeignKey {
  return { ...key, name: names.of(`fk_${shortHash(key.name)}${role}`) };
}

/** The key under its own name again, if it is a stand-in for one of the known keys. */
export function withOwnName(key: ForeignKey, known: ForeignKey[], names: WorkNames, role: Role): ForeignKey {
  return { ...key, name: known.find((each) => standIn(each, names, role).name === key.name)?.name ?? key.name };
}

export function pointedAt<Key extends ForeignKey>(keys: Key[], from: TableName, to: string): Key[] {
  return keys.map((key) => (isSameTable(key.parent, from) ? { ...key, parent: { ...from, name: to } } : key));
}

/**
 * The shadow's keys when the dual write begins. A cascade fires no trigger, so it must reach the shadow by a key of its
 * own. A key into the table itself points at the original, which is whole.
 */
export function followingKeys(plan: CopyPlan, names: WorkNames): ForeignKey[] {
  return plan.foreignKeys
    .filter((key) => hasCascades([key]) && plan.original.foreignKeys.some((old) => actsAlike(old, key)))
    .map((key) => standIn(yielding(key, plan), names, "n"));
}

/** The shadow's final keys, under names of ours. */
export function strictKeys(plan: CopyPlan, names: WorkNames, table: TableName): ForeignKey[] {
  return pointedAt(plan.foreignKeys, table, names.shadow).map((key) => standIn(key, names, "s"));
}

/** The original's keys once the shadow has their names. One that the statement drops holds until the cutover. */
export function handedOverKeys(plan: CopyPlan, names: WorkNames, table: TableName): ForeignKey[] {
  return plan.original.foreignKeys.flatMap((key) => {
    if (!isKept(key, plan) || isSameTable(key.parent, table)) return standIn(key, names, "o");
    return hasCascades([yielding(key, plan)]) ? standIn(yielding(key, plan), names, "o") : [];
  });
}

/** The new keys whose rows no old key guards until the cutover. */
export function unguardedKeys({ foreignKeys, original }: CopyPlan): ForeignKey[] {
  const withoutActions = (key: ForeignKey) => ({ ...key, onDelete: "", onUpdate: "" });
  return foreignKeys.filter(
    (key) => key.isNew && !original.foreignKeys.some((old) => actsAlike(withoutActions(old), withoutActions(key))),
  );
}

export function dropsKeys(plan: CopyPlan): boolean {
  return !plan.original.foreignKeys.every((key) => isKept(key, plan));
}

/** The keys that the statement drops, and whose cascades therefore change rows of the table alone. */
export function unfollowedKeys(plan: CopyPlan): ForeignKey[] {
  const isCopied = (column: string) => plan.columns.some((each) => "from" in each && sameName(each.from.name, column));
  const changesCopiedRows = (key: ForeignKey) =>
    key.onDelete === "CASCADE" || (hasCascades([key]) && key.columns.some(isCopied));
  return plan.original.foreignKeys.filter(
    (key) => changesCopiedRows(key) && !plan.foreignKeys.some((other) => actsAlike(key, other)),
  );
}

export function canCascadeMoveKey({ original, key }: CopyPlan): boolean {
  const isInKey = (column: string) => key.columns.some(({ name }) => sameName(name, column));
  return original.foreignKeys.some(({ onUpdate, columns }) => cascades(onUpdate) && columns.some(isInKey));
}

/** The tables, other than itself, that have a foreign key into this one. */
export async function readChildren({ connection }: Workbench, table: TableName): Promise<Child[]> {
  const rows = await connection.query(
    `SELECT DISTINCT table_schema, table_name FROM information_schema.key_column_usage
      WHERE referenced_table_schema = ${literal(table.database)} AND referenced_table_name = ${literal(table.name)} ORDER BY 1, 2`,
  );
  const children: Child[] = [];
  for (const [database, name] of rows) {
    const child = { database: String(database), name: String(name) };
    const keys = (await readPrinted(connection, child))?.foreignKeys ?? [];
    const foreignKeys = keys.filter(({ parent }) => isSameTable(parent, table));
    if (foreignKeys.length > 0 && !isSameTable(child, table)) children.push({ table: child, foreignKeys });
  }
  return children;
}

export function areSameKeys(a: ForeignKey[], b: ForeignKey[]): boolean {
  return a.length === b.length && lacking(a, b).length === 0;
}

/** Those of the keys that are not among the others. */
export function lacking(keys: ForeignKey[], others: ForeignKey[]): ForeignKey[] {
  return keys.filter((key) => !others.some((other) => key.name === other.name && actsAlike(key, other)));
}

export function actsAlike(a: ForeignKey, b: ForeignKey): boolean {
  return referenceSql(a) === referenceSql(b);
}

export function constraintSql(key: ForeignKey): string {
  return `CONSTRAINT ${quoteName(key.name)} FOREIGN KEY ${referenceSql(key)}`;
}

/** All that follows `FOREIGN KEY`. */
export function referenceSql({ columns, parent, parentColumns, onDelete, onUpdate }: ForeignKey): string {
  return [
    `(${columns.map(quoteName)}) REFERENCES ${quoteObject(parent)} (${parentColumns.map(quoteName)})`,
    onDelete && `ON DELETE ${onDelete}`,
    onUpdate && `ON UPDATE ${onUpdate}`,
  ].join(" ");
}

function keptKeys({ foreignKeys }: CopyPlan): ForeignKey[] {
  return foreignKeys.filter(({ isNew }) => !isNew);
}

function isKept({ name }: ForeignKey, plan: CopyPlan): boolean {
  return keptKeys(plan).some((kept) => kept.name === name);
}

/**
 * For a table that only follows another. It may hold a stale row, which must not stop the application, so what would
 * restrict cascades.
 */
function yielding(key: ForeignKey, { uncascadableColumns = [] }: CopyPlan): ForeignKey {
  if (key.columns.some((column) => uncascadableColumns.includes(column))) return key;
  const follow = (action: string) => (cascades(action) ? action : "CASCADE");
  return { ...key, onDelete: follow(key.onDelete), onUpdate: follow(key.onUpdate) };
}
