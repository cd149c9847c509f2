/** Measures how many logged changes a shadow copy has yet to catch up with, and whether they are becoming more. */

import type { TableName } from "../online/table-definition.ts";
import { LOG_ID } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import { quoteObject } from "../sql/quote.ts";
import { runWithoutWaiting } from "./no-wait.ts";

export interface Backlog {
  /** The committed rows of the log. Null, like the next two, if it could not be read without waiting. */
  backlog: number | null;
  /** The log is too long to count, so `backlog` is the optimizer's estimate. */
  backlogEstimated: boolean | null;
  backlogGrowing: boolean | null;
}

export const NO_BACKLOG: Backlog = { backlog: null, backlogEstimated: null, backlogGrowing: null };

const MOST_COUNTED = 100_000;
const BETWEEN_SAMPLES_MS = 400;

export async function measureBacklog(database: Database, log: TableName): Promise<Backlog> {
  const rows = (condition: string) => `SELECT ${LOG_ID} FROM ${quoteObject(log)} WHERE ${LOG_ID} > 0 AND ${condition}`;
  const count = (condition = "TRUE") =>
    `SELECT COUNT(*), IFNULL(MAX(${LOG_ID}), 0) FROM (${rows(condition)} ORDER BY ${LOG_ID} LIMIT ${MOST_COUNTED}) head`;
  // A bulk writer may not commit between two samples, so they include its open transaction.
  const sample = async (...statements: string[]) =>
    (await runWithoutWaiting(database, log, "READ UNCOMMITTED", statements)).results.map(({ rows }) => rows[0] ?? []);

  const [[before, endOfHead] = [], [newest] = []] = await sample(
    count(),
    `SELECT GREATEST(0, IFNULL(MAX(${LOG_ID}), 0)) FROM ${quoteObject(log)}`,
  );
  if (!newest) return NO_BACKLOG;
  await Bun.sleep(BETWEEN_SAMPLES_MS);
  // The catch-up takes rows from the head and writers add them at the tail, so the middle of a long log need not be read.
  const [[left] = [], [added] = []] = await (Number(before) < MOST_COUNTED
    ? sample(count(), "SELECT 0")
    : sample(count(`${LOG_ID} <= ${endOfHead}`), count(`${LOG_ID} > ${newest}`)));

  const [counted, plan] = (
    await runWithoutWaiting(database, log, "READ COMMITTED", [count(), `EXPLAIN FORMAT=TRADITIONAL ${rows("TRUE")}`])
  ).results;
  if (!counted || !plan) return NO_BACKLOG;
  const exact = Number(counted.rows[0]?.[0]);
  const estimate = Number(plan.rows[0]?.[plan.columns.indexOf("rows")]);
  return {
    backlog: exact < MOST_COUNTED ? exact : Math.max(exact, estimate),
    backlogEstimated: exact >= MOST_COUNTED,
    backlogGrowing: added ? Number(left) + Number(added) > Number(before) : null,
  };
}
