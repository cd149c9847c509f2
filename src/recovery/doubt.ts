/**
 * What the journal shows of a migration that stopped, and when its next statement is in doubt. An intent with no
 * checkpoint after it is in doubt, unless evidence shows that the statement did not run or may run again. For a
 * statement that returned an error, executor/steps/doubt-after-error.ts decides, and the journal has its answer.
 */

import { hasChanged } from "../executor/evidence.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import type { Failure, JournalEntry, Place } from "../records/journal-entry.ts";
import { isAbsent } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { isSameProcess } from "../server/facts.ts";
import { type CopyReport, inspectCopy, recordedCopy } from "./copy-report.ts";

interface Doubt extends Place {
  reason: string;
  /** More than this one statement may have left changes behind. */
  several?: boolean;
}

/** What is known about an unfinished migration. */
export interface Recovery {
  name: string;
  direction: Direction;
  /** Where its run was to end. */
  through: string | undefined;
  file: string;
  total: number;
  /** Statements 1 to `done` have taken effect. */
  done: number;
  failure: Failure | undefined;
  doubt: Doubt | undefined;
  /** How far the batch in statement `done + 1` has got. */
  batchRows: number | undefined;
  /** How far the shadow copy of statement `done + 1` has got. */
  copy: CopyReport | undefined;
  code: { count: number; recent: string[]; canResume: boolean } | undefined;
}

/** Call only while no run is at work. */
export async function assess(database: Database, entry: JournalEntry): Promise<Recovery> {
  return observe(database, entry, entry.header.isCode ? undefined : await doubtOf(database, entry));
}

/** What the journal says, with the work tables and triggers of its shadow copy. A run may be at work. */
export async function observe(database: Database, entry: JournalEntry, doubt?: Doubt): Promise<Recovery> {
  return { ...recoveryOf(entry, doubt), copy: entry.copy && (await inspectCopy(database, entry.copy)) };
}

export function recoveryOf({ header, done, notes, batch, copy }: JournalEntry, doubt?: Doubt): Recovery {
  const { name, direction, through, file, total, isCode } = header;
  const { count = 0, recent = [], hasOnlyRead = false } = notes.code ?? {};
  // Running code again is exact only if all that it changed, it changed through batches.
  const canResume =
    notes.mayRerun === true ||
    copy?.isFirstChange === true ||
    (count === 0 && (hasOnlyRead || done > 0 || batch !== undefined));
  return {
    name,
    direction,
    through,
    file,
    total,
    done,
    failure: notes.failure && (isCode || notes.failure.statement > done) ? notes.failure : undefined,
    doubt,
    batchRows: batch?.rows,
    copy: copy && recordedCopy(copy),
    code: isCode ? { count, recent, canResume } : undefined,
  };
}

async function doubtOf(
  database: Database,
  { intent, notes, done, header, unsafeWrites }: JournalEntry,
): Promise<Doubt | undefined> {
  if (unsafeWrites)
    return {
      ...unsafeWrites,
      reason: "it wrote to a table whose engine cannot roll back, inside a transaction that was rolled back",
    };
  const { failure } = notes;
  if (failure?.doubt && failure.statement > done)
    return { statement: failure.statement, line: failure.line, reason: failure.doubt };
  if (!intent || intent.statement <= done) return undefined;
  const doubt = (reason: string) => ({ statement: intent.statement, line: intent.line, reason });
  if (intent.opaque) return doubt(`it was cut off, and ${intent.opaque}`);
  const { identity, capabilities } = database.server;
  const outlastsRestart = intent.isCrashSafe && capabilities.hasCrashSafeAlter && header.server.node === identity.node;
  if (!isSameProcess(header.server, identity) && !outlastsRestart)
    return doubt("the server has restarted since it was sent, or this is another node");
  // A missing checkpoint proves nothing: a backup's lock can keep it out after the statement has run.
  if (intent.witness)
    return (await hasChanged(database.control, intent.witness)) === false
      ? undefined
      : doubt("it was cut off, and its table has changed since");
  if (intent.creates && (await isAbsent(database.control, intent.creates))) return undefined;
  return intent.isIdempotent ? undefined : doubt("it was cut off, and nothing shows whether it ran");
}
