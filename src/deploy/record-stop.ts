/**
 * Records why a migration stopped, and reports it. How far it got is read from the journal, since the server may have
 * gone further than we heard.
 */

import { codeOf, MigrateError, messageOf } from "../errors.ts";
import type { CodeRun } from "../executor/code/code-run.ts";
import type { Executor } from "../executor/executor.ts";
import type { Stop } from "../executor/stop.ts";
import { type Journal, withoutIntentSql } from "../records/journal.ts";
import { type Failure, type JournalEntry, type Notes, readJournal } from "../records/journal-entry.ts";
import type { RunLock } from "../records/run-lock.ts";
import { describeRecovery, resumeCommand } from "../recovery/advice.ts";
import { assess } from "../recovery/doubt.ts";
import type { Database } from "../server/database.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import { hideValues } from "../sql/secrets/values.ts";
import type { PlannedMigration } from "./preflight/plan.ts";

/** What the run knows of the migration that it is applying, for the case that it stops. */
export interface MigrationInProgress {
  planned: PlannedMigration;
  journal: Journal;
  /** The record that this one's last write begins. */
  next: Journal | undefined;
  isBegun: boolean;
  executor?: Executor;
  code?: CodeRun | undefined;
}

interface RecordedStop {
  failure: MigrateError;
  /** The migration did finish; only the news of it was lost. */
  isComplete: boolean;
}

const MAX_STORED_MESSAGE = 2000;
const CODES = { failed: "migration_failed", interrupted: "interrupted", lost: "connection_lost" };

/** After a stop: reads the truth from the journal, adds why it stopped, and makes the report. */
export async function recordStop(
  database: Database,
  lock: RunLock,
  inProgress: MigrationInProgress,
  stop: Stop,
  sessionId: number | undefined,
): Promise<RecordedStop> {
  const { planned, journal, next } = inProgress;
  const flags = database.settings.repeatedFlags;
  const place = { migration: planned.name, file: stop.file ?? planned.file, line: stop.line };
  const code = stop.outcome === "lost" && database.link.limits.signal.aborted ? CODES.interrupted : CODES[stop.outcome];
  const report = (lines: string[], details: object = {}) => {
    const title = `Migration ${code === CODES.interrupted ? "interrupted" : "failed"}: ${planned.name}`;
    return new MigrateError(code, [title, ...lines.map((line) => `  ${line}`)].join("\n"), {
      ...place,
      ...details,
    });
  };
  const cause = [`${place.file}:${stop.line}: ${stop.message}`, ...(stop.preview ? [`  ${stop.preview}`] : [])];
  const unrecorded = (why: string): RecordedStop => {
    const commands = [`  migrate status${flags}`, `  ${resumeCommand(planned, flags)}`];
    return { isComplete: false, failure: report([...cause, why, ...commands]) };
  };
  try {
    const hasLock = await regainControl(database, lock);
    // Where no answer came, the journal is not final until our session has left the server.
    if (!(await lock.outwaitSession(sessionId)) && stop.outcome === "lost")
      return unrecorded(
        `The server is still finishing the statement or rolling it back, on connection ${sessionId}. The journal will have the result. Run:`,
      );
    const entry = await readJournal(database);
    if (entry?.run !== journal.run) {
      if (entry && entry.run === next?.run && hasLock) await next.abandon();
      const isComplete = !entry || entry.run === next?.run;
      const outcome = isComplete
        ? `${planned.name} was completed, and the run stopped after it`
        : `Another run has taken over ${planned.name}`;
      return {
        isComplete,
        failure: new MigrateError(code, `${outcome}: ${stop.message}\nSee what is left with: migrate status${flags}`),
      };
    }
    const notes = notesAfter(entry, inProgress, stop);
    // What a cut-off ALTER did can still be read from its table, so its intent stays.
    const keepsIntent =
      notes.failure.doubt !== undefined || (stop.outcome === "lost" && stop.options.doubt !== undefined);
    await database.control.query(journal.notesSql(notes, keepsIntent ? "" : withoutIntentSql(entry)));
    const recovery = await assess(database, { ...entry, notes, intent: keepsIntent ? entry.intent : undefined });
    if (stop.options.isRefusal && hasLock && !recovery.doubt && (await isUntouched(inProgress, entry))) {
      await journal.abandon();
      const state = planned.direction === "up" ? "pending again" : "still applied";
      return { isComplete: false, failure: report([...cause, `Nothing in it has taken effect, so it is ${state}.`]) };
    }
    // A statement that the server finished without us is no failure, so the journal has no word on why the run ended.
    const lines = [...(recovery.failure ? [] : [stop.message]), ...describeRecovery(recovery, flags, stop.preview)];
    return { isComplete: false, failure: report(lines, { recovery }) };
  } catch (error) {
    const isReadOnly = errnoOf(error) === Errno.PreventedByOption;
    return unrecorded(
      isReadOnly || /^(other_server|read_only)$/.test(codeOf(error) ?? "")
        ? `${messageOf(error).replace(/\.?$/, ".")} The journal on the primary knows how far the file got. There, run:`
        : "The server cannot be reached, but the journal there knows how far the file got. Once it is back, run:",
    );
  }
}

/** Says whether the run lock is still ours. */
async function regainControl(database: Database, lock: RunLock): Promise<boolean> {
  await database.control.send(["DO 0"]);
  const hasLock = !lock.isLost;
  if (database.control.closed) {
    await database.link.reconnect();
    // A failover may have made it a replica meanwhile.
    await database.refuseIfReadOnly();
  }
  return hasLock;
}

function notesAfter(
  { intent, done, notes }: JournalEntry,
  { code }: MigrationInProgress,
  stop: Stop,
): Notes & { failure: Failure } {
  const { doubt, rollbackWasIncomplete } = stop.options;
  // Without its intent in the journal, the statement never started or was rolled back along with that intent.
  const isOutstanding =
    intent?.statement === stop.statement && intent.statement > done && !(stop.outcome === "lost" && intent.witness);
  const failure: Failure = {
    statement: stop.statement,
    line: stop.line,
    outcome: stop.outcome,
    message: stop.message.slice(0, MAX_STORED_MESSAGE),
    ...(stop.file && { file: stop.file }),
    ...(doubt && (isOutstanding || rollbackWasIncomplete) && { doubt: hideValues(doubt) }),
  };
  return { ...notes, failure, ...(code && stop.outcome !== "lost" && { code: code.ran }) };
}

async function isUntouched(
  { planned, executor, code }: MigrationInProgress,
  { done, batch, copy }: JournalEntry,
): Promise<boolean> {
  if (batch || copy || planned.earlier) return false;
  return code
    ? code.ran.count === 0 && done === 0
    : ((await executor?.changeTracker.isEmpty(executor.context.reaches.code, done)) ?? true);
}
