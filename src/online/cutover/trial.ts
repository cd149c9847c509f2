/**
 * Tries the ALTERs of the cutover and the clean-up before a row is copied: on the shadow while it is empty, and on empty
 * clones of the table and its children. Some tables take no ALTER at all without a rebuild, such as one with a long
 * unique key on MariaDB.
 */

import { privilegesOf } from "../../schema/visibility.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { isConnectionLost } from "../../server/errno.ts";
import { quoteName, quoteObject } from "../../sql/quote.ts";
import { changeForeignKeys } from "../constraints/foreign-key-alter.ts";
import { followingKeys, handedOverKeys, pointedAt, standIn, strictKeys } from "../constraints/foreign-keys.ts";
import { CannotCopy, type CopyPlan } from "../copy/copy-plan.ts";
import { Paused, type Workbench } from "../copy/copy-session.ts";
import type { ForeignKey, TableName } from "../table-definition.ts";
import { isRebuildNeeded, reopen } from "../triggers/copy-triggers.ts";

const RIGHTS_ON_CHILD = ["SELECT", "ALTER", "LOCK TABLES"];

export async function tryCutover(bench: Workbench, names: WorkNames, plan: CopyPlan): Promise<void> {
  const table = { database: bench.home, name: names.table };
  const clone = { ...table, name: names.of("try") };
  const isReopened = bench.capabilities.keepsPreparedAcrossTriggers || plan.triggers.length > 0;
  const dropClone = () => bench.patiently(clone.name, () => bench.ddl(`DROP TABLE IF EXISTS ${quoteName(clone.name)}`));
  const onCloneOf = async (real: TableName, keys: ForeignKey[]) => {
    await dropClone();
    try {
      await bench.patiently(real.name, () =>
        bench.ddl(`CREATE TABLE ${quoteName(clone.name)} LIKE ${quoteObject(real)}`),
      );
      if (real === table && isReopened) await bench.patiently(clone.name, () => reopen(bench, clone.name));
      await changeForeignKeys(bench, names, { table: clone }, () => keys);
    } finally {
      if (!bench.connection.closed) await bench.despiteSignal(dropClone);
    }
  };
  // A parent that does not exist needs no lock.
  const unparented = (keys: ForeignKey[]) =>
    keys.map((key) => ({ ...key, parent: { ...table, name: names.of("none") } }));

  await refusingFor(`${names.table} in its new form`, async () => {
    const shadow = { table: { ...table, name: names.shadow }, implicitIndexes: plan.implicitIndexes };
    await bench.patiently(names.shadow, async () => {
      if (isReopened) await reopen(bench, names.shadow);
      if (plan.columns.some(({ to }) => to.isAutoIncrement))
        await bench.ddl(`ALTER TABLE ${quoteName(names.shadow)} AUTO_INCREMENT = 1, ${bench.withoutRebuild}`);
    });
    const following = followingKeys(plan, names);
    if (following.length > 0) await onCloneOf(shadow.table, unparented(following));
    for (const keys of [strictKeys(plan, names, table), []]) await changeForeignKeys(bench, names, shadow, () => keys);
  });
  const ownKeys = unparented(handedOverKeys(plan, names, table));
  if (isReopened || ownKeys.length > 0) await refusingFor(names.table, () => onCloneOf(table, ownKeys));
  for (const child of plan.children) {
    await requireRightsOn(bench, child.table);
    const keys = pointedAt(child.foreignKeys, table, names.shadow).map((key) => standIn(key, names, "i"));
    await refusingFor(`its child ${child.table.name}`, () => onCloneOf(child.table, keys));
  }
}

async function requireRightsOn({ home, site }: Workbench, child: TableName): Promise<void> {
  if (child.database === home) return;
  const holds = await privilegesOf(site.database, child.database);
  const missing = RIGHTS_ON_CHILD.filter((right) => !holds.onDatabase(right));
  if (missing.length > 0)
    throw new CannotCopy(
      `its child ${child.name} needs ${missing.join(", ")} on the database ${child.database}; grant that`,
    );
}

async function refusingFor(subject: string, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Error) || !("errno" in error) || error instanceof Paused || isConnectionLost(error))
      throw error;
    const example = isRebuildNeeded(error) ? ", as with a long unique key (USING HASH)" : "";
    const reason = `${subject} does not take the quick ALTERs that the cutover needs${example}`;
    throw new CannotCopy(`${reason}. The server says: ${error.message.replace(/\.$/, "")}`, { cause: error });
  }
}
