// Asks a server whether the statement of a case blocks writes. It shares no code with the product.
import { isMariadb } from "../server.ts";
import { HAS } from "../versions.ts";

/**
 * Returns `{ blocks, copies }`, or `{ error }` if this server rejects the case. The connection needs a current database,
 * and the case's tables are gone afterwards.
 *
 * Acceptance of an option proves little, since MariaDB accepts some and copies all the same. So the statement first runs
 * as written, on rows: only a copy reports affected rows. If there was none, an option tells which lock was held.
 */
export async function askServer(connection, alter) {
  const query = async (sql) => (await connection.query(sql))[0];
  const drop = () => query(`DROP TABLE IF EXISTS ${alter.tables}, ${alter.table}_first`);
  const build = async () => {
    await drop();
    for (const sql of ["SET foreign_key_checks = 1", ...alter.setup, ...alter.rows, ...alter.settings])
      await query(sql);
  };
  // InnoDB does OPTIMIZE as this ALTER. Other engines lock the table for it.
  const optimizes = alter.statement.startsWith("OPTIMIZE");
  const statement = optimizes ? `ALTER TABLE ${alter.table} FORCE` : alter.statement;
  try {
    await build();
    const isInnodb = /ENGINE=InnoDB/.test((await query(`SHOW CREATE TABLE ${alter.table}`))[0]["Create Table"]);
    if (optimizes && !isInnodb) return { blocks: true, copies: false };
    const { copies, isOnline } = await runAsWritten(query, statement, optimizes && alter.statement);
    if (copies) return { blocks: !isOnline, copies };
    // Without a copy, another engine changes only its catalog. So does partition work that moves no row.
    if (!isInnodb || /(DROP|TRUNCATE) PARTITION|ADD PARTITION \(/.test(statement)) return { blocks: false, copies };
    await build();
    for (const options of ["ALGORITHM=INPLACE, LOCK=NONE", ...(HAS.instantAlgorithm ? ["ALGORITHM=INSTANT"] : [])]) {
      const accepted = await query(withOptions(statement, options)).catch((error) => {
        if (![1845, 1846].includes(error.errno)) throw error;
      });
      if (accepted) return { blocks: false, copies };
    }
    return { blocks: true, copies };
  } catch (error) {
    if (error.fatal || !error.errno) throw error;
    return { error: error.message };
  } finally {
    await drop();
    await query("SET foreign_key_checks = 1");
  }
}

/** A copy by MariaDB 11.2 or later is online if it has a stage that applies the writes made meanwhile. */
async function runAsWritten(query, statement, maintenance) {
  if (!isMariadb) return { copies: (await query(statement)).affectedRows > 0, isOnline: false };
  await query("SET profiling = 1");
  const { affectedRows } = await query(maintenance || statement);
  const stages = (await query("SHOW PROFILE")).map(({ Status }) => Status).join();
  await query("SET profiling = 0");
  return { copies: affectedRows > 0 || /copy to tmp table/i.test(stages), isOnline: /apply log event/i.test(stages) };
}

function withOptions(statement, options) {
  if (statement.startsWith("CREATE")) return `${statement} ${options.replace(",", "")}`;
  const asAlter = statement.replace(/^DROP INDEX (\w+) ON (\w+)/, "ALTER TABLE $2 DROP INDEX $1");
  const comma = /^ALTER TABLE \w+ (PARTITION BY|REMOVE)/.test(asAlter) ? "" : ",";
  return asAlter.replace(/^ALTER TABLE \w+/, `$& ${options}${comma}`);
}
