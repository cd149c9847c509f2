/** Removes what an unfinished shadow copy has left in the database, for `resolve` and for a history row cleared by hand. */

import { MigrateError, messageOf } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import { abandonCopy } from "../online/abandon-copy.ts";
import { Journal } from "../records/journal.ts";
import type { CopyPosition, JournalEntry } from "../records/journal-entry.ts";
import type { RunLock } from "../records/run-lock.ts";
import type { Database } from "../server/database.ts";
import { Session } from "../server/session.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import { lackOfValue } from "../sql/secrets/sealing.ts";

/** After the cutover the change cannot be given up, so this finishes it, and the journal keeps that fact. */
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
  try {
    const finished = await abandonCopy(context, position, (reached) => journal.copySql(reached));
    await database.control.query(journal.copySql(finished && { ...finished, isTidied: true }));
    return finished ? "had taken effect" : "removed";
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
