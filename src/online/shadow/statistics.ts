/**
 * Gives the shadow the optimizer's statistics that the plain statement would leave the table with. The server files them
 * under the table's name, and the cutover's RENAME takes them along.
 */
import { messageOf } from "../../errors.ts";
import { sameName } from "../../schema/model/names.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { isConnectionLost } from "../../server/errno.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { columnNamed, readTable, type TableDefinition } from "../table-definition.ts";

interface StatisticsTables {
  names: WorkNames;
  original: TableDefinition;
  shadow: TableDefinition;
  /** The shadow's name for a column of the original. Undefined if the statement drops it. */
  newNameOf(column: string): string | undefined;
}

/** MariaDB collects no persistent statistics for these. */
const UNMEASURED = /text|blob|json|geometry|point|linestring|polygon/;

/** Call when the shadow is full, and before the dual write. Statistics only steer plans, so a failure is a warning. */
export async function carryStatistics(session: CopySession, names: WorkNames, plan: CopyPlan): Promise<void> {
  const { hasHistograms, hasPersistentStatistics } = session.capabilities;
  // Some values of use_stat_tables would give persistent statistics to a table that had none.
  const engineOnly = hasPersistentStatistics ? "SET STATEMENT use_stat_tables = 'NEVER' FOR " : "";
  await orWarn(session, `the index statistics of ${names.table}`, "", () =>
    analyze(session, `${engineOnly}ANALYZE TABLE ${quoteName(names.shadow)}`),
  );
  if (hasHistograms)
    await orWarn(session, `the histograms of ${names.table}`, " … UPDATE HISTOGRAM", async () =>
      carryHistograms(session, await readTables(session, names, plan)),
    );
  if (hasPersistentStatistics)
    await orWarn(session, `the persistent statistics of ${names.table}`, " … PERSISTENT FOR", async () =>
      carryPersistent(session, await readTables(session, names, plan)),
    );
}

async function orWarn(session: CopySession, what: string, clause: string, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (isConnectionLost(error)) throw error;
    session.stopIfAsked();
    const { operator, place } = session.context;
    operator.warn(
      `${place}: could not rebuild ${what}, so run ANALYZE TABLE${clause} after the migration: ${messageOf(error)}`,
    );
  }
}

/** ANALYZE TABLE reports most failures as rows. */
async function analyze(session: CopySession, sql: string): Promise<void> {
  const failures = (await session.query(sql)).filter(([, , type]) => /^error$/i.test(type ?? ""));
  if (failures.length > 0) throw new Error(failures.map(([, , , text]) => text).join(" "));
}

async function readTables(
  { connection, databaseName }: CopySession,
  names: WorkNames,
  plan: CopyPlan,
): Promise<StatisticsTables> {
  const original = await readTable(connection, { database: databaseName, name: names.table });
  const shadow = await readTable(connection, { database: databaseName, name: names.shadow });
  if (!original || !shadow) throw new Error("the table or its shadow is gone");
  const newNameOf = (column: string) => {
    const pair = plan.columns.find((each) => "from" in each && sameName(each.from.name, column));
    // The plan lists only the columns that take a value.
    const namesake = columnNamed(shadow, column);
    return pair?.to.name ?? (namesake?.isGenerated ? namesake.name : undefined);
  };
  return { names, original, shadow, newNameOf };
}

/** MySQL drops the histogram of a column that the statement renames or redefines, and keeps the others. */
async function carryHistograms(
  session: CopySession,
  { names, original, shadow, newNameOf }: StatisticsTables,
): Promise<void> {
  const histograms = await session.query(
    `SELECT column_name, histogram ->> '$."number-of-buckets-specified"', histogram ->> '$."auto-update"'
      FROM information_schema.column_statistics
      WHERE schema_name = ${literal(session.databaseName)} AND table_name = ${literal(names.table)}`,
  );
  const kept = histograms.filter(([name]) => {
    const [from, to] = [original, shadow].map((table) => columnNamed(table, String(name)));
    const isAlike = (["fullType", "collation", "isNullable"] as const).every((part) => from?.[part] === to?.[part]);
    return isAlike && sameName(newNameOf(String(name)) ?? "", String(name));
  });
  const byOptions = Map.groupBy(
    kept,
    ([, buckets, isAutomatic]) => `WITH ${Number(buckets)} BUCKETS${isAutomatic === "true" ? " AUTO UPDATE" : ""}`,
  );
  for (const [options, group] of byOptions) {
    const columns = group.map(([name]) => quoteName(String(name)));
    await orWarn(session, `the histograms of ${names.table} (${columns.join(", ")})`, " … UPDATE HISTOGRAM", () =>
      analyze(session, `ANALYZE TABLE ${quoteName(names.shadow)} UPDATE HISTOGRAM ON ${columns} ${options}`),
    );
  }
}

/** MariaDB keeps the statistics of each column and index that outlives the statement, under its new name. */
async function carryPersistent(session: CopySession, tables: StatisticsTables): Promise<void> {
  const { names, original, shadow, newNameOf } = tables;
  const measured = (await listedStatistics(session, names)) ?? (await tracedStatistics(session, tables));
  if (!measured) return;
  const columns = measured.columns
    .flatMap((name) => columnNamed(shadow, newNameOf(name) ?? "") ?? [])
    .filter(({ type }) => !UNMEASURED.test(type));
  // An index is known by its columns, since the statement may rename it.
  const kept = original.indexes
    .filter(({ name }) => measured.indexes.some((each) => sameName(each, name)))
    .map((index) => index.columns.map(({ name }) => newNameOf(name)).join());
  const indexes = shadow.indexes.filter((index) => kept.includes(index.columns.map(({ name }) => name).join()));
  const list = (items: { name: string }[]) => items.map(({ name }) => quoteName(name)).join();
  await analyze(
    session,
    `ANALYZE TABLE ${quoteName(names.shadow)} PERSISTENT FOR COLUMNS (${list(columns)}) INDEXES (${list(indexes)})`,
  );
}

/** The columns and indexes that have persistent statistics. False if the table has none at all. */
type Measured = { columns: string[]; indexes: string[] } | false;

/** Undefined if the account may not read the server's own tables. */
async function listedStatistics(
  { connection, databaseName }: CopySession,
  names: WorkNames,
): Promise<Measured | undefined> {
  const where = `WHERE db_name = ${literal(databaseName)} AND table_name = ${literal(names.table)}`;
  const { results, error } = await connection.send([
    `SELECT table_name FROM mysql.table_stats ${where}`,
    `SELECT column_name FROM mysql.column_stats ${where}`,
    `SELECT DISTINCT index_name FROM mysql.index_stats ${where}`,
  ]);
  if (error) return undefined;
  const [table = [], columns = [], indexes = []] = results.map(({ rows }) => rows.map(([name]) => String(name)));
  return table.length + columns.length + indexes.length > 0 && { columns, indexes };
}

/**
 * Any account may trace the optimizer, which says when it takes a column's selectivity from persistent statistics.
 * Nothing shows those of an index. They are taken to be there if every column has some, as after PERSISTENT FOR ALL.
 */
async function tracedStatistics(session: CopySession, { names, original }: StatisticsTables): Promise<Measured> {
  const table = quoteName(names.table);
  const traced = `SET STATEMENT optimizer_trace_max_mem_size = 1048576,
    use_stat_tables = 'PREFERABLY_FOR_QUERIES', optimizer_use_condition_selectivity = 4 FOR`;
  const candidates = original.columns.filter(({ type }) => !UNMEASURED.test(type));
  const columns: string[] = [];
  for (const { name } of candidates) {
    // A value from the table fits the column, so the optimizer cannot dismiss the condition unseen.
    const [[isMeasured] = []] = await session.query(
      `SET @migrate_sample = (SELECT ${quoteName(name)} FROM ${table} LIMIT 1)`,
      // MariaDB 10.5 does not trace the statement whose SET STATEMENT turns the trace on.
      "SET @migrate_trace = @@optimizer_trace, optimizer_trace = 'enabled=on'",
      `${traced} EXPLAIN SELECT 1 FROM ${table} USE INDEX () WHERE ${quoteName(name)} <=> @migrate_sample`,
      "SELECT LOCATE('selectivity_from_histogram', MAX(trace)) > 0 INTO @migrate_sample FROM information_schema.optimizer_trace",
      "SET optimizer_trace = @migrate_trace",
      "SELECT @migrate_sample",
    );
    if (isMeasured === "1") columns.push(name);
  }
  const hasAll = candidates.every(({ name, isGenerated }) => isGenerated || columns.includes(name));
  return columns.length > 0 && { columns, indexes: hasAll ? original.indexes.map(({ name }) => name) : [] };
}
