/**
 * Copies again the rows that a comparison finds to differ. Under the dual write the application writes the shadow too,
 * so each repair then takes the table's lock for a moment.
 */

import type { WorkNames } from "../../schema/work-names.ts";
import { droppedCascades, hasCascades } from "../constraints/foreign-keys.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession, TableLock } from "../copy/copy-session.ts";
import { anyOf, originalMatch, shadowMatch } from "../shadow/columns.ts";
import { KEYS_AT_ONCE, type LogPage, type RowKey } from "./change-log.ts";
import { type Chunk, chunksOf } from "./chunks.ts";
import { Comparison } from "./comparison.ts";
import { extraRows, shadowIndexWalk } from "./extra-rows.ts";
import type { RowCopier } from "./row-copier.ts";

/** A fault that is still there after the row was copied again so often is in the data. */
const MOST_REPAIRS = 2;

export class Repairer {
  readonly comparison: Comparison;
  isDualWriting = false;
  /** How many rows have been copied again under the dual write. */
  repaired = 0;

  constructor(
    private readonly session: CopySession,
    private readonly names: WorkNames,
    private readonly plan: CopyPlan,
    private readonly copier: RowCopier,
  ) {
    this.comparison = new Comparison(session, names, plan);
  }

  /** What to lock for a repair. */
  get locks(): TableLock[] {
    return [this.names.table, this.names.shadow, ...this.otherLocks];
  }

  /** Those beside the table and the shadow. Under LOCK TABLES, a query may use only the aliases that are listed. */
  get otherLocks(): TableLock[] {
    const { table, shadow, log } = this.names;
    const read = (name: string, alias: string) => ({
      table: { database: this.session.databaseName, name },
      alias,
      isForReading: true,
    });
    return [log, read(table, "o"), read(shadow, "n")];
  }

  /** Keeps the log short. */
  catchUp(): Promise<void> {
    return this.isDualWriting ? this.copier.log.consume((page) => this.confirm(page)) : this.copier.drain();
  }

  /** Forgets the logged rows that the dual write has got right, and repairs the others. */
  async confirm({ ids, keys }: LogPage): Promise<void> {
    const { key } = this.plan;
    await this.repair(
      await this.differing(
        anyOf(keys, (each) => originalMatch(key, each, "o.")),
        anyOf(keys, (each) => shadowMatch(key, each, "n.")),
      ),
    );
    await this.session.connection.query(this.copier.log.forgetSql(ids));
  }

  /** Among the rows that these conditions choose in the table, as `o`, and in the shadow, as `n`. */
  async differing(inTable: string, inShadow: string): Promise<RowKey[]> {
    const { session, names, plan } = this;
    return [...(await extraRows(session, names, plan, inShadow)), ...(await this.comparison.differingWhere(inTable))];
  }

  /** Calls `onDifference` before it repairs a row that changed without firing a trigger. */
  async repairChunk({ after, through }: Chunk, onDifference?: () => Promise<void>): Promise<void> {
    const look = () => this.comparison.suspectsIn(after, through);
    // Cascades that do not reach the shadow go on changing rows, which are compared again later.
    const areDifferencesExpected = hasCascades(
      this.isDualWriting ? droppedCascades(this.plan) : this.plan.original.foreignKeys,
    );
    const repairs = new Map<string, number>();
    for (let suspects = await look(); suspects.length > 0; ) {
      for (const { key, fault } of suspects) {
        const count = repairs.get(key.join()) ?? 0;
        if (count === MOST_REPAIRS) throw new Error(fault.message);
        repairs.set(key.join(), count + 1);
      }
      if (!areDifferencesExpected && suspects.some(({ fault }) => fault.isDifference)) await onDifference?.();
      await this.repair(suspects.map(({ key }) => key));
      await this.catchUp();
      suspects = (await look()).filter(({ fault }) => !(areDifferencesExpected && fault.isDifference));
    }
  }

  async removeExtraRows(between: () => Promise<void>): Promise<void> {
    const { session, names, plan } = this;
    const walk = await shadowIndexWalk(session, names, plan);
    for await (const { after, through } of chunksOf(session, walk, undefined, between))
      await this.repair(await extraRows(session, names, plan, walk.range(after, through)));
  }

  async repair(keys: RowKey[]): Promise<void> {
    const { session, names, copier } = this;
    for (let at = 0; at < keys.length; at += KEYS_AT_ONCE) {
      const copy = () => copier.copyAgain(keys.slice(at, at + KEYS_AT_ONCE));
      if (!this.isDualWriting || session.isLocked) await copy();
      else {
        await session.withLockRetry(names.table, () => session.withTablesLocked(this.locks, copy));
        await session.letApplicationRun();
      }
    }
    if (this.isDualWriting) this.repaired += keys.length;
  }
}
