/** What the policy must know of one table: read from the catalog, or worked out from a statement that is still to run. */

import { applyAlter, createdTable } from "../../schema/model/alter-table.ts";
import { readCatalogTable } from "../../schema/model/catalog-table.ts";
import type { Column } from "../../schema/model/column.ts";
import { charsetOf, shownType } from "../../schema/model/column-type.ts";
import type { Encoding } from "../../schema/model/encoding.ts";
import { unlistedValues as unlistedBy } from "../../schema/model/partitioning.ts";
import { encodingOf, type Table, unknownTable } from "../../schema/model/table.ts";
import type { Connection } from "../../server/connection.ts";
import type { Classified } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { alterOf, clausesOfType, createTableOf } from "../../sql/syntax/tables/questions.ts";

type ShownColumn = Column & { shown: string; isVague?: boolean };

export interface TableShape {
  charset: string | undefined;
  hasNotNullTimestamps: boolean;
  /** By lower-case name. */
  columns: Map<string, ShownColumn>;
  /** The account may not see its columns. */
  isHidden?: boolean;
  database?: Encoding | undefined;
  /** The values of each LIST partition, by its lower-case name. */
  lists: Map<string, string[]>;
}

/** Undefined if there is no such table or view. */
export async function readShape(control: Connection, database: string, name: string): Promise<TableShape | undefined> {
  const found = await readCatalogTable(control, database, name);
  return found && { ...shapeOf(found.table), ...found.defaults, isHidden: !found.table.isWhole };
}

/** Of a CREATE TABLE or a CREATE VIEW. The columns that a query gives are left out. */
export function createdShape(statement: Classified, mode: Mode): TableShape {
  const node = createTableOf(statement);
  return { ...shapeOf(node ? createdTable(node, { mode }) : unknownTable()), hasNotNullTimestamps: false };
}

export function alteredShape(before: TableShape, statement: Classified, mode: Mode) {
  const { table, kept, added } = applyAlter(tableOf(before), alterOf(statement) ?? { clauses: [] }, {
    ...before,
    mode,
  });
  return {
    shape: { ...before, ...shapeOf(table) },
    kept: kept.map(({ old, next }) => ({
      from: old.name.toLowerCase(),
      old: old as ShownColumn,
      next: next === old ? (old as ShownColumn) : shown(next),
    })),
    added: added.map(({ name }) => name.toLowerCase()),
  };
}

export function unlistedValues(shape: TableShape, statement: Classified): string[] {
  return clausesOfType(alterOf(statement), "partition").flatMap((each) =>
    unlistedBy(tableOf(shape).partitioning, each),
  );
}

function shown(column: Column): ShownColumn {
  return { ...column, charset: charsetOf(column), shown: shownType(column) };
}

function shapeOf(table: Table) {
  const partitions = table.partitioning?.method === "LIST" ? table.partitioning.partitions : [];
  return {
    charset: encodingOf(table).charset,
    columns: new Map(table.columns.map((column) => [column.name.toLowerCase(), shown(column)])),
    lists: new Map(partitions.map(({ name, values }) => [name.toLowerCase(), values])),
  };
}

function tableOf({ columns, charset, lists }: TableShape): Table {
  const partitions = [...lists].map(([name, values]) => ({ name, values, sql: "" }));
  return {
    ...unknownTable(),
    isWhole: true,
    columns: [...columns.values()],
    options: new Map(charset ? [["DEFAULT CHARSET", charset]] : []),
    partitioning: { method: "LIST", sql: "", scheme: "", partitions },
  };
}
