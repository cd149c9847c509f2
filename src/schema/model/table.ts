/** A table as data, as the server has it or as the files have made it. alter-table.ts applies a statement to one. */

import { modeOf } from "../../sql/mode.ts";
import { quoteName } from "../../sql/quote.ts";
import type { IndexKind } from "../../sql/syntax/tables/nodes.ts";
import { parsePrintedTable } from "../../sql/syntax/tables/printed.ts";
import { tableOptions } from "../../sql/syntax/tables/questions.ts";
import { sqlOf } from "../../sql/text.ts";
import { type Column, columnOf } from "./column.ts";
import { type Check, checkOf, columnsOf, type ForeignKey, foreignKeyOf, type Index, indexOf } from "./constraints.ts";
import type { Encoding } from "./encoding.ts";
import { sameName } from "./names.ts";
import { type Partitioning, partitioningOf } from "./partitioning.ts";
import { textOf } from "./source.ts";

/** Never changed in place. */
export interface Table {
  /** If not, it holds only what some statements have shown of a table whose CREATE is not known. */
  isWhole: boolean;
  columns: Column[];
  indexes: Index[];
  foreignKeys: ForeignKey[];
  checks: Check[];
  /** MariaDB's `PERIOD FOR name (start, end)`. */
  periods: { name: string; sql: string }[];
  /** Values as SQL, by names in upper case such as `ENGINE`, `DEFAULT CHARSET` and `COMMENT`. */
  options: ReadonlyMap<string, string>;
  isVersioned: boolean;
  partitioning: Partitioning | undefined;
}

/** A table from SHOW CREATE TABLE. Each part keeps its printed text, so SQL made from it is exact. */
export interface TableParts extends Table {
  /** The text of each column, index, constraint and period, in the order printed. */
  elements: string[];
  /** All after the closing parenthesis: the options and the partitioning. */
  tail: string;
}

/** A table of which nothing is known. */
export function unknownTable(): Table {
  return {
    isWhole: false,
    columns: [],
    indexes: [],
    foreignKeys: [],
    checks: [],
    periods: [],
    options: new Map(),
    isVersioned: false,
    partitioning: undefined,
  };
}

export function parseTable(printed: string): TableParts {
  const sql = sqlOf(printed, modeOf());
  const node = parsePrintedTable(sql);
  const table: TableParts = {
    ...unknownTable(),
    isWhole: true,
    options: new Map(tableOptions(node).map(({ name, valueSpan }) => [name, valueSpan.textIn(sql)])),
    elements: [],
    tail: sql.bytes.toString("utf8", node.elements?.end),
  };
  const encoding = encodingOf(table);
  const add = <Part extends { sql: string }>(list: Part[], part: Part) => {
    list.push(part);
    table.elements.push(part.sql);
  };
  for (const clause of node.clauses) {
    if (clause.type === "add-column") add(table.columns, columnOf(clause.column, sql, encoding));
    else if (clause.type === "add-index") add(table.indexes, indexOf(clause.index, sql));
    else if (clause.type === "add-foreign-key") add(table.foreignKeys, foreignKeyOf(clause.foreignKey, sql));
    else if (clause.type === "add-check") add(table.checks, checkOf(clause.check, sql));
    else if (clause.type === "add-period") add(table.periods, { name: clause.name, sql: textOf(clause.span, sql) });
    else if (clause.type === "add-versioning") table.isVersioned = true;
    else if (clause.type === "partition-by") table.partitioning = partitioningOf(clause.partitioning, sql);
  }
  return table;
}

/** A CREATE TABLE in the server's own layout. */
export function tableSql(name: string, { elements, tail }: Pick<TableParts, "elements" | "tail">): string {
  return `CREATE TABLE ${quoteName(name)} (\n  ${elements.join(",\n  ")}\n)${tail}`;
}

/** What a column gets that names no character set or collation. */
export function encodingOf({ options }: Pick<Table, "options">): Encoding {
  return { charset: options.get("DEFAULT CHARSET"), collation: options.get("COLLATE") };
}

export function withEncoding(options: Map<string, string>, { charset, collation }: Encoding): Map<string, string> {
  for (const [name, value] of Object.entries({ "DEFAULT CHARSET": charset, COLLATE: collation })) {
    if (value) options.set(name, value);
    else options.delete(name);
  }
  return options;
}

/** In upper case. A table that names no engine is taken for InnoDB. */
export function engineOf({ options }: Table): string {
  return keywordIn(options.get("ENGINE")) ?? "INNODB";
}

/** In upper case. A block size alone makes a table compressed. */
export function rowFormatOf({ options }: Table): string | undefined {
  return keywordIn(options.get("ROW_FORMAT")) ?? (options.has("KEY_BLOCK_SIZE") ? "COMPRESSED" : undefined);
}

export function hasIndex({ indexes }: Table, ...kinds: IndexKind[]): boolean {
  return indexes.some(({ kind }) => kinds.includes(kind));
}

/** A foreign key has an index, even where the files declare none. */
export function isIndexed({ indexes, foreignKeys }: Table, column: string): boolean {
  const indexed = [...indexes.flatMap(columnsOf), ...foreignKeys.flatMap(({ columns }) => columns)];
  return indexed.some((name) => sameName(name, column));
}

/** The options without those that say nothing, and that no ALTER takes away once a table has had another engine or place. */
export function optionsInForce({ options }: Table): Map<string, string> {
  const isIdle = ([name, value]: [string, string]) =>
    (name === "PAGE_CHECKSUM" && options.get("ENGINE") !== "Aria") ||
    (name === "TABLESPACE" && value === "`innodb_file_per_table`");
  return new Map([...options].filter((option) => !isIdle(option)));
}

function keywordIn(value: string | undefined): string | undefined {
  return value?.replace(/^['"`]|['"`]$/g, "").toUpperCase();
}
