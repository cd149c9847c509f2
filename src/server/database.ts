/** Opens the control connection, and learns the facts about the server that the rest of a command relies on. */

import type { Settings } from "../config/settings.ts";
import { MigrateError } from "../errors.ts";
import { type Mode, modeOf } from "../sql/mode.ts";
import { quoteName, quoteObject } from "../sql/quote.ts";
import { type Capabilities, capabilitiesOf } from "./capabilities.ts";
import { connectError, mayBeStarting } from "./connect-errors.ts";
import { Connection, HANDSHAKE_COLLATION } from "./connection.ts";
import { Errno, errnoOf, isConnectionLimit } from "./errno.ts";
import { explainSetUpError, refuseLookAlike } from "./look-alikes.ts";
import { killSql, readProcess, WAITS_FOR_LOCK } from "./processlist.ts";
import { FINGERPRINT, hasKeptSession, MARK_SESSION, refuseOtherServer, sessionNotKept } from "./same-server.ts";
import { pause, stopIfSignalled, type Waiter } from "./waiting.ts";
import type { Activity, WaitLimits } from "./watchdog.ts";

export interface Server {
  version: string;
  capabilities: Capabilities;
  /** The mode in which a file is tokenized, until the file sets another. */
  mode: Mode;
  /** The collation that the server gives a new connection, as through init_connect; undefined for utf8mb4's default. */
  collation: string | undefined;
  /** The sql_select_limit of a new connection, if it has one. */
  selectLimit: string | undefined;
  maxPacket: number;
  defaultEngine: string;
  /** Whether a new connection starts with unique_checks on. */
  uniqueChecks: boolean;
  /** The server ignores case in the names of tables and databases (lower_case_table_names is 1 or 2). */
  lowerCaseNames: boolean;
  identity: ServerIdentity;
  /** What every further connection must find, to be on this server. */
  fingerprint: string;
}

/** Stored in the journal, to tell later whether the same server process is still running. */
export interface ServerIdentity {
  node: string;
  /** In seconds since 1970. */
  startedAt: number;
}

// For a connection that holds our named locks and nothing that the application could wait for.
export const NEVER_IDLE_OUT = "wait_timeout = 2147483";
// A backup's lock must delay our own writes, not fail them. A year is the most that the server takes.
export const OUTWAIT_LOCKS = "lock_wait_timeout = 31536000";
const NO_LIMIT = "18446744073709551615";
/** A live run's control connection is never idle for longer, which tells it from a dead run's. */
export const HEARTBEAT_MS = 1000;
const PROBES_BEHIND_PROXY = 8;

/** The database, through a control connection that holds the run lock and never runs a migration's SQL. */
export class Database {
  /** It does not exist yet, so it can be planned for but not written to. */
  isMissing = false;
  /** The control connection has asked for the run lock, which lasts until it closes. */
  isLocked = false;

  private constructor(
    public control: Connection,
    public server: Server,
    /** As the server spells it. */
    public name: string,
    readonly settings: Settings,
    readonly limits: WaitLimits,
  ) {
    this.watchControl();
  }

  /** `sameAs` is the server that the command has been working on, if this is not its first connection. */
  static async open(
    settings: Settings,
    waiter: Waiter,
    { mayBeMissing = false, sameAs }: { mayBeMissing?: boolean; sameAs?: Server } = {},
  ): Promise<Database> {
    const limits = { signal: waiter.signal, timeoutMs: settings.networkTimeoutMs };
    const deadline = Date.now() + settings.waitMs;
    for (let tries = 0; ; tries++) {
      try {
        const { control, server, name } = await openControl(settings.connection, limits, sameAs);
        return new Database(control, server, name, settings, limits);
      } catch (error) {
        stopIfSignalled(waiter.signal);
        if (mayBeMissing && errnoOf(error) === Errno.UnknownDatabase) {
          const { control, server } = await Database.openServer(settings, waiter, sameAs);
          return Object.assign(new Database(control, server, settings.connection.database, settings, limits), {
            isMissing: true,
          });
        }
        if (tries > 0 && Date.now() >= deadline) waiter.notice("Gave up waiting for the server (--wait).");
        if (Date.now() >= deadline || !mayBeStarting(error)) throw connectError(error, settings.connection);
        if (tries === 0) waiter.notice("Waiting for the server to come up...");
        await pause(100, waiter.signal);
        stopIfSignalled(waiter.signal);
      }
    }
  }

  /** A connection that is in no database. */
  static openServer(settings: Settings, waiter: Waiter, sameAs?: Server): Promise<Database> {
    const connection = { ...settings.connection, database: "" };
    return Database.open({ ...settings, connection }, waiter, sameAs && { sameAs });
  }

  /** The same database through a second control connection, for work that changes the connection's settings. */
  async openBeside(waiter: Waiter): Promise<Database> {
    const other = await Database.open(this.settings, waiter, { sameAs: this.server });
    await other.refuseSharedSessions();
    return other;
  }

  /** Another database of the server, which takes the control connection over. */
  async switchTo(settings: Settings): Promise<Database> {
    return new Database(this.control, this.server, await use(this.control, settings), settings, this.limits);
  }

  /** Creates the missing database, and enters it. False if another run was quicker. */
  async create(): Promise<boolean> {
    const collation = String(await this.control.value("SELECT @@collation_server"));
    // Naming only the character set would pass over the collation that the server's owner chose for it.
    const collate = /^utf8mb4_\w+$/.test(collation) ? ` COLLATE ${collation}` : "";
    const { error } = await this.control.send([
      `CREATE DATABASE ${quoteName(this.name)} CHARACTER SET utf8mb4${collate}`,
    ]);
    if (error && errnoOf(error) !== Errno.DatabaseExists) {
      const remedy = errnoOf(error) === Errno.DatabaseDenied ? " The account needs the CREATE privilege on it." : "";
      throw new MigrateError("create_database", `Cannot create the database ${this.name}: ${error.message}.${remedy}`);
    }
    this.name = await use(this.control, this.settings);
    this.isMissing = false;
    return !error;
  }

  /** The history table, or with a suffix one of ours beside it, quoted and qualified. */
  table(suffix = ""): string {
    return quoteObject({ database: this.name, name: this.settings.table + suffix });
  }

  get ownTables(): string[] {
    return ["", "_journal", "_events", "_lease"].map((suffix) => this.settings.table + suffix);
  }

  /** Whether the server takes this name, in our database, for the history table or one of ours beside it. */
  isOwnTable(name: string): boolean {
    const fold = (text: string) => (this.server.lowerCaseNames ? text.toLowerCase() : text);
    return this.ownTables.some((own) => fold(own) === fold(name));
  }

  /** Replaces a lost control connection with one to the same server. Its locks went with it. */
  async reconnect(): Promise<void> {
    const lost = this.control;
    lost.close();
    const { control, server } = await openControl(this.settings.connection, this.limits, this.server);
    // The server may not have noticed the loss, and would keep the lock for weeks.
    const mayLinger = lost.lock !== undefined && isSameProcess(this.server.identity, server.identity);
    if (mayLinger && (await holdsItsLock(control, lost))) await control.send([killSql("CONNECTION", lost.id)]);
    this.control = control;
    this.server = server;
    this.watchControl();
  }

  /** Lets the connection's watchdog ask the server what it is doing. */
  watch(connection: Connection): void {
    connection.watchdog.probe = () =>
      this.outOfBand((asker) => activityOf(asker, connection), connection).catch((error) =>
        isConnectionLimit(error) ? "unknown" : "none",
      );
  }

  /** For questions about a busy connection. They go by the control connection, or by a new one if that cannot answer. */
  async outOfBand<T>(work: (asker: Connection) => Promise<T>, busy: Connection): Promise<T> {
    const { control } = this;
    if (control !== busy && !control.closed && !control.watchdog.isStalled) return work(control);
    const asker = await Connection.openOnce({ ...this.settings.connection, database: "" }, this.limits);
    try {
      refuseOtherServer(this.server.fingerprint, await asker.value(`SELECT ${FINGERPRINT} LIMIT 1`));
      return await work(asker);
    } finally {
      asker.close();
    }
  }

  /** Call before anything relies on the control connection's session, as a named lock does. */
  async refuseSharedSessions(): Promise<void> {
    const { control } = this;
    // A pool may hand out the same session again for as long as it has just one client, so it gets a second.
    const isBehindProxy = control.id !== control.greeting.id;
    const connection = { ...this.settings.connection, database: "" };
    const second = isBehindProxy ? (await openControl(connection, this.limits, this.server)).control : undefined;
    try {
      if (second?.id === control.id) throw sessionNotKept();
      for (let probes = 0; probes < (second ? PROBES_BEHIND_PROXY : 1); probes++) {
        const asked = second && probes % 2 === 0 ? [second, control] : [control];
        if ((await Promise.all(asked.map(hasKeptSession))).includes(false)) throw sessionNotKept();
      }
    } finally {
      second?.close();
    }
  }

  async variables(...names: string[]): Promise<Map<string, string>> {
    const rows = await this.control.query(`SHOW VARIABLES WHERE Variable_name IN ('${names.join("','")}')`);
    return new Map(rows.map(([name, value]) => [String(name), String(value)]));
  }

  /** A server can crash and be back within the second that it started in. After this, a restart has another start time. */
  async outwaitStartSecond(): Promise<void> {
    await this.control.query(`DO SLEEP(LEAST(1, GREATEST(0, ${this.server.identity.startedAt} + 1 - @@timestamp)))`);
  }

  /** A privileged account could write to a replica, and would break it. */
  async refuseIfReadOnly(): Promise<void> {
    const flags = await this.variables("read_only", "innodb_read_only", "tx_read_only", "transaction_read_only");
    const [name] = [...flags].find(([, value]) => value !== "OFF" && value !== "0") ?? [];
    if (!name) return;
    throw new MigrateError(
      "read_only",
      `The server is read-only (${name} is on), so it may be a replica. Nothing was changed. Run this on the primary.`,
    );
  }

  private watchControl(): void {
    const { control } = this;
    this.watch(control);
    control.watchdog.whenIdle(HEARTBEAT_MS, async () => {
      // A proxy may replace a session that it has lost, without the locks and without a word.
      const isKept = await hasKeptSession(control).catch(() => true);
      if (!isKept && control.lock) control.abandon("Connection lost: a proxy has replaced its session on the server");
    });
  }
}

export function isSameProcess(earlier: ServerIdentity, now: ServerIdentity): boolean {
  return earlier.node === now.node && earlier.startedAt === now.startedAt;
}

/** Returns the name as the server spells it. */
async function use(control: Connection, { connection }: Settings): Promise<string> {
  const { results, error } = await control.send([`USE ${quoteName(connection.database)}`, "SELECT DATABASE()"]);
  if (error) throw connectError(error, connection);
  return String(results[1]?.rows[0]?.[0]);
}

async function activityOf(asker: Connection, busy: Connection): Promise<Activity> {
  const process = await readProcess(asker, busy.id);
  // While it runs a routine of another definer, the processlist hides it from our account.
  if (!process) return (await holdsItsLock(asker, busy)) ? "working" : "none";
  if (process.idleSeconds !== undefined) return "none";
  return WAITS_FOR_LOCK.test(process.state) ? "waiting-for-lock" : "working";
}

async function holdsItsLock(asker: Connection, { id, lock }: Connection): Promise<boolean> {
  return lock !== undefined && Number(await asker.value(`SELECT IS_USED_LOCK(${lock}) LIMIT 1`)) === id;
}

async function openControl(settings: Settings["connection"], limits: WaitLimits, sameAs: Server | undefined) {
  const control = await Connection.open(settings, limits);
  try {
    refuseLookAlike(control.greeting.version);
    const { server, name } = await setUpControl(control);
    if (sameAs) refuseOtherServer(sameAs.fingerprint, server.fingerprint);
    return { control, server, name };
  } catch (error) {
    control.close();
    throw error;
  }
}

async function setUpControl(control: Connection): Promise<{ server: Server; name: string }> {
  const { results, error } = await control.send([
    // What a file's connection starts with. That is not the global value where init_connect sets another.
    "SELECT @@session.sql_mode, @@collation_connection, @@sql_select_limit, @@global.init_connect, @@unique_checks LIMIT 1",
    // Our own SQL must mean the same on every server, whatever limits and modes it sets for applications.
    `SET NAMES utf8mb4, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', autocommit = 1, ${NEVER_IDLE_OUT},
      sql_select_limit = ${NO_LIMIT}, sql_safe_updates = 0, sql_quote_show_create = 1,
      max_join_size = ${NO_LIMIT}, sql_big_selects = 1, sql_auto_is_null = 0, completion_type = 0, ${OUTWAIT_LOCKS},
      ${MARK_SESSION}
      /*M! , max_statement_time = 0 */ /*!50708 , max_execution_time = 0 */`,
    // A binary log of statements refuses writes to InnoDB at a lower level.
    "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    // Unlike Uptime, the start time inside UUID_SHORT() does not waver by a second.
    `SELECT VERSION(), DATABASE(), @@max_allowed_packet, @@default_storage_engine,
      (UUID_SHORT() >> 24) & 4294967295,
      CONCAT_WS(':', @@hostname, @@port, @@datadir), @@lower_case_table_names`,
    `SELECT CONNECTION_ID(), ${FINGERPRINT}, @@version_comment`,
  ]);
  if (error) return explainSetUpError(control, error);
  const [initial, , , facts, whereabouts] = results;
  const [version = "", name = "", maxPacket, defaultEngine = "", startedAt, node = "", nameCase] = (
    facts?.rows[0] ?? []
  ).map((value) => value ?? "");
  const [id, fingerprint, comment] = whereabouts?.rows[0] ?? [];
  refuseLookAlike(version, comment);
  control.id = Number(id);
  const [sqlMode, given = "", limit, initConnect = "", uniqueChecks] = (initial?.rows[0] ?? []).map(
    (value) => value ?? "",
  );
  const isServersChoice = given !== HANDSHAKE_COLLATION || initConnect.toLowerCase().includes(given);
  const collation = isServersChoice && given.startsWith("utf8mb4_") ? given : undefined;
  const selectLimit = limit === NO_LIMIT ? undefined : limit;
  const capabilities = capabilitiesOf(version);
  const mode = modeOf(sqlMode, capabilities.dialect);
  const identity = { node, startedAt: Number(startedAt) };
  const lowerCaseNames = nameCase !== "0";
  return {
    name,
    server: {
      version,
      capabilities,
      mode,
      collation,
      selectLimit,
      maxPacket: Number(maxPacket),
      defaultEngine,
      uniqueChecks: uniqueChecks === "1",
      lowerCaseNames,
      identity,
      fingerprint: String(fingerprint),
    },
  };
}
