/** The `up` command: chooses the pending migrations, and runs or lists them. */

import { codeOf } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Folder } from "../migrations/folder.ts";
import { findByName } from "../migrations/names.ts";
import { prepareHistory } from "../records/history.ts";
import { clearJournalSql } from "../records/journal.ts";
import { readJournal } from "../records/journal-entry.ts";
import { type Entry, type Overview, survey } from "../records/overview.ts";
import { refuseRenamed } from "../records/renames.ts";
import { RunLock } from "../records/run-lock.ts";
import type { Database } from "../server/database.ts";
import { appliedFileWarnings } from "./applied-files.ts";
import type { Completed } from "./applier.ts";
import { refuseMissedImport } from "./baseline/missed-import.ts";
import type { PlannedMigration } from "./preflight/plan.ts";
import type { Run } from "./run.ts";

export interface UpOptions {
  through?: string | undefined;
  step?: number | undefined;
  resume: boolean;
  yes: boolean;
  createsDatabase: boolean;
}

/** The parts of `up` that differ when it is one turn of a larger run. */
interface Conductor {
  /** Returns the operator that hears what the checks find. */
  startPlanning(): Operator;
  runPlan(run: Run, plan: PlannedMigration[]): Promise<Completed[]>;
}

export async function up(
  database: Database,
  folder: Folder,
  operator: Operator,
  options: UpOptions,
  conductor?: Conductor,
): Promise<Completed[]> {
  // A turn of a larger run has had its warnings from the preview.
  const glance = await (conductor ? survey(database, folder) : surveyAndWarn(database, folder, operator));
  const need = await needOf(database, glance, options);
  if (need === "nothing") return [];
  // What plans and runs migrations is loaded only when needed, so that an idle run does not pay for it.
  const { runPlan } = conductor ?? (await import("./run.ts"));
  try {
    return await RunLock.hold(database, operator, async (lock) => {
      const overview = await survey(database, folder);
      const { history } = overview;
      const plan = await planUp(database, overview, conductor?.startPlanning() ?? operator, options, true);
      const journal = await readJournal(database);
      // Its row was cleared or deleted by hand, which does not remove its triggers.
      if (journal?.copy && !plan[0]?.earlier)
        await (await import("../recovery/give-up-copy.ts")).giveUpCopy(database, operator, lock, journal, journal.copy);
      if (plan.length > 0)
        return runPlan({ database, operator, lock, history, direction: "up", isApproved: options.yes }, plan);
      if (history.isLegacy) await prepareHistory(database, history);
      if (journal) await database.control.transaction(clearJournalSql(database));
      return [];
    });
  } catch (error) {
    if (need === "tidying" && codeOf(error) === "read_only") return [];
    throw error;
  }
}

/** Makes all the checks of `up`, and returns its plan. Undefined if `up` would not even tidy up. */
export async function previewUp(
  database: Database,
  folder: Folder,
  operator: Operator,
  options: UpOptions,
  startPlanning: Conductor["startPlanning"],
): Promise<PlannedMigration[] | undefined> {
  const plan = async () => planUp(database, await survey(database, folder), startPlanning(), options, true);
  if (database.isMissing) return database.refuseIfReadOnly().then(plan);
  const need = await needOf(database, await surveyAndWarn(database, folder, operator), options);
  // Only the lock tells a migration that has stopped from one that another run is at work on.
  if (need === "migrating") return RunLock.hold(database, operator, plan);
  return need === "tidying" ? [] : undefined;
}

async function surveyAndWarn(database: Database, folder: Folder, operator: Operator): Promise<Overview> {
  const overview = await survey(database, folder);
  for (const warning of [...overview.warnings, ...(await appliedFileWarnings(database, overview.entries))])
    operator.warn(warning);
  return overview;
}

/** Most deploys have nothing to do, and finding that out takes no lock and no write. */
async function needOf(database: Database, overview: Overview, options: UpOptions) {
  if (selectPending(overview, options).length > 0 || overview.entries.some(({ status }) => status === "dirty"))
    return "migrating";
  return overview.history.isLegacy || (await readJournal(database, { wait: false })) ? "tidying" : "nothing";
}

export async function dryRunUp(
  database: Database,
  folder: Folder,
  operator: Operator,
  options: UpOptions,
): Promise<PlannedMigration[]> {
  return planUp(database, await surveyAndWarn(database, folder, operator), operator, options, false);
}

async function planUp(
  database: Database,
  overview: Overview,
  operator: Operator,
  options: UpOptions,
  loadsCode: boolean,
): Promise<PlannedMigration[]> {
  const { findResumable } = await import("./resumable.ts");
  const { planMigrations } = await import("./preflight/plan.ts");
  const resumed = await findResumable(database, overview.entries, "up", options.resume);
  const pending = selectPending(overview, options, resumed?.entry);
  await refuseSecondRun(database, overview, pending);
  for (const { name, isLate } of pending) {
    if (isLate)
      operator.notice(
        `Note: ${name} is late: it sorts before a migration that is already applied, and runs out of order.`,
      );
  }
  const plan = await planMigrations(database, operator, pending, {
    direction: "up",
    earlier: resumed?.earlier,
    loadsCode,
    isLive: true,
  });
  if (pending.length < selectPending(overview, {}, resumed?.entry).length)
    for (const planned of plan) planned.through = plan.at(-1)?.name;
  return plan;
}

export function selectPending(
  { entries }: Overview,
  { through, step }: Pick<UpOptions, "through" | "step">,
  resumed?: Entry,
): Entry[] {
  const end = through === undefined ? entries.length : entries.indexOf(findByName(entries, through)) + 1;
  const pending = entries.slice(0, end).filter(({ status }) => status === "pending");
  return [...(resumed ? [resumed] : []), ...pending].slice(0, step);
}

/** Refuses pending files that may have run already: under another name, or by another tool. */
export async function refuseSecondRun(database: Database, overview: Overview, pending: Entry[]): Promise<void> {
  if (pending.length === 0 || database.isMissing) return;
  await refuseRenamed(database, overview.entries, pending);
  await refuseMissedImport(database, overview, pending);
}
