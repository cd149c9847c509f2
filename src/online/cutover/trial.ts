/**
 * Tries the ALTERs of the cutover and the clean-up before a row is copied: on the shadow while it is empty, and on empty
 * clones of the table and its children. Some tables take no ALTER at all without a rebuild, such as one with a long
 * unique index on MariaDB.
 */

import { privilegesOf } from "../../schema/visibility.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { isConnectionLost } from "../../server/errno.ts";
import { quoteName, quoteObject } from "../../sql/quote.ts";
import { changeForeignKeys } from "../constraints/foreign-key-alter.ts";
import {
  cascadingForeignKeys,
  enforcedForeignKeys,
  handedOverForeignKeys,
  pointedAt,
  withWorkName,
} from "../constraints/foreign-keys.ts";
import { CannotCopy, type CopyPlan } from "../copy/copy-plan.ts";
import { type CopySession, Paused } from "../copy/copy-session.ts";
import type { ResolvedForeignKey, TableName } from "../table-definition.ts";
import { isRebuildNeeded, reopen } from "../triggers/copy-triggers.ts";

const RIGHTS_ON_CHILD = ["SELECT", "ALTER", "LOCK TABLES"];

export async function tryCutover(session: CopySession, names: WorkNames, plan: CopyPlan): Promise<void> {
  const table = { database: session.databaseName, name: names.table };
  const clone = { ...table, name: names.of("try") };
  const isReopened = session.capabilities.keepsPreparedAcrossTriggers || plan.triggers.length > 0;
  const dropClone = () =>
    session.withLockRetry(clone.name, () => session.ddl(`DROP TABLE IF EXISTS ${quoteName(clone.name)}`));
  const onCloneOf = async (real: TableName, fks: ResolvedForeignKey[]) => {
    await dropClone();
    try {
      await session.withLockRetry(real.name, () =>
        session.ddl(`CREATE TABLE ${quoteName(clone.name)} LIKE ${quoteObject(real)}`),
      );
      if (real === table && isReopened) await session.withLockRetry(clone.name, () => reopen(session, clone.name));
      await changeForeignKeys(session, names, { table: clone }, () => fks);
    } finally {
      if (!session.connection.closed) await session.despiteSignal(dropClone);
    }
  };
  // A parent that does not exist needs no lock.
  const unparented = (fks: ResolvedForeignKey[]) =>
    fks.map((fk) => ({ ...fk, parent: { ...table, name: names.of("none") } }));

  await refusingFor(`${names.table} in its new form`, async () => {
    const shadow = { table: { ...table, name: names.shadow }, implicitIndexes: plan.implicitIndexes };
    await session.withLockRetry(names.shadow, async () => {
      if (isReopened) await reopen(session, names.shadow);
      if (plan.columns.some(({ to }) => to.isAutoIncrement))
        await session.ddl(`ALTER TABLE ${quoteName(names.shadow)} AUTO_INCREMENT = 1, ${session.withoutRebuild}`);
    });
    const following = cascadingForeignKeys(plan, names);
    if (following.length > 0) await onCloneOf(shadow.table, unparented(following));
    for (const fks of [enforcedForeignKeys(plan, names, table), []])
      await changeForeignKeys(session, names, shadow, () => fks);
  });
  const ownForeignKeys = unparented(handedOverForeignKeys(plan, names, table));
  if (isReopened || ownForeignKeys.length > 0) await refusingFor(names.table, () => onCloneOf(table, ownForeignKeys));
  for (const child of plan.children) {
    await requireRightsOn(session, child.table);
    const fks = pointedAt(child.foreignKeys, table, names.shadow).map((fk) => withWorkName(fk, names, "i"));
    await refusingFor(`its child ${child.table.name}`, () => onCloneOf(child.table, fks));
  }
}

async function requireRightsOn({ databaseName, context }: CopySession, child: TableName): Promise<void> {
  if (child.database === databaseName) return;
  const holds = await privilegesOf(context.database, child.database);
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
