/**
 * A session is the connection on which a migration's statements run. It sends them together with our journal writes,
 * tells which of them an error belongs to, and cancels a statement on request.
 */

import type { QueryOptions } from "mysql2";
import type { Settings } from "../config/settings.ts";
import { MigrateError } from "../errors.ts";
import { connectError } from "./connect-errors.ts";
import { Connection } from "./connection.ts";
import type { Database } from "./database.ts";
import { Errno, errnoOf } from "./errno.ts";
import { FINGERPRINT, MARK_SESSION, refuseOtherServer, sessionNotKept } from "./link/same-server.ts";
import { killSql, type Process, readProcess } from "./processlist.ts";
import { stopIfSignalled } from "./waiting.ts";
import { type Result, SEPARATOR, type ServerError, ServerStatus } from "./wire/raw-query.ts";

export interface PacketPart {
  sql: string | Buffer;
  /** A CALL answers with any number of result sets before its own result. */
  manyResults?: boolean;
  /** Nothing may follow it in its packet. */
  endsPacket?: boolean;
  /**
   * For a part that changes settings for a moment: the SQL that restores them if a later part fails. The part that
   * restores them itself has null.
   */
  undo?: string | null;
}

/** A statement of our own. */
export type Ours = string | PacketPart;

/** One result for each part that succeeded; the error belongs to the part after them. */
export interface PacketOutcome {
  results: Result[];
  error?: ServerError | undefined;
  /** The numbers of the warnings that came with the error. */
  warnings?: number[];
}

export type TypedOptions = Omit<QueryOptions, "sql">;

/** The database that a session uses, the named lock that it holds, and the statements that it runs first. */
export interface SessionTarget {
  database: string;
  lock: string;
  setup?: string[];
}

/** One byte for the command, and one because the server wants a packet shorter than its limit. */
export const PACKET_OVERHEAD = 2;
const ROWS_KEPT = 100;
const WATCH_INTERVAL_MS = 10;
const REPEAT_CANCEL_MS = 100;
const STUCK_MS = 2000;
const REFUSALS = [Errno.AccessDenied, Errno.DatabaseDenied, Errno.UnknownDatabase];
const LOCK_WAIT_MS = 60_000;
/** These end the server's wait for a runner that has frozen in the middle of a request or an answer. */
const BOUNDED_TRANSFERS = ["net_read_timeout", "net_write_timeout"].map((name) => `${name} = ${atMost(name, 60)}`);

type Cancel = boolean | { queryId: string | undefined };

/** A setting's value, lowered to a limit. MySQL's LEAST would give a DECIMAL, which a setting does not take. */
export function atMost(setting: string, limit: number): string {
  return `CAST(LEAST(@@session.${setting}, ${limit}) AS UNSIGNED)`;
}

/** How long the server waits for a silent runner inside a transaction of our own making. */
export function idleSecondsInOurTransaction({ networkTimeoutMs }: Settings): number {
  return Math.ceil(networkTimeoutMs / 4000);
}

/** A fresh connection that runs a migration's statements. */
export class Session {
  private undo: string | null = null;

  private constructor(
    readonly connection: Connection,
    private readonly database: Database,
  ) {}

  static async open(database: Database, target: SessionTarget): Promise<Session> {
    const settings = { ...database.settings.connection, database: target.database };
    const connection = await Connection.open(settings, database.link.limits).catch((error) => {
      stopIfSignalled(database.link.limits.signal);
      const failure = connectError(error, settings);
      if (REFUSALS.includes(errnoOf(error) as Errno))
        failure.message += " An earlier connection got in, so perhaps the address now leads to another server.";
      throw failure;
    });
    const session = new Session(connection, database);
    try {
      await session.setUp(target);
      return session;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  get inTransaction(): boolean {
    return (this.connection.status & ServerStatus.InTransaction) !== 0;
  }

  get autocommit(): boolean {
    return (this.connection.status & ServerStatus.Autocommit) !== 0;
  }

  get backslashEscapes(): boolean {
    return (this.connection.status & ServerStatus.NoBackslashEscapes) === 0;
  }

  fitsOnePacket(parts: PacketPart[]): boolean {
    return this.firstPacket(parts).length === parts.length;
  }

  /** Sends the parts in one packet, or in several if the server's limit demands it. */
  async send(given: Ours[]): Promise<PacketOutcome> {
    const parts = given.map((part) => (typeof part === "string" ? { sql: part } : part));
    const results: Result[] = [];
    while (results.length < parts.length) {
      const packet = this.firstPacket(results.length === 0 ? parts : parts.slice(results.length));
      const reply = await this.connection.send(
        packet.map(({ sql }) => sql),
        ROWS_KEPT,
      );
      const before = results.length;
      for (const result of reply.results) {
        if (!parts[results.length]?.manyResults || result.columns.length === 0) results.push(result);
      }
      // Dynamic SQL of unknown text can answer with fewer results than expected.
      while (!reply.error && results.length < before + packet.length) results.push(reply.results.at(-1) as Result);
      for (const { undo } of packet.slice(0, results.length - before)) if (undo !== undefined) this.undo = undo;
      if (reply.error) return { results, error: reply.error, warnings: await this.recover() };
    }
    return { results };
  }

  /** After an error: reads its warnings, takes back our settings, and fetches the status flags, which an error lacks. */
  async recover(): Promise<number[]> {
    const { results, error } = await this.connection.send(["SHOW WARNINGS", this.undo ?? "DO 0"]);
    // A cancel that was meant for the statement can land here.
    if (error?.errno === Errno.Interrupted) return this.recover();
    this.undo = null;
    return (results[0]?.rows ?? []).map(([, code]) => Number(code));
  }

  /**
   * Awaits the work, and asks the server to cancel it whenever `shouldCancel` says so. That may name the query, so that
   * a late cancel cannot hit the next one. No cancel is under way any more when this returns.
   */
  async supervise<T>(work: Promise<T>, shouldCancel: () => Cancel | Promise<Cancel>): Promise<T> {
    const { connection, database } = this;
    let finished = false;
    let idleSince: number | undefined;
    let cancelledAt = 0;
    let checking: Promise<void> | undefined;
    const check = async () => {
      // A cancel that lands between two statements of a packet can leave the server idle without an answer.
      const isIdle = cancelledAt > 0 && (await this.processState())?.idleSeconds !== undefined;
      idleSince = isIdle ? (idleSince ?? Date.now()) : undefined;
      if (idleSince && Date.now() - idleSince > STUCK_MS && !finished)
        return connection.abandon("Connection lost: the server gave no answer to a statement that was cancelled");
      const cancel = await shouldCancel();
      if (!cancel || finished || (cancel === true && Date.now() - cancelledAt < REPEAT_CANCEL_MS)) return;
      cancelledAt = Date.now();
      const queryId = cancel === true ? undefined : cancel.queryId;
      const kill = queryId ? killSql("QUERY ID", Number(queryId)) : killSql("QUERY", connection.id);
      // If the server cannot be told, the watchdog ends the wait.
      await database.link.outOfBand((asker) => asker.send([kill]), connection).catch(() => {});
    };
    const timer = setInterval(() => {
      checking ??= check().finally(() => {
        checking = undefined;
      });
    }, WATCH_INTERVAL_MS);
    try {
      return await work;
    } finally {
      finished = true;
      clearInterval(timer);
      await checking;
    }
  }

  processState(): Promise<Process | undefined> {
    const { control, server } = this.database;
    return readProcess(control, this.connection.id, server.capabilities.hasQueryIds);
  }

  /** The share of a running ALTER that the server reports as done, if it reports any. */
  async serverProgress(): Promise<number | undefined> {
    const { id } = this.connection;
    const [[share] = []] = await this.database.control.tryQuery(
      this.database.server.capabilities.reportsInPerformanceSchema
        ? `SELECT work_completed / work_estimated FROM performance_schema.events_stages_current
            JOIN performance_schema.threads USING (thread_id) WHERE processlist_id = ${id}`
        : `SELECT IF(max_stage > 0, ((stage - 1) * 100 + progress) / max_stage / 100, NULL) FROM information_schema.processlist WHERE id = ${id}`,
    );
    return Number(share) > 0 ? Math.min(1, Number(share)) : undefined;
  }

  close(): void {
    this.connection.close();
  }

  /** Takes the session lock, and checks that this is the server on which the control connection holds its own. */
  private async setUp({ lock, setup = [] }: SessionTarget): Promise<void> {
    const { connection, database } = this;
    const { control, server, limits } = database.link;
    const collate = server.collation ? ` COLLATE ${server.collation}` : "";
    const [[locked, id, fingerprint, runLockHolder, waitTimeout] = []] = await connection.query(
      // Assigning sql_mode also brings the status flags up to date.
      `SET NAMES utf8mb4${collate}, autocommit = 1, sql_mode = @@session.sql_mode, ${BOUNDED_TRANSFERS}, ${MARK_SESSION}`,
      ...setup,
      `SELECT GET_LOCK(${lock}, 0), CONNECTION_ID(), ${FINGERPRINT}, IS_USED_LOCK(${control.lock ?? lock}), @@wait_timeout LIMIT 1`,
    );
    connection.id = Number(id);
    refuseOtherServer(server.fingerprint, fingerprint);
    if (control.lock && Number(runLockHolder) !== control.id)
      throw new MigrateError("lock_lost", "The run lock was lost: the server that answers now does not have it.");
    if (connection.id === control.id) throw sessionNotKept();
    database.link.watch(connection);
    // The session before this one may still be closing.
    const deadline = Date.now() + LOCK_WAIT_MS;
    for (let answer = locked; answer !== "1"; answer = await connection.value(`SELECT GET_LOCK(${lock}, 1) LIMIT 1`)) {
      stopIfSignalled(limits.signal);
      if (Date.now() >= deadline)
        throw new MigrateError("lock_lost", "Another connection is running a migration on this database.");
    }
    connection.lock = lock;
    const idleLimitMs = 1000 * Math.min(Number(waitTimeout), idleSecondsInOurTransaction(database.settings));
    connection.watchdog.whenIdle(idleLimitMs / 4, () => connection.keepAlive());
  }

  private firstPacket(parts: PacketPart[]): PacketPart[] {
    let size = PACKET_OVERHEAD - SEPARATOR.length;
    const overflow = parts.findIndex(({ sql }, at) => {
      size += Buffer.byteLength(sql) + SEPARATOR.length;
      return size > this.database.server.maxPacket || parts[at - 1]?.endsPacket;
    });
    return overflow < 0 ? parts : parts.slice(0, Math.max(1, overflow));
  }
}
