/**
 * The log table of a copy. Each row with a positive id holds the key of a row that the application has changed, and that
 * must be copied again or checked. Row 0 holds the plan, and the negative ids are for signals between us and the
 * triggers.
 */

import { KeyWalk } from "../../executor/batch/key-walk.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { LOG_ID, LOG_PLAN } from "../../schema/work-names.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";

/** A row's key, as SQL literals. */
export type RowKey = string[];

export interface LogPage {
  ids: string[];
  keys: RowKey[];
}

export const KEYS_AT_ONCE = 500;
/**
 * Positive, unique and rising. AUTO_INCREMENT would lock the whole log until the end of each UPDATE or DELETE, so the
 * application's writers would wait for each other, and deadlock.
 */
export const NEXT_LOG_ID = "UUID_SHORT() & (~0 >> 1)";
/** A trigger that fails leaves a row under the negated next id, which is far below all others. */
const IS_FAILURE = `${LOG_ID} < ${-(2 ** 50)}`;
/** This row has a text while a dual write that fails must fail the application's statement. */
const STRICTNESS_ID = -1;
const FIRST_LOOK_MS = 1000;
const NOTICE_EVERY_MS = 30_000;

export class ChangeLog {
  private readonly name: string;
  private readonly walk: KeyWalk;
  private toldAt = 0;

  constructor(
    private readonly session: CopySession,
    private readonly names: WorkNames,
    { key }: CopyPlan,
  ) {
    this.name = quoteName(names.log);
    this.walk = new KeyWalk(this.name, key.columns);
  }

  async read(after = "0"): Promise<LogPage> {
    const rows = await this.session.connection.query(
      `SELECT ${LOG_ID}, ${this.walk.columnsSql()} FROM ${this.name} FORCE INDEX (PRIMARY)
        WHERE ${LOG_ID} > ${after} ORDER BY ${LOG_ID} LIMIT ${KEYS_AT_ONCE}`,
    );
    const keys = new Map(rows.map(([, ...key]) => [key.join(), this.walk.position(key)]));
    return { ids: rows.map(([id]) => String(id)), keys: [...keys.values()] };
  }

  /**
   * By their exact ids, since a lower id can still be committed after we have looked. For a list or a range the server
   * may scan the log, and wait at a row that the application has not committed. The join makes it look up each id.
   */
  forgetSql(ids: string[]): string {
    const { name } = this;
    return `DELETE ${name} FROM (SELECT ${ids.join(" id UNION ALL SELECT ")} id) done
      STRAIGHT_JOIN ${name} FORCE INDEX (PRIMARY) ON ${name}.${LOG_ID} = done.id`;
  }

  /** Hands the log to `handle`, which must forget each page, until less than a page is left. Tells of a long backlog. */
  async consume(handle: (page: LogPage) => Promise<void>): Promise<void> {
    let look: { at: number; backlog?: number } = { at: Date.now() };
    for (let page = await this.read(); page.ids.length > 0; page = await this.read()) {
      await handle(page);
      if (page.ids.length < KEYS_AT_ONCE) return;
      this.session.stopIfAsked();
      if (Date.now() - look.at < FIRST_LOOK_MS || Date.now() - this.toldAt < NOTICE_EVERY_MS) continue;
      const backlog = Number(
        await this.session.connection.value(`SELECT COUNT(*) FROM ${this.name} WHERE ${LOG_ID} > 0`),
      );
      if (look.backlog !== undefined) this.tell(backlog, backlog >= look.backlog);
      look = { at: Date.now(), backlog };
    }
  }

  async failureIds(): Promise<string[]> {
    const sql = `SELECT ${LOG_ID} FROM ${this.name} WHERE ${IS_FAILURE} LIMIT ${KEYS_AT_ONCE}`;
    return (await this.session.connection.query(sql)).map(([id]) => String(id));
  }

  async forgetFailures(): Promise<void> {
    for (let ids = await this.failureIds(); ids.length > 0; ids = await this.failureIds()) {
      await this.session.connection.query(this.forgetSql(ids));
      if (ids.length < KEYS_AT_ONCE) return;
    }
  }

  /** Call with the table locked, so that no write sees both states. */
  async setDualWriteStrict(isStrict: boolean): Promise<void> {
    await this.session.connection.query(
      `UPDATE ${this.name} SET ${LOG_PLAN} = ${literal(isStrict ? "strict" : null)} WHERE ${LOG_ID} = ${STRICTNESS_ID}`,
    );
  }

  private tell(backlog: number, isGrowing: boolean): void {
    const { operator, place } = this.session.context;
    const trend = isGrowing
      ? "is growing: the application writes faster than the copy can follow, and the copy cannot end until it slows down"
      : "is shrinking";
    operator.notice(`${place}: the backlog of ${backlog} changes to ${this.names.table} ${trend}.`);
    this.toldAt = Date.now();
  }
}

/** For a trigger: notes that it could not do its work. */
export function noteFailureSql({ log }: WorkNames): string {
  return `INSERT IGNORE INTO ${quoteName(log)} (${LOG_ID}) VALUES (-CAST(${NEXT_LOG_ID} AS SIGNED));`;
}

/** For a trigger. */
export function isDualWriteStrictSql({ log }: WorkNames): string {
  return `EXISTS (SELECT 1 FROM ${quoteName(log)} WHERE ${LOG_ID} = ${STRICTNESS_ID} AND ${LOG_PLAN} IS NOT NULL)`;
}
