/** Tries a statement on an empty table and drops that again, to find out what only the server can tell about it. */
import { describeError } from "../executor/steps/packet.ts";
import { Stop, type StopPlace } from "../executor/stop.ts";
import { type WorkNames, workNamesOf } from "../schema/work-names.ts";
import type { Database } from "../server/database.ts";
import { Errno, errnoOf, isConnectionLost } from "../server/errno.ts";
import type { ServerError } from "../server/wire/raw-query.ts";
import type { Classified } from "../sql/classify.ts";
import { quoteName } from "../sql/quote.ts";
import type { Sql } from "../sql/text.ts";
import { isAlgorithmRefused, serverAlgorithms } from "./algorithms.ts";
import { CannotCopy, type CopySettings } from "./copy/copy-plan.ts";
import { type CopyContext, CopySession } from "./copy/copy-session.ts";
import { tryCutover } from "./cutover/trial.ts";
import { onEmptyClone } from "./empty-clone.ts";
import { isGalera } from "./obstacles.ts";
import { ShadowTable } from "./shadow/shadow-table.ts";
import type { TableDefinition, TableName } from "./table-definition.ts";

const DENIALS = [Errno.DatabaseDenied, Errno.TableDenied, Errno.PrivilegeNeeded, Errno.UntrustedCreator];

/** Throws what a copy's setup would. Call it after `CopySession.enter`. */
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

/**
 * Runs the trial in a scratch database, and returns the reason for which `up` would refuse the statement. With
 * `lacksRight`, the table is to be altered directly, so a missing privilege is no reason.
 */
export async function rehearseShadow(
  context: CopyContext,
  table: TableName,
  definition: TableDefinition,
  statement: Sql & { kind: Classified },
  at: StopPlace,
  lacksRight: boolean,
): Promise<string | undefined> {
  const names = workNamesOf(table.name);
  const session = new CopySession(context, table.database, table.database);
  const settings = await session.readFileSettings();
  await session.enter(settings);
  try {
    await tryShadow(session, names, definition, statement, settings);
    return undefined;
  } catch (error) {
    if (lacksRight && isDenial(error)) return undefined;
    if (error instanceof CannotCopy) return error.message;
    if (isConnectionLost(error)) throw error;
    throw new Stop("failed", describeError(error as ServerError).replaceAll(names.shadow, table.name), at);
  } finally {
    if (!session.connection.closed) await session.leave();
  }
}

/** Whether a trial has got only as far as a right that the account lacks. */
export function isDenial(error: unknown): boolean {
  return [error, (error as Error).cause].some((each) => DENIALS.includes(errnoOf(each) as Errno));
}

/** Whether the server refuses each of its own online algorithms, on an empty table of the same definition. */
export async function needsShadowCopy(
  database: Database,
  statement: Sql & { kind: Classified },
  table: TableName,
): Promise<boolean> {
  const refusesAll = await onEmptyClone(database, table, [statement], async ([alter]) => {
    for (const { text } of serverAlgorithms(alter as Sql, database, await isGalera(database)))
      if (!isAlgorithmRefused((await database.control.send([text])).error?.errno)) return false;
    return true;
  });
  return refusesAll === true;
}
