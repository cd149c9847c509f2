/**
 * Waits for the transactions that were open at a given moment. A snapshot from before a row was copied would see the new
 * table without that row, so the cutover must not come while one is open. On a replica, the moment is the one at which it
 * applies what the primary has done by now.
 *
 * Listing transactions takes the PROCESS privilege. There is a way without: InnoDB keeps a deleted row until no snapshot
 * is older than the deletion, and the optimizer counts such rows. So we delete a few in the log table, and watch them go.
 */

import { MigrateError } from "../../errors.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { LOG_ID } from "../../schema/work-names.ts";
import { ROLLBACK } from "../../server/connection.ts";
import { Errno } from "../../server/errno.ts";
import type { Replica } from "../../server/replicas.ts";
import type { Reply, Result } from "../../server/wire/raw-query.ts";
import { quoteObject } from "../../sql/quote.ts";
import { CannotCopy } from "../copy/copy-plan.ts";
import { type CopySession, Paused } from "../copy/copy-session.ts";

const MARKERS = 8;
/** The optimizer's count never exceeds half of the table's rows, so the log keeps a few that mean nothing. */
export const PADDING_IDS = Array.from({ length: 4 * MARKERS }, (_, at) => -1 - at);
/** The server renews its list of transactions only after 100 ms in which nobody has read it. */
const LIST_INTERVAL_MS = 110;
const POLL_MS = 10;
const NOTICE_AFTER_MS = 3000;
/** A replica that reports no lag for so long, and still has no log table, does not replicate it. */
const FILTERED_AFTER_MS = 3000;

/** A copy waits more than once, and warns of each of these only the first time. */
const unwatchable = new WeakSet<Replica>();

interface Watch {
  /** What the cutover must still wait for on one server. Once it has been undefined, it is not asked again. */
  obstacle(): Promise<string | undefined>;
}

export class OldSnapshots {
  private constructor(
    private readonly session: CopySession,
    private watches: Watch[],
  ) {}

  static async asOfNow(session: CopySession, names: WorkNames): Promise<OldSnapshots> {
    const markers = new PurgeMarkers(quoteObject({ database: session.databaseName, name: names.log }));
    await markers.leave(session);
    const primary = new Transactions(markers, async (statements) => {
      const reply = await session.connection.send(statements);
      await session.connection.query(ROLLBACK);
      return reply;
    });
    await primary.list();
    const obstacle = async () => {
      const open = await primary.stillOpen();
      if (primary.canTell) return open;
      throw new CannotCopy("this account cannot tell whether a transaction is older than the copy; grant it PROCESS");
    };
    const replicas = (session.context.replicas?.all ?? []).map(
      (replica) => new ReplicaWatch(session, replica, markers),
    );
    return new OldSnapshots(session, [{ obstacle }, ...replicas]);
  }

  /** `meanwhile` keeps the log short. */
  async waitUntilEnded(meanwhile?: () => Promise<void>): Promise<void> {
    const { session } = this;
    const { operator, place, database } = session.context;
    const startedAt = Date.now();
    let hasTold = false;
    for (let what = await this.obstacles(); what; what = await this.obstacles()) {
      const waited = Date.now() - startedAt;
      if (waited > Math.max(NOTICE_AFTER_MS * 3, database.settings.ddlRetryMs))
        throw new Paused(`the cutover must wait for ${what}, and MIGRATE_DDL_RETRY is up`);
      if (waited > NOTICE_AFTER_MS && !hasTold) operator.notice(`${place}: waiting for ${what}...`);
      hasTold ||= waited > NOTICE_AFTER_MS;
      await meanwhile?.();
      await session.pause(hasTold ? LIST_INTERVAL_MS : POLL_MS);
    }
  }

  private async obstacles(): Promise<string> {
    const found = await Promise.all(this.watches.map((watch) => watch.obstacle()));
    this.watches = this.watches.filter((_, at) => found[at]);
    return found.filter(Boolean).join(" and for ");
  }
}

/**
 * Rows of the log that are inserted and deleted at the moment in question. InnoDB purges them once no older snapshot is
 * left. One more row, the sign, stays and shows that a replica has applied that moment.
 */
class PurgeMarkers {
  private readonly sign = -Date.now() * (MARKERS + 1);
  private readonly ids = Array.from({ length: MARKERS }, (_, at) => this.sign - 1 - at);
  areCounted = false;

  constructor(private readonly log: string) {}

  async leave(session: CopySession): Promise<void> {
    const { log, ids, sign } = this;
    const { results, error } = await session.tryTransaction([
      `INSERT INTO ${log} (${LOG_ID}) VALUES (${[sign, ...ids].join("), (")})`,
      // One by one: for a list, the server may scan a short log, and meet a row that the application has locked.
      ...ids.map((id) => `DELETE FROM ${log} WHERE ${LOG_ID} = ${id}`),
      // They cannot be gone before the commit, so this shows whether the server counts them at all.
      this.countSql(),
    ]);
    if (error) throw error;
    this.areCounted = !this.areGoneIn(results[1 + MARKERS]);
  }

  signSql(): string {
    return `SELECT 1 FROM ${this.log} WHERE ${LOG_ID} = ${this.sign} LIMIT 1`;
  }

  countSql(): string {
    return `EXPLAIN FORMAT=TRADITIONAL SELECT * FROM ${this.log} WHERE ${LOG_ID} BETWEEN ${this.ids.at(-1)} AND ${this.ids[0]}`;
  }

  areGoneIn(explained: Result | undefined): boolean {
    return !(Number(explained?.rows[0]?.[explained.columns.indexOf("rows")]) >= MARKERS);
  }
}

/** The transactions of one server that are older than the markers. */
class Transactions {
  private mayList = true;
  private listedAt = 0;
  /** The transactions of the first list that are still open. */
  private open: { id: string; startedAt: string }[] | undefined;

  constructor(
    private readonly markers: PurgeMarkers,
    /** Leaves no transaction open. */
    private readonly read: (statements: string[]) => Promise<Reply>,
  ) {}

  get canTell(): boolean {
    return this.mayList || this.markers.areCounted;
  }

  /** In words. Undefined once all have ended. */
  async stillOpen(): Promise<string | undefined> {
    await this.list();
    if (this.open?.length === 0 || (this.markers.areCounted && (await this.areMarkersGone()))) return undefined;
    const who = this.open
      ? `connection ${this.open.map(({ id }) => id).join(", ")}`
      : "the PROCESS privilege would show whose";
    return `a transaction that is older than the copy (${who})`;
  }

  async list(): Promise<void> {
    if (!this.mayList || Date.now() - this.listedAt < LIST_INTERVAL_MS) return;
    const mark = crypto.randomUUID();
    const { results, error } = await this.read([
      "START TRANSACTION WITH CONSISTENT SNAPSHOT",
      `SELECT '${mark}', trx_mysql_thread_id, trx_started, trx_query, trx_isolation_level, trx_autocommit_non_locking
        FROM information_schema.innodb_trx LIMIT ${Number.MAX_SAFE_INTEGER}`,
    ]);
    this.listedAt = Date.now();
    this.mayList = !error;
    const rows = results[1]?.rows ?? [];
    const others = rows.filter(([, , , query]) => !query?.includes(mark));
    // Only a list that shows this very query is a fresh one.
    if (others.length === rows.length) return;
    const keepSnapshots = others.filter(
      ([, , , , level, isOneRead]) => /REPEATABLE|SERIAL/.test(level ?? "") && isOneRead !== "1",
    );
    const now = keepSnapshots.map(([, id, startedAt]) => ({ id: String(id), startedAt: String(startedAt) }));
    this.open = (this.open ?? now).filter((each) =>
      now.some(({ id, startedAt }) => id === each.id && startedAt === each.startedAt),
    );
  }

  private async areMarkersGone(): Promise<boolean> {
    const { results, error } = await this.read([this.markers.countSql()]);
    if (error) throw error;
    return this.markers.areGoneIn(results[0]);
  }
}

class Unreachable extends Error {}

class ReplicaWatch implements Watch {
  private readonly transactions: Transactions;
  private hasApplied = false;
  private levelSince: number | undefined;

  constructor(
    private readonly session: CopySession,
    private readonly replica: Replica,
    private readonly markers: PurgeMarkers,
  ) {
    this.transactions = new Transactions(markers, (statements) => this.read(statements));
  }

  async obstacle(): Promise<string | undefined> {
    const { name } = this.replica;
    try {
      if (!unwatchable.has(this.replica) && !this.hasApplied) await this.lookForSign();
      if (unwatchable.has(this.replica)) return undefined;
      if (!this.hasApplied) return `the replica ${name} to apply the copy`;
      const open = await this.transactions.stillOpen();
      if (this.transactions.canTell) return open && `${open} on the replica ${name}`;
      return void this.giveUp("the account lacks PROCESS there");
    } catch (error) {
      if (error instanceof Unreachable) return `an answer, as ${error.message}`;
      // The copy is not at fault, so its work is kept.
      throw error instanceof MigrateError ? new Paused(error.message) : error;
    }
  }

  private async lookForSign(): Promise<void> {
    const { results, error } = await this.read([this.markers.signSql()]);
    this.hasApplied = results[0]?.rows.length === 1;
    if (!error) return;
    if (error.errno === Errno.TableDenied || error.errno === Errno.DatabaseDenied)
      return this.giveUp(`the account lacks SELECT on the database ${this.session.databaseName} there`);
    if (error.errno !== Errno.NoSuchTable && error.errno !== Errno.UnknownDatabase) return;
    const isLevel = await this.replica.isLevel(this.session.context.operator.signal);
    this.levelSince = isLevel ? (this.levelSince ?? Date.now()) : undefined;
    if (this.levelSince && Date.now() - this.levelSince > FILTERED_AFTER_MS)
      this.giveUp("it does not replicate the work tables");
  }

  /** A set-up that can only tell the lag goes on working. */
  private giveUp(reason: string): void {
    const { operator, place } = this.session.context;
    unwatchable.add(this.replica);
    operator.warn(
      `${place}: the cutover cannot wait for old transactions on the replica ${this.replica.name}, as ${reason}. One that began during the copy may find rows missing.`,
    );
  }

  private async read(statements: string[]): Promise<Reply> {
    const reply = await this.replica.read(statements, this.session.context.operator.signal);
    if (typeof reply === "string") throw new Unreachable(reply);
    return reply;
  }
}
