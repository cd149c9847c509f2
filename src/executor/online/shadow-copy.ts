/**
 * Alters a table by copying it while the application writes: set up, copy, compare, swap. The journal holds the phase and
 * the position, and the table is the truth until the swap. So a copy that is cut off anywhere can go on, or be given up.
 */
import type { CopyPosition } from "../../records/journal-entry.ts";
import type { Classified } from "../../sql/classify.ts";
import { quoteName } from "../../sql/quote.ts";
import type { Sql } from "../../sql/tokens.ts";
import { Comparison, type Suspect } from "./shadow/comparison.ts";
import { CannotCopy, type CopyPlan, type CopySettings } from "./shadow/copy-plan.ts";
import { cascades } from "./shadow/foreign-keys.ts";
import { OldSnapshots } from "./shadow/old-snapshots.ts";
import { OwnTriggers } from "./shadow/own-triggers.ts";
import { KEYS_AT_ONCE, type Key, RowCopier } from "./shadow/row-copier.ts";
import { ShadowTable } from "./shadow/shadow-table.ts";
import { isSameDefinition, Swap } from "./shadow/swap.ts";
import { isSameTable, readPrinted, readTable } from "./shadow/table-definition.ts";
import type { WorkTables } from "./shadow/work-tables.ts";
import { Paused } from "./shadow/workbench.ts";
import { carryStatistics } from "./statistics.ts";

/** How a copy tells the world around it where it is. */
export interface Reporting {
  /** The statement that writes a position to the journal. */
  recordSql(position: CopyPosition): string;
  /** The position is committed. */
  reached(position: CopyPosition): void;
  /** Returns once the replicas can take more. */
  throttle(): Promise<void>;
}

/** How long one range should take. With cascading keys, a writer of a parent row waits that long. */
const RANGE_MS = { alone: 250, lockingParents: 15 };
const FIRST_RANGE = 200;
const MOST_SUSPECTS_TRIES = 3;
const MOST_PASSES = 3;

export class ShadowCopy {
  constructor(
    readonly work: WorkTables,
    public position: CopyPosition,
    private readonly reporting: Reporting,
  ) {}

  async run(statement: Sql & { kind: Classified }, settings: CopySettings): Promise<void> {
    if (await this.finishIfSwapped()) return;
    const plan = (await this.takeUpEarlierWork()) ?? (await this.setUp(statement, settings));
    const { work } = this;
    const { bench, names } = work;
    const copier = new RowCopier(bench, names, plan);
    const comparison = new Comparison(bench, names, plan);
    if (this.position.phase === "copy") await this.copy(copier);
    const snapshots = await OldSnapshots.asOfNow(bench, names);
    await carryStatistics(bench, names, plan);
    if (this.position.phase === "compare") await this.compare(copier, comparison);
    // The mirror holds the application to the new definition, so a long wait must come before it.
    await snapshots.waitUntilEnded(() => copier.drain());
    await new Swap(work, plan, copier, comparison).run(() => this.compareUnderMirror(plan, copier, comparison));
    if (!(await this.finishIfSwapped())) throw new Error("the swap is not to be seen");
  }

  async isSwapped(): Promise<boolean> {
    const { phase } = this.position;
    return phase === "swapped" || (phase === "swap" && (await this.work.isSwapped()));
  }

  /** Says whether the statement has taken effect. If so, nothing of ours is left. */
  async finishIfSwapped(): Promise<boolean> {
    if (!(await this.isSwapped())) return false;
    // Recorded first, since the old table, which shows it, is about to go.
    await this.record({ phase: "swapped" });
    await this.work.finish();
    return true;
  }

  /** Before the swap: leaves the table as it was, and nothing of ours. */
  async giveUp(): Promise<void> {
    await this.record({ phase: "setup", key: undefined, rows: 0, passes: 1, hasDiffered: false });
    await this.work.remove();
  }

  /** Takes the mirror off, so that a copy which has stopped holds the application to nothing new. */
  async rest(): Promise<void> {
    const plan = await this.work.readPlan();
    if (plan) await this.backToLogging(plan);
  }

  private async backToLogging(plan: CopyPlan): Promise<void> {
    // Under the mirror, a new foreign key may have cascaded in the shadow alone.
    const mayDiffer = this.position.phase === "swap" && plan.foreignKeys.some(({ isNew }) => isNew);
    if (mayDiffer && (await this.work.triggers.count("mirror")) > 0)
      await this.record({ phase: "compare", key: undefined, rows: 0 });
    await this.work.backToLogging(plan);
  }

  /** The plan of an earlier run, if all its work is still there and the table is as it was. */
  private async takeUpEarlierWork(): Promise<CopyPlan | undefined> {
    const { work } = this;
    const { bench, names } = work;
    const plan = this.position.phase === "setup" ? undefined : await work.readPlan();
    if (!plan) return undefined;
    await this.backToLogging(plan);
    const current = await readPrinted(bench.connection, work.table);
    const isWhole = (await work.exists(names.shadow)) && (await work.triggers.count("log")) === 3;
    const { sqlMode, timeZone } = await bench.readFileSettings();
    const isAlike =
      timeZone === plan.settings.timeZone && sqlMode.includes("STRICT_") === plan.settings.sqlMode.includes("STRICT_");
    if (current && isWhole && isAlike && isSameDefinition(current, plan.original)) return plan;
    bench.site.operator.notice(
      `${bench.site.place}: the table, the settings or the work tables have changed, so the copy starts over.`,
    );
    return undefined;
  }

  private async setUp(statement: Sql & { kind: Classified }, settings: CopySettings): Promise<CopyPlan> {
    const { work } = this;
    const { bench, names } = work;
    await this.giveUp();
    if (await work.exists(names.old)) throw new CannotCopy(`the table ${names.old} is in the way; drop or rename it`);
    const original = await readTable(bench.connection, work.table);
    if (!original) throw new CannotCopy("its table is gone");
    const plan = await new ShadowTable(bench, names, original).build(statement, settings);
    const ambiguity = await new RowCopier(bench, names, plan).walk.ambiguityIn(bench.connection);
    if (ambiguity) throw new CannotCopy(ambiguity);
    const intoItself = plan.foreignKeys.find(
      ({ parent, onDelete }) => isSameTable(parent, work.table) && onDelete.startsWith("SET"),
    );
    if (intoItself && bench.capabilities.overrunsSetNullInTrigger)
      throw new CannotCopy(
        `on this server, the foreign key ${intoItself.name} into the table itself would make deletes fail during a copy; drop that key first`,
      );
    // A trigger that cannot be made again must show now, and not after the copy.
    const own = new OwnTriggers(bench, names, plan.triggers);
    await own.createStandIns().catch((error) => {
      throw new CannotCopy(`a trigger of the table could not be made again: ${error.message}`, { cause: error });
    });
    await own.dropStandIns();
    await work.createLog(plan);
    await work.letShadowFollow(plan);
    await bench.patiently(names.table, () => bench.locked([names.table], () => work.triggers.create("log", plan)));
    await this.record({ phase: "copy", estimatedRows: original.estimatedRows });
    return plan;
  }

  private async copy(copier: RowCopier): Promise<void> {
    const { bench, names } = this.work;
    const pace = new Pace(copier.cascadingKeys.length > 0 ? RANGE_MS.lockingParents : RANGE_MS.alone);
    let advancedAt = Date.now();
    while (this.position.phase === "copy") {
      const { key, rows } = this.position;
      copier.copied = key ? copier.walk.range(undefined, key) : "FALSE";
      await this.reporting.throttle();
      await copier.drain();
      const through = await this.endOfRange(copier, key, pace.start());
      const next: CopyPosition = through
        ? { ...this.position, key: through, rows: rows + pace.size }
        : {
            ...this.position,
            phase: "compare",
            key: undefined,
            rows: 0,
            estimatedRows: rows + (await this.countAfter(copier, key)),
          };
      if (await copier.copyRange(copier.walk.range(key, through), this.reporting.recordSql(next))) {
        pace.finish();
        this.reach(next);
        advancedAt = Date.now();
      } else if (Date.now() - advancedAt > bench.site.database.settings.ddlRetryMs)
        throw new Paused(`Lock wait timeout: a row that ${names.table} refers to stays locked.`);
      else await bench.pause(pace.shrink());
    }
    copier.copied = "TRUE";
  }

  /** Ends after a whole pass without a difference. One shows a write that no trigger saw, and there may be more. */
  private async compare(copier: RowCopier, comparison: Comparison): Promise<void> {
    const pace = new Pace(RANGE_MS.alone);
    while (this.position.phase === "compare") {
      const { key, rows, passes = 1 } = this.position;
      await this.reporting.throttle();
      await copier.drain();
      const through = await this.endOfRange(copier, key, pace.start());
      const { size } = pace;
      await this.mendRange(copier, () => comparison.suspectsIn(key, through, "log"));
      pace.finish();
      if (through) await this.record({ key: through, rows: rows + size });
      else if (!this.position.hasDiffered)
        await this.record({ phase: "swap", key: undefined, rows: this.position.estimatedRows });
      else if (passes < MOST_PASSES)
        await this.record({ key: undefined, rows: 0, passes: passes + 1, hasDiffered: false });
      else throw new CannotCopy("rows keep changing without firing a trigger, as they do on a replica");
    }
  }

  /** Copies suspect rows again. A fault that outlasts that is in the data. */
  private async mendRange(copier: RowCopier, look: () => Promise<Suspect[]>): Promise<void> {
    const counts = new Map<string, number>();
    for (let suspects = await look(); suspects.length > 0; ) {
      for (const { key, fault } of suspects) {
        const count = (counts.get(key.join()) ?? 0) + 1;
        counts.set(key.join(), count);
        if (fault && count >= MOST_SUSPECTS_TRIES) throw new Error(fault.message);
      }
      if (suspects.some(({ fault }) => fault?.isDifference) && !this.position.hasDiffered)
        await this.record({ hasDiffered: true });
      for (let at = 0; at < suspects.length; at += KEYS_AT_ONCE)
        await copier.copyAgain(suspects.slice(at, at + KEYS_AT_ONCE).map(({ key }) => key));
      if (!suspects.some(({ fault }) => fault)) return;
      await copier.drain();
      suspects = (await look()).filter(({ fault }) => fault);
    }
  }

  /**
   * Until the mirror was on, a parent could go that a new foreign key needs, and a cascade could change a row that was
   * still in the log, or read and not yet written. Only a second look finds those.
   */
  private async compareUnderMirror(plan: CopyPlan, copier: RowCopier, comparison: Comparison): Promise<void> {
    const isNeeded = plan.foreignKeys.some(
      ({ isNew, onUpdate, onDelete }) => isNew || cascades(onUpdate) || onDelete.startsWith("SET"),
    );
    if (!isNeeded) return;
    const pace = new Pace(RANGE_MS.alone);
    let key: Key | undefined;
    do {
      const through = await this.endOfRange(copier, key, pace.start());
      const [{ fault } = { fault: undefined }] = await comparison.suspectsIn(key, through, "mirror");
      if (fault?.isDifference) throw new CannotCopy("a row changed without firing a trigger; run it again");
      if (fault) throw new Error(fault.message);
      pace.finish();
      key = through;
    } while (key);
  }

  private async endOfRange({ walk }: RowCopier, after: Key | undefined, size: number): Promise<Key | undefined> {
    this.work.bench.stopIfAsked();
    const [last] = await this.work.bench.connection.query(walk.nextSql(after, size));
    return last && walk.position(last);
  }

  private async countAfter({ walk }: RowCopier, key: Key | undefined): Promise<number> {
    const { bench, names } = this.work;
    const [[count] = []] = await bench.connection.query(
      `SELECT COUNT(*) FROM ${quoteName(names.table)} WHERE ${walk.range(key, undefined)}`,
    );
    return Number(count);
  }

  private async record(change: Partial<CopyPosition>): Promise<void> {
    const position = { ...this.position, ...change };
    await this.work.bench.connection.query(this.reporting.recordSql(position));
    this.reach(position);
  }

  private reach(position: CopyPosition): void {
    this.position = position;
    this.reporting.reached(position);
  }
}

/** Chooses the number of rows in a range, so that each takes about the same time. */
class Pace {
  size = FIRST_RANGE;
  private startedAt = 0;

  constructor(private readonly targetMs: number) {}

  start(): number {
    this.startedAt = performance.now();
    return this.size;
  }

  finish(): void {
    const factor = Math.min(4, this.targetMs / (performance.now() - this.startedAt));
    this.size = Math.round(Math.min(200_000, Math.max(FIRST_RANGE / 4, this.size * factor)));
  }

  /** After a range met a locked row. Returns how long to pause. */
  shrink(): number {
    this.size = Math.ceil(this.size / 2);
    return this.size > 1 ? 0 : 20;
  }
}
