/**
 * Reads how one table is defined, in as much detail as copying it needs. The shared `Table` is in `parts`. The other
 * shapes here are stored in a copy's plan, or hold what only information_schema tells, such as a column's exact collation.
 */

import { unconverted } from "../schema/lost-characters.ts";
import type { ForeignKey } from "../schema/model/constraints.ts";
import { sameName } from "../schema/model/names.ts";
import { parseTable, type TableParts } from "../schema/model/table.ts";
import type { Connection } from "../server/connection.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import type { Reply } from "../server/wire/raw-query.ts";
import { literal, quoteObject } from "../sql/quote.ts";
import { spacedText } from "../sql/syntax/printed.ts";

export interface TableName {
  database: string;
  name: string;
}

export interface ColumnDefinition {
  name: string;
  /** As `int`. */
  type: string;
  /** As `int(10) unsigned`. */
  fullType: string;
  charset: string | null;
  collation: string | null;
  isNullable: boolean;
  hasDefault: boolean;
  isGenerated: boolean;
  /** The expression of a STORED generated column. */
  storedAs?: string;
  /** When it is set to CURRENT_TIMESTAMP by itself. */
  takesNow?: "by default" | "on update";
  isAutoIncrement: boolean;
}

export interface IndexDefinition {
  name: string;
  isUnique: boolean;
  /** A visible B-tree on whole columns, so that it finds a row by their values. */
  isPlain: boolean;
  columns: { name: string; descending: boolean; isPrefix: boolean }[];
}

/** With its parent's database, and without its text, which changes as it is moved. */
export interface ResolvedForeignKey extends Omit<ForeignKey, "sql" | "parent"> {
  parent: TableName;
}

/** What SHOW CREATE TABLE tells. */
export interface PrintedTable {
  /** Its columns, indexes and constraints, each as the server prints it. */
  elements: string[];
  /** All after the elements, without the counter. */
  options: string;
  foreignKeys: ResolvedForeignKey[];
  /** The CHECK constraints, with all that follows the name. */
  checks: { name: string; sql: string }[];
  /** The next AUTO_INCREMENT value. */
  counter: string;
  /** As a literal. */
  comment: string;
  parts: TableParts;
}

export interface TableDefinition extends PrintedTable {
  columns: ColumnDefinition[];
  indexes: IndexDefinition[];
  engine: string;
  isVersioned: boolean;
  estimatedRows: number;
  bytes: number;
}

/** Undefined if there is no such table, or it is a view or a sequence. */
export async function readTable(connection: Connection, table: TableName): Promise<TableDefinition | undefined> {
  const where = `WHERE table_schema = ${literal(table.database)} AND table_name = ${literal(table.name)}`;
  const { results, error } = await showingGeneratedKey(connection, [
    `SELECT table_type, engine, table_rows, data_length + index_length FROM information_schema.tables ${where}`,
    `SELECT column_name, data_type, column_type, character_set_name, collation_name, is_nullable, column_default IS NOT NULL,
      extra, generation_expression, data_type IN ('timestamp', 'datetime') AND LOWER(column_default) LIKE 'current_timestamp%'
      FROM information_schema.columns ${where} ORDER BY ordinal_position`,
    `SELECT * FROM information_schema.statistics ${where} ORDER BY seq_in_index`,
  ]);
  if (error) throw error;
  const [facts, columns, indexes] = results;
  const [type, engine, rows, bytes] = facts?.rows[0] ?? [];
  const printed = /TABLE|VERSIONED/.test(type ?? "") ? await readPrinted(connection, table) : undefined;
  if (!printed || !columns || !indexes) return undefined;
  const parts = indexes.rows.map((row) => Object.fromEntries(indexes.columns.map((name, at) => [name, row[at]])));
  return {
    ...printed,
    engine: engine ?? "",
    isVersioned: type === "SYSTEM VERSIONED",
    estimatedRows: Number(rows),
    bytes: Number(bytes),
    columns: columns.rows.map(
      ([name, type, fullType, charset, collation, nullable, hasDefault, extra, expression, isNow]) => ({
        name: String(name),
        type: String(type),
        fullType: String(fullType),
        charset: charset ?? null,
        collation: collation ?? null,
        isNullable: nullable === "YES",
        hasDefault: hasDefault === "1",
        isGenerated: !!expression,
        ...(expression && /stored/i.test(extra ?? "") && { storedAs: expression }),
        ...(/on update/i.test(extra ?? "") && { takesNow: "on update" as const }),
        ...(isNow === "1" && { takesNow: "by default" as const }),
        isAutoIncrement: /auto_increment/i.test(extra ?? ""),
      }),
    ),
    indexes: [...Map.groupBy(parts, (part) => String(part.INDEX_NAME))].map(([name, own]) => ({
      name,
      isUnique: own[0]?.NON_UNIQUE === "0",
      isPlain: own.every(
        (part) =>
          part.INDEX_TYPE === "BTREE" &&
          part.COLUMN_NAME &&
          !part.SUB_PART &&
          part.IS_VISIBLE !== "NO" &&
          part.IGNORED !== "YES",
      ),
      columns: own.map((part) => ({
        name: part.COLUMN_NAME ?? "",
        descending: part.COLLATION === "D",
        isPrefix: !!part.SUB_PART,
      })),
    })),
  };
}

/** Undefined if there is no such table. */
export async function readPrinted(connection: Connection, table: TableName): Promise<PrintedTable | undefined> {
  const { results, error } = await showingGeneratedKey(connection, [`SHOW CREATE TABLE ${quoteObject(table)}`]);
  if (errnoOf(error) === Errno.NoSuchTable) return undefined;
  if (error) throw error;
  const printed = await unconverted(connection, table, results[0]?.rows[0]?.[1] ?? "");
  const parts = parseTable(printed);
  const { elements, tail, options, foreignKeys, checks } = parts;
  const counter = options.get("AUTO_INCREMENT");
  return {
    // A copy's plan stores these texts, so their form must not change.
    elements: elements.map(spacedText),
    options: counter ? spacedText(tail).replace(` AUTO_INCREMENT = ${counter}`, "") : spacedText(tail),
    foreignKeys: foreignKeys.map(({ name, columns, parent, parentColumns, onDelete, onUpdate }) => ({
      name,
      columns,
      parent: { database: parent.database ?? table.database, name: parent.name },
      parentColumns,
      onDelete,
      onUpdate,
    })),
    checks: checks.map(({ name, expression, isEnforced }) => ({
      name,
      sql: `CHECK ${expression}${isEnforced ? "" : " NOT ENFORCED"}`,
    })),
    counter: counter ?? "1",
    comment: options.get("COMMENT") ?? "''",
    parts,
  };
}

/** MySQL can be set to hide a primary key that it generated. A copy that missed that column would number the rows anew. */
async function showingGeneratedKey(connection: Connection, statements: string[]): Promise<Reply> {
  const setting = "show_gipk_in_create_table_and_information_schema";
  const restore = `SET @migrate_gipk = @migrate_gipk /*!80030 , ${setting} = @migrate_gipk */`;
  const { results, error } = await connection.send([
    `SET @migrate_gipk = 1 /*!80030 , @migrate_gipk = @@${setting}, ${setting} = 1 */`,
    ...statements,
    restore,
  ]);
  if (error && results.length > 0) await connection.send([restore]);
  return { results: results.slice(1), ...(error && { error }) };
}

export function columnNamed({ columns }: Pick<TableDefinition, "columns">, name: string): ColumnDefinition | undefined {
  return columns.find((column) => sameName(column.name, name));
}

export function indexLeadingWith(
  { indexes }: TableDefinition,
  names: string[],
  order: "in order" | "in any order",
): IndexDefinition | undefined {
  return indexes.find(({ isPlain, columns }) => {
    const leading = columns.slice(0, names.length);
    if (order === "in order") return names.every((name, at) => sameName(name, leading[at]?.name ?? ""));
    return isPlain && names.every((name) => leading.some((column) => sameName(name, column.name)));
  });
}

/** Foreign keys are left out, since a copy moves those. */
export function isSameApartFromForeignKeys(...tables: Pick<PrintedTable, "elements" | "options">[]): boolean {
  const texts = tables.map(({ elements, options }) =>
    [...elements.filter((element) => !/^CONSTRAINT `(?:[^`]|``)+` FOREIGN KEY /.test(element)), options].join("\n"),
  );
  return new Set(texts).size === 1;
}

export function isSameTable(a: TableName, b: TableName): boolean {
  return a.database === b.database && a.name === b.name;
}
