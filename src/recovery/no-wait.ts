/** Runs a few statements on a table that the application or a shadow copy may have locked, without queueing for it or leaving a trace. */
import type { TableName } from "../online/table-definition.ts";
import { ROLLBACK } from "../server/connection.ts";
import type { Database } from "../server/database.ts";
import { errnoOf, isConnectionLost } from "../server/errno.ts";
import { OUTWAIT_LOCKS } from "../server/facts.ts";
import type { Reply } from "../server/wire/raw-query.ts";
import { quoteObject } from "../sql/quote.ts";

/** MySQL's least lock wait is a second, but this ends a SELECT sooner. To MariaDB it is a comment. */
export const SHORT_TIME_LIMIT = "/*+ MAX_EXECUTION_TIME(100) */";

/** For reads of the catalog. Undefined if a lock, or a missing right, was in the way. */
export async function unlessLocked<T>({ control, server }: Database, read: () => Promise<T>): Promise<T | undefined> {
  await control.query(`SET lock_wait_timeout = ${server.capabilities.canSkipLockWait ? 0 : 1}`);
  try {
    return await read();
  } catch (error) {
    if (errnoOf(error) === undefined || isConnectionLost(error)) throw error;
    return undefined;
  } finally {
    await control.send([`SET ${OUTWAIT_LOCKS}`]);
  }
}

/** The statements are one transaction, which is always rolled back. */
export async function runWithoutWaiting(
  { control, server }: Database,
  table: TableName,
  isolation: "READ UNCOMMITTED" | "READ COMMITTED",
  statements: string[],
): Promise<Reply> {
  const wait = server.capabilities.canSkipLockWait ? 0 : 1;
  const opening = [
    `SET lock_wait_timeout = ${wait}, innodb_lock_wait_timeout = ${wait}`,
    `SET TRANSACTION ISOLATION LEVEL ${isolation}`,
    "START TRANSACTION",
    // Takes the metadata lock, which the transaction then keeps.
    `SELECT ${SHORT_TIME_LIMIT} 1 FROM ${quoteObject(table)} LIMIT 0`,
  ];
  const closing = [ROLLBACK, `SET ${OUTWAIT_LOCKS}, innodb_lock_wait_timeout = DEFAULT`];
  // In one packet, so that no lock is held while the server waits for us.
  const { results, error } = await control.send([...opening, ...statements, ...closing]);
  if (error) await control.query(...closing);
  return { results: results.slice(opening.length, opening.length + statements.length), ...(error && { error }) };
}
