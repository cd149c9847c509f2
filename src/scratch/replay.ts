/** Checks the migrations that are to run on a scratch database, and hands them to the executor. */

import { ReachFinder } from "../analysis/walk/reach.ts";
import { policyOf } from "../deploy/policy/policy-of.ts";
import { type PlannedMigration, type PlanOptions, planMigrations } from "../deploy/preflight/plan.ts";
import { containCode } from "../executor/code/code-process.ts";
import { CodeRun } from "../executor/code/code-run.ts";
import { Executor } from "../executor/executor.ts";
import type { Interceptor } from "../executor/interceptor.ts";
import type { Operator, Progress } from "../executor/operator.ts";
import { Stop } from "../executor/stop.ts";
import { type CodeModule, loadCode, parseCode } from "../migrations/code.ts";
import { migrationAt } from "../migrations/folder.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import type { HistoryRow } from "../records/history.ts";
import type { Entry } from "../records/overview.ts";
import type { Database } from "../server/database.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import type { Fence } from "./confinement/code-fence.ts";
import { PastRun } from "./past-run.ts";
import type { LeaveOut, Replayable } from "./sandbox.ts";
import type { Scratch } from "./scratch-database.ts";

/** A file outside the folder, as a pending migration. */
export function entryAt(path: string): Entry {
  const migration = migrationAt(path);
  return { name: migration.name, status: "pending", migration, row: undefined, isLate: false };
}

type Past = Pick<HistoryRow, "appliedAt">;

interface ReplayOptions {
  direction?: Direction;
  pastOf?: (entry: Entry) => Past | undefined;
  /** See table-settings.ts. */
  liftsSettings?: boolean;
}

/** What these files have to say was said when they were applied, so they run quietly. */
export async function replaysOf(
  database: Database,
  entries: Entry[],
  loud: Operator,
  { direction = "up", pastOf = ({ row }) => row, liftsSettings = true }: ReplayOptions = {},
): Promise<Replayable[]> {
  const operator: Operator = Object.create(loud, {
    warn: { value() {} },
    notice: { value() {} },
    progress: { value: (progress: Progress | undefined) => loud.progress(progress) },
  });
  const code = await fenceCode(database, entries, operator);
  const plan = await checkFenced(database, operator, entries, code, { direction, isLive: false });
  return plan.map((planned, at) =>
    replayable(planned, operator, code.get(planned.name)?.fence, pastOf(entries[at] as Entry), liftsSettings),
  );
}

/** A code migration behind its fence. It has no module if its top level ran into the fence and failed. */
interface FencedCode {
  fence: Fence;
  module: CodeModule | undefined;
}

/** Loads the code migrations, by name. Loading runs a file's top level, so the fence goes up first. */
export async function fenceCode(
  database: Database,
  entries: Entry[],
  operator: Operator,
): Promise<Map<string, FencedCode>> {
  const loaded = new Map<string, FencedCode>();
  for (const { name, migration } of entries) {
    if (migration?.language !== "code") continue;
    // A syntax error is best reported by the parser.
    parseCode(migration.path);
    (await import("../executor/code/knex.ts")).provideKnex();
    const fence = new (await import("./confinement/code-fence.ts")).Fence(migration.path);
    fence.enter();
    const release = containCode(operator, database.settings);
    const { CodeWork } = await import("../executor/code/code-work.ts");
    const module = await new CodeWork(migration.path, operator)
      .call(() => loadCode(migration.path))
      .finally(release)
      .catch((error) => {
        stopIfSignalled(operator.signal);
        if (!fence.explains(error)) throw error;
        return undefined;
      });
    loaded.set(name, { fence, module });
  }
  return loaded;
}

export async function checkFenced(
  database: Database,
  operator: Operator,
  entries: Entry[],
  code: Map<string, FencedCode>,
  options: Pick<PlanOptions, "direction" | "isLive">,
): Promise<PlannedMigration[]> {
  const plan = await planMigrations(database, operator, entries, { ...options, loadsCode: false });
  return plan.map((planned) => ({ ...planned, module: code.get(planned.name)?.module }));
}

/**
 * Runs a migration through the same executor as `up`, on a scratch database and without a journal.
 * `applied` is its row in the history, if only the schema that it makes is wanted.
 */
export function replayable(
  { name, file, inspection, script, module, direction, migration, isUnderPolicy }: PlannedMigration,
  operator: Operator,
  fence: Fence | undefined,
  applied?: Past,
  liftsSettings = false,
): Replayable {
  async function run(scratch: Scratch, confine: Interceptor, leaveOut: LeaveOut) {
    const { database, target } = scratch;
    stopIfSignalled(operator.signal);
    fence?.enter(leaveOut);
    const policy = isUnderPolicy ? await policyOf(database, target.database) : undefined;
    const guard = await policy?.guardOf(file);
    const mayShare = applied !== undefined && inspection.leavesNoState;
    const lifted = liftsSettings ? scratch.tableSettings.lifted : [];
    const session = await scratch.openSession([...lifted, ...(applied?.appliedAt ? scratch.pastSetup : [])], mayShare);
    let isClean = false;
    const past = applied && script && new PastRun(scratch, session, applied.appliedAt, leaveOut, operator.signal);
    const intercept = past ? past.around(confine) : confine;
    const context = { database, operator, target, reaches: new ReachFinder(database), file, inspection, intercept };
    const executor = new Executor({ ...context, guard }, session);
    try {
      if (script) await (past ? past.run(executor, script) : executor.runScript(script));
      else if (module) await new CodeRun(context, executor, module).run(direction);
      isClean = mayShare && !past?.isClockSetBack;
      return undefined;
    } catch (error) {
      stopIfSignalled(operator.signal);
      if (!(error instanceof Stop) || error.outcome !== "failed") throw error;
      // The fence may have caused the failure, which then says nothing about a real run.
      if (fence?.explains(error)) {
        operator.notice(`${error.file ?? file}:${error.line}: the code stopped here: ${error.message}`);
        return undefined;
      }
      return {
        migration: name,
        file: error.file ?? file,
        line: error.line,
        statement: error.preview,
        message: error.message,
      };
    } finally {
      executor.close();
      if (isClean) scratch.keepSession(session);
      else session.close();
    }
  }
  return { name, file, repeatable: migration.repeatable, allowed: module?.allow, run };
}
