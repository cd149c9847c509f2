/**
 * Checks the shadow against the table. Each check is one statement, so it sees both tables and the log at one instant.
 * Where checksums differ or cannot allow for a converted column, it compares the values, which also says which row differs.
 */

import { KeyWalk } from "../../executor/batch/key-walk.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { LOG_ID } from "../../schema/work-names.ts";
import { quoteName, quoteObject } from "../../sql/quote.ts";
import { pointedAt } from "../constraints/foreign-keys.ts";
import { safeConversion } from "../conversion/conversions.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { originalMatch, shadowMatch } from "../shadow/columns.ts";
import type { RowKey } from "./change-log.ts";
import { sameChecksumSql } from "./chunk-checksum.ts";

export interface SuspectRow {
  key: RowKey;
  fault: RowFault;
}

interface RowFault {
  condition: string;
  message: string;
  /** The two tables differ. Otherwise the row is alike in both, and breaks a rule. */
  isDifference: boolean;
  readsParent: boolean;
}

export class Comparison {
  private readonly walk: KeyWalk;
  private readonly faults: RowFault[] = [];

  constructor(
    private readonly session: CopySession,
    private readonly names: WorkNames,
    private readonly plan: CopyPlan,
  ) {
    const { key, columns, settings } = plan;
    this.walk = new KeyWalk(quoteName(names.table), key.columns, key.index, "o.");
    const add = (condition: string, message: string, isDifference: boolean, readsParent = false) =>
      this.faults.push({ condition, message, isDifference, readsParent });
    add(`n.${quoteName(key.columns[0]?.to.name ?? "")} IS NULL`, "a row cannot be found by its converted key", true);
    for (const each of columns) {
      if (!("from" in each)) continue;
      const { from, to } = each;
      if (to.isAutoIncrement && !from.isAutoIncrement) {
        const keepsZero = settings.sqlMode.includes("NO_AUTO_VALUE_ON_ZERO");
        const condition = `o.${quoteName(from.name)} IS NULL${keepsZero ? "" : ` OR o.${quoteName(from.name)} = 0`}`;
        add(
          condition,
          `${to.name} becomes AUTO_INCREMENT, and a copy cannot number a row in which it is 0 or NULL`,
          false,
        );
      }
      const { check } = safeConversion(each, settings, session.capabilities);
      const isRight = check(`o.${quoteName(from.name)}`, `n.${quoteName(to.name)}`);
      add(`NOT (${isRight})`, `a value of ${to.name} in the copy is not what the plain statement would store`, true);
    }
    for (const { name, columns, parent, parentColumns } of this.foreignKeysToCheck()) {
      const values = columns.map((column) => `n.${quoteName(column)}`);
      const match = parentColumns.map((column, at) => `p.${quoteName(column)} = ${values[at]}`).join(" AND ");
      const isOrphan = `${values.join(" IS NOT NULL AND ")} IS NOT NULL AND NOT EXISTS (SELECT 1 FROM ${quoteObject(parent)} p WHERE ${match})`;
      add(
        isOrphan,
        `Cannot add or update a child row: the foreign key constraint ${name} fails (error 1452)`,
        false,
        true,
      );
    }
  }

  /** Whether rows must keep a rule that the shadow does not enforce while it is filled. */
  get hasRules(): boolean {
    return this.faults.some(({ isDifference }) => !isDifference);
  }

  /** The rows of a chunk that are not shown to be right. Those in the log are expected to differ. */
  async suspectsIn(after: RowKey | undefined, through: RowKey | undefined): Promise<SuspectRow[]> {
    const { names, plan, walk, faults } = this;
    const checksumSql = !this.hasRules && sameChecksumSql(names, plan, after, through);
    if (checksumSql && (await this.session.query(checksumSql))[0]?.[0] === "1") return [];
    const isLogged = `EXISTS (SELECT 1 FROM ${quoteName(names.log)} l WHERE l.${LOG_ID} > 0 AND ${originalMatch(plan.key, this.keyOfO, "l.")})`;
    return this.find(walk.range(after, through), faults, isLogged);
  }

  /** The rows that differ, in the log or not. `where` is a condition on the table, as `o`. */
  async differingWhere(where: string): Promise<RowKey[]> {
    const faults = this.faults.filter(({ readsParent }) => !readsParent);
    const suspects = await this.find(where, faults, "FALSE");
    const broken = suspects.find(({ fault }) => !fault.isDifference);
    if (broken) throw new Error(broken.fault.message);
    return suspects.map(({ key }) => key);
  }

  /** Under the dual write. Every row of the table is in the shadow, so equal counts show that it has no others. */
  async haveSameCount(): Promise<boolean> {
    // A secondary index is ten times slower to count while it is written to: it cannot tell which rows are visible.
    const count = (table: string) => `(SELECT COUNT(*) FROM ${quoteName(table)} USE INDEX ())`;
    const [[isSame] = []] = await this.session.query(`SELECT ${count(this.names.table)} = ${count(this.names.shadow)}`);
    return isSame === "1";
  }

  private async find(where: string, faults: RowFault[], isExcused: string): Promise<SuspectRow[]> {
    const { names, plan, walk } = this;
    const cases = faults.map(
      ({ condition, isDifference }, at) =>
        `WHEN ${condition} THEN IF(${isDifference ? isExcused : "FALSE"}, NULL, ${at})`,
    );
    const rows = await this.session.query(
      `SELECT CASE ${cases.join(" ")} END, ${walk.columnsSql()}
        FROM ${quoteName(names.table)} o FORCE INDEX (${quoteName(plan.key.index)})
        LEFT JOIN ${quoteName(names.shadow)} n ON ${shadowMatch(plan.key, this.keyOfO, "n.")}
        WHERE ${where} AND ((${faults.map(({ condition }) => condition).join(") OR (")}))`,
    );
    return rows.flatMap(([found, ...key]) =>
      found === null ? [] : { key: walk.position(key), fault: faults[Number(found)] as RowFault },
    );
  }

  private get keyOfO(): string[] {
    return this.plan.key.columns.map(({ name }) => `o.${quoteName(name)}`);
  }

  /** Those that the plain statement would check. */
  private foreignKeysToCheck() {
    const { session, plan, names } = this;
    if (!plan.settings.checksForeignKeys) return [];
    const keys = plan.foreignKeys.filter(({ isNew }) => isNew || session.capabilities.checksAllKeysInCopy);
    return pointedAt(keys, { database: session.databaseName, name: names.table }, names.shadow);
  }
}
