/** The database that a command works on: opening it, creating it, and the names of our tables in it. */

import type { Settings } from "../config/settings.ts";
import { MigrateError } from "../errors.ts";
import { quoteName, quoteObject } from "../sql/quote.ts";
import { connectError, mayBeStarting } from "./connect-errors.ts";
import type { Connection } from "./connection.ts";
import { Errno, errnoOf } from "./errno.ts";
import type { Server } from "./facts.ts";
import { ServerLink } from "./link/server-link.ts";
import { pause, stopIfSignalled, type Waiter } from "./waiting.ts";

export class Database {
  /** It does not exist yet, so it can be planned for but not written to. */
  isMissing = false;
  /** The control connection has asked for the run lock, which lasts until it closes. */
  isLocked = false;

  private constructor(
    readonly link: ServerLink,
    /** As the server spells it. */
    public name: string,
    readonly settings: Settings,
  ) {}

  get control(): Connection {
    return this.link.control;
  }

  get server(): Server {
    return this.link.server;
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
        const { link, name } = await ServerLink.open(settings.connection, limits, sameAs);
        return new Database(link, name, settings);
      } catch (error) {
        stopIfSignalled(waiter.signal);
        if (mayBeMissing && errnoOf(error) === Errno.UnknownDatabase) {
          const { link } = await Database.openServer(settings, waiter, sameAs);
          return Object.assign(new Database(link, settings.connection.database, settings), {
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
    await other.link.refuseSharedSessions();
    return other;
  }

  /** Another database of the server, which takes the control connection over. */
  async switchTo(settings: Settings): Promise<Database> {
    return new Database(this.link, await use(this.link, settings), settings);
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
    this.name = await use(this.link, this.settings);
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
    const fold = this.server.foldName;
    return this.ownTables.some((own) => fold(own) === fold(name));
  }

  async variables(...names: string[]): Promise<Map<string, string>> {
    const rows = await this.control.query(`SHOW VARIABLES WHERE Variable_name IN ('${names.join("','")}')`);
    return new Map(rows.map(([name, value]) => [String(name), String(value)]));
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
}

/** Returns the name as the server spells it. */
async function use(link: ServerLink, { connection }: Settings): Promise<string> {
  const { results, error } = await link.control.send([`USE ${quoteName(connection.database)}`, "SELECT DATABASE()"]);
  if (error) throw connectError(error, connection);
  link.settings = connection;
  return String(results[1]?.rows[0]?.[0]);
}
