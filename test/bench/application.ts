// An application that keeps using a big table `t`. Its writes are replayed on a twin afterwards, so the twin adds no load.
import { random } from "../support/faults.ts";
import { numbers } from "../support/numbers.ts";

const WRITERS = 4;
const MEAN_PAUSE_MS = 4;
export const OVERLAPPING = { writers: 8, transactionMs: 30 };
const COLUMNS = ["id", "customer", "n", "note"];
const ROWS_AT_ONCE = 1_000_000;

export class Application {
  /** Fills `t` and `twin`. `rows` is a multiple of 1000. */
  static async create(project, rows, { hasIndex = false } = {}) {
    await project.sql(`CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, customer INT NOT NULL, n INT NOT NULL,
      note VARCHAR(40)${hasIndex ? ", INDEX (customer)" : ""}); CREATE TABLE twin LIKE t`);
    for (let done = 0; done < rows; done += ROWS_AT_ONCE) {
      await project.sql(`INSERT INTO t
        SELECT id, CRC32(id) % 100000, id % 1000, CONCAT('a short note on ', id)
        FROM (SELECT ${done} + a.i * 1000 + b.i + 1 AS id FROM ${numbers(0, 999)} a, ${numbers(0, 999)} b) ids WHERE id <= ${rows} ORDER BY id;
        INSERT INTO twin SELECT * FROM t WHERE id > ${done}`);
    }
    await project.sql("ANALYZE TABLE t");
    const writers = Array.from({ length: WRITERS }, (_, number) => new Writer(number, rows));
    const slowWriters = Array.from(
      { length: OVERLAPPING.writers },
      (_, number) => new SlowWriter(number, rows, writers[number % WRITERS].gone),
    );
    return Object.assign(new Application(), { project, writers, slowWriters });
  }

  /** Runs the work under the brief writers, or the overlapping ones. Returns its result, with what the application saw. */
  async during(work, { isOverlapping = false } = {}) {
    const { project } = this;
    const writers = isOverlapping ? this.slowWriters : this.writers;
    const seen = { isOver: false, worstWaitMs: 0, errors: [], committed: [] };
    const connections = await Promise.all(writers.map(() => project.server.connect(project.database)));
    const loops = writers.map((writer, at) => writer.run(connections[at], seen));
    let result = {};
    try {
      // By then each statement has been prepared, against the table as it was.
      await Bun.sleep(300);
      seen.worstWaitMs = 0;
      const [startedAt, before] = [performance.now(), seen.committed.length];
      result = await work();
      seen.writesPerSecond = ((seen.committed.length - before) * 1000) / (performance.now() - startedAt);
      // A statement that the change has spoilt fails only when it is used again.
      await Bun.sleep(300);
    } finally {
      seen.isOver = true;
      await Promise.all(loops);
      for (const connection of connections) connection.destroy();
    }
    const { worstWaitMs, errors, writesPerSecond, committed } = seen;
    return { ...result, worstWaitMs, errors, writesPerSecond, differing: await this.differingAfter(committed) };
  }

  async differingAfter(writes) {
    const { project } = this;
    await project.sql("BEGIN");
    for (const [sql, values] of writes) await project.server.sql(sql.replace("$", "twin"), values);
    await project.sql("COMMIT");
    const isSame = COLUMNS.map((column) => `t.${column} <=> twin.${column}`).join(" AND ");
    const [count] =
      await project.column(`SELECT (SELECT COUNT(*) FROM twin LEFT JOIN t USING (id) WHERE NOT (${isSame}))
      + (SELECT COUNT(*) FROM t LEFT JOIN twin USING (id) WHERE twin.id IS NULL)`);
    return Number(count);
  }
}

/** It has its own share of the ids and writes only rows that exist, so writers never wait for each other. */
class Writer {
  gone = new Set();
  added = 0;
  shares = WRITERS;

  constructor(number, rows) {
    Object.assign(this, { number, rows, next: random(number + 1) });
  }

  async run(connection, seen) {
    const timed = async (method, sql, values) => {
      const startedAt = performance.now();
      try {
        await connection[method](sql.replace("$", "t"), values);
      } finally {
        seen.worstWaitMs = Math.max(seen.worstWaitMs, performance.now() - startedAt);
      }
    };
    // Half of the writers keep statements prepared on the server.
    const method = this.number % 2 ? "execute" : "query";
    while (!seen.isOver) {
      await this.pause();
      try {
        seen.committed.push(...(await this.transact(timed, method)));
      } catch (error) {
        seen.errors.push(`${error.message} (${error.errno})`);
        await connection.query("ROLLBACK");
      }
    }
  }

  pause() {
    return Bun.sleep(this.next() * 2 * MEAN_PAUSE_MS);
  }

  /** Returns the writes that it has committed. */
  async transact(timed, method) {
    const isTransaction = this.next() < 0.5;
    const writes = isTransaction ? [this.nextWrite(), this.nextWrite()] : [this.nextWrite()];
    await timed(method, "SELECT note FROM $ WHERE id = ?", [this.oldId()]);
    if (isTransaction) await timed("query", "BEGIN");
    for (const [sql, values] of writes) await timed(method, sql, values);
    if (isTransaction) await timed("query", "COMMIT");
    return writes;
  }

  nextWrite() {
    const [choice, value] = [this.next(), Math.floor(this.next() * 100_000)];
    if (choice < 0.25) return [`INSERT INTO $ (${COLUMNS}) VALUES (?, ?, ?, ?)`, [this.newId(), value, 0, "new"]];
    const id = this.oldId();
    // A small table must not run out of rows.
    if (choice < 0.8 || this.gone.size > this.rows / WRITERS / 2)
      return ["UPDATE $ SET n = n + 1, customer = ? WHERE id = ?", [value, id]];
    this.gone.add(id);
    if (choice < 0.9) return ["DELETE FROM $ WHERE id = ?", [id]];
    return ["UPDATE $ SET id = ? WHERE id = ?", [this.newId(), id]];
  }

  oldId() {
    const id = 1 + this.number + this.shares * Math.floor((this.next() * this.rows) / this.shares);
    return this.gone.has(id) ? this.oldId() : id;
  }

  newId() {
    return this.rows + 1 + this.number + WRITERS * this.added++;
  }
}

/** It keeps each change uncommitted for a while. Among several of these, the table is never without an open transaction. */
class SlowWriter extends Writer {
  shares = OVERLAPPING.writers;

  /** `gone` is that of the brief writer whose share holds this one's. */
  constructor(number, rows, gone) {
    super(number, rows);
    this.gone = gone;
  }

  /** A lock of the copy releases all writers at once. This spreads them out again. */
  pause() {
    return Bun.sleep(this.next() * MEAN_PAUSE_MS);
  }

  async transact(timed, method) {
    const write = ["UPDATE $ SET n = n + 1 WHERE id = ?", [this.oldId()]];
    await timed("query", "BEGIN");
    await timed(method, ...write);
    await Bun.sleep(OVERLAPPING.transactionMs);
    await timed("query", "COMMIT");
    return [write];
  }
}
