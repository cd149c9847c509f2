/**
 * Our triggers on the table. The log triggers note the key of each changed row, and cannot fail the application's write.
 * The dual-write triggers, named `mirror`, repeat each write in the shadow, and are on only for the end of the copy.
 */

import { isWorkName, LOG_ID, type WorkNames } from "../../schema/work-names.ts";
import { Errno, errnoOf } from "../../server/errno.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import { type CopySession, LAX_MODE } from "../copy/copy-session.ts";
import { NEXT_LOG_ID, noteFailureSql } from "../rows/change-log.ts";
import { keyChangesSql } from "../shadow/columns.ts";
import { readPrinted } from "../table-definition.ts";
import { dualWriteBody, dualWriteMode, type WriteEvent } from "./dual-write.ts";
import { ReplaceDualWrite } from "./replace-dual-write.ts";

export type TriggerPurpose = "log" | "mirror";

/** In this order of making, and the reverse of dropping, no part of a set can fail on a row that the shadow has wrong. */
const EVENTS = ["DELETE", "UPDATE", "INSERT"] as const;

export class CopyTriggers {
  constructor(
    private readonly session: CopySession,
    private readonly names: WorkNames,
  ) {}

  async areOn(purposes: TriggerPurpose[]): Promise<boolean> {
    const present = (await triggersOn(this.session, this.names.table)).map(({ name }) => name);
    return purposes.every((purpose) => EVENTS.every((event) => present.includes(this.nameOf(purpose, event))));
  }

  /** The table that has any of them. Triggers go with a table that someone renames. */
  async holder(purposes: TriggerPurpose[] = ["log", "mirror"]): Promise<string | undefined> {
    const { session, names } = this;
    const ours = purposes.flatMap((purpose) => EVENTS.map((event) => this.nameOf(purpose, event)));
    const present = await triggersOn(session, names.table);
    if (present.some(({ name }) => ours.includes(name))) return names.table;
    if (present.some(({ name }) => name === this.nameOf("log", "DELETE"))) return undefined;
    const holder = await session.connection.value(
      `SELECT event_object_table FROM information_schema.triggers
        WHERE event_object_schema = ${literal(session.databaseName)} AND trigger_name IN (${ours.map(literal)})`,
    );
    return holder ?? undefined;
  }

  /**
   * Triggers that do nothing but name the work tables. A procedure that is already running keeps its list of tables to
   * lock, and fails if a trigger then uses another. After these, a procedure that starts has the whole list.
   */
  createPlaceholders(): Promise<void> {
    return this.replaceLogTriggers("", (event) => this.namingSql(event));
  }

  /** It replaces any that are there, whose definer may be gone. */
  startLog(plan: CopyPlan): Promise<void> {
    // Where invalid dates are allowed, MySQL passes a TIMESTAMP through local time, in which an hour can come twice.
    const mode = plan.key.columns.some(({ type }) => type === "timestamp") ? "" : LAX_MODE;
    return this.replaceLogTriggers(mode, (event) => this.namingSql(event) + this.logBody(event, plan));
  }

  /** Call with the table locked. */
  async startDualWrite(plan: CopyPlan): Promise<void> {
    const { session, names } = this;
    const present = await triggersOn(session, names.table);
    const userTriggers = present.filter(({ name }) => !isWorkName(name));
    // MySQL loads no triggers for a table that it opened only to read, and PRECEDES would then not find them.
    if (userTriggers.length > 0) await reopen(session, names.table);
    else await outdatePreparedStatements(session, names.table);
    const replace = await ReplaceDualWrite.ifNeeded(session, names, plan);
    const isMissing = (event: WriteEvent | "REPLACE") =>
      !present.some(({ name }) => name === this.nameOf("mirror", event));
    const statements = EVENTS.filter(isMissing).map((event) => {
      // One of the user's triggers may add a child row, whose parent must be in the shadow by then.
      const first = userTriggers.find((each) => each.event === `AFTER ${event}`);
      const body = dualWriteBody(event, plan, names, session.capabilities, replace);
      return `CREATE ${this.headSql("mirror", event)} ${first ? `PRECEDES ${quoteName(first.name)}` : ""} BEGIN ${body} END`;
    });
    if (replace && isMissing("REPLACE"))
      statements.push(`CREATE ${this.headSql("mirror", "REPLACE")} BEGIN ${replace.noteSql()} END`);
    await this.runEach(statements, dualWriteMode(plan, session.mode));
    await outdatePreparedStatements(session, names.table);
  }

  /** An earlier run may have been cut off after it dropped them, and before it renewed the prepared statements. */
  async drop(purpose: TriggerPurpose, { mayBeHalfDone = false } = {}): Promise<void> {
    const { session, names } = this;
    const needsRenewal = mayBeHalfDone && session.capabilities.keepsPreparedAcrossTriggers;
    const table = (await this.holder([purpose])) ?? (needsRenewal ? names.table : undefined);
    if (table === undefined) return;
    // The triggers must go even from a table that takes no such ALTER.
    const outdate = () =>
      outdatePreparedStatements(session, table).catch((error) => {
        if (!isRebuildNeeded(error)) throw error;
      });
    await session.withLockRetry(table, () =>
      session.withTablesLocked([table], async () => {
        await outdate();
        await session.ddl(...["REPLACE" as const, ...EVENTS.toReversed()].map((event) => this.dropSql(purpose, event)));
        await outdate();
      }),
    );
  }

  private async replaceLogTriggers(mode: string, bodyOf: (event: WriteEvent) => string): Promise<void> {
    const { session, names } = this;
    const statements = EVENTS.flatMap((event) => {
      const trigger = `${this.headSql("log", event)} BEGIN ${bodyOf(event)} END`;
      return session.capabilities.replacesStoredCode
        ? `CREATE OR REPLACE ${trigger}`
        : [this.dropSql("log", event), `CREATE ${trigger}`];
    });
    await session.withLockRetry(names.table, () =>
      session.withTablesLocked([names.table], async () => {
        await outdatePreparedStatements(session, names.table);
        await this.runEach(statements, mode);
        await outdatePreparedStatements(session, names.table);
      }),
    );
  }

  /** Each ends its packet, since MySQL would store the semicolon after a trigger, and its dump would then not load. */
  private async runEach(statements: string[], mode: string): Promise<void> {
    for (const sql of statements) await this.session.runWithSettings({ sql_mode: literal(mode) }, sql);
  }

  private nameOf(purpose: TriggerPurpose, event: WriteEvent | "REPLACE"): string {
    return this.names.of(`${purpose}_${event.toLowerCase()}`);
  }

  private headSql(purpose: TriggerPurpose, event: WriteEvent | "REPLACE"): string {
    const firing = event === "REPLACE" ? "BEFORE INSERT" : `AFTER ${event}`;
    return `TRIGGER ${quoteName(this.nameOf(purpose, event))} ${firing} ON ${quoteName(this.names.table)} FOR EACH ROW`;
  }

  private dropSql(purpose: TriggerPurpose, event: WriteEvent | "REPLACE"): string {
    return `DROP TRIGGER IF EXISTS ${quoteName(this.nameOf(purpose, event))}`;
  }

  /** Names each table that any trigger of ours will use for this event, in a branch that never runs. */
  private namingSql(event: WriteEvent): string {
    if (!this.session.capabilities.keepsTableListInRoutines) return "";
    const [table, shadow, log] = [this.names.table, this.names.shadow, this.names.log].map(quoteName);
    const reads = event === "UPDATE" ? `DO (SELECT 1 FROM ${table} o), (SELECT 1 FROM ${table} o);` : "";
    return `IF FALSE THEN DELETE FROM ${shadow}; DELETE FROM ${log}; ${reads} END IF;`;
  }

  private logBody(event: WriteEvent, { key }: CopyPlan): string {
    const { names } = this;
    const columns = key.columns.map(({ name }) => quoteName(name));
    // A server that starts twice in one second gives out the same ids again.
    const note = (row: string) =>
      `BEGIN DECLARE migrate_taken BOOL; DECLARE CONTINUE HANDLER FOR ${Errno.Duplicate} SET migrate_taken = TRUE;
        REPEAT SET migrate_taken = FALSE;
          INSERT INTO ${quoteName(names.log)} (${LOG_ID}, ${columns}) VALUES (${NEXT_LOG_ID}, ${columns.map((column) => `${row}.${column}`)});
        UNTIL NOT migrate_taken END REPEAT; END;`;
    const notes = {
      INSERT: note("NEW"),
      DELETE: note("OLD"),
      UPDATE: `${note("OLD")} IF ${keyChangesSql(key)} THEN ${note("NEW")} END IF;`,
    }[event];
    // Someone may rename a column of the row key. The copy then stops, and the application must not.
    return `BEGIN DECLARE EXIT HANDLER FOR ${Errno.UnknownColumn} ${noteFailureSql(names)} ${notes} END;`;
  }
}

/** In the order in which they fire. `event` is as `AFTER INSERT`. */
export async function triggersOn(
  { connection, databaseName }: CopySession,
  table: string,
): Promise<{ name: string; event: string }[]> {
  const rows = await connection.query(
    `SELECT trigger_name, action_timing, event_manipulation FROM information_schema.triggers
      WHERE event_object_schema = ${literal(databaseName)} AND event_object_table = ${literal(table)} ORDER BY action_order, 2, 3`,
  );
  return rows.map(([name, timing, event]) => ({ name: String(name), event: `${timing} ${event}` }));
}

/**
 * Call with the table locked, before its triggers change. The application's prepared statements would otherwise keep the
 * old list of tables that the triggers use, and fail with "table doesn't exist". An ALTER that changes nothing renews them.
 * Call it afterwards too, since the lock does not keep a statement from being prepared.
 */
export async function outdatePreparedStatements(session: CopySession, table: string): Promise<void> {
  if (session.capabilities.keepsPreparedAcrossTriggers) await reopen(session, table);
}

export function isRebuildNeeded(error: unknown): boolean {
  return [Errno.NotInThatWay, Errno.NotInThatWayBecause].includes(errnoOf(error) as Errno);
}

export async function reopen(session: CopySession, table: string): Promise<void> {
  const printed = await readPrinted(session.connection, { database: session.databaseName, name: table });
  await session.ddl(`ALTER TABLE ${quoteName(table)} COMMENT ${printed?.comment}, ${session.withoutRebuild}`);
}
