/** Keeps two runs on one database apart with the server's named locks, which a killed run cannot leave behind. */

import { MigrateError } from "../errors.ts";
import type { Database } from "../server/database.ts";
import { HEARTBEAT_MS } from "../server/link/server-link.ts";
import { killSql, readProcess } from "../server/processlist.ts";
import { lockTimeout, pause, stopIfSignalled, type Waiter } from "../server/waiting.ts";
import { Lease } from "./lease.ts";

/** A connection that holds the run lock or the session lock. */
export interface LockHolder {
  connection: number;
  /** `user@host`, if the account may see it. */
  account: string | null;
  /** Null while it is at work, or if the account may not see it. */
  idleSeconds: number | null;
}

const SILENT_AFTER_SECONDS = (2 * HEARTBEAT_MS) / 1000;
const SESSION_END_WAIT_MS = 10_000;
const SESSION_END_WAIT_AFTER_SIGNAL_MS = 3000;
/** An idle session that has not ended by then has not heard that we closed it. */
const UNHEARD_CLOSE_MS = 500;

/**
 * One run at a time. The control connection holds the run lock. The connection that runs a file holds
 * the session lock, which outlives a killed run for as long as the server is still working on its statement.
 */
export class RunLock {
  private lease: Lease | undefined;

  constructor(private readonly database: Database) {}

  get runLock(): string {
    return lockName(this.database.name, "run");
  }

  get sessionLock(): string {
    return lockName(this.database.name, "session");
  }

  get isLost(): boolean {
    return this.database.control.closed || (this.lease?.isLost ?? false);
  }

  /** Does the work as the only run on this database. */
  static async hold<T>(database: Database, waiter: Waiter, work: (lock: RunLock) => Promise<T>): Promise<T> {
    await database.link.refuseSharedSessions();
    await database.refuseIfReadOnly();
    const lock = new RunLock(database);
    database.isLocked = true;
    try {
      await lock.acquire(waiter);
      return await work(lock);
    } finally {
      // The named locks free themselves when the connection closes.
      await lock.lease?.release();
    }
  }

  private async acquire(waiter: Waiter): Promise<void> {
    const deadline = Date.now() + this.database.settings.lockTimeoutMs;
    const run = this.runLock;
    await this.waitFor(run, `GET_LOCK(${run}, 0)`, "another run", waiter, deadline).catch((error) =>
      this.explainDenial(error),
    );
    this.database.control.lock = run;
    const orphan = "a statement that an earlier run left running on the server";
    await this.waitFor(this.sessionLock, `IS_FREE_LOCK(${this.sessionLock})`, orphan, waiter, deadline);
    if (await Lease.isNeeded(this.database)) {
      this.lease ??= new Lease(this.database);
      await this.lease.acquire(waiter, deadline);
    }
  }

  /** Waits for a session that we have closed to leave the server. False if it is still at work there. */
  async outwaitSession(id: number | undefined): Promise<boolean> {
    const { control, limits } = this.database.link;
    for (const start = Date.now(); ; await Bun.sleep(5)) {
      const holder = await this.holderOf(this.sessionLock);
      if (!holder || holder.connection !== id) return true;
      const waitedMs = Date.now() - start;
      if (waitedMs > (limits.signal.aborted ? SESSION_END_WAIT_AFTER_SIGNAL_MS : SESSION_END_WAIT_MS)) return false;
      if (waitedMs > UNHEARD_CLOSE_MS && holder.idleSeconds !== null)
        await control.send([killSql("CONNECTION", holder.connection)]);
    }
  }

  /** The connections of a run that holds the locks and has gone silent. Empty if there is none, or if it is at work. */
  async silentHolders(): Promise<LockHolder[]> {
    const holders = await this.holders();
    return (holders[0]?.idleSeconds ?? 0) >= SILENT_AFTER_SECONDS ? holders : [];
  }

  /** Whether a run, or a dead run's last statement, is at work. Never waits. */
  async isHeld(): Promise<boolean> {
    const holder = await this.database.control.value(
      `SELECT COALESCE(IS_USED_LOCK(${this.runLock}), IS_USED_LOCK(${this.sessionLock}))`,
    );
    return holder !== null || (await Lease.isHeldElsewhere(this.database));
  }

  private async waitFor(lock: string, trySql: string, what: string, waiter: Waiter, deadline: number): Promise<void> {
    const { control } = this.database;
    let hasTold = false;
    let hasAdvised = false;
    for (let tries = 0; (await control.value(`SELECT ${trySql}`)) !== "1"; tries++) {
      // The first few tries only outlast a connection that is closing.
      const isOver = Date.now() >= deadline;
      const holder = tries >= 4 && (isOver || !hasTold || tries % 10 === 0) && (await this.holderOf(lock));
      if (holder) {
        const named = `${what} (${[`connection ${holder.connection}`, holder.account].filter(Boolean).join(", ")})`;
        if (isOver) throw lockTimeout(named, adviceOnHolders(await this.holders()));
        if (!hasTold) waiter.notice(`Waiting for ${named}...`);
        hasTold = true;
        const silent: LockHolder[] = hasAdvised ? [] : await this.silentHolders();
        for (const line of adviceOnHolders(silent)) waiter.notice(line);
        hasAdvised ||= silent.length > 0;
      }
      await pause(Math.min(100, 2 ** tries), waiter.signal);
      stopIfSignalled(waiter.signal);
    }
  }

  /** Percona XtraDB Cluster denies named locks under a general error number, so its setting tells the cause. */
  private async explainDenial(error: unknown): Promise<never> {
    if (error instanceof MigrateError || this.database.control.closed) throw error;
    if ((await this.database.variables("pxc_strict_mode")).get("pxc_strict_mode") !== "ENFORCING") throw error;
    throw new MigrateError(
      "lock_denied",
      "This cluster denies GET_LOCK (pxc_strict_mode = ENFORCING), which keeps two runs apart. Nothing was changed. Set pxc_strict_mode to PERMISSIVE on this node for the run.",
    );
  }

  /** Those of other runs, with the control connection first. */
  private async holders(): Promise<LockHolder[]> {
    const holders = [await this.holderOf(this.runLock), await this.holderOf(this.sessionLock)];
    return holders.flatMap((holder) => (holder && holder.connection !== this.database.control.id ? holder : []));
  }

  private async holderOf(lock: string): Promise<LockHolder | undefined> {
    const { control } = this.database;
    // A server that denies named locks has no holder.
    const { results, error } = await control.send([`SELECT IS_USED_LOCK(${lock})`]);
    if (error && control.closed) throw error;
    const connection = Number(results[0]?.rows[0]?.[0]);
    if (!connection) return undefined;
    const process = await readProcess(control, connection);
    return { connection, account: process?.account ?? null, idleSeconds: process?.idleSeconds ?? null };
  }
}

/** Says how to free the locks of a run that has died unnoticed by the server. A statement at work is left to end. */
export function adviceOnHolders(holders: LockHolder[]): string[] {
  const notWorking = holders.filter(({ account, idleSeconds }) => account === null || idleSeconds !== null);
  if (notWorking.length === 0) return [];
  const described = notWorking.map(({ connection, account, idleSeconds }) =>
    account ? `connection ${connection} (${account}, idle for ${idleSeconds}s)` : `connection ${connection}`,
  );
  return [
    `The run lock is held by ${described.join(" and ")}.`,
    "If that run is dead or frozen, end it on the server with:",
    `  ${notWorking.map(({ connection }) => `KILL ${connection};`).join(" ")}`,
  ];
}

/**
 * The name of a lock, as an SQL literal. The database's name is hashed, since MySQL allows a lock only 64 characters.
 */
export function lockName(database: string, purpose: string): string {
  return `'migrate:${purpose}:${Bun.hash.xxHash64(database).toString(16)}'`;
}
