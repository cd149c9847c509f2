/**
 * Passes the journal from one migration to the next. Ending one record and beginning the next in the same commit saves
 * a commit for each file.
 */

import type { ScriptOptions } from "../executor/executor.ts";
import type { ScriptStatement } from "../migrations/reading/script.ts";
import { actor } from "../records/actor.ts";
import { emptyJournalSql, Journal } from "../records/journal.ts";
import { transactionSql } from "../server/connection.ts";
import type { Database } from "../server/database.ts";
import type { PlannedMigration } from "./preflight/plan.ts";

const SMALL_FILE = 16 * 1024;

/** One migration's place in a run. One commit ends its record and begins the next one's. */
export class Handover {
  readonly planned: PlannedMigration;
  readonly journal: Journal;
  private following: Handover | undefined;
  private prepared: ScriptOptions | undefined;

  constructor(
    private readonly database: Database,
    private readonly plan: PlannedMigration[],
    private readonly at = 0,
  ) {
    this.planned = plan[at] as PlannedMigration;
    const { name, direction, wasApplied, through, file, inspection, script } = this.planned;
    const { total, marks } = inspection;
    const [by, host] = actor();
    const server = database.server.identity;
    this.journal = new Journal(database, {
      name,
      direction,
      wasApplied,
      through,
      file,
      isCode: !script,
      variables: inspection.filled?.names,
      total,
      marks,
      server,
      database: database.name,
      by,
      host,
    });
  }

  get isFirst(): boolean {
    return this.at === 0;
  }

  get next(): Handover | undefined {
    if (this.at + 1 < this.plan.length) this.following ??= new Handover(this.database, this.plan, this.at + 1);
    return this.following;
  }

  /** The statements that end this migration's record, and begin the next one's or empty the journal. */
  closingSql(): string[] {
    const { next } = this;
    return [
      ...this.journal.finishSql(this.planned.inspection),
      ...(next ? next.journal.beginSql(next.planned.firstIntent) : [emptyJournalSql(this.database)]),
    ];
  }

  /** What can be worked out while the server is still busy with the migration before. */
  prepare(): ScriptOptions {
    this.prepared ??= this.planned.inspection.leavesNoState
      ? { closingSql: transactionSql(this.closingSql(), this.database.server.mode), remaining: this.readIfSmall() }
      : {};
    return this.prepared;
  }

  private readIfSmall(): Iterator<ScriptStatement> | undefined {
    const { script } = this.planned;
    try {
      return script && script.size <= SMALL_FILE ? [...script].values() : undefined;
    } catch {
      // The file is read again when it runs, and the error is reported then.
      return undefined;
    }
  }
}
