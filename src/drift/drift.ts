/** The work of `migrate drift`: finds where the live schema differs from the one that the migrations build. */

import { MigrateError } from "../errors.ts";
import type { ObjectDifference } from "../schema/compare.ts";
import { type Warner, warnOfHidden } from "../schema/live.ts";
import type { Replayable, ReplayFailure, Skipped } from "../scratch/sandbox.ts";
import { settingHint } from "../scratch/table-settings.ts";
import type { Database } from "../server/database.ts";
import type { Waiter } from "../server/waiting.ts";
import { closestAttempt } from "./expected-schema.ts";
import { type Repair, repairOf } from "./repair.ts";

/** It has the fields of a repair only if one was asked for. */
export interface Drift extends Partial<Repair> {
  differences: ObjectDifference[];
  notReplayed: Skipped[];
  /** The kinds of object that the account cannot see, if there are any. */
  unseen?: string[];
}

/** Builds the expected schema in a scratch database, and compares the live one with it. */
export async function drift(
  database: Database,
  replayables: Replayable[],
  waiter: Waiter & Warner,
  { isFromFile, writesSql }: { isFromFile: boolean; writesSql: boolean },
): Promise<Drift> {
  const unseen = await warnOfHidden(database, waiter, "the comparison");
  const attempt = await closestAttempt(database, replayables, waiter, isFromFile);
  const { differences, notReplayed, failure } = attempt;
  if (failure) throw replayError(failure, notReplayed);
  return {
    differences,
    notReplayed,
    ...(unseen.length > 0 && { unseen }),
    ...(writesSql && (await repairOf(database, attempt))),
  };
}

function replayError({ file, line, message }: ReplayFailure, skipped: Skipped[]): MigrateError {
  const causes = skipped.map(
    (each) => `\nNot replayed, which may be the cause: ${each.file}:${each.line}: ${each.reason}`,
  );
  const hint =
    settingHint(message) || "\nIf the files do not work on an empty database, compare with --against <file>.";
  return new MigrateError(
    "replay_failed",
    `Cannot build the expected schema: ${file}:${line}: ${message}${causes.slice(-5).join("")}${hint}`,
    { file, line },
  );
}
