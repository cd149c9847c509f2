/**
 * Alters a table by copying it to a shadow table while the application writes: set up, copy the rows, compare, cut over.
 * The journal holds the phase and the position, and the original is authoritative until the cutover. So a copy that is
 * interrupted anywhere can be resumed or given up. In the journal, the cutover's phases are `swap` and `swapped`.
 */
import { messageOf } from "../../errors.ts";
import type { CheckName, CopyPosition } from "../../records/journal-entry.ts";
import { workNamesOf } from "../../schema/work-names.ts";
import { quoteName } from "../../sql/quote.ts";
import { ChecksNotRenamed, holderOfChecks, renamingStatement } from "../constraints/check-names.ts";
import { areSameForeignKeys, droppedCascades, hasCascades } from "../constraints/foreign-keys.ts";
import { Cutover } from "../cutover/cutover.ts";
import { OldSnapshots } from "../cutover/old-snapshots.ts";
import { tryCutover } from "../cutover/trial.ts";
import { statementCounts } from "../cutover/unseen-changes.ts";
import { ChangeLog, type RowKey } from "../rows/change-log.ts";
import { chunksOf } from "../rows/chunks.ts";
import { Repairer } from "../rows/repairer.ts";
import { RowCopier } from "../rows/row-copier.ts";
import { type CopyStatement, ShadowTable } from "../shadow/shadow-table.ts";
import { carryStatistics } from "../shadow/statistics.ts";
import { isSameApartFromForeignKeys, readPrinted, readTable } from "../table-definition.ts";
import { UserTriggers } from "../triggers/user-triggers.ts";
import { isWrittenByRoutine } from "../writing-routines.ts";
import { CannotCopy, type CopyPlan, type CopySettings } from "./copy-plan.ts";
import { Paused } from "./copy-session.ts";
import { WorkTables } from "./work-tables.ts";

/** How a copy records its progress and is throttled. */
export interface CopyHooks {
  /** The statement that writes a position to the journal. */
  recordSql(position: CopyPosition): string;
  /** The position is committed. */
  reached(position: CopyPosition): void;
  /** Returns once the replicas can take more. */
  throttle(): Promise<void>;
}

const MOST_PASSES = 3;
/** The time that a procedure gets to end, if it began before our triggers named their tables. */
const RUNNING_CALLS_MS = 2000;
const AT_START = { key: undefined, rows: 0 };

export class ShadowCopy {
  constructor(
    readonly work: WorkTables,
    public position: CopyPosition,
    private readonly hooks: CopyHooks,
  ) {}

  async run(statement: CopyStatement, settings: CopySettings): Promise<void> {
    if (await this.finishIfCutOver()) return;
    const plan = (await this.resumeEarlierWork()) ?? (await this.setUp(statement, settings));
    const { work } = this;
    const { session, names } = work;
    const copier = new RowCopier(session, names, plan, new ChangeLog(session, names, plan));
    const repairer = new Repairer(session, names, plan, copier);
    if (this.position.phase === "copy") await this.copyRows(copier);
    const snapshots = await OldSnapshots.asOfNow(session, names);
    await carryStatistics(session, names, plan);
    const alters = this.position.phase === "compare" ? await this.compare(plan, copier, repairer) : undefined;
    // The dual write slows the application's writes, so a long wait must come before it.
    await snapshots.waitUntilEnded(() => copier.drain());
    await new Cutover(work, plan, copier, repairer, alters).run();
    if (!(await this.finishIfCutOver())) throw new Error("the cutover has ended, but the tables are not renamed");
  }

  async isCutOver(): Promise<boolean> {
    const { phase } = this.position;
    return phase === "swapped" || (phase === "swap" && (await this.work.isCutOver()));
  }

  /** Says whether the statement has taken effect. If so, nothing of ours is left. */
  async finishIfCutOver(): Promise<boolean> {
    if (!(await this.isCutOver())) return false;
    if (!this.position.secondCopy) {
      // Recorded first, since the old table, which shows it, is about to go.
      await this.record({ phase: "swapped" });
      await this.work.finish();
    }
    if (this.position.checkNames) await this.restoreCheckNames(this.position.checkNames);
    return true;
  }

  /** Before the cutover: leaves the table as it was, and nothing of ours. */
  async giveUp(): Promise<void> {
    await this.record({ phase: "setup", ...AT_START, passes: 1, hasDiffered: false, checkNames: undefined });
    await this.work.remove();
  }

  /** Drops the dual-write triggers, so that the new table's constraints cannot reject writes while the copy is stopped. */
  async suspend(): Promise<void> {
    const plan = await this.work.readPlan();
    if (plan) await this.work.backToLogging(plan);
  }

  /** The plan of an earlier run, if all its work is still there and the table is as it was. */
  private async resumeEarlierWork(): Promise<CopyPlan | undefined> {
    const { work } = this;
    const { session, names } = work;
    const plan = this.position.phase === "setup" ? undefined : await work.readPlan();
    if (!plan) return undefined;
    await work.backToLogging(plan);
    const current = await readPrinted(session.connection, work.table);
    const isSame =
      current &&
      isSameApartFromForeignKeys(current, plan.original) &&
      areSameForeignKeys(current.foreignKeys, plan.original.foreignKeys);
    const isWhole = (await work.exists(names.shadow)) && (await work.triggers.areOn(["log"]));
    const { sqlMode, timeZone } = await session.readFileSettings();
    const isAlike =
      timeZone === plan.settings.timeZone && sqlMode.includes("STRICT_") === plan.settings.sqlMode.includes("STRICT_");
    // A plan without this field is from a release that converted rows differently, and lost the cascades of dropped
    // foreign keys.
    const isOfOldRelease = plan.checkNames === undefined;
    if (isSame && isWhole && isAlike && !(isOfOldRelease && droppedCascades(plan).length > 0)) {
      await work.triggers.startLog(plan);
      if (isOfOldRelease && this.position.phase !== "copy") await this.record({ phase: "compare", ...AT_START });
      return plan;
    }
    session.context.operator.notice(
      `${session.context.place}: the table, the settings or the work tables have changed, so the copy starts over.`,
    );
    return undefined;
  }

  private async setUp(statement: CopyStatement, settings: CopySettings): Promise<CopyPlan> {
    const { work } = this;
    const { session, names } = work;
    await this.giveUp();
    if (await work.exists(names.old)) throw new CannotCopy(`the table ${names.old} is in the way; drop or rename it`);
    const original = await readTable(session.connection, work.table);
    if (!original) throw new CannotCopy("its table is gone");
    const plan = await new ShadowTable(session, names, original).build(statement, settings);
    // A trigger that cannot be made again must show now, and not after the copy.
    const userTriggers = new UserTriggers(session, names, plan.triggers);
    await userTriggers.createInterimTriggers().catch((error) => {
      throw new CannotCopy(`a trigger of the table could not be made again: ${error.message}`, { cause: error });
    });
    await userTriggers.dropInterimTriggers();
    await work.createLog(plan);
    await tryCutover(session, names, plan);
    if (session.capabilities.keepsTableListInRoutines) {
      await work.triggers.createPlaceholders();
      if (await isWrittenByRoutine(session.context.database, work.table)) await session.pause(RUNNING_CALLS_MS);
    }
    await work.triggers.startLog(plan);
    const { checkNames = [] } = plan;
    // A second copy converts nothing, so it must accept whatever the table holds by then.
    const sqlMode = settings.sqlMode.replace(/\b(STRICT|NO_ZERO)_\w+/g, "");
    const renaming = checkNames.length > 0 && {
      checkNames,
      secondCopySettings: { sqlMode, timeZone: settings.timeZone },
    };
    await this.record({ phase: "copy", estimatedRows: original.estimatedRows, ...renaming });
    return plan;
  }

  private async copyRows(copier: RowCopier): Promise<void> {
    const { walk } = copier;
    const catchUp = () => {
      const { key } = this.position;
      copier.copied = key ? walk.range(undefined, key) : "FALSE";
      return this.catchUp(copier);
    };
    for await (const { after, through, size } of chunksOf(this.work.session, walk, this.position.key, catchUp)) {
      const { position } = this;
      const next: CopyPosition = through
        ? { ...position, key: through, rows: position.rows + size }
        : {
            ...position,
            phase: "compare",
            ...AT_START,
            estimatedRows: position.rows + (await this.countAfter(copier, after)),
          };
      await copier.copyChunk(walk.range(after, through), this.hooks.recordSql(next));
      this.reach(next);
    }
    copier.copied = "TRUE";
  }

  /**
   * Repeats until a whole pass finds no difference, since a difference shows a write that fired no trigger, and there
   * may be more. Returns the server's count of ALTERs at the start of the last pass, unless an earlier run began that
   * pass.
   */
  private async compare(plan: CopyPlan, copier: RowCopier, repairer: Repairer): Promise<number | undefined> {
    const { session } = this.work;
    const catchUp = () => this.catchUp(copier);
    for (;;) {
      const { key, passes = 1 } = this.position;
      const alters = key ? undefined : (await statementCounts(session)).alters;
      for await (const chunk of chunksOf(session, copier.walk, key, catchUp)) {
        await repairer.repairChunk(chunk, () => this.record({ hasDiffered: true }));
        if (chunk.through) await this.record({ key: chunk.through, rows: this.position.rows + chunk.size });
      }
      if (!this.position.hasDiffered) {
        if (hasCascades(plan.original.foreignKeys)) await repairer.removeExtraRows(catchUp);
        await this.record({ phase: "swap", key: undefined, rows: this.position.estimatedRows });
        return alters;
      }
      if (passes === MOST_PASSES)
        throw new CannotCopy("rows keep changing without firing a trigger, as they do on a replica");
      await this.record({ ...AT_START, passes: passes + 1, hasDiffered: false });
    }
  }

  private async catchUp(copier: RowCopier): Promise<void> {
    await this.hooks.throttle();
    await copier.drain();
  }

  /** For when the second copy cannot be made. Returns the constraints that keep a name of ours. */
  async giveUpSecondCopy(): Promise<CheckName[]> {
    const { checkNames = [] } = this.position;
    await this.secondCopy().giveUp();
    await this.record({ checkNames: undefined, secondCopy: undefined });
    return checkNames;
  }

  private async restoreCheckNames(checkNames: CheckName[]): Promise<void> {
    const { session } = this.work;
    let second = this.secondCopy();
    if (await second.finishIfCutOver()) return;
    const table = await holderOfChecks(session, checkNames);
    if (table?.name !== second.position.table.name) {
      // Someone has renamed the table, or dropped the constraints.
      await second.giveUp();
      if (!table) return;
      await this.record({ secondCopy: { ...second.position, table } });
      second = this.secondCopy();
    }
    const statement = await renamingStatement(session, table, checkNames);
    const renamed = checkNames.map(({ name }) => name).join(", ");
    session.context.operator.notice(
      `${session.context.place}: copying ${table.name} once more, to give the CHECK ${renamed} its name back.`,
    );
    const { secondCopySettings } = this.position;
    if (secondCopySettings) await session.changeTo(secondCopySettings);
    try {
      await second.run(statement, await session.readFileSettings());
    } catch (error) {
      if (session.connection.closed || (await second.isCutOver())) throw error;
      const isResumable = error instanceof Paused || session.context.operator.signal.aborted;
      await session.despiteSignal(() => (isResumable ? second.suspend() : second.giveUp()));
      throw isResumable ? error : new ChecksNotRenamed(`could not rename the CHECK ${renamed}: ${messageOf(error)}`);
    }
  }

  /** Its position is kept inside this one's, which goes on saying that the statement has taken effect. */
  private secondCopy(): ShadowCopy {
    const { work, hooks } = this;
    const { hash, table, estimatedRows, secondCopy } = this.position;
    const position = secondCopy ?? { hash, table, phase: "setup", rows: 0, estimatedRows };
    return new ShadowCopy(new WorkTables(work.session, workNamesOf(position.table.name)), position, {
      recordSql: (reached) => hooks.recordSql({ ...this.position, secondCopy: reached }),
      reached: (reached) => this.reach({ ...this.position, secondCopy: reached }),
      throttle: () => hooks.throttle(),
    });
  }

  private async countAfter({ walk }: RowCopier, key: RowKey | undefined): Promise<number> {
    const { session, names } = this.work;
    const [[count] = []] = await session.connection.query(
      `SELECT COUNT(*) FROM ${quoteName(names.table)} WHERE ${walk.range(key, undefined)}`,
    );
    return Number(count);
  }

  private async record(change: Partial<CopyPosition>): Promise<void> {
    const position = { ...this.position, ...change };
    await this.work.session.connection.query(this.hooks.recordSql(position));
    this.reach(position);
  }

  private reach(position: CopyPosition): void {
    this.position = position;
    this.hooks.reached(position);
  }
}
