/** Finds the statements that throw rows or columns away. This needs no definition of the table. */

import { type Classified, is, replacesObject } from "../../sql/classify.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import type { AlterTableNode, TableClause } from "../../sql/syntax/tables/nodes.ts";
import { clausesOfType, tableOptions } from "../../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../../sql/text.ts";
import type { DataLoss, TableContents } from "./hazard.ts";

/** These keep no rows of their own, or none past a restart. */
const FORGETFUL_ENGINES = /^(BLACKHOLE|MEMORY|HEAP|MERGE|MRG_MYISAM|FEDERATED)$/;

export function dataLosses(statement: Classified, tables: TableContents): DataLoss[] {
  if (is(statement, "DROP", "DATABASE") || (is(statement, "CREATE", "DATABASE") && replacesObject(statement)))
    return [{ type: "drop-database", database: statement.targets[0]?.name }];
  return lossesInTables(statement, tables).filter(({ table }) => tables.mayHoldData(table));
}

type TableLoss = Extract<DataLoss, { table: ObjectName }>;

function lossesInTables(statement: Classified, tables: TableContents): TableLoss[] {
  if (statement.temporary || statement.insertsValues) return [];
  const node = nodeOf(statement);
  switch (node.type) {
    case "drop-table":
      return node.tables.map((table) => ({ type: "drop-table", table, ifExists: node.ifExists }));
    case "create-table":
      return node.table && replacesObject(statement)
        ? [{ type: "drop-table", table: node.table, ifExists: false }]
        : [];
    case "truncate-table":
      return node.table ? [{ type: "truncate", table: node.table }] : [];
    case "delete":
      return node.targets.flatMap(({ table, isWhole, isJoined }) =>
        isWhole ? { type: "delete-all", table, isJoined } : [],
      );
    case "alter-table":
      return node.table ? lossesInAlter(node, node.table, tables) : [];
    default:
      return [];
  }
}

function lossesInAlter(alter: AlterTableNode, table: ObjectName, tables: TableContents): TableLoss[] {
  const { clauses } = alter;
  const losses: TableLoss[] = clausesOfType(alter, "drop-column")
    .filter(({ name }) => !tables.isNewColumn(table, name))
    .map(({ name }) => ({ type: "drop-column", table, column: name }));
  if (clauses.some(emptiesPartition)) losses.push({ type: "drop-partition", table });
  if (alter.isIgnore && clauses.some(mayRejectRows)) losses.push({ type: "drop-rows", table, cause: "ignore" });
  const engine = tableOptions(alter).find(({ name, value }) => name === "ENGINE" && FORGETFUL_ENGINES.test(value));
  if (engine) losses.push({ type: "drop-rows", table, cause: "engine", engine: engine.value });
  if (clauses.some(({ type }) => type === "drop-versioning"))
    losses.push({ type: "drop-rows", table, cause: "versioning" });
  return losses;
}

function emptiesPartition(clause: TableClause): boolean {
  return clause.type === "partition"
    ? /^(DROP|TRUNCATE|DISCARD)$/.test(clause.action)
    : clause.type === "discard-tablespace";
}

function mayRejectRows(clause: TableClause): boolean {
  switch (clause.type) {
    case "add-index":
      return clause.index.kind === "UNIQUE" || clause.index.kind === "PRIMARY";
    case "add-column":
      return clause.column.constraints.length > 0;
    case "change-column": {
      // A new collation can make two values of a unique index equal. JSON brings a CHECK with it.
      const { constraints, encodingSpans, dataType } = clause.column;
      return constraints.length > 0 || encodingSpans.length > 0 || /\b(JSON|CHARACTER)\b/.test(dataType.name);
    }
    case "partition":
      return clause.action !== "DROP";
    default:
      return /^(add-foreign-key|add-check|alter-check|convert|partition-by|unknown)$/.test(clause.type);
  }
}
