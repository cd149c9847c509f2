/** The ways in which a statement reaches the server. Each answers as the driver does, or throws the server's error. */
import { format } from "mysql2";

const EVENT_POLL_MS = 10;
let events = 0;

/** Each takes the writer, and a statement whose tables are named by `named`. */
export const SENDERS = {
  plain: ({ connection }, { sql, values, named }) => connection.query(named(sql), values),
  prepared: ({ connection }, { sql, values, named }) => connection.execute(named(sql), values),
  procedure(writer, statement) {
    const { sql, values, database } = statement;
    const name = writer.procedures.get(sql);
    if (!name) return SENDERS.plain(writer, statement);
    return writer.connection.query(`CALL ${database}.do_${name}(?)`, [values]);
  },
  async event(writer, statement) {
    const { sql, values, named, database } = statement;
    // The twin needs only the effect, and an event cannot answer a read.
    if (statement.isTwin || sql.startsWith("SELECT") || statement.drawsId) return SENDERS.plain(writer, statement);
    const { connection, isolation, clock } = writer;
    const id = ++events;
    await connection.query(
      `CREATE EVENT ${database}.write_${id} ON SCHEDULE AT NOW() DO BEGIN
        DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN
          GET DIAGNOSTICS @last = NUMBER;
          GET DIAGNOSTICS CONDITION @last @errno = MYSQL_ERRNO, @message = MESSAGE_TEXT;
          INSERT INTO event_log.outcomes VALUES (${id}, 0, @errno, @message);
        END;
        SET SESSION TRANSACTION ISOLATION LEVEL ${isolation};
        SET timestamp = ${clock};
        ${format(named(sql), values)};
        INSERT INTO event_log.outcomes VALUES (${id}, ROW_COUNT(), 0, '');
      END`,
    );
    for (const deadline = Date.now() + 60_000; Date.now() < deadline; ) {
      await Bun.sleep(EVENT_POLL_MS);
      const [[outcome]] = await connection.query("SELECT * FROM event_log.outcomes WHERE id = ?", [id]);
      if (outcome?.errno) throw Object.assign(new Error(outcome.message), { errno: outcome.errno, sqlState: "HY000" });
      if (outcome) return [outcome];
    }
    throw new Error("The event did not run.");
  },
};

export function allowEvents(server) {
  return server.sql(
    `CREATE DATABASE IF NOT EXISTS event_log;
    CREATE TABLE IF NOT EXISTS event_log.outcomes (id INT PRIMARY KEY, affectedRows INT, errno INT, message TEXT);
    SET GLOBAL event_scheduler = ON`,
  );
}

/** A procedure that runs the statement, with a parameter for each of its values. */
export function procedureSql(database, name, sql) {
  const parameters = [];
  const body = sql
    .replaceAll("$", "")
    .replaceAll("?", () => `v${parameters.push(`v${parameters.length + 1} VARCHAR(60)`)}`);
  return `CREATE PROCEDURE ${database}.do_${name}(${parameters}) ${body}`;
}
