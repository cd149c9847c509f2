/**
 * Fills the shadow: range by range from the table, and key by key from the log. It never uses IGNORE or REPLACE, which
 * would turn a row that the new definition rejects into a lost row.
 */

import type { WorkNames } from "../../../schema/work-names.ts";
import { Errno } from "../../../server/errno.ts";
import { quoteName, quoteObject } from "../../../sql/quote.ts";
import { KeyWalk } from "../../batch/key-walk.ts";
import { originalMatch, shadowMatch } from "./columns.ts";
import { valuesOf } from "./conversions.ts";
import { type CopyPlan, LOG_ID } from "./copy-plan.ts";
import { following } from "./foreign-keys.ts";
import type { ForeignKey } from "./table-definition.ts";
import { isLockConflict, Paused, type Workbench } from "./workbench.ts";

/** A row's key, as SQL literals. */
export type Key = string[];

export const KEYS_AT_ONCE = 500;
/** An error that comes so often in a row, with all stale rows gone, is about the data. */
const TIMES_TO_BELIEVE = 3;

export class RowCopier {
  readonly walk: KeyWalk;
  /** The condition for the rows that have been copied. The others will be read later, as they are then. */
  copied = "TRUE";
  /** The shadow's keys while it is filled. Each row that we write locks its parents until we commit. */
  readonly cascadingKeys: ForeignKey[];
  private readonly table: string;
  private readonly log: string;
  private hasWarned = false;

  constructor(
    private readonly bench: Workbench,
    private readonly names: WorkNames,
    private readonly plan: CopyPlan,
  ) {
    this.walk = new KeyWalk(quoteName(names.table), plan.key.columns, plan.key.index);
    this.table = `${quoteName(names.table)} FORCE INDEX (${quoteName(plan.key.index)})`;
    this.log = `${quoteName(names.log)} FORCE INDEX (PRIMARY)`;
    this.cascadingKeys = following(plan.foreignKeys.filter(({ isNew }) => !isNew));
  }

  /** Commits the rows together with `record`. Says whether it did; if not, a row was locked, and a smaller range may pass. */
  copyRange(range: string, record: string): Promise<boolean> {
    return this.tryWrite([], range, [record]);
  }

  /** Copies the rows that the application has changed, up to `KEYS_AT_ONCE` of them. Returns how many it found. */
  async drainOnce(): Promise<number> {
    const { ids, keys } = await this.readLog("0");
    // By their exact ids, since a lower id can still be committed after we have looked.
    const forget = `DELETE ${quoteName(this.names.log)} FROM ${this.log} WHERE ${LOG_ID} IN (${ids})`;
    if (ids.length > 0) await this.copyAgain(keys, [forget]);
    return ids.length;
  }

  async drain(): Promise<void> {
    while ((await this.drainOnce()) === KEYS_AT_ONCE) this.bench.stopIfAsked();
  }

  async copyAgain(keys: Key[], also: string[] = []): Promise<void> {
    const { bench } = this;
    const deadline = Date.now() + bench.site.database.settings.ddlRetryMs;
    const rows = `(${anyOf(keys, (key) => originalMatch(this.plan.key, key))}) AND ${this.copied}`;
    while (!(await this.tryWrite([this.deleteSql(keys)], rows, also))) {
      if (Date.now() > deadline)
        throw new Paused(`Lock wait timeout: a row that ${this.names.table} refers to stays locked.`);
      await bench.pause(Math.random() * 20);
    }
  }

  private async tryWrite(before: string[], rows: string, after: string[]): Promise<boolean> {
    const { bench, names, plan } = this;
    const values = valuesOf(plan, bench.capabilities);
    const insert = `INSERT INTO ${quoteName(names.shadow)} (${plan.columns.map(({ to }) => quoteName(to.name))}) SELECT ${values} FROM ${this.table} WHERE ${rows}`;
    const first = [...this.lockParentsSql(rows), ...before, insert];
    const seen = { message: "", times: 0 };
    for (let checks = 1; ; ) {
      const settings = { timestamp: plan.settings.timestamp, foreign_key_checks: checks };
      const { results, error } = await bench.tryTransaction([...first, "SHOW WARNINGS LIMIT 1", ...after], settings);
      if (!error) {
        this.warnOnce(results[first.length]?.rows[0]);
        return true;
      }
      if (isLockConflict(error) && !bench.isLocked) return false;
      if (error.errno !== Errno.Duplicate && error.errno !== Errno.NoParentRow) throw error;
      Object.assign(seen, { message: error.message, times: seen.message === error.message ? seen.times + 1 : 1 });
      const isReal = seen.times >= TIMES_TO_BELIEVE;
      if (error.errno === Errno.Duplicate) {
        if (isReal) throw error;
        await this.removeStaleRows();
      }
      // A parent that went while we read is gone from the next read too. A lasting orphan is for the comparison to judge.
      else if (isReal) checks = 0;
      if (!bench.isLocked) bench.stopIfAsked();
    }
  }

  /** A value may have moved to another row since we copied its holder. The log keeps the keys, so the rows come back. */
  private async removeStaleRows(): Promise<void> {
    for (
      let page = await this.readLog("0");
      page.ids.length > 0;
      page = await this.readLog(page.ids.at(-1) as string)
    ) {
      for (;;) {
        const { error } = await this.bench.tryTransaction([this.deleteSql(page.keys)]);
        if (!error) break;
        if (!isLockConflict(error) || this.bench.isLocked) throw error;
        await this.bench.pause(Math.random() * 20);
      }
      if (page.ids.length < KEYS_AT_ONCE) return;
    }
  }

  private async readLog(after: string): Promise<{ ids: string[]; keys: Key[] }> {
    const rows = await this.bench.connection.query(
      `SELECT ${LOG_ID}, ${this.walk.columnsSql()} FROM ${this.log} WHERE ${LOG_ID} > ${after} ORDER BY ${LOG_ID} LIMIT ${KEYS_AT_ONCE}`,
    );
    const keys = new Map(rows.map(([, ...key]) => [key.join(), this.walk.position(key)]));
    return { ids: rows.map(([id]) => String(id)), keys: [...keys.values()] };
  }

  private deleteSql(keys: Key[]): string {
    return `DELETE FROM ${quoteName(this.names.shadow)} WHERE ${anyOf(keys, (key) => shadowMatch(this.plan.key, key))}`;
  }

  /** Where a write cannot be told not to wait, a read takes the parents' locks first, and that can. */
  private lockParentsSql(rows: string): string[] {
    const { capabilities, isLocked } = this.bench;
    if (!capabilities.hasNoWaitForOneTable || isLocked) return [];
    return this.cascadingKeys.map(({ columns, parent, parentColumns }) => {
      const on = columns.map((column, at) => `p.${quoteName(parentColumns[at] as string)} = c.${quoteName(column)}`);
      return `SELECT COUNT(*) FROM (SELECT DISTINCT ${columns.map(quoteName)} FROM ${this.table} WHERE ${rows}) c
        STRAIGHT_JOIN ${quoteObject(parent)} p ON ${on.join(" AND ")} FOR SHARE OF p NOWAIT`;
    });
  }

  /** Outside strict mode the server cuts values and warns, as it does for the plain statement. */
  private warnOnce([level, code, message]: (string | null)[] = []): void {
    if (level !== "Warning" || this.hasWarned) return;
    this.hasWarned = true;
    this.bench.site.operator.warn(`${this.bench.site.place}: ${message} (warning ${code})`);
  }
}

function anyOf(keys: Key[], match: (key: Key) => string): string {
  return keys.map((key) => `(${match(key)})`).join(" OR ");
}
