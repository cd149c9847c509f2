/**
 * Chooses and checks the migrations that run on a scratch database, and hands them to the
 * executor.
 */

import { hasDownPart } from "../deploy/down.ts";
import { policyOf } from "../deploy/policy/policy-of.ts";
import { type PlannedMigration, type PlanOptions, planMigrations } from "../deploy/preflight/plan.ts";
import { findResumable } from "../deploy/resumable.ts";
import { refuseSecondRun, selectPending } from "../deploy/up.ts";
import { MigrateError } from "../errors.ts";
import { containCode } from "../executor/code/code-process.ts";
import { CodeRun } from "../executor/code/code-run.ts";
import { Executor } from "../executor/executor.ts";
import type { Interceptor } from "../executor/interceptor.ts";
import type { Operator, Progress } from "../executor/operator.ts";
import { Stop } from "../executor/stop.ts";
import { type CodeModule, loadCode, parseCode } from "../migrations/code.ts";
import { type Folder, type Migration, migrationAt } from "../migrations/folder.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import type { HistoryRow } from "../records/history.ts";
import { type Entry, readRecords, survey } from "../records/overview.ts";
import { ReachFinder } from "../schema/stored-code/reach.ts";
import type { Database } from "../server/database.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import type { Fence } from "./confinement/code-fence.ts";
import { PastRun } from "./past-run.ts";
import type { LeaveOut, Replayable } from "./sandbox.ts";
import type { Scratch } from "./scratch-database.ts";

/** The pending migrations, for a rehearsal; with their down parts if asked. */
export async function pendingReplays(
  database: Database,
  folder: Folder,
  operator: Operator,
  withDown: boolean,
): Promise<{ up: Replayable; down: Replayable | undefined }[]> {
  const overview = await survey(database, folder);
  await findResumable(database, overview.entries, "up", false, "rehearse");
  const pending = selectPending(overview, {});
  await refuseSecondRun(database, overview, pending);
  const code = await fenceCode(database, pending, operator);
  const ups = await checkFenced(database, operator, pending, code, { direction: "up", isLive: true });
  const downs = withDown
    ? await checkFenced(database, operator, pending, code, { direction: "down", isLive: false })
    : [];
  const replayOf = (planned: PlannedMigration) => replayable(planned, operator, code.get(planned.name)?.fence);
  return ups.map((planned, at) => {
    const down = downs[at];
    const hasDown = down && (down.script || down.module) && hasDownPart(down);
    return { up: replayOf(planned), down: hasDown ? replayOf(down) : undefined };
  });
}

/** The applied migrations in the order that they last ran. */
export async function appliedReplays(database: Database, folder: Folder, operator: Operator): Promise<Replayable[]> {
  const { entries } = await survey(database, folder);
  await findResumable(database, entries, "up", false, "drift");
  const missing = entries.filter(({ status }) => status === "missing").map(({ name }) => name);
  if (missing.length > 0) {
    throw new MigrateError(
      "missing",
      `Cannot replay the history: there is no file for ${missing.join(", ")}. Restore it, or compare with --against <file>.`,
    );
  }
  for (const { name, row, status } of entries) {
    if (row && status === "pending")
      operator.warn(`${name} has changed since it was applied; it is replayed as it is now.`);
  }
  const applied = entries.filter(({ row }) => row).sort((a, b) => (a.row?.id ?? 0) - (b.row?.id ?? 0));
  const replays = await replaysOf(database, applied, operator);
  const { eventsOf } = await readRecords(database);
  const runsOf = (entry: Entry) => eventsOf(entry).map(({ id }) => id);
  // A repeatable file that ran again goes before the first migration that came after that run.
  const reruns = applied.flatMap((entry, at) => {
    const [first, ...later] = entry.migration?.repeatable ? runsOf(entry) : [];
    const last = entry.status === "pending" ? Number.POSITIVE_INFINITY : later.at(-1);
    if (first === undefined || last === undefined) return [];
    const next = applied.findIndex((other) => (runsOf(other)[0] ?? 0) > last);
    return { replay: replays[at] as Replayable, before: next < 0 ? applied.length : next, last };
  });
  const rerunsBefore = (at: number) =>
    reruns
      .filter(({ before }) => before === at)
      .sort((a, b) => a.last - b.last || 0)
      .map(({ replay }) => replay);
  const inOrder = replays.flatMap((replay, at) => [...rerunsBefore(at), replay]);
  return withSecondChance([...inOrder, ...rerunsBefore(applied.length)]);
}

/** Today's text of a repeatable file may not fit the schema that it met then. One that fails runs again at the end. */
function withSecondChance(replays: Replayable[]): Replayable[] {
  const failed = new Set<Replayable>();
  const forgiven = (replay: Replayable): Replayable => ({
    ...replay,
    async run(...args) {
      if (await replay.run(...args)) failed.add(replay);
      else failed.delete(replay);
      return undefined;
    },
  });
  const retried = (replay: Replayable): Replayable => ({
    ...replay,
    run: async (...args) => (failed.has(replay) ? replay.run(...args) : undefined),
  });
  const repeatables = [...new Set(replays.filter(({ repeatable }) => repeatable))];
  return [...replays.map((replay) => (replay.repeatable ? forgiven(replay) : replay)), ...repeatables.map(retried)];
}

export interface FolderReplay extends Replayable {
  migration: Migration;
  isApplied: boolean;
}

/** Every migration of the folder, applied or not, in the order in which they run on an empty database. */
export async function folderReplays(database: Database, folder: Folder, operator: Operator): Promise<FolderReplay[]> {
  const { entries } = await survey(database, folder);
  for (const { name } of entries.filter(({ migration }) => !migration))
    operator.warn(`${name} is applied but has no file, so what it made is not known to be there.`);
  // A pending file may need the application's rows as much as an applied one did.
  const files = entries.flatMap((entry) => (entry.migration ? { ...entry, migration: entry.migration } : []));
  const replays = await replaysOf(database, files, operator, { pastOf: ({ row }) => row ?? { appliedAt: null } });
  return files.map(({ migration, status }, at) => ({
    ...(replays[at] as Replayable),
    migration,
    isApplied: status === "applied",
  }));
}

/** A file with a whole schema, whose tables may be older than the server's settings. */
export function fileReplay(database: Database, path: string, operator: Operator): Promise<Replayable[]> {
  return replaysOf(database, [entryAt(path)], operator);
}

/** A file that `up` or `down` is yet to run, under the server's settings as they are. */
export function draftReplay(database: Database, path: string, operator: Operator, direction: Direction) {
  return replaysOf(database, [entryAt(path)], operator, { direction, liftsSettings: false });
}

function entryAt(path: string): Entry {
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
async function replaysOf(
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
async function fenceCode(database: Database, entries: Entry[], operator: Operator): Promise<Map<string, FencedCode>> {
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

async function checkFenced(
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
