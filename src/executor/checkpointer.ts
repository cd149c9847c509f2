/**
 * Builds the journal writes of one migration. A checkpoint says how many statements are done, and what state the
 * connection had there, so that a resume can go on from that point. The journal may lag behind the file only by
 * statements that are safe to run again: those that changed just the connection, and those of a transaction that is
 * still open. Most methods return SQL and send nothing, because a checkpoint must travel in the same packet as its
 * statements. The server then writes it even if we are killed.
 */

import type { Runnable } from "../migrations/reading/script.ts";
import type { Journal } from "../records/journal.ts";
import type { BatchPosition, CopyPosition, Intent } from "../records/journal-entry.ts";
import { COMMIT } from "../server/connection.ts";
import type { Server } from "../server/facts.ts";
import type { Ours, Session } from "../server/session.ts";
import { formatDigest } from "../sql/checksum.ts";
import { isUtf8Mode, type Mode } from "../sql/mode.ts";
import { nodeOf } from "../sql/syntax/node.ts";
import { applyEdits } from "../sql/text.ts";
import type { HiddenEffects } from "./connection-state/hidden-state.ts";
import { type Capture, captureSql, probeSql, variablesOf } from "./connection-state/saved-values.ts";
import { type TrackedState, track, withEffects, withTemporary } from "./connection-state/tracked-state.ts";
import type { Context } from "./context.ts";
import { asBookkeeping, type Overrides, overriding } from "./steps/overrides.ts";
import type { Step } from "./steps/step.ts";

/** A point between two statements. */
export interface Position {
  /** How many statements lie before it. */
  done: number;
  /** Their checksum, by which a resume notices that one was edited. */
  digest: bigint;
  state: TrackedState;
  batch?: BatchPosition | undefined;
  /** The unfinished shadow copy of the next statement. */
  copy?: CopyPosition | undefined;
}

interface WriteOptions {
  intent?: Intent | undefined;
  /** Ends the open transaction with it. */
  commits?: boolean;
  /** It is we who have turned autocommit off. */
  wrapped?: boolean;
  /** A failed statement may have changed the variables, so their values are not those of the position. */
  isSpoiled?: boolean;
  /** Likewise for LAST_INSERT_ID(). */
  withholdsInsertId?: boolean;
}

/** Knows how far the file has got and how far the journal has, and makes the writes that close the gap. */
export class Checkpointer {
  /** How many statements the journal is known to count as done. `position` may be ahead of it. */
  private savedDone: number;
  private readonly file: Capture;
  private readonly journal: Journal | undefined;
  /** An intent that was written along with the migration's beginning. */
  declared: Intent | undefined;
  private readonly server: Server;

  constructor(
    private readonly session: Session,
    { inspection, database, journal, declaredIntent }: Context,
    /** After the last statement that succeeded. */
    public position: Position,
  ) {
    const { variables, hasSecrets, filled } = inspection;
    const { maxPacket, capabilities } = database.server;
    const { infersVariableTypes } = capabilities;
    this.file = { variables, hasSecrets, filled, maxPacket, infersVariableTypes, unreadable: new Set() };
    this.journal = journal;
    this.server = database.server;
    this.declared = declaredIntent;
    this.savedDone = position.done;
  }

  /** Adds what stored code may set to the state that is saved. Call it before that code runs, as it may stop anywhere. */
  expect(effects: HiddenEffects): void {
    this.position = { ...this.position, state: withEffects(this.position.state, effects) };
  }

  /** Leaves out of later checkpoints the variables whose type makes the write fail. Says whether it found new ones. */
  async excludeUnreadable(): Promise<boolean> {
    const { unreadable } = this.file;
    const before = unreadable.size;
    for (const name of variablesOf(this.position.state, this.file))
      if ((await this.session.send([probeSql(name)])).error) unreadable.add(name);
    return unreadable.size > before;
  }

  /** The position after the step's first `count` statements. */
  after(step: Step, count = step.statements.length): Position {
    if (step.batch) return { ...this.position, batch: step.batch };
    const statements = count === step.statements.length ? step.statements : step.statements.slice(0, count);
    const { number, digest } = statements.at(-1) as Runnable;
    const state = statements.reduce(
      (tracked, statement) => track(tracked, statement, this.file.hasSecrets),
      this.position.state,
    );
    return { done: number, digest, state: step.hiddenState ? withTemporary(state, step.hiddenState) : state };
  }

  advance(position: Position, isSaved: boolean): void {
    this.position = position;
    this.declared = undefined;
    if (isSaved) this.savedDone = position.done;
  }

  /** Notes that the journal has the position, so that `catchUp` does not save what a failed statement did to the state. */
  markSaved(): void {
    this.savedDone = this.position.done;
  }

  /** Asks the journal whether it is at this position, after an error that may have come before or after a commit. */
  async holds({ done, batch }: Position, mode: Mode): Promise<boolean> {
    if (!this.journal) return done === this.position.done && batch === this.position.batch;
    const read = this.bookkeeping([`SELECT done, batch FROM ${this.journal.table} LIMIT 1`, COMMIT], mode);
    const [storedDone, storedBatch] = (await this.session.send(read)).results[1]?.rows[0] ?? [];
    return Number(storedDone) === done && (storedBatch ? JSON.parse(storedBatch).rows : undefined) === batch?.rows;
  }

  /** Brings the journal up to the position, unless the file's transaction is open. */
  catchUp(mode: Mode): Ours[] {
    return this.session.inTransaction || this.savedDone === this.position.done
      ? []
      : this.writeNow(this.position, mode);
  }

  /** A write that does not leave a transaction open where the file has none. */
  writeNow(position: Position, mode: Mode, options: WriteOptions = {}): Ours[] {
    const { inTransaction, autocommit } = this.session;
    return this.write(position, mode, {
      ...options,
      commits: this.journal !== undefined && !inTransaction && !autocommit,
    });
  }

  /** With autocommit off, this opens a transaction and does nothing else: it takes no snapshot, and keeps LOCK TABLES. */
  openTransaction(mode: Mode): Ours[] {
    const [enter, leave] = overriding(this.charsetFor(mode));
    return this.journal ? [...enter, `SELECT 1 FROM ${this.journal.table} LIMIT 0`, ...leave] : [];
  }

  /** The statements that save a checkpoint, and with it the intent to run the next statement, if one is given. */
  write({ done, digest, state, batch, copy }: Position, mode: Mode, options: WriteOptions = {}): Ours[] {
    const { intent, commits, wrapped = false, isSpoiled, withholdsInsertId = false } = options;
    const commit = commits ? [COMMIT] : [];
    if (!this.journal) return commit;
    const file = isSpoiled ? { ...this.file, unreadable: new Set(variablesOf(state, this.file)) } : this.file;
    // The state is read first, before our own settings hide the file's. It goes through a variable, because a binary
    // log of statements records the values of user variables for a replica.
    const capture = `@migrate_state = ${captureSql(state, file, { wrapped, withholdsInsertId })}`;
    const checkpoint = { done, digest: formatDigest(digest), state: "@migrate_state", intent, batch, copy };
    return this.bookkeeping([this.journal.checkpointSql(checkpoint), ...commit], mode, [capture]);
  }

  /** Surrounds statements of ours with the settings that they need, whatever the file has set. */
  bookkeeping(statements: string[], mode: Mode, first: string[] = []): Ours[] {
    return asBookkeeping(this.server, statements, first, this.charsetFor(mode));
  }

  /** Under LOCK TABLES, a connection can write only to the tables that it has locked. */
  withJournalLocked({ kind, bytes }: Runnable): Buffer | undefined {
    const node = kind.effect === "lock" ? nodeOf(kind) : undefined;
    if (!this.journal || node?.type !== "lock-tables" || node.isFlush) return undefined;
    return applyEdits(bytes, [{ start: node.listAt, end: node.listAt, text: ` ${this.journal.table} WRITE,` }]);
  }

  /** For a statement that names the journal, if the file's character set cannot spell that name. */
  charsetFor(mode: Mode): Overrides {
    return isUtf8Mode(mode) || !/\P{ASCII}/u.test(this.journal?.table ?? "")
      ? {}
      : { character_set_client: "'utf8mb4'" };
  }
}
