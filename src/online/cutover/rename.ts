/** The one RENAME of a cutover. No other statement may reach the table between the checks under our lock and it. */

import { Errno } from "../../server/errno.ts";
import { OUTWAIT_LOCKS } from "../../server/facts.ts";
import { killSql } from "../../server/processlist.ts";
import type { Reply } from "../../server/wire/raw-query.ts";
import { quoteObject } from "../../sql/quote.ts";
import { setSql } from "../copy/copy-session.ts";
import type { WorkTables } from "../copy/work-tables.ts";

/** A file can set these to say how its statements are replicated. */
const BINLOG_SETTINGS = ["sql_log_bin", "gtid_domain_id", "skip_replication"];

/** Two statements would leave an instant without the table. */
export function renameSql({ session, names }: WorkTables): string {
  const [table, shadow, old] = [names.table, names.shadow, names.old].map((name) =>
    quoteObject({ database: session.databaseName, name }),
  );
  return `RENAME TABLE ${table} TO ${old}, ${shadow} TO ${table}`;
}

/**
 * For a server that renames no table under LOCK TABLES. The control connection sends the RENAME, which waits for our
 * lock. When that is released, the server lets it go before all waiting queries.
 */
export class QueuedRename {
  private reply: Promise<Reply> | undefined;

  private constructor(
    private readonly work: WorkTables,
    private readonly binlogSettings: Record<string, string>,
  ) {}

  static async prepare(work: WorkTables): Promise<QueuedRename> {
    const { connection, context } = work.session;
    const ownValuesOf = await context.database.variables(...BINLOG_SETTINGS);
    const rows = await connection.query(`SHOW VARIABLES WHERE Variable_name IN ('${BINLOG_SETTINGS.join("','")}')`);
    return new QueuedRename(
      work,
      Object.fromEntries(rows.filter(([name, value]) => ownValuesOf.get(String(name)) !== value)),
    );
  }

  /** Call with the table locked. Returns once the RENAME waits, or has failed. */
  async queue(): Promise<void> {
    const { connection, context, timeouts } = this.work.session;
    const { control } = context.database;
    let isAnswered = false;
    this.reply = control
      .send([setSql({ ...this.binlogSettings, ...timeouts, lock_wait_timeout: 1 }), renameSql(this.work)])
      .finally(() => {
        isAnswered = true;
      });
    const isWaiting = `SELECT 1 FROM information_schema.processlist
      WHERE id = ${control.id} AND state = 'Waiting for table metadata lock' AND info LIKE '%RENAME TABLE%'`;
    while (!isAnswered && !(await connection.value(isWaiting)));
  }

  /** Call with the table still locked. */
  async cancel(): Promise<void> {
    const { connection, context } = this.work.session;
    await connection.query(killSql("QUERY", context.database.control.id));
    await this.reply;
  }

  /** Call once the table is unlocked, whatever has happened. Throws if a RENAME was sent and has failed by itself. */
  async end(): Promise<void> {
    const { reply } = this;
    if (!reply) return;
    this.reply = undefined;
    const { error } = await reply;
    const restored = Object.keys(this.binlogSettings).map(
      (name) => `${name} = ${name === "sql_log_bin" ? 1 : "DEFAULT"}`,
    );
    const { control } = this.work.session.context.database;
    await control.query(`SET ${[OUTWAIT_LOCKS, "innodb_lock_wait_timeout = DEFAULT", ...restored]}`);
    if (error && error.errno !== Errno.Interrupted) throw error;
  }
}
