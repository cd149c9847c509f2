/** Creates a scratch database, copies objects and rows into it, and drops it, also after a run that was killed. */

import { MigrateError, messageOf } from "../errors.ts";
import { KeyWalk, unwalkable } from "../executor/batch/key-walk.ts";
import { lockName } from "../records/run-lock.ts";
import { liveSchema } from "../schema/live.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { parseTable } from "../schema/model/table.ts";
import { hasOwnShape } from "../schema/own-tables.ts";
import { FRESH_STATISTICS, primaryKey, storedColumns } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import { killSql } from "../server/processlist.ts";
import { Session, type SessionTarget } from "../server/session.ts";
import { stopIfSignalled, type Waiter } from "../server/waiting.ts";
import { literal, quoteName, quoteObject } from "../sql/quote.ts";
import { GeneratedKeys } from "./generated-keys.ts";
import { liftTableSettings, type TableSettings } from "./table-settings.ts";

const SUFFIX = /^[0-9a-f]{12}$/;
const COPY_STEP = 10_000;
/** What ALL PRIVILEGES means on one database. On the whole server it would mean far more. */
const SCRATCH_RIGHTS =
  "SELECT, INSERT, UPDATE, DELETE, CREATE, DROP, ALTER, INDEX, REFERENCES, CREATE TEMPORARY TABLES, LOCK TABLES, CREATE VIEW, SHOW VIEW, CREATE ROUTINE, ALTER ROUTINE, EXECUTE, TRIGGER, EVENT";

/** A throwaway database beside the real one, with a connection of its own. */
export class Scratch {
  readonly target: SessionTarget;
  readonly generatedKeys: GeneratedKeys;
  /** A session that a file has left as it found it. The next such file saves a connection by taking it. */
  private spareSession: Session | undefined;
  private spareSetup = "";
  /** What the sessions of applied migrations run first, where they are taken to have had other settings. */
  pastSetup: string[] = [];

  private constructor(
    private readonly real: Database,
    /** Its control connection holds the lock that marks the scratch database as in use. */
    readonly database: Database,
    readonly name: string,
    setup: string[],
    readonly tableSettings: TableSettings,
  ) {
    this.target = { database: name, lock: lockName(name, "session"), setup };
    this.generatedKeys = new GeneratedKeys(database, name);
  }

  /** Runs the work on an empty scratch database, and drops that whatever happens. `real` is disconnected meanwhile. */
  static async use<T>(real: Database, waiter: Waiter, work: (scratch: Scratch) => Promise<T>): Promise<T> {
    // An account that may have only the two connections of `up` can rehearse too.
    real.control.close();
    const result = await Scratch.useAlone(real, waiter, work);
    await real.link.reconnect();
    return result;
  }

  private static async useAlone<T>(real: Database, waiter: Waiter, work: (scratch: Scratch) => Promise<T>): Promise<T> {
    const database = await real.openBeside(waiter);
    try {
      const setup = await unloggedSetup(database, waiter);
      const scratch = new Scratch(real, database, newName(real), setup, await liftTableSettings(database));
      await scratch.dropLeftovers(waiter);
      return await scratch.during(waiter, work);
    } finally {
      database.control.close();
    }
  }

  /** Runs the work on a second scratch database, which has this one's default character set and shares its connection. */
  async beside<T>(waiter: Waiter, work: (other: Scratch) => Promise<T>): Promise<T> {
    this.keepSession(undefined);
    const other = new Scratch(
      this.real,
      this.database,
      newName(this.real),
      this.target.setup ?? [],
      this.tableSettings,
    );
    await this.enter();
    const result = await other.during(waiter, work);
    await this.enter();
    return result;
  }

  /** `mayShare` is for a file that leaves no state in its session. */
  async openSession(setup: string[] = [], mayShare = false): Promise<Session> {
    const spare = this.spareSession;
    this.spareSession = undefined;
    if (spare && mayShare && this.spareSetup === setup.join()) return spare;
    this.spareSetup = setup.join();
    spare?.close();
    return Session.open(this.database, { ...this.target, setup: [...(this.target.setup ?? []), ...setup] });
  }

  keepSession(session: Session | undefined): void {
    this.spareSession?.close();
    this.spareSession = session;
  }

  /** Its default character set and collation, as ALTER DATABASE takes them. */
  async charset(): Promise<string> {
    const [[charset, collation] = []] = await this.database.control.query(
      `SELECT default_character_set_name, default_collation_name FROM information_schema.schemata WHERE schema_name = ${literal(this.name)}`,
    );
    return `CHARACTER SET ${charset} COLLATE ${collation}`;
  }

  /** The real database has no connection of its own meanwhile. */
  async realSchema(): Promise<SchemaObject[]> {
    await this.database.control.query(`USE ${quoteName(this.real.name)}`);
    const objects = await liveSchema(this.database);
    await this.enter();
    return objects;
  }

  /** Gives its tables the generated primary keys that the real ones have, and no others. */
  async matchRealKeys(): Promise<void> {
    await this.generatedKeys.match(await this.generatedKeys.read(this.real.name));
  }

  /** Every database that the account can see, in lower case. */
  async visibleDatabases(): Promise<string[]> {
    return (await this.database.control.query("SHOW DATABASES")).map(([name]) => String(name).toLowerCase());
  }

  /** Copies a table's rows in short steps. At READ COMMITTED, reading them takes no lock that a writer waits for. */
  async copyRows(table: string, signal: AbortSignal): Promise<void> {
    const { control } = this.database;
    const source = `${quoteName(this.real.name)}.${quoteName(table)}`;
    const columns = (await storedColumns(control, this.real.name, table)).map(quoteName).join(", ");
    const key = await primaryKey(control, this.real.name, table);
    const walk = new KeyWalk(source, key);
    await control.query(
      "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
      "SET foreign_key_checks = 0, sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES', time_zone = '+00:00'",
    );
    let after: string[] | undefined;
    do {
      stopIfSignalled(signal);
      const [last] = unwalkable(key) ? [] : await control.query(walk.nextSql(after, COPY_STEP));
      const through = last && walk.position(last);
      // IGNORE: a unique value may move between two rows while they are copied.
      await control.query(
        `INSERT IGNORE INTO ${quoteName(this.name)}.${quoteName(table)} (${columns}) SELECT ${columns} FROM ${source} WHERE ${walk.range(after, through)}`,
      );
      after = through;
    } while (after);
    const [[counter] = []] = await control.query(
      FRESH_STATISTICS,
      `SELECT auto_increment FROM information_schema.tables WHERE table_schema = ${literal(this.real.name)} AND table_name = ${literal(table)}`,
    );
    if (counter)
      await control.query(`ALTER TABLE ${quoteName(this.name)}.${quoteName(table)} AUTO_INCREMENT = ${counter}`);
  }

  /** Whether this table of the real database belongs to a history of ours, under whatever name. */
  async isOurRecord(name: string): Promise<boolean> {
    if (this.database.isOwnTable(name)) return true;
    const table = quoteObject({ database: this.real.name, name });
    const [[, sql] = []] = await this.database.control.tryQuery(`SHOW CREATE TABLE ${table}`);
    return !!sql?.startsWith("CREATE TABLE") && hasOwnShape(name, parseTable(sql as string));
  }

  /** Copies one real table with its rows. False if there is none. */
  async borrowTable(table: string, signal: AbortSignal): Promise<boolean> {
    const [source, copy] = [this.real.name, this.name].map((database) => quoteObject({ database, name: table }));
    const { error } = await this.database.control.send([`CREATE TABLE ${copy} LIKE ${source}`]);
    if (!error) await this.copyRows(table, signal);
    return !error;
  }

  /** Creates one object of the scratch database. Returns the server's message if it cannot. */
  async createObject(settings: string, ...statements: (string | Buffer)[]): Promise<string | undefined> {
    const { control } = this.database;
    const { error } = await control.send(["SET foreign_key_checks = 0, time_zone = '+00:00'", settings, ...statements]);
    await control.query("SET NAMES utf8mb4, sql_mode = ''");
    return error?.message;
  }

  private async during<T>(waiter: Waiter, work: (scratch: Scratch) => Promise<T>): Promise<T> {
    await this.create();
    try {
      return await work(this);
    } finally {
      this.keepSession(undefined);
      await this.drop(waiter);
    }
  }

  private async enter(): Promise<void> {
    await this.database.control.query(`USE ${quoteName(this.name)}`);
  }

  private async create(): Promise<void> {
    const { control } = this.database;
    const [[charset, collation, encryption] = []] = await control.query(
      `DO GET_LOCK(${lockName(this.name, "scratch")}, 0)`,
      `SELECT @@character_set_database, @@collation_database
        /*!80016 , (SELECT default_encryption FROM information_schema.schemata WHERE schema_name = DATABASE()) */`,
    );
    const encrypts = encryption ? ` ENCRYPTION '${encryption === "YES" ? "Y" : "N"}'` : "";
    const { error } = await control.send([
      `CREATE DATABASE ${quoteName(this.name)} CHARACTER SET ${charset} COLLATE ${collation}${encrypts}`,
      `USE ${quoteName(this.name)}`,
    ]);
    if (!error) return;
    throw errnoOf(error) === Errno.DatabaseDenied ? await this.denial() : error;
  }

  private async denial(): Promise<MigrateError> {
    const user = String(await this.database.control.value("SELECT CURRENT_USER()"));
    const at = user.lastIndexOf("@");
    const account = `${literal(user.slice(0, at))}@${literal(user.slice(at + 1))}`;
    const pattern = quoteName(`${prefixOf(this.real.name).replace(/[_%\\]/g, "\\$&")}%`);
    const remedy =
      (await this.database.variables("partial_revokes")).get("partial_revokes") === "ON"
        ? `The server has partial_revokes on, so a grant on a pattern such as ${pattern} matches nothing. Use a server without that setting, or grant the rights on all databases, and revoke them on each that the account must not touch:\n  GRANT ${SCRATCH_RIGHTS} ON *.* TO ${account};\n  REVOKE ${SCRATCH_RIGHTS} ON mysql.* FROM ${account};`
        : `It needs:\n  GRANT ALL PRIVILEGES ON ${pattern}.* TO ${account};`;
    return new MigrateError("scratch_denied", `This account may not create a scratch database. ${remedy}`);
  }

  private async drop(waiter: Waiter): Promise<void> {
    try {
      if (this.database.control.closed) await this.database.link.reconnect();
      await this.database.control.query(
        ...(this.target.setup ?? []),
        `DROP DATABASE IF EXISTS ${quoteName(this.name)}`,
      );
    } catch (error) {
      waiter.notice(`Could not drop the scratch database ${this.name} (${messageOf(error)}). The next run will.`);
    }
  }

  /** A scratch database whose locks are free belongs to a run that was killed. */
  private async dropLeftovers(waiter: Waiter): Promise<void> {
    const { control } = this.database;
    const prefix = prefixOf(this.real.name);
    for (const name of await this.visibleDatabases()) {
      if (!name.startsWith(prefix) || !SUFFIX.test(name.slice(prefix.length))) continue;
      if ((await control.value(`SELECT IS_FREE_LOCK(${lockName(name, "scratch")})`)) !== "1") continue;
      const orphan = await control.value(`SELECT IS_USED_LOCK(${lockName(name, "session")})`);
      if (orphan) await control.send([killSql("CONNECTION", Number(orphan))]);
      const { error } = await control.send([`DROP DATABASE IF EXISTS ${quoteName(name)}`]);
      if (!error) waiter.notice(`Dropped ${name}, which an earlier run left behind.`);
    }
  }
}

function newName(real: Database): string {
  return prefixOf(real.name) + crypto.randomUUID().slice(-12);
}

function prefixOf(database: string): string {
  return `${database
    .toLowerCase()
    .replace(/[^\w-]/g, "_")
    .slice(0, 34)}_migrate_scratch_`;
}

/** The statements that keep a connection's work out of the binary log, if the account may run them. */
async function unloggedSetup({ control }: Database, waiter: Waiter): Promise<string[]> {
  const statement = "SET sql_log_bin = 0";
  if (!(await control.send([statement])).error) return [statement];
  if ((await control.value("SELECT @@log_bin")) === "1") {
    waiter.notice(
      "This account may not set sql_log_bin, so the scratch database's work reaches the binary log and replicas.",
    );
  }
  return [];
}
