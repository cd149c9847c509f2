/** The `resolve` command: a person says what became of a migration or of a statement in doubt, and we record it. */

import { MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Folder } from "../migrations/folder.ts";
import { findByName } from "../migrations/names.ts";
import { eventSql } from "../records/events.ts";
import { historySql } from "../records/history.ts";
import {
  clearJournalSql,
  forgetUnsafeWritesSql,
  Journal,
  prepareTables,
  withoutIntentSql,
} from "../records/journal.ts";
import { belongsTo, JOURNAL_FORMAT, type JournalEntry, type Notes, readJournal } from "../records/journal-entry.ts";
import { type Entry, fingerprint, readRecords, scriptOf, survey } from "../records/overview.ts";
import { wasRecordedEmpty } from "../records/recorded-empty.ts";
import { findRenames, notRenamedAction, type Rename } from "../records/renames.ts";
import { RunLock } from "../records/run-lock.ts";
import type { Database } from "../server/database.ts";
import { literal } from "../sql/quote.ts";
import { resumeCommand } from "./advice.ts";
import { assess } from "./doubt.ts";

export const RESOLUTIONS = ["applied", "pending", "statement-ran", "statement-not-run"] as const;
type Resolution = (typeof RESOLUTIONS)[number];

interface Resolved {
  name: string;
  resolution: Resolution;
  message: string;
}

interface RecordUpdate {
  statements: string[];
  message: string;
}

/** Records what a person has found out or done. It runs nothing of the migration. */
export function resolve(
  database: Database,
  folder: Folder,
  operator: Operator,
  wanted: string,
  resolution: Resolution,
): Promise<Resolved> {
  return RunLock.hold(database, operator, async (lock) => {
    const { entries, history } = await survey(database, folder);
    const entry = findByName(entries, wanted);
    const { name, row } = entry;
    if (!row) {
      const renames = (await findRenames(database, entries)).filter(({ to }) => to === entry);
      const { statements, message } = settleRename(database, entry, renames, resolution);
      await prepareTables(database, history);
      await database.control.transaction(statements);
      return { name, resolution, message };
    }
    const journal = await readJournal(database);
    const own = belongsTo(journal, row) ? journal : undefined;
    const { statements, message } =
      resolution === "applied"
        ? await markApplied(database, entry, own)
        : resolution === "pending"
          ? await markPending(database, entry)
          : await settleStatement(database, entry, own, resolution);
    // A code migration that runs again reaches the same ALTER, so its shadow copy keeps its position.
    if (own?.copy && !(own.header.isCode && resolution === "statement-not-run"))
      await endCopy(database, operator, lock, own, resolution);
    await prepareTables(database, history);
    const endsJournal = own && (resolution === "applied" || resolution === "pending");
    await database.control.transaction([...statements, ...(endsJournal ? clearJournalSql(database) : [])]);
    return { name, resolution, message };
  });
}

/** Says whether a pending file is an applied one under a new name. The row keeps its place and its time. */
function settleRename(
  database: Database,
  { name, migration }: Entry,
  renames: Rename[],
  resolution: Resolution,
): RecordUpdate {
  const [surest] = renames;
  if (!surest || !migration || (resolution !== "applied" && resolution !== "pending"))
    throw refusal(
      `${name} is pending, so there is nothing to resolve. \`migrate baseline\` records files as applied without running them.`,
    );
  if (resolution === "pending") {
    const others = [...new Set(renames.map(({ from }) => from.name))];
    return {
      statements: others.flatMap((other) => eventSql(database, other, notRenamedAction(name))),
      message: `${name} counts as a new migration, not as ${others.join(" or ")}: the next \`migrate up\` runs it.`,
    };
  }
  const { name: oldName, row } = surest.from;
  const action = `resolve --applied (renamed from ${oldName.slice(0, 200)})`;
  const renaming = `SET name = ${literal(name)} WHERE name = ${literal(oldName)}`;
  return {
    statements: [
      `UPDATE ${database.table()} ${renaming}`,
      `UPDATE ${database.table("_events")} ${renaming} AND history_id = ${row?.id}`,
      ...eventSql(database, name, action, { fingerprint: fingerprint(database, migration) }),
    ],
    message: `${oldName} is now ${name} in the history, and is accepted as it is now. Nothing was run.`,
  };
}

async function markApplied(database: Database, entry: Entry, journal: JournalEntry | undefined): Promise<RecordUpdate> {
  const { name, migration, row } = entry;
  // An undone down leaves the up part, and its checksum, as they were.
  const current = migration && journal?.header.direction !== "down" ? fingerprint(database, migration) : undefined;
  const record = eventSql(database, name, "resolve --applied", { fingerprint: current });
  if (row?.dirty)
    return { statements: [...record, historySql.setDirty(database, name, false)], message: `${name} is now applied.` };
  if (!current || (await readRecords(database)).checksumOf(entry)?.checksum === current.checksum) {
    throw refusal(`${name} is applied, and neither dirty nor edited, so there is nothing to resolve.`);
  }
  return { statements: record, message: `Accepted ${name} as it is now. Nothing was run.` };
}

async function markPending(database: Database, entry: Entry): Promise<RecordUpdate> {
  const { name, row, migration, isPassedOver } = entry;
  if (!row?.dirty && migration && !wasRecordedEmpty((await readRecords(database)).eventsOf(entry)))
    throw refusal(
      `${name} is applied and not dirty, so there is nothing to resolve. To change what it did, write a new migration.`,
    );
  const message =
    migration && !isPassedOver
      ? `${name} is now pending: the next \`migrate up\` runs it from its first statement.`
      : `${name} is no longer in the history.`;
  return { statements: [...eventSql(database, name, "resolve --pending"), historySql.remove(database, name)], message };
}

async function settleStatement(
  database: Database,
  { name, row, migration }: Entry,
  entry: JournalEntry | undefined,
  resolution: Resolution,
): Promise<RecordUpdate> {
  if (!row?.dirty) throw refusal(`${name} is not dirty, so no statement of it is in doubt.`);
  if (!entry || !migration)
    throw refusal(
      `${name} has no ${entry ? "file" : "journal"}, so no single statement can be settled. Use --applied or --pending.`,
    );
  const { doubt, failure, direction, code } = await assess(database, entry);
  const ran = resolution === "statement-ran";
  const number = doubt?.statement ?? entry.done + 1;
  const resume = `Go on with: ${resumeCommand(entry.header, database.settings.repeatedFlags)}`;
  const change = (notes: Notes, also: string, message: string): RecordUpdate => ({
    statements: [
      ...eventSql(database, name, `resolve --${resolution}${code ? "" : ` (statement ${number})`}`),
      new Journal(database, entry.header, entry.run).notesSql(notes, withoutIntentSql(entry) + also),
      forgetUnsafeWritesSql(database),
    ],
    message: `${message} ${resume}`,
  });
  if (code) {
    if (ran)
      throw refusal(
        "Code cannot be resumed by statement. Use --applied, --pending, or --statement-not-run to run it again.",
      );
    return change(
      { ...entry.notes, mayRerun: true },
      "",
      `${name} may run again from the top; its batches keep their positions.`,
    );
  }
  if (ran && doubt?.several)
    throw refusal(
      `Several statements of ${name} are in doubt. Undo them and use --statement-not-run, or use --applied or --pending.`,
    );
  // A statement that plainly failed may have been done by hand since, unless a transaction went down with it.
  const isSettleable = doubt || entry.copy || (ran ? failure?.statement === number : entry.batch);
  if (!isSettleable && ran && failure?.outcome === "failed" && failure.statement > number)
    throw refusal(
      `Statement ${failure.statement} of ${name} failed together with those from ${number} on, which all run again. To leave it out, remove it from the file. ${resume}`,
    );
  if (!isSettleable) throw refusal(`No statement of ${name} is in doubt. ${resume}`);
  const skipped = (entry.notes.skipped ?? []).filter(({ statement }) => statement !== number);
  if (ran) {
    const statement = Iterator.from(scriptOf(database, migration, direction)).find((each) => each.number === number);
    if (!statement) throw refusal(`${migration.path} has no statement ${number} any more. Put it back as it was.`);
    skipped.push({ statement: number, hash: statement.hash.toString(16) });
  }
  const kept = failure && {
    failure: { statement: failure.statement, line: failure.line, outcome: failure.outcome, message: failure.message },
  };
  return change(
    { ...kept, skipped },
    `batch = NULL, format = ${JOURNAL_FORMAT},`,
    `Statement ${number} of ${name} counts as ${ran ? "run" : "not run"}.`,
  );
}

/** Gives the shadow copy up. If it is past its cutover, a claim that its statement has not run is refused once. */
async function endCopy(
  database: Database,
  operator: Operator,
  lock: RunLock,
  entry: JournalEntry,
  resolution: Resolution,
): Promise<void> {
  const { copy, header } = entry;
  if (!copy) return;
  const { giveUpCopy } = await import("./give-up-copy.ts");
  const outcome = await giveUpCopy(database, operator, lock, entry, copy);
  const saysUndone =
    resolution === "statement-not-run" || resolution === (header.direction === "up" ? "pending" : "applied");
  if (outcome === "removed")
    operator.notice(`Removed the copy of ${copy.table.name}, with its triggers. The table is as it was.`);
  else if (saysUndone && !copy.isTidied)
    throw refusal(
      `The copy of ${copy.table.name} had already been swapped in, so its statement has taken effect. What was left of it is now removed. Go on with: ${resumeCommand(header, database.settings.repeatedFlags)}\nOr undo the change by hand, and run this command again.`,
    );
}

function refusal(message: string): MigrateError {
  return new MigrateError("cannot_resolve", message);
}
