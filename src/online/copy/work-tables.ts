/**
 * The work tables of a shadow copy: creating the log, moving foreign keys, and cleaning up. Every method looks at what
 * exists and does only what is missing, in an order that leaves the application working if it is interrupted anywhere.
 */

import { isWorkName, LOG_ID, LOG_PLAN, type WorkNames } from "../../schema/work-names.ts";
import { Errno, errnoOf } from "../../server/errno.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import { openedOrRefused, sealed } from "../../sql/secrets/sealing.ts";
import { changeForeignKeys } from "../constraints/foreign-key-alter.ts";
import {
  cascadingForeignKeys,
  enforcedForeignKeys,
  handedOverForeignKeys,
  lacking,
  pointedAt,
  readChildren,
  unguardedForeignKeys,
  withWorkName,
} from "../constraints/foreign-keys.ts";
import { PADDING_IDS } from "../cutover/old-snapshots.ts";
import { type ResolvedForeignKey, readPrinted, readTable, type TableName } from "../table-definition.ts";
import { CopyTriggers, reopen } from "../triggers/copy-triggers.ts";
import { UserTriggers } from "../triggers/user-triggers.ts";
import type { ChildTable, CopyPlan } from "./copy-plan.ts";
import type { CopySession } from "./copy-session.ts";
import { planAfterRestore } from "./restored-plan.ts";

const HAS_CHILD = [Errno.TableIsParent, Errno.RowIsParent, Errno.CannotDropParent];

export class WorkTables {
  readonly triggers: CopyTriggers;
  readonly table: TableName;

  constructor(
    readonly session: CopySession,
    readonly names: WorkNames,
  ) {
    this.triggers = new CopyTriggers(session, names);
    this.table = this.named(names.table);
  }

  async exists(name: string): Promise<boolean> {
    return (await readPrinted(this.session.connection, this.named(name))) !== undefined;
  }

  /** The cutover's RENAME is atomic: from then on the old table exists, and the shadow does not. */
  async isCutOver(): Promise<boolean> {
    return (await this.exists(this.names.old)) && !(await this.exists(this.names.shadow));
  }

  async createLog(plan: CopyPlan): Promise<void> {
    const log = quoteName(this.names.log);
    const key = plan.key.columns.map(
      ({ name, fullType, collation }) =>
        `${quoteName(name)} ${fullType} ${collation ? `COLLATE ${collation}` : ""} NULL`,
    );
    await this.session.connection.query(
      `CREATE TABLE ${log} (${LOG_ID} BIGINT PRIMARY KEY, ${key}, ${LOG_PLAN} LONGTEXT) ENGINE=InnoDB CHARSET=utf8mb4 ROW_FORMAT=DYNAMIC`,
      `INSERT INTO ${log} (${LOG_ID}, ${LOG_PLAN}) VALUES (${PADDING_IDS.join(", NULL), (")}, NULL), (0, ${literal(JSON.stringify(sealed(plan, this.session.context.variables)))})`,
    );
  }

  async readPlan(): Promise<CopyPlan | undefined> {
    const { results, error } = await this.session.connection.send([
      `SELECT ${LOG_PLAN} FROM ${quoteName(this.names.log)} WHERE ${LOG_ID} = 0`,
    ]);
    if (error && errnoOf(error) !== Errno.NoSuchTable) throw error;
    const json = results[0]?.rows[0]?.[0];
    return json ? planAfterRestore(openedOrRefused(JSON.parse(json) as CopyPlan), this.session) : undefined;
  }

  /** With the dual write on: cascades reach the shadow too. */
  addCascadesToShadow(plan: CopyPlan): Promise<void> {
    return this.changeShadowForeignKeys(plan, () => cascadingForeignKeys(plan, this.names));
  }

  /** With the dual write on. Returns whether the statement adds a foreign key that the original does not enforce. */
  async addNewForeignKeysToShadow(plan: CopyPlan): Promise<boolean> {
    const { names, table } = this;
    const added = pointedAt(unguardedForeignKeys(plan), table, names.shadow).map((fk) => withWorkName(fk, names, "s"));
    if (added.length > 0)
      await this.changeShadowForeignKeys(plan, () => [...cascadingForeignKeys(plan, names), ...added]);
    return added.length > 0;
  }

  /** Gives the shadow its final foreign keys and their names. It enforces them before the original stops doing so. */
  async handOverForeignKeys(plan: CopyPlan): Promise<void> {
    const { session, names, table } = this;
    const [original, fks] = [plan.original.foreignKeys, handedOverForeignKeys(plan, names, table)];
    await this.letShadowEnforce(plan);
    // A foreign key that someone has just added stays, and the cutover finds it.
    await changeForeignKeys(session, names, { table }, (now) => [...lacking(now, [...original, ...fks]), ...fks]);
    await this.changeShadowForeignKeys(plan, () => pointedAt(plan.foreignKeys, table, names.shadow));
  }

  handOverChildren({ children }: CopyPlan): Promise<void> {
    return this.moveChildren(children, this.names.table, this.names.shadow);
  }

  /** Undoes all that prepares the cutover, and nothing that others have done. The log has every change since. */
  async backToLogging(plan: CopyPlan): Promise<void> {
    const { session, names } = this;
    const holder = (await this.triggers.holder()) ?? names.table;
    // An interrupted change may have left a helper foreign key, whose name another table is about to need.
    for (const child of plan.children) await changeForeignKeys(session, names, child, (fks) => fks);
    await this.changeShadowForeignKeys(plan, (fks) => fks);
    const shadowForeignKeys = (await readPrinted(session.connection, this.named(names.shadow)))?.foreignKeys ?? [];
    if (shadowForeignKeys.some((fk) => plan.original.foreignKeys.some(({ name }) => name === fk.name)))
      await this.letShadowEnforce(plan);
    await this.takeForeignKeysBack(plan, holder, shadowForeignKeys);
    await this.moveChildren(plan.children, names.shadow, holder);
    await this.changeShadowForeignKeys(plan, () => []);
    await this.triggers.drop("mirror");
    const userTriggers = new UserTriggers(session, names, plan.triggers);
    if (plan.triggers.length > 0) await session.withLockRetry(names.table, () => userTriggers.dropInterimTriggers());
  }

  /** Before the cutover: leaves the table as it was. */
  async remove(): Promise<void> {
    const { names } = this;
    const plan = await this.readPlan();
    const holder = (await this.triggers.holder()) ?? names.table;
    if (plan) await this.backToLogging(plan);
    await this.triggers.drop("mirror");
    await this.triggers.drop("log", { mayBeHalfDone: plan !== undefined && (await this.exists(names.table)) });
    await this.drop(names.of("try"));
    await this.dropParent(names.shadow, holder);
    await this.drop(names.log);
  }

  /** After the cutover: gives the table its triggers back, and removes the rest. */
  async finish(): Promise<void> {
    const { session, names } = this;
    await this.dropForeignKeysOfOldTable();
    const plan = await this.readPlan();
    const userTriggers = new UserTriggers(session, names, plan?.triggers ?? []);
    if (plan && !(await userTriggers.areInPlace())) {
      const tables = (await this.exists(names.old)) ? [names.table, names.old] : [names.table];
      const replace = async () => {
        // MySQL loads no triggers for a table that it opened only to read, and PRECEDES would then not find them.
        if (!session.capabilities.keepsPreparedAcrossTriggers) await reopen(session, names.table);
        await userTriggers.replaceInterimTriggers();
      };
      await session.withLockRetry(names.table, () => session.withTablesLocked(tables, replace));
    }
    if (plan?.hasKeyIndex) await session.withLockRetry(names.table, () => this.dropKeyIndex());
    await this.dropParent(names.old, names.table);
    await this.drop(names.log);
  }

  /** Its stale rows must not restrict their parents, and dropping a large table would keep those locked for long. */
  dropForeignKeysOfOldTable(): Promise<void> {
    return changeForeignKeys(this.session, this.names, { table: this.named(this.names.old) }, () => []);
  }

  private async dropKeyIndex(): Promise<void> {
    const { session, names } = this;
    const index = names.of("key");
    if ((await readTable(session.connection, this.table))?.indexes.some(({ name }) => name === index))
      await session.ddl(`ALTER TABLE ${quoteName(names.table)} DROP INDEX ${quoteName(index)}, ALGORITHM=INPLACE`);
  }

  /**
   * Restores only the foreign keys that we took: those that the table has under a work name, or that the shadow enforces
   * in its place. Someone else may have dropped the others.
   */
  private takeForeignKeysBack(plan: CopyPlan, holder: string, shadowForeignKeys: ResolvedForeignKey[]): Promise<void> {
    const { session, names, table } = this;
    const original = pointedAt(plan.original.foreignKeys, table, holder);
    const isAmong = (fks: ResolvedForeignKey[], ...wanted: ResolvedForeignKey[]) =>
      fks.some(({ name }) => wanted.some((fk) => fk.name === name));
    return changeForeignKeys(session, names, { table: this.named(holder), foreignKeys: original }, (now) => {
      const isHandedOver = (fk: ResolvedForeignKey) =>
        isAmong(now, withWorkName(fk, names, "o")) || isAmong(shadowForeignKeys, fk, withWorkName(fk, names, "s"));
      const others = now.filter(({ name }) => !isWorkName(name));
      return [...others, ...original.filter((fk) => isHandedOver(fk) && !isAmong(others, fk))];
    });
  }

  private async moveChildren(children: ChildTable[], from: string, to: string): Promise<void> {
    for (const child of children)
      await changeForeignKeys(this.session, this.names, child, (fks) => pointedAt(fks, this.named(from), to));
  }

  private letShadowEnforce(plan: CopyPlan): Promise<void> {
    return this.changeShadowForeignKeys(plan, () => enforcedForeignKeys(plan, this.names, this.table));
  }

  private changeShadowForeignKeys(
    { implicitIndexes }: CopyPlan,
    change: (present: ResolvedForeignKey[]) => ResolvedForeignKey[],
  ): Promise<void> {
    return changeForeignKeys(
      this.session,
      this.names,
      { table: this.named(this.names.shadow), implicitIndexes },
      change,
    );
  }

  /** A child that was made or renamed at the last moment still points at it. One that we cannot see keeps it from going. */
  private async dropParent(name: string, heir: string): Promise<void> {
    await this.drop(name).catch(async (error) => {
      if (!HAS_CHILD.includes(errnoOf(error) as Errno)) throw error;
      await this.moveChildren(await readChildren(this.session, this.named(name)), name, heir);
      await this.drop(name);
    });
  }

  private async drop(name: string): Promise<void> {
    await this.session.withLockRetry(name, () =>
      this.session.connection.query(`DROP TABLE IF EXISTS ${quoteName(name)}`),
    );
  }

  private named(name: string): TableName {
    return { database: this.session.databaseName, name };
  }
}
