/**
 * The file's connection, while a shadow copy uses it. The copy needs settings of its own, and each of its DDL statements
 * must step aside for the application. When it ends, the file finds its connection as it left it.
 */

import type { Operator } from "../../executor/operator.ts";
import { idleLimit } from "../../executor/steps/idle-limit.ts";
import { LockWait } from "../../executor/steps/lock-wait.ts";
import type { Overrides } from "../../executor/steps/overrides.ts";
import { COMMIT, type Connection, ROLLBACK } from "../../server/connection.ts";
import type { Database } from "../../server/database.ts";
import { Errno, errnoOf } from "../../server/errno.ts";
import type { Replicas } from "../../server/replicas.ts";
import type { Session } from "../../server/session.ts";
import { pause } from "../../server/waiting.ts";
import type { Reply, Row } from "../../server/wire/raw-query.ts";
import { literal, quoteName, quoteObject } from "../../sql/quote.ts";
import type { ObjectName } from "../../sql/text.ts";
import type { CopySettings } from "./copy-plan.ts";

/** The copy has stopped for a temporary reason, such as a lock timeout. Its work is kept for a resume. */
export class Paused extends Error {}

/** A table for LOCK TABLES. A bare name is one of the copy's database, to be written. */
export type TableLock = string | { table: ObjectName; alias?: string; isForReading?: boolean };

/** What a copy is given by the command that runs it. */
export interface CopyContext {
  database: Database;
  session: Session;
  operator: Operator;
  /** `file:line`, for notices. */
  place: string;
  /** The variables whose values must stay out of the stored plan. */
  variables?: string[] | undefined;
  /** The cutover waits for their snapshots too. */
  replicas?: Replicas;
  /** As in `CopyPosition`. */
  formerNames?: string[] | undefined;
  /** Throws if the run has been asked to stop. */
  stopIfAsked(): void;
}

const BETWEEN_CHANGES_MS = 20;
const NO_LIMIT = "18446744073709551615";
const YEAR_IN_SECONDS = 31_536_000;
/** The copy locks no row that the application writes, so this is for the server's own tables, such as its statistics. */
const INNER_WAIT_SECONDS = 50;
/**
 * For our DDL and the log triggers. A table may have a default, or a value in its row key, that a stricter mode rejects.
 */
export const LAX_MODE = "ALLOW_INVALID_DATES";
/** Should this process freeze while it holds a table, the server frees the table after so many seconds. */
const LONGEST_IDLE_UNDER_LOCK = 5;
/** The parts of sql_mode that bear on converting a value. The others would change how our own SQL is read. */
const CONVERSION_MODES = /^(STRICT_|NO_ZERO_|ALLOW_INVALID_DATES|ERROR_FOR_DIV|TIME_|NO_UNSIGNED_SUB|PAD_CHAR)/;

export class CopySession {
  /** While it is set, a request to stop is put off: leaving now would leave the application worse off. */
  isCleaningUp = false;
  isLocked = false;
  /** The sql_mode in which rows are copied. */
  mode = "";
  /** The settings that bound the waits of the try that `withLockRetry` is making. */
  timeouts: Overrides = {};
  private readonly lockWait: LockWait;
  private settings: Overrides = {};
  /** The value that the file has given `timestamp`. */
  private stoppedClock: string | undefined;

  constructor(
    readonly context: CopyContext,
    /** The database of the table, and the one that the file is in. */
    readonly databaseName: string,
    private readonly filesDatabase: string,
  ) {
    this.lockWait = new LockWait(context.database, context.session, context.operator, true);
  }

  get connection(): Connection {
    return this.context.session.connection;
  }

  get capabilities() {
    return this.context.database.server.capabilities;
  }

  /** The first call must come before `enter`, which changes these settings. */
  async readFileSettings(): Promise<CopySettings> {
    const values = ["@@session.sql_mode", "@@session.time_zone", "@@session.timestamp", "@@foreign_key_checks + 0"];
    // In hex, since the file may have chosen any character set for results.
    const select = `SELECT ${values.map((value) => `HEX(CAST(${value} AS BINARY))`)} LIMIT 1`;
    const [row = [], , later] = (await this.connection.results(select, "DO SLEEP(0.001)", select)).map(
      ({ rows }) => rows[0],
    );
    const [sqlMode = "", timeZone = "", timestamp = "", checks] = row.map((hex) =>
      Buffer.from(hex ?? "", "hex").toString(),
    );
    this.stoppedClock ??= later?.[2] === row[2] ? timestamp : "DEFAULT";
    return { sqlMode, timeZone, timestamp, checksForeignKeys: checks === "1" };
  }

  async enter({ sqlMode, timeZone }: CopySettings): Promise<void> {
    const { capabilities } = this;
    this.mode = copyingMode(sqlMode);
    this.settings = {
      character_set_client: "'utf8mb4'",
      character_set_results: "'utf8mb4'",
      collation_connection: "'utf8mb4_general_ci'",
      sql_mode: literal(this.mode),
      time_zone: literal(timeZone),
      autocommit: 1,
      // At this level, INSERT … SELECT locks no row of its source.
      [capabilities.isolationSetting]: "'READ-COMMITTED'",
      foreign_key_checks: 1,
      unique_checks: 1,
      sql_safe_updates: 0,
      sql_auto_is_null: 0,
      sql_quote_show_create: 1,
      sql_select_limit: NO_LIMIT,
      max_join_size: NO_LIMIT,
      sql_big_selects: 1,
      [capabilities.statementTimeSetting]: 0,
      lock_wait_timeout: YEAR_IN_SECONDS,
      innodb_lock_wait_timeout: INNER_WAIT_SECONDS,
      // Listed so that the file's value comes back after each lock and transaction, which shorten it.
      wait_timeout: "@migrate_file_wait_timeout",
    };
    const saves = Object.keys(this.settings).map((name) => `@migrate_file_${name} = @@session.${name}`);
    await this.connection.query(`SET ${saves.join(", ")}`, setSql(this.settings));
    await this.connection.query(`USE ${quoteName(this.databaseName)}`);
  }

  /** Switches to the settings of a second copy. Call it after `enter`. */
  async changeTo({ sqlMode, timeZone }: Pick<CopySettings, "sqlMode" | "timeZone">): Promise<void> {
    this.mode = copyingMode(sqlMode);
    const changes = { sql_mode: literal(this.mode), time_zone: literal(timeZone) };
    Object.assign(this.settings, changes);
    await this.connection.query(setSql(changes));
  }

  async leave(): Promise<void> {
    const saved = Object.keys(this.settings).map((name) => [name, `@migrate_file_${name}`]);
    await this.connection.query(
      `USE ${quoteName(this.filesDatabase)}`,
      setSql({ ...Object.fromEntries(saved), timestamp: this.stoppedClock ?? "DEFAULT" }),
    );
  }

  /** Runs text from the file, which must be read under the file's settings. */
  async runAsWritten(sql: Buffer): Promise<void> {
    const saved = Object.keys(this.settings).filter((name) => !/lock_wait|autocommit/.test(name));
    await this.runWithSettings(Object.fromEntries(saved.map((name) => [name, `@migrate_file_${name}`])), sql);
  }

  /** Runs statements, in a packet of their own, with some of our settings changed. */
  async runWithSettings(changes: Overrides, ...statements: (string | Buffer)[]): Promise<void> {
    const { error } = await this.connection.send([setSql(changes), ...statements]);
    await this.runDespiteCancel(setSql(this.ownValuesOf(changes)));
    if (error) throw error;
  }

  /** Runs DDL of our own. It checks neither rows nor the defaults that a table already has. */
  ddl(...statements: string[]): Promise<void> {
    return this.runWithSettings({ sql_mode: literal(LAX_MODE), foreign_key_checks: 0 }, ...statements);
  }

  /** Runs code that changes the connection's sql_mode, and sets ours again afterwards. */
  async restoringSqlMode<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } finally {
      await this.runDespiteCancel(setSql(this.ownValuesOf({ sql_mode: "" })));
    }
  }

  /** The algorithm clause for an ALTER that must change the catalog alone. */
  get withoutRebuild(): string {
    return `ALGORITHM=${this.capabilities.hasNoCopyAlgorithm ? "NOCOPY" : "INPLACE"}`;
  }

  /** For a statement that may take long. A signal cancels it. */
  async query(...statements: string[]): Promise<Row[]> {
    const { session, operator } = this.context;
    return session.supervise(this.connection.query(...statements), () => operator.signal.aborted && !this.isCleaningUp);
  }

  /** Commits the statements together, or none. START TRANSACTION would end a LOCK TABLES. */
  async tryTransaction(statements: string[], given: Overrides = {}): Promise<Reply> {
    const changes = { ...given, ...idleLimit(this.context.database.settings) };
    const end = setSql({ ...this.ownValuesOf(changes), autocommit: 1 });
    const { results, error } = await this.connection.send([
      setSql({ ...changes, autocommit: 0 }),
      ...statements,
      COMMIT,
      end,
    ]);
    if (error) await this.runDespiteCancel(ROLLBACK, end);
    return { results: results.slice(1), ...(error && { error }) };
  }

  /**
   * Runs DDL with short lock waits, and retries until it succeeds. A try can end at any statement, so `work` must look
   * at what exists each time, and do only what is missing. `table` is for the notice that it is waiting.
   */
  async withLockRetry<T>(table: string, work: () => Promise<T>, meanwhile?: () => Promise<unknown>): Promise<T> {
    const { lockWait, context } = this;
    lockWait.begin("instant");
    for (;;) {
      this.stopIfAsked();
      try {
        this.timeouts = lockWait.startTry();
        await this.connection.query(setSql(this.timeouts));
        return await lockWait.supervise(
          work(),
          () => false,
          () => !(this.isLocked && this.capabilities.breaksTriggersOnCancel),
        );
      } catch (error) {
        if (!lockWait.isTimeout(errnoOf(error)) && !isLockConflict(error)) throw error;
      } finally {
        await this.runDespiteCancel(setSql(this.ownValuesOf(this.timeouts)));
      }
      const problem = await lockWait.backOff([table], context.place, this.isCleaningUp);
      if (problem) throw new Paused(problem);
      await meanwhile?.();
    }
  }

  /** Keeps the application out of the tables for the work, which must be brief. Call it inside `withLockRetry`. */
  async withTablesLocked<T>(tables: TableLock[], work: () => Promise<T>): Promise<T> {
    // This lock holds up nobody. It leaves the tables open, so that the one which we may cancel need not parse triggers.
    const mayBeCancelled = this.capabilities.breaksTriggersOnCancel && this.timeouts.lock_wait_timeout !== 0;
    const opening = `LOCK TABLES ${tables.map((lock) => `${tableOf(lock)} WRITE CONCURRENT`).join(", ")}`;
    try {
      await this.connection.query(
        `SET wait_timeout = ${LONGEST_IDLE_UNDER_LOCK}`,
        ...(mayBeCancelled ? [opening] : []),
        `LOCK TABLES ${tables.map((lock) => `${tableOf(lock)} ${typeof lock !== "string" && lock.isForReading ? "READ" : "WRITE"}`).join(", ")}`,
      );
      this.isLocked = true;
      // A cancel that is already on its way must not land in the work.
      if (mayBeCancelled) await this.context.database.control.query("DO 0");
      return await work();
    } finally {
      this.isLocked = false;
      await this.runDespiteCancel("UNLOCK TABLES", setSql(this.ownValuesOf({ wait_timeout: "" })));
    }
  }

  /** A prepared statement fails with error 1615 if its tables change each time that the server prepares it again. */
  async letApplicationRun(): Promise<void> {
    if (!this.isLocked) await Bun.sleep(BETWEEN_CHANGES_MS);
  }

  async pause(ms: number): Promise<void> {
    await pause(ms, this.context.operator.signal);
    this.stopIfAsked();
  }

  /** Ignores a request to stop during the work, for clean-up that must finish. */
  async despiteSignal<T>(work: () => Promise<T>): Promise<T> {
    const wasCleaningUp = this.isCleaningUp;
    this.isCleaningUp = true;
    try {
      return await work();
    } finally {
      this.isCleaningUp = wasCleaningUp;
    }
  }

  stopIfAsked(): void {
    if (!this.isCleaningUp) this.context.stopIfAsked();
  }

  private ownValuesOf(changes: Overrides): Overrides {
    return Object.fromEntries(Object.keys(changes).map((name) => [name, this.settings[name] ?? "DEFAULT"]));
  }

  /** Repeats the statements if they are cancelled: a KILL QUERY that was meant for the statement before can hit them. */
  private async runDespiteCancel(...statements: string[]): Promise<void> {
    const { error } = await this.connection.send(statements);
    if (error?.errno === Errno.Interrupted) return this.runDespiteCancel(...statements);
    if (error) throw error;
  }
}

/** With MariaDB's snapshot isolation, a parent row that changed during our statement is such a conflict too. */
export function isLockConflict(error: unknown): boolean {
  return [Errno.LockWaitTimeout, Errno.Deadlock, Errno.LockNotAvailable, Errno.RecordChanged].includes(
    errnoOf(error) as Errno,
  );
}

function copyingMode(sqlMode: string): string {
  return [...sqlMode.split(",").filter((mode) => CONVERSION_MODES.test(mode)), "NO_AUTO_VALUE_ON_ZERO"].join();
}

function tableOf(lock: TableLock): string {
  return typeof lock === "string" ? quoteName(lock) : `${quoteObject(lock.table)} ${lock.alias ?? ""}`;
}

export function setSql(settings: Overrides): string {
  return `SET SESSION ${Object.entries(settings)
    .map(([name, value]) => `${name} = ${value}`)
    .join(", ")}`;
}
