/**
 * The table `<table>_events`: who did what to the history and when, with each file's checksum. The history table cannot
 * hold these, since it keeps the columns of @boxctl/migrate.
 */

import type { Database } from "../server/database.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import { literal } from "../sql/quote.ts";
import { actor } from "./actor.ts";

/** What a file held when it was recorded. */
export interface Fingerprint {
  checksum: string;
  /** See `Marks`. Empty for a code migration. */
  marks: string;
}

/** One thing that was done to the history: `up`, `down`, `baseline`, or `resolve` with its flag. */
export interface Event {
  id: number;
  historyId: number;
  name: string;
  action: string;
  checksum: string | null;
  by: string;
  host: string;
  account: string;
  /** UTC. */
  at: string;
  durationMs: number | null;
}

export const EVENTS_DEFINITION = `(
  id INT UNSIGNED AUTO_INCREMENT PRIMARY KEY,
  history_id INT UNSIGNED NOT NULL,
  name VARCHAR(255) NOT NULL,
  action VARCHAR(255) NOT NULL,
  checksum VARCHAR(128),
  marks TEXT,
  actor VARCHAR(255) NOT NULL,
  host VARCHAR(255) NOT NULL,
  account VARCHAR(128) NOT NULL,
  recorded_at DATETIME NOT NULL COMMENT 'UTC',
  duration_ms BIGINT,
  detail TEXT
)`;

export async function readEvents(database: Database): Promise<Event[]> {
  const { results, error } = await database.control.send([
    `SELECT id, history_id, name, action, checksum, actor, host, account, recorded_at, duration_ms
      FROM ${database.table("_events")} WHERE detail IS NULL ORDER BY id`,
  ]);
  if (error && errnoOf(error) !== Errno.NoSuchTable) throw error;
  return (results[0]?.rows ?? []).map(([id, historyId, name, action, checksum, by, host, account, at, duration]) => ({
    id: Number(id),
    historyId: Number(historyId),
    name: String(name),
    action: String(action),
    checksum: checksum ?? null,
    by: String(by),
    host: String(host),
    account: String(account),
    at: String(at),
    durationMs: duration === null ? null : Number(duration),
  }));
}

export interface RecentEvent extends Pick<Event, "historyId" | "name" | "action" | "checksum"> {
  /** By the server's clock. */
  ageMs: number;
}

/** The last few events, oldest first, at a cost that does not grow with the table. None if it cannot be read. */
export async function readRecentEvents(database: Database, count: number): Promise<RecentEvent[]> {
  const rows = await database.control.tryQuery(
    `SELECT history_id, name, action, checksum, TIMESTAMPDIFF(SECOND, recorded_at, UTC_TIMESTAMP())
      FROM ${database.table("_events")} WHERE detail IS NULL ORDER BY id DESC LIMIT ${count}`,
  );
  return rows.toReversed().map(([historyId, name, action, checksum, age]) => ({
    historyId: Number(historyId),
    name: String(name),
    action: String(action),
    checksum: checksum ?? null,
    ageMs: Number(age) * 1000,
  }));
}

export async function readMarks(database: Database, event: Event): Promise<string | null> {
  return database.control.value(`SELECT marks FROM ${database.table("_events")} WHERE id = ${event.id}`);
}

interface EventOptions {
  fingerprint?: Fingerprint | undefined;
  /** An SQL expression over the journal's row. */
  duration?: string;
  /** Makes the row a temporary note of the journal (see `noteUnsafeWrites`), which `readEvents` leaves out. */
  detail?: string;
}

/** Records an action on the history row of that name, which must exist. */
export function eventSql(database: Database, name: string, action: string, options: EventOptions = {}): string[] {
  const { fingerprint, duration, detail } = options;
  const values = [
    action,
    fingerprint?.checksum,
    fingerprint?.marks || null,
    ...actor(),
    database.settings.connection.user,
    detail,
  ];
  const row = `(SELECT id FROM ${database.table()} WHERE name = ${literal(name)} LIMIT 1)`;
  const elapsed = duration && `(SELECT ${duration} FROM ${database.table("_journal")} WHERE id = 1 FOR UPDATE)`;
  // A binary log of statements calls INSERT … SELECT unsafe, and fills the server's log with warnings.
  return [
    `SET @migrate_row = ${row}, @migrate_duration = ${elapsed ?? "NULL"}`,
    `INSERT INTO ${database.table("_events")} (history_id, name, action, checksum, marks, actor, host, account, detail, recorded_at, duration_ms)
VALUES (@migrate_row, ${[name, ...values].map(literal).join(", ")}, UTC_TIMESTAMP(), @migrate_duration)`,
  ];
}
