/**
 * Fills the shadow: chunk by chunk from the table, and row by row from the log. It never uses IGNORE or REPLACE, which
 * would turn a row that the new definition rejects into a lost row.
 *
 * It locks nothing that the application needs. It reads the table without locks, checks no foreign key, and writes the
 * shadow only while nobody else does: before the dual write, or with the table locked.
 */

import { KeyWalk } from "../../executor/batch/key-walk.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { ROLLBACK } from "../../server/connection.ts";
import { Errno } from "../../server/errno.ts";
import type { Reply } from "../../server/wire/raw-query.ts";
import { quoteName } from "../../sql/quote.ts";
import { valuesOf } from "../conversion/conversions.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { anyOf, originalKey, originalMatch, shadowMatch } from "../shadow/columns.ts";
import { type ChangeLog, KEYS_AT_ONCE, type LogPage, type RowKey } from "./change-log.ts";
import { shadowWalk } from "./extra-rows.ts";

/** A duplicate is taken to be in the data once this many searches have not found the conflicting row. */
const MOST_FRUITLESS_TRIES = 5;

export class RowCopier {
  readonly walk: KeyWalk;
  /** The condition for the rows that have been copied. The others will be read later, as they are then. */
  copied = "TRUE";
  private readonly shadow: string;
  private hasWarned = false;

  constructor(
    private readonly session: CopySession,
    private readonly names: WorkNames,
    private readonly plan: CopyPlan,
    readonly log: ChangeLog,
  ) {
    this.walk = new KeyWalk(quoteName(names.table), plan.key.columns, plan.key.index);
    this.shadow = quoteName(names.shadow);
  }

  /** Commits the rows together with `record`. */
  copyChunk(range: string, record: string): Promise<void> {
    return this.write(range, [], [record]);
  }

  /** Copies the rows that the application has changed. */
  drain(): Promise<void> {
    return this.log.consume((page) => this.copyPage(page));
  }

  copyPage({ ids, keys }: LogPage): Promise<void> {
    return this.write(undefined, keys, [this.log.forgetSql(ids)]);
  }

  /** Makes these rows of the shadow as they are in the table now, or removes them. */
  copyAgain(keys: RowKey[]): Promise<void> {
    return this.write(undefined, keys, []);
  }

  /**
   * A duplicate may be with a stale row of the shadow, whose value has since moved to another row. So the conflicting
   * rows are copied again in the same statement. A duplicate among the rows that one statement has read is in the table
   * itself.
   */
  private async write(range: string | undefined, given: RowKey[], also: string[]): Promise<void> {
    const keys = new Map(given.map((key) => [key.join(), key]));
    for (let tries = 0, fruitlessTries = 0; ; tries++) {
      const statements = this.writeSql(range, [...keys.values()]);
      const { results, error } = await this.transaction([...statements, "SHOW WARNINGS LIMIT 1", ...also]);
      if (!error) return this.warnOnce(results[statements.length]?.rows[0]);
      if (error.errno !== Errno.Duplicate) throw error;
      if (!this.session.isLocked) this.session.stopIfAsked();
      if (tries === 0 && !this.session.isLocked) {
        await this.removeLoggedRows();
        continue;
      }
      const conflicting = await this.conflictingRows(statements);
      const isInData = conflicting.length > 0 && conflicting.every((key) => keys.has(key.join()));
      if (isInData || (conflicting.length === 0 && ++fruitlessTries === MOST_FRUITLESS_TRIES)) throw error;
      for (const key of conflicting) keys.set(key.join(), key);
    }
  }

  private writeSql(range: string | undefined, keys: RowKey[]): string[] {
    const { names, plan } = this;
    const values = valuesOf(plan, this.session.capabilities);
    const listed = `${anyOf(keys, (key) => originalMatch(plan.key, key))} AND ${this.copied}`;
    const rows = [range, keys.length > 0 && listed].filter(Boolean).join(") OR (");
    const insert = `INSERT INTO ${this.shadow} (${plan.columns.map(({ to }) => quoteName(to.name))}) SELECT ${values}
      FROM ${quoteName(names.table)} FORCE INDEX (${quoteName(plan.key.index)}) WHERE (${rows})`;
    return keys.length > 0 ? [this.deleteSql(keys), insert] : [insert];
  }

  /** Most stale rows are in the log. It keeps their keys, so they come back. */
  private async removeLoggedRows(): Promise<void> {
    for (let page = await this.log.read(); page.ids.length > 0; page = await this.log.read(page.ids.at(-1))) {
      const { error } = await this.transaction([this.deleteSql(page.keys)]);
      if (error) throw error;
      if (page.ids.length < KEYS_AT_ONCE) return;
    }
  }

  /** Finds the rows of the shadow that an INSERT conflicts with, on any unique index, by an upsert that is rolled back. */
  private async conflictingRows(statements: string[]): Promise<RowKey[]> {
    const { plan, shadow } = this;
    const walk = shadowWalk(plan.key, `${shadow}.`);
    const column = `${shadow}.${quoteName(plan.columns[0]?.to.name ?? "")}`;
    const more = `CONCAT(@migrate_met, CONCAT_WS(',', ${walk.columnsSql()}), ';')`;
    const note = `@migrate_met := IF(LENGTH(@migrate_met) < 10000, ${more}, @migrate_met)`;
    const { results, error } = await this.transaction([
      "SET @migrate_met = ''",
      ...statements.slice(0, -1),
      `${statements.at(-1)} ON DUPLICATE KEY UPDATE ${column} = IF((${note}) IS NULL, NULL, ${column})`,
      ROLLBACK,
      "SELECT @migrate_met",
    ]);
    if (error && error.errno !== Errno.Duplicate) throw error;
    const met = results[statements.length + 2]?.rows[0]?.[0] ?? "";
    return met
      .split(";")
      .slice(0, -1)
      .map((row) => originalKey(plan.key, walk.position(row.split(","))));
  }

  private transaction(statements: string[]): Promise<Reply> {
    return this.session.tryTransaction(statements, { timestamp: this.plan.settings.timestamp, foreign_key_checks: 0 });
  }

  private deleteSql(keys: RowKey[]): string {
    return `DELETE FROM ${this.shadow} WHERE ${anyOf(keys, (key) => shadowMatch(this.plan.key, key))}`;
  }

  /** Outside strict mode the server cuts values and warns, as it does for the plain statement. */
  private warnOnce([level, code, message]: (string | null)[] = []): void {
    if (level !== "Warning" || this.hasWarned) return;
    this.hasWarned = true;
    this.session.context.operator.warn(`${this.session.context.place}: ${message} (warning ${code})`);
  }
}
