/** Works out what a table is after a CREATE TABLE or an ALTER TABLE, without a server. */

import type { Mode } from "../../sql/mode.ts";
import { quoteName } from "../../sql/quote.ts";
import type { ColumnNode, CreateTableNode, TableClause } from "../../sql/syntax/tables/nodes.ts";
import { encodingIn } from "../../sql/syntax/tables/options.ts";
import { changedColumns, clausesOfType, tableOptions } from "../../sql/syntax/tables/questions.ts";
import { type Column, columnOf } from "./column.ts";
import { charsetOf, isText } from "./column-type.ts";
import { checkOf, columnsOf, foreignKeyOf, type Index, indexOf } from "./constraints.ts";
import { DEFAULT_ENCODING, type Encoding, encodingWithin } from "./encoding.ts";
import { folded, named, sameName } from "./names.ts";
import { partitioningOf } from "./partitioning.ts";
import { encodingOf, type Table, unknownTable, withEncoding } from "./table.ts";

/** What a statement leaves to the connection and to the database. */
export interface AlterContext {
  mode: Mode;
  /** The database's default encoding, if that is known. */
  database?: Encoding | undefined;
  /** `explicit_defaults_for_timestamp` is off. */
  hasNotNullTimestamps?: boolean | undefined;
}

export interface AlteredTable {
  table: Table;
  /** Each known column that stays. `next` is `old` itself if the statement does nothing to it. */
  kept: { old: Column; next: Column }[];
  /** The new columns, under names that were free. */
  added: Column[];
}

type Clauses = { clauses: TableClause[] };

/** The columns that a query gives are not known. For CREATE TABLE … LIKE, see `tableLike`. */
export function createdTable(node: CreateTableNode, context: AlterContext): Table {
  const options = withEncoding(new Map(), context.database ?? DEFAULT_ENCODING);
  return applyAlter({ ...unknownTable(), isWhole: !node.query && !node.like, options }, node, context).table;
}

/** LIKE takes everything but the foreign keys, whose indexes it keeps. */
export function tableLike(model: Table): Table {
  const implicit = model.foreignKeys.map(({ name, sql, columns }): Index => {
    const parts = columns.map((column) => ({
      sql: quoteName(column),
      column,
      prefixLength: undefined,
      descending: false,
    }));
    return {
      name,
      sql,
      kind: "KEY",
      parts,
      using: undefined,
      parser: undefined,
      blockSize: undefined,
      isHidden: false,
      options: "",
    };
  });
  return { ...model, indexes: [...model.indexes, ...implicit], foreignKeys: [] };
}

/** Every clause speaks of the table as it was, so two columns can swap names. */
export function applyAlter(before: Table, written: Clauses, context: AlterContext): AlteredTable {
  const node = { clauses: effectiveClauses(before, written) };
  const table = { ...withOptions(before, node, context), ...constraintsAfter(before, node, context) };
  const { columns, origins, added } = columnsAfter(table, node, context);
  const adjusted = columns.map((column) => adjust(column, table, node));
  return {
    table: { ...table, columns: adjusted },
    kept: columns.flatMap((column, at) => {
      const old = origins.get(column);
      return old ? { old, next: adjusted[at] as Column } : [];
    }),
    added: adjusted.filter((_, at) => added.has(columns[at] as Column)),
  };
}

/** Leaves out what IF NOT EXISTS skips. The indexes and constraints that a column declares become clauses of their own. */
export function effectiveClauses(before: Table, node: Clauses): TableClause[] {
  const dropped = clausesOfType(node, "drop-column", "drop-index", "drop-foreign-key", "drop-check", "drop-constraint");
  const stays = (parts: { name: string }[], name: string | undefined) =>
    !!name && !!named(parts, name) && !named(dropped, name);
  const existsAlready = (clause: TableClause) =>
    (clause.type === "add-column" && stays(before.columns, clause.column.name)) ||
    (clause.type === "add-index" && stays([...before.indexes, ...before.foreignKeys], clause.index.name)) ||
    (clause.type === "add-foreign-key" && stays(before.foreignKeys, clause.foreignKey.name)) ||
    (clause.type === "add-check" && stays(before.checks, clause.check.name));
  return node.clauses.flatMap((clause) => {
    if (clause.isConditional && existsAlready(clause)) return [];
    const own = "column" in clause ? clause.column.constraints : [];
    return [clause, ...own.map((constraint) => ({ ...constraint, span: clause.span, isConditional: false }))];
  });
}

function withOptions(before: Table, node: Clauses, context: AlterContext): Table {
  const table = { ...before };
  for (const clause of node.clauses) {
    if (clause.type === "partition-by") table.partitioning = partitioningOf(clause.partitioning, context);
    else if (clause.type === "remove-partitioning") table.partitioning = undefined;
    // What such a clause makes of the list is not followed.
    else if (clause.type === "partition") table.partitioning &&= { ...table.partitioning, partitions: [] };
    else if (clause.type === "add-versioning") table.isVersioned = true;
    else if (clause.type === "drop-versioning") table.isVersioned = false;
  }
  const written = tableOptions(node);
  const options = new Map([
    ...before.options,
    ...written.map(({ name, valueSpan }) => [name, valueSpan.plainText] as const),
  ]);
  const converted = convertedTo(before, node, context) ?? encodingOf(before);
  return { ...table, options: withEncoding(options, resolved(encodingIn(written), converted, context)) };
}

function convertedTo(table: Table, node: Clauses, context: AlterContext): Encoding | undefined {
  const clause = clausesOfType(node, "convert").at(-1);
  return clause && resolved(clause.encoding, encodingOf(table), context);
}

/** CHARACTER SET DEFAULT means that of the database. */
function resolved(own: Encoding, outer: Encoding, { database = DEFAULT_ENCODING }: AlterContext): Encoding {
  return own.charset === "default"
    ? encodingWithin({ ...own, charset: undefined }, database)
    : encodingWithin(own, outer);
}

/** `table` has its new options, and still its old columns. */
function columnsAfter(table: Table, node: Clauses, context: AlterContext) {
  const dropped = clausesOfType(node, "drop-column");
  const changes = clausesOfType(node, "change-column", "rename-column");
  const origins = new Map<Column, Column>();
  const added = new Set<Column>();
  const converted = convertedTo(table, node, context);
  const convert = (column: Column) =>
    converted && charsetOf(column) !== "binary" && (isText(column) || column.type === "json")
      ? { ...column, ...converted }
      : column;
  const define = (column: ColumnNode) => convert(declaredColumn(column, table, context));
  const byClause = new Map<TableClause, Column>();
  let columns = table.columns.flatMap((old) => {
    if (named(dropped, old.name)) return [];
    const change = changes.findLast(({ from }) => sameName(from, old.name));
    const next =
      change?.type === "change-column" ? define(change.column) : convert(change ? { ...old, name: change.name } : old);
    if (change) byClause.set(change, next);
    origins.set(next, old);
    return next;
  });
  for (const clause of clausesOfType(node, "add-column", "change-column")) {
    const { name, place } = clause.column;
    const known = byClause.get(clause);
    const isSkipped = clause.isConditional && (clause.type === "add-column" ? named(columns, name) : table.isWhole);
    if (known ? !place : isSkipped) continue;
    // A MODIFY also shows a column that was not known.
    const column = known ?? define(clause.column);
    const others = columns.filter((other) => !sameName(other.name, name));
    if (clause.type === "add-column" && others.length === columns.length) added.add(column);
    const after = place?.after === undefined ? undefined : named(others, place.after);
    const at = after ? others.indexOf(after) + 1 : place && place.after === undefined ? 0 : others.length;
    columns = others.toSpliced(at, 0, column);
  }
  return { columns, origins, added };
}

/** The server makes some columns NOT NULL that do not say so. */
function declaredColumn(node: ColumnNode, table: Table, context: AlterContext): Column {
  const column = columnOf(node, { mode: context.mode }, encodingOf(table));
  const isNotNull =
    column.isAutoIncrement || (column.type === "timestamp" && context.hasNotNullTimestamps && !node.nullability);
  return isNotNull ? { ...column, isNullable: false } : column;
}

/** A primary key and ALTER COLUMN change a column without a new definition. */
function adjust(column: Column, { indexes }: Table, node: Clauses): Column {
  const isOwn = (name: string) => sameName(name, column.name);
  const isInPrimaryKey = indexes.some((index) => index.kind === "PRIMARY" && columnsOf(index).some(isOwn));
  const keyed = column.isNullable && isInPrimaryKey ? { ...column, isNullable: false } : column;
  const change = clausesOfType(node, "column-default").findLast(({ name }) => isOwn(name));
  return change ? { ...keyed, default: change.value?.plainText } : keyed;
}

function constraintsAfter(before: Table, node: Clauses, { mode }: AlterContext) {
  const newNames = new Map<string, string | undefined>([
    ...clausesOfType(node, "drop-column").map(({ name }) => [folded(name), undefined] as const),
    ...changedColumns(node).map(({ from, name }) => [folded(from), name] as const),
  ]);
  /** Empty for a column that is dropped. */
  const follow = (name: string) => (newNames.has(folded(name)) ? (newNames.get(folded(name)) ?? []) : name);
  // A foreign key and an index may share a name.
  const without = <Part extends { name: string }>(
    parts: Part[],
    type: "drop-index" | "drop-foreign-key" | "drop-check",
  ) => parts.filter(({ name }) => !named(clausesOfType(node, type, "drop-constraint"), name));
  const indexes = without(before.indexes, "drop-index")
    .map((index) => ({
      ...index,
      name: clausesOfType(node, "rename-index").find(({ from }) => sameName(from, index.name))?.name ?? index.name,
      isHidden: named(clausesOfType(node, "alter-index"), index.name)?.isHidden ?? index.isHidden,
      parts: index.parts.flatMap((part) =>
        part.column === undefined ? part : [follow(part.column)].flat().map((column) => ({ ...part, column })),
      ),
    }))
    .filter(({ parts }) => parts.length > 0);
  for (const { index } of clausesOfType(node, "add-index"))
    indexes.push(withFreeName(indexOf(index, { mode }), indexes));
  return {
    indexes,
    foreignKeys: [
      ...without(before.foreignKeys, "drop-foreign-key")
        .map((foreignKey) => ({ ...foreignKey, columns: foreignKey.columns.flatMap(follow) }))
        .filter(({ columns }) => columns.length > 0),
      ...clausesOfType(node, "add-foreign-key").map(({ foreignKey }) => foreignKeyOf(foreignKey, { mode })),
    ],
    checks: [
      ...without(before.checks, "drop-check"),
      ...clausesOfType(node, "add-check").map(({ check }) => checkOf(check, { mode })),
    ],
    periods: [
      ...before.periods.filter(({ name }) => !named(clausesOfType(node, "drop-period"), name)),
      ...clausesOfType(node, "add-period").map(({ name, span }) => ({ name, sql: span.plainText })),
    ],
  };
}

/** The server names an index after its first column. */
function withFreeName(index: Index, others: Index[]): Index {
  if (index.name) return index;
  const first = index.parts[0]?.column ?? "functional_index";
  let name = first;
  for (let number = 2; named(others, name); number++) name = `${first}_${number}`;
  return { ...index, name };
}
