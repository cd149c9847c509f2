/** Removes what an unfinished shadow copy has left in the database, for `resolve` and for a history row cleared by hand. */

import { MigrateError, messageOf } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import { ChecksNotRenamed } from "../online/constraints/check-names.ts";
import { CopySession } from "../online/copy/copy-session.ts";
import { ShadowCopy } from "../online/copy/shadow-copy.ts";
import { WorkTables } from "../online/copy/work-tables.ts";
import { Journal } from "../records/journal.ts";
import type { CopyPosition, JournalEntry } from "../records/journal-entry.ts";
import type { RunLock } from "../records/run-lock.ts";
import { workNamesOf } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import { Session } from "../server/session.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import { lackOfValue } from "../sql/secrets/sealing.ts";

/** After the swap the change cannot be given up, so this finishes it, and the journal keeps that fact. */
export async function giveUpCopy(
  database: Database,
  operator: Operator,
  lock: RunLock,
  entry: JournalEntry,
  position: CopyPosition,
): Promise<"removed" | "had taken effect"> {
  if (position.lacking) throw lackOfValue(position.lacking);
  const journal = new Journal(database, entry.header, entry.run);
  const session = await Session.open(database, { database: database.name, lock: lock.sessionLock });
  const context = {
    database,
    session,
    operator,
    place: entry.header.file,
    formerNames: position.formerNames,
    stopIfAsked: () => stopIfSignalled(operator.signal),
  };
  const copySession = new CopySession(context, position.table.database, database.name);
  const copy = new ShadowCopy(new WorkTables(copySession, workNamesOf(position.table.name)), position, {
    recordSql: (reached) => journal.copySql(reached),
    reached() {},
    async throttle() {},
  });
  try {
    await copySession.enter(await copySession.readFileSettings());
    const isCutOver = await copy.finishIfCutOver().catch(async (error) => {
      if (!(error instanceof ChecksNotRenamed)) throw error;
      const left = (await copy.giveUpSecondCopy()).map(({ temporary, name }) => `${temporary} (was ${name})`);
      operator.warn(
        `${error.message}. Still enforced under another name, for you to drop and add again: ${left.join(", ")}.`,
      );
      return true;
    });
    if (!isCutOver) await copy.giveUp();
    await database.control.query(journal.copySql(isCutOver ? { ...copy.position, isTidied: true } : undefined));
    return isCutOver ? "had taken effect" : "removed";
  } catch (error) {
    if (error instanceof MigrateError) throw error;
    throw new MigrateError(
      "cannot_resolve",
      `Could not remove the copy of ${position.table.name}: ${messageOf(error)}\nRun this again to go on.`,
    );
  } finally {
    session.close();
  }
}
