/** Writes the journal: the start of a migration, each intent and checkpoint, and the end. journal-entry.ts reads it. */

import { MigrateError } from "../errors.ts";
import type { Database } from "../server/database.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import { literal } from "../sql/quote.ts";
import { sealed } from "../sql/secrets/sealing.ts";
import { EVENTS_DEFINITION, eventSql, type Fingerprint } from "./events.ts";
import { type History, historySql, prepareHistory } from "./history.ts";
import {
  type BatchPosition,
  type CopyPosition,
  type Header,
  type Intent,
  JOURNAL_DEFINITION,
  JOURNAL_FORMAT,
  JOURNAL_FORMAT_WITH_CHECK_NAMES,
  JOURNAL_FORMAT_WITH_COPY,
  type JournalEntry,
  type Notes,
  type UnsafeWrites,
} from "./journal-entry.ts";

interface Checkpoint {
  done: number;
  digest: string;
  /** An SQL expression that the migration's own connection evaluates. */
  state: string;
  intent?: Intent | undefined;
  batch?: BatchPosition | undefined;
  copy?: CopyPosition | undefined;
}

/**
 * The record of one run of one migration. Most methods return SQL instead of running it, since it
 * must travel in the packet, or commit in the transaction, of the statement that it describes.
 */
export class Journal {
  readonly table: string;
  private hasUnsafeNote = false;

  constructor(
    private readonly database: Database,
    readonly header: Header,
    /** Tells this run's row from any other's. */
    readonly run = 1 + Math.floor(Math.random() * 2 ** 48),
  ) {
    this.table = database.table("_journal");
  }

  beginSql(intent: Intent | undefined): string[] {
    const { database, header } = this;
    return [
      (header.wasApplied ? historySql.setDirty : historySql.insert)(database, header.name, true),
      `SELECT id, applied_at INTO @migrate_row, @migrate_time FROM ${database.table()} WHERE name = ${literal(header.name)} LIMIT 1`,
      `REPLACE INTO ${this.table} (id, format, history_id, applied_at, run, started_at, header, done, intent)
VALUES (1, ${JOURNAL_FORMAT}, @migrate_row, @migrate_time, ${this.run}, UTC_TIMESTAMP(6), ${json(header)}, 0, ${json(this.sealed(intent))})`,
    ];
  }

  /** Takes over the row that an earlier run left. */
  resumeSql(earlier: JournalEntry): string[] {
    const { skipped } = earlier.notes;
    // The header is about to name this database, so a position that came with a dump must do so too.
    const { copy } = earlier;
    const position = copy?.formerNames && !copy.lacking ? `${positionSql(this.sealed(copy))},` : "";
    return [
      `UPDATE ${this.table} SET run = ${this.run}, started_at = UTC_TIMESTAMP(6), header = ${json(this.header)},
        ${withoutIntentSql(earlier)} ${position} notes = ${json({ skipped })} WHERE id = 1`,
      forgetUnsafeWritesSql(this.database),
    ];
  }

  checkpointSql({ done, digest, state, intent, batch, copy }: Checkpoint): string {
    return `UPDATE ${this.table} SET done = ${this.ifStillOurs(done)}, digest = '${digest}', intent = ${json(this.sealed(intent))}, ${positionSql(this.sealed(copy), this.sealed(batch))}, state = ${state} WHERE id = 1`;
  }

  /** Moves a shadow copy's position, or ends it, and leaves the rest of the checkpoint as it is. */
  copySql(copy: CopyPosition | undefined): string {
    return `UPDATE ${this.table} SET done = ${this.ifStillOurs("done")}, ${positionSql(this.sealed(copy))} WHERE id = 1`;
  }

  /** Marks the migration as complete. The caller then clears the journal or begins the next one. */
  finishSql(fingerprint: Fingerprint): string[] {
    const { database } = this;
    const { name, direction, wasApplied } = this.header;
    const elapsed = "TIMESTAMPDIFF(MICROSECOND, started_at, UTC_TIMESTAMP(6)) DIV 1000";
    const duration = this.ifStillOurs(`GREATEST(0, ${elapsed})`);
    return [
      ...eventSql(database, name, direction, { duration, fingerprint: direction === "up" ? fingerprint : undefined }),
      direction === "down"
        ? historySql.remove(database, name)
        : wasApplied
          ? historySql.reapplied(database, name)
          : historySql.setDirty(database, name, false),
      ...(this.hasUnsafeNote ? [forgetUnsafeWritesSql(database)] : []),
    ];
  }

  /** Takes back the beginning of a migration of which nothing has taken effect. */
  async abandon(): Promise<void> {
    const { database } = this;
    const { name, wasApplied } = this.header;
    const undo = wasApplied ? historySql.setDirty(database, name, false) : historySql.remove(database, name);
    await database.control.transaction([undo, ...clearJournalSql(database)]);
  }

  notesSql(notes: Notes, also = ""): string {
    return `UPDATE ${this.table} SET ${also} notes = ${json(notes)} WHERE id = 1 AND run = ${this.run}`;
  }

  /**
   * Records writes that a rollback will not undo. The note goes to the events table by the control connection, since
   * the session's open transaction may lock the journal's row, and would roll the note back.
   */
  async noteUnsafeWrites(writes: UnsafeWrites): Promise<void> {
    this.hasUnsafeNote = true;
    const note = eventSql(this.database, this.header.name, "unsafe write", { detail: JSON.stringify(writes) });
    await this.database.control.transaction([forgetUnsafeWritesSql(this.database), ...note]);
  }

  private sealed<T>(record: T): T {
    return sealed(record, this.header.variables);
  }

  /** The value, or an overflow error in any `sql_mode` if another run has taken the journal over. */
  private ifStillOurs(value: string | number): string {
    return `IF(run = ${this.run}, ${value}, ~0 + run)`;
  }
}

/**
 * SET assignments that clear the intent. They also store `done`, which `readJournal` may have advanced from the
 * intent's witness.
 */
export function withoutIntentSql({ done, digest }: JournalEntry): string {
  return `intent = NULL, digest = IF(done < ${done}, ${literal(digest)}, digest), done = GREATEST(done, ${done}),`;
}

/** After this, the run that the row names can write no more checkpoints, and so cannot commit the work that goes with them. */
export function disownJournalSql(database: Database): string {
  return `UPDATE ${database.table("_journal")} SET run = run + 1 WHERE id = 1 AND history_id IS NOT NULL`;
}

export function emptyJournalSql(database: Database): string {
  return `DELETE FROM ${database.table("_journal")} WHERE id = 1`;
}

export function clearJournalSql(database: Database): string[] {
  return [emptyJournalSql(database), forgetUnsafeWritesSql(database)];
}

export function forgetUnsafeWritesSql(database: Database): string {
  return `DELETE FROM ${database.table("_events")} WHERE id > 0 AND detail IS NOT NULL`;
}

/** Makes sure that the history and the tables beside it exist. */
export async function prepareTables(database: Database, history: History): Promise<void> {
  await prepareHistory(database, history);
  for (const [suffix, definition] of [
    ["_events", EVENTS_DEFINITION],
    ["_journal", JOURNAL_DEFINITION],
  ] as const) {
    const table = database.table(suffix);
    const columns = [...definition.matchAll(/^ {2}(\w+)/gm)].map(([, column]) => column);
    const { error } = await database.control.send([`SELECT ${columns.join(", ")} FROM ${table} LIMIT 0`]);
    if (errnoOf(error) === Errno.NoSuchTable) {
      await database.control.query(
        `CREATE TABLE IF NOT EXISTS ${table} ${definition} ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 ROW_FORMAT=DYNAMIC`,
      );
    } else if (error) {
      throw new MigrateError(
        "foreign_table",
        `Cannot use the table ${table}: ${error.message}. Choose another name with --table.`,
      );
    }
  }
}

function positionSql(copy: CopyPosition | undefined, batch?: BatchPosition): string {
  const format = copy?.checkNames ? JOURNAL_FORMAT_WITH_CHECK_NAMES : copy ? JOURNAL_FORMAT_WITH_COPY : JOURNAL_FORMAT;
  return `format = ${format}, batch = ${json(copy ? { copy } : batch)}`;
}

function json(value: object | undefined): string {
  return literal(value && JSON.stringify(value));
}
