/** The order of a run, once its plan is checked: approval, hooks and backup around the migrations. */

import { asMigrateError, type MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import type { History } from "../records/history.ts";
import { prepareTables } from "../records/journal.ts";
import type { RunLock } from "../records/run-lock.ts";
import type { Database } from "../server/database.ts";
import { Applier, type Completed } from "./applier.ts";
import { askApproval } from "./approval/approval.ts";
import { Hooks } from "./hooks.ts";
import { findHarmToHistory } from "./preflight/history-guard.ts";
import type { PlannedMigration } from "./preflight/plan.ts";
import { describeTarget } from "./target.ts";

export interface Run {
  database: Database;
  operator: Operator;
  lock: RunLock;
  history: History;
  direction: Direction;
  /** `--yes` */
  isApproved: boolean;
}

const RESULT_FIELDS = { up: "applied", down: "reverted" };

/** What `up` and `down` share: approval, the before hook, the backup, the migrations, the after hook. */
export async function runPlan(run: Run, plan: PlannedMigration[]): Promise<Completed[]> {
  const { database, operator, direction } = run;
  operator.target(describeTarget(database.settings, [database.name]));
  if (database.settings.requireApproval || direction === "down") await askApproval(run, plan);
  const hooks = new Hooks(database.settings, operator, { direction, database: database.name, planned: plan.length });
  const field = RESULT_FIELDS[direction];
  const done = await hooks.around(async () => ({ [field]: await applyPlan(run, plan, hooks) }));
  return done[field] as Completed[];
}

/** One database's part of an approved run. The caller ends the run with the after hook. */
export async function applyPlan(run: Run, plan: PlannedMigration[], hooks: Hooks): Promise<Completed[]> {
  const { database, operator, lock, direction } = run;
  const { backupDir } = database.settings;
  const applier = new Applier(database, operator, lock);
  let failure: MigrateError | undefined;
  let hasStarted = false;
  try {
    await hooks.before();
    if (backupDir) {
      const { takeBackup } = await import("./backup/dump.ts");
      operator.notice(`Backup: ${await takeBackup(database, backupDir, operator)}`);
    }
    await prepareTables(database, run.history);
    operator.planned(plan.length, direction);
    hasStarted = true;
    await applier.applyAll(plan);
  } catch (error) {
    failure = asMigrateError(error);
  }
  if (hasStarted && !operator.signal.aborted && failure?.code !== "connection_lost") {
    const { completed, lastRun } = applier;
    const firstApplied = direction === "up" ? completed[0]?.name : undefined;
    failure =
      (await findHarmToHistory(database, plan.slice(0, completed.length + 1), firstApplied, lastRun)) ?? failure;
  }
  hooks.completed += applier.completed.length;
  if (!failure) return applier.completed;
  failure.result = { [RESULT_FIELDS[direction]]: applier.completed };
  throw failure;
}
