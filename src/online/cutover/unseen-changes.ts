/**
 * Tells whether the table has changed in a way that fires no trigger. Its definition can simply be read again. But
 * TRUNCATE and partition work leave no trace there, and the rows are too many to compare under a lock. So the server's
 * counts of such statements say when the rows must be looked at again.
 */

import { quoteName } from "../../sql/quote.ts";
import { areSameForeignKeys, handedOverForeignKeys, readChildren } from "../constraints/foreign-keys.ts";
import { CannotCopy, type CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import type { WorkTables } from "../copy/work-tables.ts";
import type { RowKey } from "../rows/change-log.ts";
import type { RowCopier } from "../rows/row-copier.ts";
import { originalMatch } from "../shadow/columns.ts";
import { isSameApartFromForeignKeys, isSameTable, readPrinted } from "../table-definition.ts";
import { areSameTriggers, readUserTriggers } from "../triggers/user-triggers.ts";

/** How many of these statements other connections have begun, on any table. */
export interface StatementCounts {
  alters: number;
  truncates: number;
}

export async function statementCounts({ connection }: CopySession): Promise<StatementCounts> {
  const which = "STATUS WHERE Variable_name IN ('Com_alter_table', 'Com_truncate')";
  const [all, own] = await connection.results(`SHOW GLOBAL ${which}`, `SHOW SESSION ${which}`);
  const others = (name: string) => {
    const [total = 0, ours = 0] = [all, own].map((each) => Number(each?.rows.find(([key]) => key === name)?.[1]));
    return total - ours;
  };
  return { alters: others("Com_alter_table"), truncates: others("Com_truncate") };
}

/** Returns its counter. */
export async function requireSameTable(
  { session, names, table, triggers }: WorkTables,
  plan: CopyPlan,
  isDualWriting: boolean,
): Promise<string> {
  const now = await readPrinted(session.connection, table);
  const isSame =
    now &&
    isSameApartFromForeignKeys(now, plan.original) &&
    [plan.original.foreignKeys, handedOverForeignKeys(plan, names, table)].some((keys) =>
      areSameForeignKeys(now.foreignKeys, keys),
    ) &&
    (await triggers.areOn(isDualWriting ? ["log", "mirror"] : ["log"])) &&
    areSameTriggers(await readUserTriggers(session, names), plan.triggers);
  if (!isSame) throw redefined();
  return now.counter;
}

/** This can be slow on MariaDB, which opens every table for it, so it is not for a time when the table is locked. */
export async function requireSameChildren({ session, names, table }: WorkTables, plan: CopyPlan): Promise<void> {
  const children = (await readChildren(session, table)).filter((child) => child.table.name !== names.shadow);
  const isKnown = (child: CopyPlan["children"][number]) =>
    plan.children.some(
      (each) => isSameTable(each.table, child.table) && areSameForeignKeys(each.foreignKeys, child.foreignKeys),
    );
  if (children.length !== plan.children.length || !children.every(isKnown)) throw redefined();
  // Moving one foreign key of a child can add its others again.
  for (const { table: child, implicitIndexes } of plan.children) {
    const keys = (await readPrinted(session.connection, child))?.foreignKeys ?? [];
    if (implicitIndexes && !areSameForeignKeys(keys, implicitIndexes.foreignKeys)) throw redefined();
  }
}

/** A row that is still there later shows that the table has not been truncated since. */
export class Sentinel {
  private key: RowKey | undefined;
  private isLast = false;

  constructor(
    private readonly work: WorkTables,
    private readonly plan: CopyPlan,
    private readonly copier: RowCopier,
  ) {}

  /** The first and the last row in turn, since an application may keep deleting at one end. */
  async choose(): Promise<void> {
    const { walk } = this.copier;
    this.isLast = !this.isLast;
    const order = this.plan.key.columns.map(
      ({ name, descending }) => quoteName(name) + (descending === this.isLast ? "" : " DESC"),
    );
    const [row] = await this.select(walk.columnsSql(), `ORDER BY ${order} LIMIT 1`);
    this.key = row && walk.position(row);
  }

  async isThere(): Promise<boolean> {
    return !!this.key && (await this.select("1", `WHERE ${originalMatch(this.plan.key, this.key)}`)).length > 0;
  }

  private select(what: string, rest: string) {
    const { session, names } = this.work;
    return session.connection.query(
      `SELECT ${what} FROM ${quoteName(names.table)} FORCE INDEX (${quoteName(this.plan.key.index)}) ${rest}`,
    );
  }
}

function redefined(): CannotCopy {
  return new CannotCopy("the table, its triggers or its children were altered during the copy; run it again");
}
