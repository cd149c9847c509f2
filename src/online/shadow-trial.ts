/** Builds an empty shadow and drops it again, to meet the refusals that only the server's own reading of a statement shows. */
import type { WorkNames } from "../schema/work-names.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import type { Classified } from "../sql/classify.ts";
import { quoteName } from "../sql/quote.ts";
import type { Sql } from "../sql/text.ts";
import type { CopySettings } from "./copy/copy-plan.ts";
import type { CopySession } from "./copy/copy-session.ts";
import { tryCutover } from "./cutover/trial.ts";
import { ShadowTable } from "./shadow/shadow-table.ts";
import type { TableDefinition } from "./table-definition.ts";

const DENIALS = [Errno.DatabaseDenied, Errno.TableDenied, Errno.PrivilegeNeeded, Errno.UntrustedCreator];

/** Throws what a copy's setup would. Call it on a workbench that has been entered. */
export async function tryShadow(
  session: CopySession,
  names: WorkNames,
  definition: TableDefinition,
  statement: Sql & { kind: Classified },
  settings: CopySettings,
): Promise<void> {
  const drop = () =>
    session.withLockRetry(names.shadow, () =>
      session.connection.query(`DROP TABLE IF EXISTS ${quoteName(names.shadow)}`),
    );
  try {
    await tryCutover(session, names, await new ShadowTable(session, names, definition).build(statement, settings));
  } finally {
    // No journal knows of this table, so a signal must not leave it behind.
    if (!session.connection.closed) await session.despiteSignal(drop);
  }
}

/** Whether a trial has got only as far as a right that the account lacks. */
export function isDenial(error: unknown): boolean {
  return [error, (error as Error).cause].some((each) => DENIALS.includes(errnoOf(each) as Errno));
}
