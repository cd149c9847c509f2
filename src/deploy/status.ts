/** The `status` command: compares the folder with the history, and says where each migration stands. */

import { messageOf } from "../errors.ts";
import type { Folder } from "../migrations/folder.ts";
import type { Event } from "../records/events.ts";
import { readClock } from "../records/history.ts";
import { belongsTo, readJournal } from "../records/journal-entry.ts";
import { hasChecksum, readRecords, type Status, survey } from "../records/overview.ts";
import { describeRename, findRenames } from "../records/renames.ts";
import { type LockHolder, RunLock } from "../records/run-lock.ts";
import { describeRecovery, describeUnjournalled, nextSteps } from "../recovery/advice.ts";
import { withHealth } from "../recovery/copy-report.ts";
import { assess, observe, type Recovery } from "../recovery/doubt.ts";
import type { Database } from "../server/database.ts";
import { isComparable } from "../sql/checksum.ts";

export interface MigrationStatus {
  name: string;
  status: Status;
  /** By the server's clock, in its time zone. */
  appliedAt: string | null;
  /** The same, as an ISO 8601 instant. */
  appliedAtUtc: string | null;
  edited: boolean;
  /** Dirty only because a run is at work on it now. */
  running: boolean;
  late: boolean;
  appliedBy: string | null;
  host: string | null;
  durationMs: number | null;
  unreadable?: string;
  /** The missing migration that this pending one may be. */
  renamedFrom?: string;
  recovery?: Recovery;
  /** Lines that say what happened and how to go on. */
  advice?: string[];
  /** Of a dirty one: the part of the advice that says what to do next. */
  nextSteps?: string[];
}

export interface StatusReport {
  migrations: MigrationStatus[];
  summary: Record<Status, number>;
  /** How many of the dirty ones a run is at work on. */
  running: number;
  /** The connections of a run that holds the lock and has gone silent. */
  silentHolders: LockHolder[];
  /** That of `appliedAt`, and its offset now. */
  timeZone: { name: string; offset: string };
  /** Every down, baseline and resolve. */
  events: Omit<Event, "id" | "historyId" | "checksum">[];
}

/** Never waits, and never writes. */
export async function status(database: Database, folder: Folder): Promise<StatusReport> {
  const { report, history } = await examine(database, folder);
  const { timeZone, instants } = await readClock(database, history);
  for (const item of report.migrations) item.appliedAtUtc = instants.get(item.appliedAt) ?? null;
  return { ...report, silentHolders: await new RunLock(database).silentHolders(), timeZone };
}

/** The report, without the time zone, and with what it was made from. */
export async function examine(database: Database, folder: Folder) {
  const lock = new RunLock(database);
  let { entries, history } = await survey(database, folder);
  const hasDirty = () => entries.some((entry) => entry.status === "dirty");
  let isRunning = hasDirty() && (await lock.isHeld());
  if (hasDirty() && !isRunning) {
    // A run may have ended between the two looks.
    ({ entries, history } = await survey(database, folder));
    isRunning = await lock.isHeld();
  }
  const records = await readRecords(database);
  const journal = hasDirty() ? await readJournal(database, { wait: false }) : undefined;
  const flags = database.settings.repeatedFlags;
  const renames = await findRenames(database, entries);
  const migrations: MigrationStatus[] = [];
  for (const entry of entries) {
    const { name, status, row, migration } = entry;
    const events = records.eventsOf(entry);
    const run = events.findLast(({ action }) => action === "up") ?? events.find(({ checksum }) => checksum !== null);
    const item: MigrationStatus = {
      name,
      status,
      appliedAt: status === "pending" ? null : (row?.appliedAt ?? null),
      appliedAtUtc: null,
      edited: false,
      running: false,
      late: entry.isLate,
      appliedBy: run?.by ?? null,
      host: run?.host ?? null,
      durationMs: run?.durationMs ?? null,
    };
    const rename = renames.find(({ to }) => to === entry);
    if (rename) Object.assign(item, { renamedFrom: rename.from.name, advice: describeRename(rename, flags) });
    const recorded = records.checksumOf(entry)?.checksum;
    if (status === "applied" && migration && isComparable(recorded)) {
      try {
        item.edited = !hasChecksum(database, migration, recorded);
      } catch (error) {
        Object.assign(item, { edited: true, unreadable: messageOf(error) });
      }
    }
    if (status === "dirty" && row) {
      const own = belongsTo(journal, row) ? journal : undefined;
      item.running = isRunning && !own?.notes.failure && (own !== undefined || journal === undefined);
      if (own)
        Object.assign(item, {
          appliedBy: own.header.by,
          host: own.header.host,
          recovery: item.running ? await observe(database, own) : await assess(database, own),
        });
      if (own?.copy && item.recovery?.copy)
        item.recovery.copy = await withHealth(database, own.copy, item.recovery.copy);
      if (!item.running) {
        item.advice = item.recovery ? describeRecovery(item.recovery, flags) : describeUnjournalled(name, flags);
        item.nextSteps = item.recovery ? nextSteps(item.recovery, flags).next : item.advice.slice(1);
      }
    }
    migrations.push(item);
  }
  const count = (wanted: Status) => migrations.filter((item) => item.status === wanted).length;
  const report: Omit<StatusReport, "timeZone" | "silentHolders"> = {
    migrations: migrations.sort((a, b) => Number(b.status === "dirty") - Number(a.status === "dirty")),
    summary: { applied: count("applied"), pending: count("pending"), dirty: count("dirty"), missing: count("missing") },
    running: migrations.filter(({ running }) => running).length,
    events: records.all
      .filter(({ action }) => action !== "up")
      .map(({ name, action, by, host, account, at, durationMs }) => ({
        name,
        action,
        by,
        host,
        account,
        at,
        durationMs,
      })),
  };
  return { report, entries, records, history };
}
