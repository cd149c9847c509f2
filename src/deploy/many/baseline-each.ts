/** `baseline` on many databases. It is tried on all of them before any is written to. */

import type { Operator } from "../../executor/operator.ts";
import type { Folder } from "../../migrations/folder.ts";
import type { Database } from "../../server/database.ts";
import { baseline } from "../baseline/baseline.ts";
import { MessageLog } from "./operator.ts";
import { doEach, type Report } from "./outcomes.ts";
import type { Selection } from "./selection.ts";

export function baselineEach(
  selection: Selection,
  folder: Folder,
  options: Parameters<typeof baseline>[3],
): Promise<Report<string[]>> {
  const messages = new MessageLog();
  const work = (dryRun: boolean) => (database: Database, operator: Operator) =>
    baseline(database, folder, messages.withoutRepeatedMessages(operator, database.name), {
      ...options,
      dryRun,
      isOneOfMany: true,
    });
  return options.dryRun ? doEach(selection, work(true)) : doEach(selection, work(false), work(true));
}
