/**
 * Puts a filled shadow in the table's place: dual write, foreign keys, RENAME. Until that RENAME the original is
 * authoritative, and all that is done here can be undone by `WorkTables.backToLogging`.
 *
 * Logging continues during the dual write, so that each row which a trigger wrote is checked against the original.
 */
import { quoteName } from "../../sql/quote.ts";
import { locksOn } from "../constraints/foreign-key-alter.ts";
import { canCascadeChangeRowKey, droppedCascades, dropsForeignKeys, hasCascades } from "../constraints/foreign-keys.ts";
import { CannotCopy, type CopyPlan } from "../copy/copy-plan.ts";
import { Paused, type TableLock } from "../copy/copy-session.ts";
import type { WorkTables } from "../copy/work-tables.ts";
import { KEYS_AT_ONCE } from "../rows/change-log.ts";
import { chunksOf } from "../rows/chunks.ts";
import type { Repairer } from "../rows/repairer.ts";
import type { RowCopier } from "../rows/row-copier.ts";
import { readPrinted } from "../table-definition.ts";
import { UserTriggers } from "../triggers/user-triggers.ts";
import { OldSnapshots } from "./old-snapshots.ts";
import { QueuedRename, renameSql } from "./rename.ts";
import { requireSameChildren, requireSameTable, Sentinel, statementCounts } from "./unseen-changes.ts";

/** What must be done, with the table unlocked, before the shadow is known to be like it again. */
type Recheck = "catch up" | "count" | "compare";

/** Other people's ALTERs are nearly always of other tables, so they make us compare again only so often. */
const MOST_COMPARISONS_FOR_ALTERS = 2;
const MOST_COUNTS = 3;
const MOST_CHILDREN_UNDER_LOCK = 2;

export class Cutover {
  private readonly hasMoved = { names: false, children: false };
  private readonly sentinel: Sentinel;
  private truncates = 0;
  private comparisonsForAlters = 0;
  /** The repairs that the last search for orphans has seen. Undefined until the shadow enforces a new foreign key. */
  private repairsChecked: number | undefined;

  constructor(
    private readonly work: WorkTables,
    private readonly plan: CopyPlan,
    private readonly copier: RowCopier,
    private readonly repairer: Repairer,
    /** The server's count of ALTERs when the last comparison began, if that was in this run. */
    private alters: number | undefined,
  ) {
    this.sentinel = new Sentinel(work, plan, copier);
  }

  async run(): Promise<void> {
    const { work, plan, repairer } = this;
    const { session, names } = work;
    await requireSameTable(work, plan, false);
    while (!(await this.tryToStartDualWrite()));
    await work.addCascadesToShadow(plan);
    // A cascade may have changed a row since it was compared, and a row that was written since may break a rule.
    const isCompared =
      this.alters !== undefined && !hasCascades(plan.original.foreignKeys) && !repairer.comparison.hasRules;
    await this.recheck(isCompared ? "count" : "compare");
    await (await OldSnapshots.asOfNow(session, names)).waitUntilEnded(() => repairer.catchUp());
    await requireSameTable(work, plan, true);
    // Until the shadow has a new foreign key, a parent row that it needs can be deleted.
    if (await work.addNewForeignKeysToShadow(plan)) {
      this.repairsChecked = repairer.repaired;
      await this.recheck("compare");
    }
    await requireSameChildren(work, plan);
    await this.moveForeignKeysAhead();
    const userTriggers = new UserTriggers(session, names, plan.triggers);
    if (plan.triggers.length > 0)
      await session.withLockRetry(names.table, () =>
        session.withTablesLocked([names.table, names.shadow], () => userTriggers.createInterimTriggers()),
      );
    await this.rename(userTriggers);
  }

  /** It does not start if more has been logged than can be copied while the application waits. */
  private async tryToStartDualWrite(): Promise<boolean> {
    const { work, plan, copier, repairer } = this;
    const { session, names } = work;
    const underLock = async () => {
      await requireSameTable(work, plan, false);
      const page = await copier.log.read();
      if (page.ids.length === KEYS_AT_ONCE) return false;
      if (page.ids.length > 0) await copier.copyPage(page);
      await copier.log.setDualWriteStrict(false);
      // From here on the application may write the shadow, even if this try fails halfway.
      repairer.isDualWriting = true;
      await work.triggers.startDualWrite(plan);
      return true;
    };
    await repairer.catchUp();
    return session.withLockRetry(
      names.table,
      () => session.withTablesLocked(repairer.locks, underLock),
      () => repairer.catchUp(),
    );
  }

  /**
   * Moving foreign keys before the RENAME keeps its lock short. But one that replaces another would then act too early,
   * and a child that points at the shadow turns what IGNORE would skip into an error. So those wait, unless the children
   * are many.
   */
  private async moveForeignKeysAhead(): Promise<void> {
    const { plan } = this;
    const movesNames = plan.foreignKeys.length > 0 && !dropsForeignKeys(plan);
    const movesChildren = plan.children.length > MOST_CHILDREN_UNDER_LOCK;
    if (!movesNames && !movesChildren) return;
    await this.whileInSync(async () => undefined);
    if (movesNames) await this.moveNames();
    if (movesChildren) await this.moveChildren();
  }

  private async moveNames(): Promise<void> {
    if (!this.hasMoved.names) await this.work.handOverForeignKeys(this.plan);
    this.hasMoved.names = true;
  }

  private async moveChildren(): Promise<void> {
    if (!this.hasMoved.children) await this.work.handOverChildren(this.plan);
    this.hasMoved.children = true;
  }

  private async locks(): Promise<TableLock[]> {
    const { session, names, table } = this.work;
    const children = this.hasMoved.children ? [] : this.plan.children.map((child) => child.table);
    const tables = [table, { ...table, name: names.shadow }, ...children];
    return [...(await locksOn(session, tables, this.plan.foreignKeys)), ...this.repairer.otherLocks];
  }

  private async rename(userTriggers: UserTriggers): Promise<void> {
    const { work, plan } = this;
    const { session } = work;
    const queued = session.capabilities.hasVersionedCatalog ? undefined : await QueuedRename.prepare(work);
    const underLock = async (counter: string, truncates: number): Promise<Recheck | undefined> => {
      await this.moveNames();
      await this.moveChildren();
      await this.carryCounter(counter);
      if (!queued) {
        await session.connection.query(renameSql(work));
        // A snapshot from before the cutover still sees the user's triggers on the table, so the interim ones would not
        // act.
        if (plan.triggers.length > 0) await userTriggers.replaceInterimTriggers();
        await work.dropForeignKeysOfOldTable();
        return undefined;
      }
      await queued.queue();
      // A TRUNCATE that has begun under our lock waits ahead of the RENAME.
      if ((await statementCounts(session)).truncates === truncates) return undefined;
      await queued.cancel();
      return "catch up";
    };
    // A try can fail after its RENAME, and a RENAME can be cancelled by someone else.
    while (!(await work.isCutOver())) await this.whileInSync(underLock, () => queued?.end());
  }

  /** Does the work under a lock in which the shadow has been shown to be like the table. From then on it must stay so. */
  private async whileInSync(
    work: (counter: string, truncates: number) => Promise<Recheck | undefined>,
    afterUnlock?: () => Promise<void> | undefined,
  ): Promise<void> {
    const { plan, repairer, copier } = this;
    const { session, names } = this.work;
    const deadline = Date.now() + Math.max(10_000, session.context.database.settings.ddlRetryMs);
    const attempt = async () => {
      if (await this.work.isCutOver()) return undefined;
      const { truncates } = await statementCounts(session);
      const underLock = async () => {
        const counter = await requireSameTable(this.work, plan, true);
        const doubt = await this.recheckNeeded();
        if (doubt) return doubt;
        await copier.log.setDualWriteStrict(true);
        return work(counter, truncates);
      };
      return session.withTablesLocked(await this.locks(), underLock).finally(afterUnlock);
    };
    const catchUp = async () => (await this.work.isCutOver()) || repairer.catchUp();
    for (let tries = 1; ; tries++) {
      await catchUp();
      const doubt = await session.withLockRetry(names.table, attempt, catchUp);
      if (!doubt) return;
      if (tries > MOST_COUNTS && Date.now() > deadline)
        throw new Paused(
          `${names.table} could not be shown to be unchanged for the cutover, and MIGRATE_DDL_RETRY is up. Resume when no other ALTER or TRUNCATE runs on the server, and the table gets fewer writes.`,
        );
      await this.recheck(doubt);
    }
  }

  private async recheckNeeded(): Promise<Recheck | undefined> {
    const { work, plan, copier, repairer } = this;
    const page = await copier.log.read();
    if (page.ids.length === KEYS_AT_ONCE) return "catch up";
    if (page.ids.length > 0) await repairer.confirm(page);
    const hasFailed = (await copier.log.failureIds()).length > 0;
    // The log has the row's old key, which a cascade may since have changed.
    if (hasFailed && canCascadeChangeRowKey(plan)) return "compare";
    const { alters, truncates } = await statementCounts(work.session);
    const isPartitioned = plan.original.options.includes("PARTITION BY");
    if (alters !== this.alters && (isPartitioned || this.comparisonsForAlters++ < MOST_COMPARISONS_FOR_ALTERS))
      return "compare";
    // A row that comes back after a TRUNCATE fails the dual write, since the shadow still has it.
    if (truncates !== this.truncates && (hasFailed || !(await this.sentinel.isThere()))) return "count";
    if (droppedCascades(plan).length > 0 && !(await this.repairAllRows())) return "compare";
    return this.mayHaveOrphans() ? "compare" : undefined;
  }

  /** Throws if rows have come or gone that no cascade and no failed dual write explains. */
  private async recheck(what: Recheck): Promise<void> {
    if (what === "catch up") return;
    const { work, plan, copier, repairer } = this;
    const catchUp = () => repairer.catchUp();
    const hasCascade = hasCascades([...plan.original.foreignKeys, ...plan.foreignKeys]);
    for (let round = 1; ; round++) {
      const isComparing = round === 1 ? what === "compare" : hasCascade;
      const { alters, truncates } = await statementCounts(work.session);
      if (isComparing || !canCascadeChangeRowKey(plan)) await copier.log.forgetFailures();
      await this.sentinel.choose();
      if (isComparing) await this.compare(alters);
      await catchUp();
      this.truncates = truncates;
      if (await repairer.comparison.haveSameCount()) return;
      if (hasCascade) {
        await repairer.removeExtraRows(catchUp);
        // What a dropped foreign key deletes from now on is left to the comparison under the cutover's lock.
        if (droppedCascades(plan).length > 0 || (await repairer.comparison.haveSameCount())) return;
      }
      const mayRepair = round === 1 || hasCascade || (await copier.log.failureIds()).length > 0;
      if (!mayRepair || round === MOST_COUNTS)
        throw new CannotCopy("rows have come or gone without firing a trigger, as by TRUNCATE; run it again");
    }
  }

  private async compare(alters: number): Promise<void> {
    const { work, copier, repairer } = this;
    this.alters = alters;
    if (this.repairsChecked !== undefined) this.repairsChecked = repairer.repaired;
    for await (const chunk of chunksOf(work.session, copier.walk, undefined, () => repairer.catchUp()))
      await repairer.repairChunk(chunk);
  }

  /** A repair checks no foreign key, so it can bring back a row whose new parent is gone. */
  private mayHaveOrphans(): boolean {
    return this.repairsChecked !== undefined && this.repairsChecked !== this.repairer.repaired;
  }

  /** For the cascades that never reach the shadow. False if they have changed too many rows to repair under the lock. */
  private async repairAllRows(): Promise<boolean> {
    const keys = await this.repairer.differing("TRUE", "TRUE");
    if (keys.length <= KEYS_AT_ONCE) await this.repairer.repair(keys);
    return keys.length <= KEYS_AT_ONCE;
  }

  /** An insert that fails, or turns into an update, uses up an id in the table alone. */
  private async carryCounter(current: string): Promise<void> {
    const { session, names, table } = this.work;
    if (!this.plan.columns.some(({ to }) => to.isAutoIncrement)) return;
    const wanted = this.plan.counter ?? current;
    const shadow = await readPrinted(session.connection, { ...table, name: names.shadow });
    if (shadow?.counter !== wanted)
      await session.ddl(`ALTER TABLE ${quoteName(names.shadow)} AUTO_INCREMENT = ${wanted}, ${session.withoutRebuild}`);
  }
}
