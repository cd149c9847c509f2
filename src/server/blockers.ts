/** Finds the connections that keep a statement waiting for a table, so that the message can name them. */

import { literal } from "../sql/quote.ts";
import type { Database } from "./database.ts";
import type { Row } from "./wire/raw-query.ts";

/** Names who is in the way of a table's metadata lock, as far as the account may see. */
export async function describeBlockers(database: Database, tables: string[], sessionId: number): Promise<string> {
  const { control, server } = database;
  const names = tables.map(literal).join(", ") || "NULL";
  const holders = await control.tryQuery(
    server.capabilities.reportsInPerformanceSchema
      ? `SELECT processlist_id FROM performance_schema.metadata_locks JOIN performance_schema.threads ON thread_id = owner_thread_id
          WHERE lock_status = 'GRANTED' AND object_name IN (${names}) AND object_schema = DATABASE()`
      : `SELECT thread_id FROM information_schema.metadata_lock_info WHERE table_name IN (${names}) AND table_schema = DATABASE()`,
  );
  // InnoDB gives the start in the system's time zone, whatever `time_zone` says.
  const transactions = await control.tryQuery(
    `SELECT trx_mysql_thread_id, TIMESTAMPDIFF(SECOND, CONVERT_TZ(trx_started, 'SYSTEM', '+00:00'), UTC_TIMESTAMP())
      FROM information_schema.innodb_trx`,
  );
  const processes = await control.tryQuery(
    `SELECT id, user, time, db <=> DATABASE() FROM information_schema.processlist
      WHERE id NOT IN (${sessionId}, CONNECTION_ID()) AND command IN ('Sleep', 'Query', 'Execute')`,
  );
  const openFor = new Map(transactions.map(([id, age]) => [id, Number(age)]));
  const age = ([id, , time]: Row) => openFor.get(id) ?? Number(time);
  const describe = (rows: Row[]) =>
    rows
      .sort((a, b) => age(b) - age(a))
      .slice(0, 3)
      .map(
        (row) =>
          `connection ${row[0]} (user ${row[1]}, ${openFor.has(row[0]) ? "transaction open" : "in this state"} for ${age(row)}s)`,
      )
      .join(", ");

  const certain = processes.filter(([id]) => holders.some(([holder]) => holder === id));
  if (certain.length > 0) return `It is held by ${describe(certain)}.`;
  const inTransaction = processes.filter(([id]) => openFor.has(id));
  const here = (rows: Row[]) => rows.filter((row) => row[3] === "1");
  const likely = [here(inTransaction), inTransaction, here(processes)].find((rows) => rows.length > 0);
  if (likely) return `It is probably held by ${describe(likely)}.`;
  return "This account cannot see who holds it; the PROCESS privilege would show that.";
}
