/** Connections that write to a database, repeat each write in its twin, and note where the two answer differently. */
import { Random } from "../differential/random.ts";
import { until } from "../project.ts";
import { allowEvents, procedureSql, SENDERS } from "./senders.ts";
import { Writes } from "./writes.ts";

/** The twin is not asked whether it would give these too. Writers have their own rows, so it would not. */
const LOCK_ERRORS = [1205, 1213];
/** A duplicate, or a foreign key that objects. A write may break several, and which the server names first is no promise. */
const REJECTIONS = [1062, 1451, 1452];
const EVENT_PAUSE_MS = 30;
/** A transaction that is this late leaves out the rest of its writes. */
const SLACK_MS = 10;
/** Each pause is this much longer than the last, so that a run which waits costs little CPU. */
const SLOWING_MS = 0.2;

export class Writers {
  /** Each has a `kind`, which is the error's number if there is one, and a `message`. */
  errors = [];
  /** It changes when someone renames the table. */
  tableName = "t";
  /** If set, every round is a transaction that starts with this. It answers false to have the round given up. */
  guard = undefined;
  /** How long each transaction took. */
  lengthsMs = [];
  procedures = new Map();
  loops = [];
  busy = new Set();
  paused = undefined;

  constructor(server, table, database, twin) {
    Object.assign(this, { server, table, database, twin, writes: new Writes(table) });
    this.rounds = table.writers.map(() => 0);
  }

  /** Makes the stored code that some of them write through. */
  async prepare() {
    const { server, table, database, twin } = this;
    if (table.writers.some(({ style }) => style === "event")) await allowEvents(server);
    const caller = table.writers.find(({ style }) => style === "procedure");
    if (!caller) return;
    const common = Object.entries(this.writes.common);
    this.procedures = new Map(common.map(([name, sql]) => [sql, name]));
    const made = [database, twin].flatMap((each) => common.map(([name, sql]) => procedureSql(each, name, sql)));
    await server.sql([`SET sql_mode = ${caller.sqlMode ?? "DEFAULT"}`, ...made, "SET sql_mode = DEFAULT"].join(";"));
  }

  /** A crash could part an autocommitted write from its twin, so with `expectsCrash` all writes are in transactions. */
  async start(seed, { expectsCrash = false, pauseMs = 4 } = {}) {
    Object.assign(this, { isWriting: true, expectsCrash, pauseMs });
    this.loops = this.rounds.map((_, number) => this.write(number, new Random(seed * 16 + number)));
    await this.keepsWorking(1);
  }

  async stop() {
    this.isWriting = false;
    await Promise.all(this.loops);
  }

  /** Returns once each writer has done more work. */
  async keepsWorking(rounds = 3) {
    const before = [...this.rounds];
    await until(
      () => this.rounds.every((count, number) => count >= before[number] + rounds),
      () => `the writers, whose errors are ${JSON.stringify(this.errors.slice(0, 3))}`,
    );
  }

  /** Does the work between two rounds of every writer, so that it has the same place in both databases. */
  async whilePaused(work) {
    while (this.paused) await this.paused;
    const { promise, resolve } = Promise.withResolvers();
    this.paused = promise;
    try {
      await Promise.allSettled(this.busy);
      return await work();
    } finally {
      this.paused = undefined;
      resolve();
    }
  }

  async write(number, random) {
    const { allowsGapLocks, writers } = this.table;
    const { style, sqlMode = "DEFAULT", timeZone = "DEFAULT", holdMs = 0, ...own } = writers[number];
    const isolation = allowsGapLocks ? (own.isolation ?? "REPEATABLE READ") : "READ COMMITTED";
    const connection = await this.server.connect();
    const writer = { number, random, style, holdMs, isolation, connection, procedures: this.procedures };
    try {
      await connection.query(
        `SET sql_mode = ${sqlMode}, time_zone = ${timeZone}, innodb_lock_wait_timeout = 15, lock_wait_timeout = 15;
        SET SESSION TRANSACTION ISOLATION LEVEL ${isolation}`,
      );
      while (this.isWriting) {
        while (this.paused) await this.paused;
        const round = this.round(writer);
        this.busy.add(round);
        await round.finally(() => this.busy.delete(round));
        this.rounds[number]++;
        // Those that hold their transactions open go straight on, so that there is hardly a moment without one.
        if (holdMs) continue;
        const pauseMs = (style === "event" ? EVENT_PAUSE_MS : this.pauseMs) + this.rounds[number] * SLOWING_MS;
        await Bun.sleep(random.next() * 2 * pauseMs);
      }
    } catch (error) {
      if (!this.expectsCrash) this.errors.push({ kind: "lost connection", message: error.message });
    } finally {
      connection.destroy();
    }
  }

  async round(writer) {
    const { number, random, style, holdMs, connection } = writer;
    const mustBegin = this.expectsCrash || this.guard || holdMs > 0;
    const isTransaction = style !== "event" && Boolean(mustBegin || random.chance(0.3));
    const groups = random.several(1, isTransaction ? 2 : 1, () => this.writes.next(number, random));
    // Both databases must see the same CURRENT_TIMESTAMP.
    writer.clock = Date.now() / 1000;
    await connection.query(`SET timestamp = ${writer.clock}${isTransaction ? "; BEGIN" : ""}`);
    const startedAt = Date.now();
    const endsAt = startedAt + holdMs * (0.5 + random.next() / 2);
    try {
      if (this.guard && !(await this.guard(connection))) return void (await connection.query("ROLLBACK"));
      for (const group of groups) {
        for (const write of group) await this.writeBoth(writer, write, isTransaction);
        // The statements count towards its length, or on a busy machine it would be far longer than meant.
        if (Date.now() > endsAt + SLACK_MS) break;
        if (Date.now() < endsAt) await Bun.sleep(endsAt - Date.now());
      }
      if (isTransaction) this.lengthsMs.push(Date.now() - startedAt);
      if (isTransaction) await connection.query(random.chance(0.1) ? "ROLLBACK" : "COMMIT");
    } catch (error) {
      if (!error.sqlState) throw error;
      this.errors.push({ kind: error.errno, message: error.message, isTransaction });
      await connection.query("ROLLBACK");
    }
  }

  /** A write that draws an id names the statement `withId`, by which the twin gets the same one. */
  async writeBoth(writer, [sql, values, withId], isTransaction) {
    const { connection, style } = writer;
    const send = (database, sql, values) => {
      const named = (text) => text.replace(/\$t\b/, `$$${this.tableName}`).replace("$", `${database}.`);
      const statement = { sql, values, named, database, isTwin: database === this.twin, drawsId: Boolean(withId) };
      return SENDERS[withId ? "plain" : style](writer, statement).then(
        ([result]) => ({ result, outcome: outcomeOf(result, style) }),
        (error) => {
          error.message += ` (${style}${statement.isTwin ? ", in the twin" : ""}: ${connection.format(sql.replace("$", ""), values)})`;
          if (!error.sqlState || LOCK_ERRORS.includes(error.errno)) throw error;
          // Of several errors, an event's handler may see another than the driver does.
          return { error, outcome: style === "event" ? "an error" : failureOf(error) };
        },
      );
    };
    const real = await send(this.database, sql, values);
    // The twin must not keep a write that failed, or one error would also show as wrong rows.
    if (real.error) await connection.query(isTransaction ? "SAVEPOINT twin" : "BEGIN");
    const twin =
      withId && real.result
        ? await send(this.twin, withId, [real.result.insertId, ...values])
        : await send(this.twin, sql, values);
    if (real.error) await connection.query(isTransaction ? "ROLLBACK TO twin" : "ROLLBACK");
    if (real.outcome === twin.outcome) return;
    const what =
      real.error?.message ?? `${real.outcome} (${style}: ${connection.format(sql.replace("$", ""), values)})`;
    this.errors.push({ kind: real.error?.errno ?? "another answer", message: `${what}; in the twin: ${twin.outcome}` });
  }
}

function failureOf({ errno }) {
  return REJECTIONS.includes(errno) ? "rejected by a key" : `error ${errno}`;
}

function outcomeOf(result, style) {
  if (Array.isArray(result)) return JSON.stringify(result);
  // An event counts the rows that changed, and the driver those that matched.
  if (style === "event") return "done";
  return result.affectedRows > 0 ? "written" : "no row";
}
