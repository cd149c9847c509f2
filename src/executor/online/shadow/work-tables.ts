/**
 * The objects of a shadow copy as a whole: making the log, and each way of taking them away again. Every method looks at
 * what exists and does only what is missing, in an order that leaves the application working if it is cut off anywhere.
 */

import type { WorkNames } from "../../../schema/work-names.ts";
import { Errno, errnoOf } from "../../../server/errno.ts";
import { literal, quoteName } from "../../../sql/quote.ts";
import { openedOrRefused, sealed } from "../../../sql/secrets/sealing.ts";
import { rehomedPlan } from "../restored-plan.ts";
import { type CopyPlan, LOG_ID, LOG_PLAN } from "./copy-plan.ts";
import { following, pointedAt, setForeignKeys, standIn } from "./foreign-keys.ts";
import { BALLAST_IDS } from "./old-snapshots.ts";
import { OwnTriggers } from "./own-triggers.ts";
import { strictKeysOf } from "./shadow-table.ts";
import { SyncTriggers } from "./sync-triggers.ts";
import { type ForeignKey, isSameTable, readPrinted, readTable, type TableName } from "./table-definition.ts";
import type { Workbench } from "./workbench.ts";

export class WorkTables {
  readonly triggers: SyncTriggers;
  readonly table: TableName;

  constructor(
    readonly bench: Workbench,
    readonly names: WorkNames,
  ) {
    this.triggers = new SyncTriggers(bench, names);
    this.table = this.named(names.table);
  }

  async exists(name: string): Promise<boolean> {
    return (await readPrinted(this.bench.connection, this.named(name))) !== undefined;
  }

  /** The one RENAME takes the shadow away and brings the old table about. */
  async isSwapped(): Promise<boolean> {
    return (await this.exists(this.names.old)) && !(await this.exists(this.names.shadow));
  }

  async createLog(plan: CopyPlan): Promise<void> {
    const log = quoteName(this.names.log);
    const key = plan.key.columns.map(
      ({ name, fullType, collation }) =>
        `${quoteName(name)} ${fullType} ${collation ? `COLLATE ${collation}` : ""} NULL`,
    );
    await this.bench.connection.query(
      `CREATE TABLE ${log} (${LOG_ID} BIGINT PRIMARY KEY, ${key}, ${LOG_PLAN} LONGTEXT) ENGINE=InnoDB CHARSET=utf8mb4 ROW_FORMAT=DYNAMIC`,
      `INSERT INTO ${log} (${LOG_ID}, ${LOG_PLAN}) VALUES (${BALLAST_IDS.join(", NULL), (")}, NULL), (0, ${literal(JSON.stringify(sealed(plan, this.bench.site.variables)))})`,
    );
  }

  async readPlan(): Promise<CopyPlan | undefined> {
    const { results, error } = await this.bench.connection.send([
      `SELECT ${LOG_PLAN} FROM ${quoteName(this.names.log)} WHERE ${LOG_ID} = 0`,
    ]);
    if (error && errnoOf(error) !== Errno.NoSuchTable) throw error;
    const json = results[0]?.rows[0]?.[0];
    return json ? rehomedPlan(openedOrRefused(JSON.parse(json) as CopyPlan), this.bench) : undefined;
  }

  /** The shadow's foreign keys while the log feeds it. A key into the table itself points at the original, which is whole. */
  async letShadowFollow(plan: CopyPlan): Promise<void> {
    const keys = following(plan.foreignKeys.filter(({ isNew }) => !isNew));
    await this.setKeys(
      this.names.shadow,
      keys.map((key) => standIn(key, this.names, "n")),
    );
  }

  /** With the mirror on: the shadow enforces its final keys, still under names of ours. */
  async letShadowEnforce(plan: CopyPlan): Promise<void> {
    await this.setKeys(this.names.shadow, strictKeysOf(plan, this.names, this.table));
  }

  /** With the mirror on: gives the shadow the children and the names of the keys, so that the RENAME is all that is left. */
  async handOverKeys(plan: CopyPlan): Promise<void> {
    const { names, table } = this;
    await this.pointChildrenAt(plan, names.shadow);
    const kept = plan.foreignKeys.filter(({ isNew }) => !isNew);
    // A key that the statement drops holds until the swap, since the copy may yet be given up.
    const dropped = plan.original.foreignKeys.filter((key) => !kept.some(({ name }) => name === key.name));
    await this.setKeys(
      names.table,
      [...following(kept), ...dropped].map((key) => standIn(key, names, "o")),
    );
    await this.setKeys(names.shadow, pointedAt(plan.foreignKeys, table, names.shadow));
  }

  /** Undoes all that prepares the swap. The log triggers have stayed on, so the log has every change since. */
  async backToLogging(plan: CopyPlan): Promise<void> {
    const { bench, names } = this;
    if ((await this.triggers.count("mirror")) > 0) {
      const hasShadow = await this.exists(names.shadow);
      const keys = (await readPrinted(bench.connection, this.named(names.shadow)))?.foreignKeys ?? [];
      const holdsRealNames = keys.some((key) => plan.foreignKeys.some(({ name }) => name === key.name));
      if (holdsRealNames) await this.letShadowEnforce(plan);
      await this.setKeys(names.table, plan.original.foreignKeys);
      await this.pointChildrenAt(plan, names.table);
      if (hasShadow) await this.letShadowFollow(plan);
      await this.triggers.drop("mirror");
    }
    await bench.patiently(names.table, () => new OwnTriggers(bench, names, plan.triggers).dropStandIns());
  }

  /** Before the swap: leaves the table as it was. */
  async remove(): Promise<void> {
    const plan = await this.readPlan();
    if (plan) await this.backToLogging(plan);
    await this.triggers.drop("mirror");
    await this.triggers.drop("log", { mayBeHalfDone: plan !== undefined && (await this.exists(this.names.table)) });
    await this.drop(this.names.log);
    await this.drop(this.names.shadow);
  }

  /** After the swap: gives the table its triggers back, and removes the rest. */
  async finish(): Promise<void> {
    const { bench, names } = this;
    const plan = await this.readPlan();
    const own = new OwnTriggers(bench, names, plan?.triggers ?? []);
    if (plan && !(await own.areInPlace())) {
      const tables = (await this.exists(names.old)) ? [names.table, names.old] : [names.table];
      await bench.patiently(names.table, () => bench.locked(tables, () => own.replaceStandIns()));
    }
    if (plan?.hasKeyIndex) await bench.patiently(names.table, () => this.dropKeyIndex());
    // With foreign keys checked, the server keeps the old table if a child that we could not see still points at it.
    await this.drop(names.old);
    await this.drop(names.log);
  }

  private async dropKeyIndex(): Promise<void> {
    const { connection } = this.bench;
    const index = this.names.of("key");
    if ((await readTable(connection, this.table))?.indexes.some(({ name }) => name === index))
      await connection.query(
        `ALTER TABLE ${quoteName(this.names.table)} DROP INDEX ${quoteName(index)}, ALGORITHM=INPLACE`,
      );
  }

  private async pointChildrenAt({ children }: CopyPlan, target: string): Promise<void> {
    const { bench, names, table } = this;
    const isOurs = ({ parent }: ForeignKey) =>
      isSameTable(parent, table) || isSameTable(parent, this.named(names.shadow));
    for (const child of children) {
      if (!(await readPrinted(bench.connection, child.table))) continue;
      await setForeignKeys(bench, names, child.table, pointedAt(child.foreignKeys, table, target), isOurs);
    }
  }

  private setKeys(name: string, keys: ForeignKey[]): Promise<void> {
    return setForeignKeys(this.bench, this.names, this.named(name), keys);
  }

  private drop(name: string): Promise<void> {
    return this.bench.patiently(name, () => this.bench.connection.query(`DROP TABLE IF EXISTS ${quoteName(name)}`));
  }

  private named(name: string): TableName {
    return { database: this.bench.home, name };
  }
}
