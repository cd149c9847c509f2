/** Ends a shadow copy that has stopped and will not be resumed. */
import type { CopyPosition } from "../records/journal-entry.ts";
import { workNamesOf } from "../schema/work-names.ts";
import { ChecksNotRenamed } from "./constraints/check-names.ts";
import { type CopyContext, CopySession } from "./copy/copy-session.ts";
import { ShadowCopy } from "./copy/shadow-copy.ts";
import { WorkTables } from "./copy/work-tables.ts";

/**
 * Before the cutover, this removes the work tables and triggers. After it, this finishes the clean-up and returns the
 * final position. `recordSql` gives the statement that writes a position to the journal.
 */
export async function abandonCopy(
  context: CopyContext,
  position: CopyPosition,
  recordSql: (position: CopyPosition) => string,
): Promise<CopyPosition | undefined> {
  const session = new CopySession(context, position.table.database, context.database.name);
  const work = new WorkTables(session, workNamesOf(position.table.name));
  const copy = new ShadowCopy(work, position, { recordSql, reached() {}, async throttle() {} });
  await session.enter(await session.readFileSettings());
  const isCutOver = await copy.finishIfCutOver().catch(async (error) => {
    if (!(error instanceof ChecksNotRenamed)) throw error;
    const left = (await copy.giveUpSecondCopy()).map(({ temporary, name }) => `${temporary} (was ${name})`);
    context.operator.warn(
      `${error.message}. Still enforced under another name, for you to drop and add again: ${left.join(", ")}.`,
    );
    return true;
  });
  if (isCutOver) return copy.position;
  await copy.giveUp();
  return undefined;
}
