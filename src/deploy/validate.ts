/**
 * The `validate` command: lists the migrations that are edited, missing, dirty or unreadable, each with what to do.
 */

import { MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Folder } from "../migrations/folder.ts";
import { type Event, readMarks } from "../records/events.ts";
import { type Entry, scriptOf } from "../records/overview.ts";
import { recordedEmptyAdvice, wasRecordedEmpty } from "../records/recorded-empty.ts";
import { describeDifference } from "../recovery/advice.ts";
import type { Database } from "../server/database.ts";
import { firstDifference } from "../sql/checksum.ts";
import { planMigrations } from "./preflight/plan.ts";
import { examine } from "./status.ts";

export interface Problem {
  name: string;
  problem: "edited" | "missing" | "dirty" | "unreadable";
  message: string;
}

export async function validate(
  database: Database,
  folder: Folder,
  operator: Operator,
): Promise<{ findings: Problem[]; late: string[]; checked: number }> {
  const { report, entries, records } = await examine(database, folder);
  const findings: Problem[] = [];
  const flags = database.settings.repeatedFlags;
  for (const { name, status, edited, unreadable, running, advice } of report.migrations) {
    const entry = entries.find((each) => each.name === name) as Entry;
    const add = (problem: Problem["problem"], message: string) => findings.push({ name, problem, message });
    if (status === "dirty") add("dirty", running ? "a run is at work on it now" : (advice ?? []).join("\n"));
    else if (status === "missing")
      add(
        "missing",
        report.migrations.find(({ renamedFrom }) => renamedFrom === name)?.advice?.join("\n") ??
          `it is applied, but has no file. Restore the file, or forget it with: migrate resolve ${name} --pending${flags}`,
      );
    else if (unreadable) add("unreadable", unreadable);
    else if (edited) {
      const where = await locateEdit(database, entry, records.checksumOf(entry) as Event);
      const advice = wasRecordedEmpty(records.eventsOf(entry))
        ? recordedEmptyAdvice(name, flags)
        : `Undo the edit, or accept it with: migrate resolve ${name} --applied${flags}`;
      add("edited", `${where} differs from what was applied. ${advice}`);
    } else if (status === "pending") {
      await planMigrations(database, operator, [entry], {
        direction: "up",
        loadsCode: false,
        isLive: false,
        lacksValues: true,
      }).catch((error) => {
        if (!(error instanceof MigrateError)) throw error;
        add("unreadable", error.message);
      });
    }
  }
  return { findings, late: entries.filter(({ isLate }) => isLate).map(({ name }) => name), checked: entries.length };
}

async function locateEdit(database: Database, { migration }: Entry, record: Event): Promise<string> {
  const marks = await readMarks(database, record);
  if (!migration || !marks) return migration?.path ?? "";
  const difference = firstDifference(marks, scriptOf(database, migration, "up"));
  if (difference.line === undefined) return `${migration.path}: statement ${difference.from} is gone, so the file`;
  return `${migration.path}:${difference.line}: ${describeDifference(difference)}`;
}
