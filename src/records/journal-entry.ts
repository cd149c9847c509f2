/**
 * What the table `<table>_journal` holds, and how it is read. Its row says how far the unfinished migration got, which
 * is what a resume goes on from. journal.ts writes it. The field names are stored as JSON, so they cannot change.
 */

import { MigrateError } from "../errors.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import { definitionHash } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import type { ServerIdentity } from "../server/facts.ts";
import { quoteName } from "../sql/quote.ts";
import { opened } from "../sql/secrets/sealing.ts";
import type { HistoryRow } from "./history.ts";

export const JOURNAL_FORMAT = 1;
/** While a shadow copy is unfinished. A release that knows only format 1 would take its position for a batch's. */
export const JOURNAL_FORMAT_WITH_COPY = 2;
/** While a copy has CHECK constraints to rename. A release that knows only format 2 would leave them misnamed. */
export const JOURNAL_FORMAT_WITH_CHECK_NAMES = 3;

/** One row at most, since nothing starts while a migration is unfinished. */
export const JOURNAL_DEFINITION = `(
  id TINYINT UNSIGNED PRIMARY KEY,
  format SMALLINT UNSIGNED NOT NULL,
  history_id INT UNSIGNED NOT NULL,
  applied_at DATETIME NOT NULL,
  run BIGINT UNSIGNED NOT NULL,
  started_at DATETIME(6) NOT NULL COMMENT 'UTC',
  header TEXT NOT NULL,
  done BIGINT UNSIGNED NOT NULL,
  digest VARCHAR(128),
  intent TEXT,
  batch TEXT,
  state LONGTEXT,
  notes MEDIUMTEXT
)`;

/** The facts about a migration that are written once, when it starts or resumes. */
export interface Header {
  name: string;
  direction: Direction;
  /** Whether its history row was there before: a repeatable file that runs again, or a down. */
  wasApplied: boolean;
  /** The last migration of its run, unless a bare `--resume` would end there too. */
  through?: string | undefined;
  file: string;
  isCode: boolean;
  /** The names of those that fill its placeholders. It must not go on without their values. */
  variables?: string[] | undefined;
  total: number;
  marks: string;
  server: ServerIdentity;
  /** DB_NAME, which tells when a dump was loaded under another name. Earlier releases did not store it. */
  database?: string;
  by: string;
  host: string;
}

export interface Place {
  statement: number;
  line: number;
}

/** Written before a statement that cannot share a transaction with its journal write. */
export interface Intent extends Place {
  /** The reason why its effect would be in doubt if it were cut off. Absent for atomic DDL. */
  opaque?: string;
  /**
   * With `creates` and `isIdempotent`, one of three ways to settle a statement that has no checkpoint. If the witness
   * is unchanged, it has not run.
   */
  witness?: Witness;
  /** The object that it creates, such as `TABLE t`. While that is absent, the statement has not run. */
  creates?: string;
  /** Running it twice does no more than running it once. */
  isIdempotent?: boolean;
  /** The witness holds even across a restart of the server. */
  isCrashSafe?: boolean;
}

/** An object, named as SHOW CREATE takes it (`TABLE t`), and a hash of its definition. */
export interface Sighting {
  object: string;
  hash: string;
}

/** The object that a statement changes, and a hash of how it looked before. */
export interface Witness extends Sighting {
  /** The other objects of a statement that changes several. */
  others?: Sighting[];
  /** The digest through the statement, if its checkpoint cannot share its packet. A change then shows that it ran. */
  digest?: string;
}

export interface BatchPosition {
  /** The hash of the batched statement. The position would mean nothing for an edited one. */
  hash: string;
  /** The last key that is done, as SQL literals. */
  key: string[];
  rows: number;
  /** As in `CopyPosition`. */
  lacking?: string | undefined;
}

/** How far a shadow copy has got. It shares the journal's `batch` column, as `{ copy }`. */
export interface CopyPosition {
  /** Of the statement, which must not change halfway. */
  hash: string;
  table: { database: string; name: string };
  /** What the table's database was called before a dump was loaded under another name. The copy's plan still says so. */
  formerNames?: string[] | undefined;
  phase: "setup" | "copy" | "compare" | "swap" | "swapped";
  /** The last key that this phase has done, as SQL literals. */
  key?: string[] | undefined;
  rows: number;
  estimatedRows: number;
  /** Which pass of the comparison this is, and whether it has found a difference. */
  passes?: number;
  hasDiffered?: boolean;
  /** In a code migration: nothing but batches came before it, so the code may run again. */
  isFirstChange?: boolean | undefined;
  /** After the cutover: the CHECK constraints that still have a name of ours. A second copy renames them. */
  checkNames?: CheckName[] | undefined;
  secondCopySettings?: { sqlMode: string; timeZone: string };
  secondCopy?: CopyPosition | undefined;
  /** `resolve` has found it swapped, removed what was left, and said so. */
  isTidied?: boolean;
  /** Not stored: the variable whose value it takes to read the position, if that is gone or has changed. */
  lacking?: string | undefined;
}

export interface CheckName {
  temporary: string;
  name: string;
}

export interface Failure extends Place {
  outcome: "failed" | "interrupted" | "lost";
  message: string;
  /** The file that failed, if it is not the migration's own: a helper of a code migration, for example. */
  file?: string;
  /** Why it is not known whether the statement took effect. */
  doubt?: string;
}

/** What is added to the journal after the start: why the run stopped, and what a person has settled with `resolve`. */
export interface Notes {
  failure?: Failure;
  /** Statements that a person says have run; a resume passes over them. */
  skipped?: { statement: number; hash: string }[];
  /**
   * For a code migration: how many changing statements it sent, and the last few. `hasOnlyRead` means that it has not
   * even tried one that could change anything, batches aside.
   */
  code?: { count: number; recent: string[]; hasOnlyRead?: boolean };
  /** A person has said that a code migration may run again. */
  mayRerun?: boolean;
}

/** Writes to non-transactional tables inside a file's own transaction, which no rollback undoes. */
export interface UnsafeWrites extends Place {
  several: boolean;
}

export interface JournalEntry {
  historyId: number;
  appliedAt: string;
  run: number;
  header: Header;
  /** Statements 1 to `done` have taken effect. */
  done: number;
  digest: string | null;
  intent: Intent | undefined;
  batch: BatchPosition | undefined;
  copy: CopyPosition | undefined;
  /** The connection's state after statement `done`. */
  state: string | null;
  notes: Notes;
  unsafeWrites: UnsafeWrites | undefined;
}

/** A run may hold the table under LOCK TABLES; a reader that does not wait then gets nothing. */
export async function readJournal(database: Database, { wait } = { wait: true }): Promise<JournalEntry | undefined> {
  const impatient = database.server.capabilities.hasSetStatement
    ? "SET STATEMENT lock_wait_timeout = 0 FOR SELECT"
    : "SELECT /*+ MAX_EXECUTION_TIME(200) */";
  const { results, error } = await database.control.send([
    `${wait ? "SELECT" : impatient} format, history_id, applied_at, run, header, done, digest, intent, batch, state, notes
      FROM ${database.table("_journal")}`,
  ]);
  if (error && wait && errnoOf(error) !== Errno.NoSuchTable) throw error;
  const row = results[0]?.rows[0];
  if (!row) return undefined;
  const [format, historyId, appliedAt, run, header, done, digest, intent, batch, state, notes] = row;
  if (Number(format) > JOURNAL_FORMAT_WITH_CHECK_NAMES) {
    throw new MigrateError(
      "newer_format",
      "The journal was written by a newer release of migrate. Use that release to go on.",
    );
  }
  const [[unsafe] = []] = await database.control.tryQuery(
    `SELECT detail FROM ${database.table("_events")} WHERE history_id = ${Number(historyId)} AND detail IS NOT NULL`,
  );
  const unsafeWrites = parsed<UnsafeWrites>(unsafe);
  const copy = positionOf(parsed<{ copy?: CopyPosition }>(batch)?.copy);
  const entry = {
    historyId: Number(historyId),
    appliedAt: String(appliedAt),
    run: Number(run),
    header: parsed<Header>(header) as Header,
    done: Number(done),
    digest: digest ?? null,
    intent: intentOf(parsed<Intent>(intent)),
    batch: copy ? undefined : positionOf(parsed<BatchPosition>(batch)),
    copy,
    state: state ?? null,
    notes: parsed<Notes>(notes) ?? {},
    unsafeWrites: unsafeWrites && unsafeWrites.statement > Number(done) ? unsafeWrites : undefined,
  };
  return advancedByWitness(database, rehomed(entry, database));
}

/** A dump that is loaded under another name brings its journal along, which must then speak of the new database. */
function rehomed(entry: JournalEntry, { name: home, server }: Database): JournalEntry {
  const fold = server.foldName;
  const former = entry.header.database ?? homeInState(entry.state);
  if (former === undefined || fold(former) === fold(home)) return entry;
  const { copy, intent } = entry;
  const moved = (object: string) => {
    const [from, at] = [`${quoteName(former)}.`, object.indexOf(" ") + 1];
    if (!fold(object.slice(at)).startsWith(fold(from))) return object;
    return `${object.slice(0, at)}${quoteName(home)}.${object.slice(at + from.length)}`;
  };
  const sighted = <T extends Sighting>(sighting: T) => ({ ...sighting, object: moved(sighting.object) });
  const { witness, creates } = intent ?? {};
  return {
    ...entry,
    intent: intent && {
      ...intent,
      ...(creates && { creates: moved(creates) }),
      ...(witness && { witness: { ...sighted(witness), others: witness.others?.map(sighted) ?? [] } }),
    },
    copy:
      copy?.table.database === fold(former)
        ? {
            ...copy,
            table: { ...copy.table, database: fold(home) },
            formerNames: [...(copy.formerNames ?? []), copy.table.database],
          }
        : copy,
  };
}

/** For an earlier release's journal: until its first USE, a file is in DB_NAME. The state ends with that, as hex JSON. */
function homeInState(state: string | null): string | undefined {
  const json = Buffer.from(state?.split(" ").at(-1) ?? "", "hex").toString();
  const { record, lacking } = opened(parsed<{ tracked: { database: string; movedAt?: number } }>(json));
  return lacking || record?.tracked.movedAt ? undefined : record?.tracked.database;
}

function positionOf<T extends object>(stored: T | undefined): T | undefined {
  const { record, lacking } = opened(stored);
  return record && lacking ? { ...record, lacking } : record;
}

/** Evidence about an object whose name cannot be read shows nothing. */
function intentOf(stored: Intent | undefined): Intent | undefined {
  const { record, lacking } = opened(stored);
  if (!record || !lacking) return record;
  const opaque = record.opaque ?? `only the value that MIGRATE_VAR_${lacking} had then can show whether it ran`;
  return { statement: record.statement, line: record.line, opaque };
}

async function advancedByWitness({ control }: Database, entry: JournalEntry): Promise<JournalEntry> {
  const { statement = 0, witness } = entry.intent ?? {};
  if (!witness?.digest || statement <= entry.done) return entry;
  const now = await definitionHash(control, witness.object);
  return now && now !== witness.hash ? { ...entry, done: statement, digest: witness.digest, intent: undefined } : entry;
}

/**
 * Whether the entry describes this history row. A person may clear or delete a dirty row by hand, which leaves the
 * journal behind, so the row must still be dirty and be the very one that the entry was started with.
 */
export function belongsTo(entry: JournalEntry | undefined, row: HistoryRow): entry is JournalEntry {
  return (
    row.dirty && entry?.historyId === row.id && entry.header.name === row.name && entry.appliedAt === row.appliedAt
  );
}

function parsed<T>(json: string | null | undefined): T | undefined {
  return json ? (JSON.parse(json) as T) : undefined;
}
