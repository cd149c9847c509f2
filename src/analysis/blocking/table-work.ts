/** Foretells, without a server, which parts of an ALTER make writers wait. test/lint/blocks-writes.test.ts asks the servers. */

import { charsetOf, isText } from "../../schema/model/column-type.ts";
import { columnsOf, type IndexPart } from "../../schema/model/constraints.ts";
import { canonicalCharset, collationOf } from "../../schema/model/encoding.ts";
import { folded, named } from "../../schema/model/names.ts";
import { encodingOf, engineOf, hasIndex, isIndexed, rowFormatOf, type Table } from "../../schema/model/table.ts";
import type { IndexNode, TableClause, TableOption } from "../../sql/syntax/tables/nodes.ts";
import { clausesOfType } from "../../sql/syntax/tables/questions.ts";
import { type AppliedAlter, dropsPrimaryKey } from "../known-tables.ts";
import { workToAdd, workToRedefine } from "./column-work.ts";
import { generatedWork, hasIndexedVirtual, isVirtualIn } from "./generated-work.ts";
import { partitionClauseWork } from "./partition-work.ts";
import type { AlterWork } from "./work.ts";

const REBUILD: AlterWork = { algorithm: "rebuild", what: "rebuilding" };

/** The parts that block. */
export function blockingWork(alter: AppliedAlter): AlterWork[] {
  return [
    ...alter.clauses.flatMap((clause) => workOf(clause, alter)),
    ...clusteringWork(alter),
    ...generatedWork(alter),
  ]
    .map((part) => onThisTable(part, alter))
    .filter(({ algorithm }) => algorithm === "locked" || algorithm === "copy" || algorithm === "locked-copy");
}

/** One part that needs a copy makes the whole statement one. MariaDB cannot do that online under a cascading foreign key. */
export function isOnlineOnNewMariadb(work: AlterWork[], { foreignKeys }: Table): boolean {
  const actions = foreignKeys.flatMap(({ onDelete, onUpdate }) => [onDelete, onUpdate]);
  const algorithms = work.map(({ algorithm }) => algorithm);
  const cascades = actions.includes("CASCADE") || actions.includes("SET NULL");
  return !cascades && algorithms.includes("copy") && !algorithms.includes("locked-copy");
}

/** What keeps InnoDB from rebuilding a table while writes go on. */
export function obstacleToRebuild(table: Table): string | undefined {
  if (hasIndex(table, "FULLTEXT")) return "a FULLTEXT index";
  if (hasIndex(table, "SPATIAL")) return "a SPATIAL index";
  return hasIndexedVirtual(table) ? "an index on a virtual column" : undefined;
}

/** Some tables and settings rule out the lighter algorithms. */
function onThisTable(work: AlterWork, { before, after, clauses, settings }: AppliedAlter): AlterWork {
  const { algorithm, what } = work;
  if (algorithm === "copy" || algorithm === "locked-copy" || work.cannotRunOnline) return work;
  if (settings.copiesAlways) return { algorithm: "copy", what: `${what} under old_alter_table or alter_algorithm` };
  if (algorithm === "metadata") return work;
  if (engineOf(before) !== "INNODB") return { algorithm: "copy", what: `${what}, on a table that is not InnoDB,` };
  if (after.indexes.some((index) => isHashed(index, after)))
    return { algorithm: "copy", what: `${what}, on a table with a unique key that MariaDB keeps as a hash,` };
  const obstacle = algorithm === "rebuild" && obstacleToRebuild(after);
  if (!obstacle) return work;
  // A SPATIAL index does not keep columns from being added instantly, which needs no rebuild.
  const isInstant =
    clauses.every(({ type }) => type === "add-column" || type === "rename-table") &&
    rowFormatOf(after) !== "COMPRESSED" &&
    !hasIndex(after, "FULLTEXT") &&
    !hasIndexedVirtual(after);
  return isInstant ? work : { algorithm: "locked", what: `${what}, on a table with ${obstacle},` };
}

/** InnoDB keeps the rows in the primary key, or else in the first unique index of NOT NULL columns. */
function clusteringWork({ node, before, after }: AppliedAlter): AlterWork[] {
  const [old, next] = [before, after].map(
    ({ indexes, columns }) =>
      indexes.find(({ kind }) => kind === "PRIMARY") ??
      indexes.find(
        (index) =>
          index.kind === "UNIQUE" && columnsOf(index).every((name) => named(columns, name)?.isNullable === false),
      ),
  );
  if ((dropsPrimaryKey(node) || old?.kind === "PRIMARY") && next?.kind !== "PRIMARY")
    return [{ algorithm: "copy", what: "dropping the primary key without adding one" }];
  if (!before.isWhole) return [];
  if (!next)
    return old ? [{ algorithm: "copy", what: `giving up ${folded(old.name)}, which serves as the primary key,` }] : [];
  const stays = old?.sql === next.sql && !named(clausesOfType(node, "drop-index", "drop-constraint"), old.name);
  return stays ? [] : [{ algorithm: "rebuild", what: "changing the key that holds the rows" }];
}

function workOf(clause: TableClause, alter: AppliedAlter): AlterWork | AlterWork[] {
  const { before, settings } = alter;
  switch (clause.type) {
    case "add-column":
      return workToAdd(clause.column);
    case "drop-column":
      return {
        algorithm: isVirtualIn(before, clause.name) ? "in-place" : "rebuild",
        what: `dropping ${folded(clause.name)}`,
      };
    case "change-column": {
      const from = folded(clause.from);
      const work: AlterWork[] = [{ algorithm: "metadata", what: `changing ${from}` }];
      if (clause.column.place) work.push({ algorithm: "rebuild", what: `moving ${from}` });
      return [...work, ...redefinition(from, clause.column.name, alter)];
    }
    case "rename-column":
      return { algorithm: "metadata", what: `changing ${folded(clause.from)}` };
    case "column-default":
    case "rename-index":
      return { algorithm: "metadata", what: `changing ${folded(clause.name)}` };
    case "convert":
      return conversion(alter);
    case "add-index":
      return workToAddIndex(clause.index, alter);
    case "add-foreign-key":
      return { algorithm: settings.checksForeignKeys ? "copy" : "in-place", what: "adding a foreign key" };
    case "add-check":
      return { algorithm: clause.check.isEnforced ? "copy" : "metadata", what: "adding a CHECK constraint" };
    case "drop-foreign-key":
      return { algorithm: "metadata", what: `dropping ${folded(clause.name)}` };
    case "drop-index":
    case "drop-check":
    case "drop-constraint":
    case "drop-period":
      return { algorithm: "in-place", what: `dropping ${folded(clause.name)}` };
    case "partition-by":
    case "remove-partitioning":
      return { algorithm: "copy", what: "changing the partitioning", ignoresInstant: true };
    case "partition": {
      const work = partitionClauseWork(alter.node, before.partitioning?.method);
      const what = clause.action === "CONVERT TABLE" ? clause.action : `${clause.action} PARTITION`;
      return work === "quick" ? [] : { algorithm: "locked", what, cannotRunOnline: work === "blocking" };
    }
    case "order-by":
      return { algorithm: "locked-copy", what: "ORDER BY", ignoresInstant: true };
    case "add-versioning":
    case "drop-versioning":
      return { algorithm: "copy", what: "changing system versioning" };
    case "force":
      return REBUILD;
    case "rename-table":
    case "add-period":
      return [];
    default:
      return optionWork(clause.type === "options" ? clause.options : [], alter);
  }
}

function conversion(alter: AppliedAlter): AlterWork[] {
  const { before, after } = alter;
  const what = "converting the character set";
  if (!before.isWhole) return [{ algorithm: "copy", what }];
  const target = encodingOf(after);
  const charset = canonicalCharset(target.charset);
  return before.columns.flatMap((column): AlterWork[] => {
    // To MariaDB, JSON is text in utf8mb4.
    if (column.type === "json" && charset !== "utf8mb4") return [{ algorithm: "copy", what }];
    if (!isText(column) || !named(after.columns, column.name)) return [];
    const work = redefinition(column.name, column.name, alter);
    if (work.some(({ algorithm }) => algorithm === "copy")) return work.map((part) => ({ ...part, what }));
    // A new collation changes no value, but MySQL makes writers wait for it.
    const isRecollated = charsetOf(column) === charset && collationOf(column) !== collationOf(target);
    return isRecollated ? [{ algorithm: "locked", what }] : [];
  });
}

function redefinition(from: string, name: string, { before, after, settings }: AppliedAlter): AlterWork[] {
  const [old, next] = [named(before.columns, from), named(after.columns, name)];
  if (old && next) return workToRedefine(old, next, isIndexed(after, name), settings.isStrict);
  return [
    { algorithm: "copy", what: `redefining ${from}`, condition: "its type changes, which no earlier file shows" },
  ];
}

/** MariaDB keeps such an index in a hidden column, and then copies the table for nearly every change. */
function isHashed(
  { kind, using, parts }: Pick<IndexNode, "kind" | "using"> & { parts: Omit<IndexPart, "sql">[] },
  { columns }: Table,
): boolean {
  const isLong = (name = "") => /(text|blob)$/.test(named(columns, name)?.type ?? "");
  return kind === "UNIQUE" && (using === "HASH" || parts.some((part) => !part.prefixLength && isLong(part.column)));
}

function workToAddIndex(index: IndexNode, { before, after, settings }: AppliedAlter): AlterWork {
  const columns = columnsOf(index);
  if (isHashed(index, after)) return { algorithm: "copy", what: "adding a unique key that MariaDB keeps as a hash" };
  if (columns.includes("")) return { algorithm: "locked", what: "adding an index on an expression" };
  if (index.kind === "KEY" || index.kind === "UNIQUE") return { algorithm: "in-place", what: "adding an index" };
  if (index.kind !== "PRIMARY") return { algorithm: "locked", what: `building a ${index.kind} index` };
  if (!settings.isStrict && columns.some((name) => named(before.columns, name)?.isNullable))
    return { algorithm: "copy", what: "making a nullable column the primary key without a strict sql_mode" };
  return { algorithm: "rebuild", what: "adding a primary key" };
}

function optionWork(options: TableOption[], { before, after }: AppliedAlter): AlterWork {
  const sets = (...names: string[]) => options.some(({ name }) => names.includes(name));
  if (sets("ENGINE") && engineOf(before) !== engineOf(after))
    return { algorithm: "copy", what: "changing the engine", ignoresInstant: true };
  if (sets("ENGINE", "ROW_FORMAT", "KEY_BLOCK_SIZE", "PAGE_COMPRESSED")) return REBUILD;
  const algorithm = sets("AUTO_INCREMENT", "DEFAULT CHARSET", "COLLATE") ? "in-place" : "metadata";
  return { algorithm, what: "changing an option" };
}
