/** What `status` and a failure report tell of an unfinished shadow copy: how far it is, and what of it really exists. */

import type { CopyPosition } from "../records/journal-entry.ts";
import { isWorkName, workNamesOf } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import { OUTWAIT_LOCKS } from "../server/facts.ts";
import { literal } from "../sql/quote.ts";
import { hideValues, hideValuesIn } from "../sql/secrets/values.ts";
import { type Backlog, measureBacklog, NO_BACKLOG } from "./copy-backlog.ts";
import { checkDefiner, type Definer } from "./copy-definer.ts";

/** Only `status` looks at the backlog and the definer. */
export interface CopyReport extends Partial<Backlog> {
  table: string;
  phase: CopyPosition["phase"];
  rows: number;
  estimatedRows: number;
  /** The work tables and triggers that the server lists. Null if it could not tell without waiting. */
  tables: string[] | null;
  triggers: string[] | null;
  /** Of our triggers. Null if there are none, or a lock hides them. */
  definer?: Definer | null;
}

export function recordedCopy({ table, phase, rows, estimatedRows }: CopyPosition): CopyReport {
  return { table: hideValues(table.name), phase, rows, estimatedRows, tables: null, triggers: null };
}

/** Does not wait for a table that is locked. */
export async function inspectCopy({ control, server }: Database, position: CopyPosition): Promise<CopyReport> {
  if (position.lacking) return recordedCopy(position);
  const { table, shadow, log, old } = workNamesOf(position.table.name);
  const schema = literal(position.table.database);
  const list = async (sql: string, names: string[]) => {
    const { results, error } = await control.send(names.map((name) => `${sql} = ${literal(name)}`));
    // MariaDB leaves out a table that it cannot open, with only a warning.
    if (error || results.some(({ warnings }) => warnings > 0)) return null;
    return results.flatMap(({ rows }) => rows.map(([name]) => String(name))).filter(isWorkName);
  };
  await control.query(`SET lock_wait_timeout = ${server.capabilities.canSkipLockWait ? 0 : 1}`);
  const tables = await list(
    `SELECT table_name FROM information_schema.tables WHERE table_schema = ${schema} AND table_name`,
    [shadow, log, old],
  );
  const triggers = await list(
    `SELECT trigger_name FROM information_schema.triggers WHERE event_object_schema = ${schema} AND event_object_table`,
    [table, shadow, old],
  );
  await control.query(`SET ${OUTWAIT_LOCKS}`);
  // The journal records the cutover only after it has happened.
  const isSwapped = position.phase === "swap" && tables?.includes(old) && !tables.includes(shadow);
  return {
    ...recordedCopy(position),
    ...(isSwapped && { phase: "swapped" }),
    tables: hideValuesIn(tables),
    triggers: hideValuesIn(triggers?.sort() ?? null),
  };
}

/** Adds the backlog, and whether the triggers still work. That takes a moment, as the change log is sampled twice. */
export async function withHealth(
  database: Database,
  { table, lacking }: CopyPosition,
  report: CopyReport,
): Promise<CopyReport> {
  if (lacking || report.phase === "swapped") return { ...report, ...NO_BACKLOG, definer: null };
  const backlog = await measureBacklog(database, { ...table, name: workNamesOf(table.name).log });
  return { ...report, ...backlog, definer: hideValuesIn(await checkDefiner(database, table)) };
}

export function describeCopy(report: CopyReport): string[] {
  const { table, phase, rows, estimatedRows, tables, triggers } = report;
  const count = `${rows} of about ${Math.max(rows, estimatedRows)} rows`;
  const states = {
    setup: "is being set up",
    copy: `has copied ${count}`,
    compare: `has copied all rows, and compared ${count}`,
    swap: "has passed its checksum, and is at its cutover",
    swapped: "has been swapped in, so its statement has taken effect",
  };
  const listed = (what: string, names: string[] | null) =>
    `  its ${what}: ${names ? names.join(", ") || "none" : table.includes("${") ? "cannot be listed while the table is locked, or without the values of its name" : "cannot be listed while the table is locked"}`;
  return [
    `The shadow copy of ${table} ${states[phase]}. In the database now:`,
    listed("work tables", tables),
    listed("triggers", triggers),
    ...describeBacklog(report),
    ...describeDefiner(report),
  ];
}

function describeBacklog({ backlog, backlogEstimated, backlogGrowing }: CopyReport): string[] {
  if (typeof backlog !== "number") return [];
  const count = `${backlogEstimated ? "about " : ""}${backlog} logged change(s)`;
  return [`  its backlog: ${count}${backlogGrowing ? ", and growing" : ""}`];
}

function describeDefiner({ table, definer }: CopyReport): string[] {
  if (!definer || definer.state === "ok") return [];
  const subject = `the definer of its triggers, ${definer.account},`;
  const remedy = "`migrate up --resume` by a working account makes the triggers anew.";
  if (definer.state === "unknown")
    return [
      `This account cannot tell whether ${subject} still has its rights. If writes to ${table} fail with error 1449 or 1142, ${remedy}`,
    ];
  const cause = definer.state === "missing" ? "no longer exists (error 1449)" : "has lost its rights (error 1142)";
  return [`Writes to ${table} fail, because ${subject} ${cause}. ${remedy}`];
}
