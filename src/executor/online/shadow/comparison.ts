/**
 * Checks the shadow against the table. Each check is one statement, so it sees both tables and the log at one instant.
 * Where checksums differ or cannot allow for a converted column, it compares the values, which also says which row differs.
 */

import type { WorkNames } from "../../../schema/work-names.ts";
import { literal, quoteName, quoteObject } from "../../../sql/quote.ts";
import { KeyWalk } from "../../batch/key-walk.ts";
import { originalMatch, shadowMatch } from "./columns.ts";
import { sameChecksumSql } from "./conversion/range-checksum.ts";
import { safeConversion } from "./conversions.ts";
import { type CopyPlan, LOG_ID } from "./copy-plan.ts";
import { pointedAt } from "./foreign-keys.ts";
import type { Key } from "./row-copier.ts";
import type { Workbench } from "./workbench.ts";

export interface Suspect {
  key: Key;
  fault: Fault;
}

interface Fault {
  condition: string;
  message: string;
  /** The two tables differ. Otherwise the row is alike in both, and breaks a rule. */
  isDifference: boolean;
}

export class Comparison {
  private readonly walk: KeyWalk;
  private readonly faults: Fault[] = [];

  constructor(
    private readonly bench: Workbench,
    private readonly names: WorkNames,
    private readonly plan: CopyPlan,
  ) {
    const { key, columns, settings } = plan;
    this.walk = new KeyWalk(quoteName(names.table), key.columns, key.index, "o.");
    const add = (condition: string, message: string, isDifference: boolean) =>
      this.faults.push({ condition, message, isDifference });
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
      const { check } = safeConversion(each, settings, bench.capabilities);
      const isRight = check(`o.${quoteName(from.name)}`, `n.${quoteName(to.name)}`);
      add(`NOT (${isRight})`, `a value of ${to.name} in the copy is not what the plain statement would store`, true);
    }
    for (const { name, columns, parent, parentColumns } of this.keysToCheck()) {
      const values = columns.map((column) => `n.${quoteName(column)}`);
      const match = parentColumns.map((column, at) => `p.${quoteName(column)} = ${values[at]}`).join(" AND ");
      const isOrphan = `${values.join(" IS NOT NULL AND ")} IS NOT NULL AND NOT EXISTS (SELECT 1 FROM ${quoteObject(parent)} p WHERE ${match})`;
      add(isOrphan, `Cannot add or update a child row: the foreign key constraint ${name} fails (error 1452)`, false);
    }
  }

  /** The rows of a range that are not shown to be right. While the log feeds the shadow, its rows are expected to differ. */
  async suspectsIn(after: Key | undefined, through: Key | undefined, feed: "log" | "mirror"): Promise<Suspect[]> {
    const { names, plan, walk, faults } = this;
    const isOnlyComparing = feed === "log" && faults.every((each) => each.isDifference);
    const quickLook = isOnlyComparing && sameChecksumSql(names, plan, after, through);
    if (quickLook && (await this.bench.query(quickLook))[0]?.[0] === "1") return [];
    const values = plan.key.columns.map(({ name }) => `o.${quoteName(name)}`);
    const isLogged = `EXISTS (SELECT 1 FROM ${quoteName(names.log)} l WHERE l.${LOG_ID} > 0 AND ${originalMatch(plan.key, values, "l.")})`;
    const cases = faults.map(({ condition }, at) => `WHEN ${condition} THEN ${literal(at)}`);
    const conditions = faults.map(({ condition }) => condition);
    const rows = await this.bench.query(
      `SELECT CASE ${feed === "log" ? `WHEN ${isLogged} THEN 'logged'` : ""} ${cases.join(" ")} END, ${walk.columnsSql()}
        FROM ${quoteName(names.table)} o FORCE INDEX (${quoteName(plan.key.index)})
        LEFT JOIN ${quoteName(names.shadow)} n ON ${shadowMatch(plan.key, values, "n.")}
        WHERE ${walk.range(after, through)} AND ((${conditions.join(") OR (")}))`,
    );
    return rows.flatMap(([found, ...key]) =>
      found === "logged" ? [] : { key: walk.position(key), fault: faults[Number(found)] as Fault },
    );
  }

  /** With the mirror on. Every row of the table is in the shadow, so equal counts show that it has no others. */
  async haveSameCount(atMost?: number): Promise<boolean> {
    // A secondary index is ten times slower to count while it is written to: it cannot tell which rows are visible.
    const rowsOf = (table: string) => `${quoteName(table)} USE INDEX ()`;
    const count = (table: string) =>
      `(SELECT COUNT(*) FROM ${atMost ? `(SELECT 1 FROM ${rowsOf(table)} LIMIT ${atMost}) few` : rowsOf(table)})`;
    return (
      (await this.bench.connection.value(`SELECT ${count(this.names.table)} = ${count(this.names.shadow)}`)) === "1"
    );
  }

  /** Those that the plain statement would check. */
  private keysToCheck() {
    const { bench, plan, names } = this;
    if (!plan.settings.checksForeignKeys) return [];
    const keys = plan.foreignKeys.filter(({ isNew }) => isNew || bench.capabilities.checksAllKeysInCopy);
    return pointedAt(keys, { database: bench.home, name: names.table }, names.shadow);
  }
}
