/** The work of `migrate rehearse`: runs the pending migrations on a scratch database, and reports what each would cost. */

import { hasDownPart } from "../deploy/down.ts";
import type { PlannedMigration } from "../deploy/preflight/plan.ts";
import { findResumable } from "../deploy/resumable.ts";
import { refuseSecondRun, selectPending } from "../deploy/up.ts";
import type { Operator } from "../executor/operator.ts";
import type { Folder } from "../migrations/folder.ts";
import { DEFAULT_ALGORITHM_SETTINGS, makesCopies } from "../online/alter-methods.ts";
import { isGalera } from "../online/obstacles.ts";
import { survey } from "../records/overview.ts";
import { compareSchemas } from "../schema/compare.ts";
import { type Warner, warnOfHidden } from "../schema/live.ts";
import { readSchema } from "../schema/read.ts";
import { checkFenced, fenceCode, replayable } from "../scratch/replay.ts";
import { type Probe, type Replayable, Sandbox } from "../scratch/sandbox.ts";
import { Scratch } from "../scratch/scratch-database.ts";
import { countRows, listTables, type TableFacts } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import type { Waiter } from "../server/waiting.ts";
import { BrokenObjects } from "./broken-objects.ts";
import { OnlineRehearsal } from "./online-rehearsal.ts";
import { firstRowSql, RealRows } from "./real-rows.ts";
import type { Rehearsal, RehearsedStatement } from "./report.ts";
import { SchemaCopier } from "./schema-copier.ts";
import { formatBytes } from "./sizes.ts";
import { SkippedWork } from "./skipped-work.ts";
import { type RehearsalContext, Watcher } from "./watcher.ts";

interface RehearsalOptions {
  data: boolean;
  down: boolean;
  /** Called if the failure is that of an online statement which `up` would refuse. */
  onOnlineRefusal?: () => void;
}

/** Below this, rows are counted rather than estimated. */
const SMALL_TABLE_BYTES = 8 * 2 ** 20;

export async function rehearse(
  database: Database,
  pending: { up: Replayable; down: Replayable | undefined }[],
  waiter: Waiter & Warner,
  options: RehearsalOptions,
): Promise<Rehearsal> {
  const report: Rehearsal = { statements: [], migrations: [], notRehearsed: [], unchecked: [], downDifferences: [] };
  if (pending.length === 0) return report;
  const unseen = await warnOfHidden(database, waiter, "the scratch database");
  if (unseen.length > 0) report.unseen = unseen;
  const objects = await readSchema(database, database.name);
  const tables = new Map((await listTables(database.control, database.name)).map((table) => [table.name, table]));
  const defaults = await database.variables(...DEFAULT_ALGORITHM_SETTINGS);
  const serverCopies = [...defaults].some(([name, value]) => makesCopies(name, value));
  const realTables = new Map<RehearsedStatement, TableFacts>();

  await Scratch.use(database, waiter, async (scratch) => {
    const sandbox = await Sandbox.create(database, scratch);
    report.notRehearsed = sandbox.skipped;
    const copier = new SchemaCopier(scratch, sandbox);
    await copier.copy(objects, waiter.signal, async (names) => {
      if (!options.data) return;
      const total = (field: "rows" | "bytes") => names.reduce((sum, name) => sum + (tables.get(name)?.[field] ?? 0), 0);
      waiter.notice(
        `Copying about ${total("rows")} rows (${formatBytes(total("bytes"))}) of ${names.length} table(s) to ${scratch.name}...`,
      );
      for (const name of names) await scratch.copyRows(name, waiter.signal);
    });
    const rows = new RealRows(scratch.database, database.name, [...tables.values()], options.data);
    const broken = await BrokenObjects.before(objects, copier.uncopied, scratch, sandbox);
    const around: RehearsalContext = {
      broken,
      database,
      scratch,
      report,
      rows,
      online: new OnlineRehearsal(database, scratch, await isGalera(scratch.database), options.onOnlineRefusal),
      skippedWork: new SkippedWork(scratch.database, database.name, rows),
      realTables,
      serverCopies,
      hasData: options.data,
    };

    for (const { up, down } of pending) {
      const before = options.down && down ? await sandbox.schema() : [];
      const startedAt = performance.now();
      const fails = async (phase: "up" | "down" | "up again", replayable: Replayable, probe?: Probe) => {
        const failure = await sandbox.run(replayable, probe);
        if (failure) report.failure = { ...failure, phase };
        if (
          report.failure &&
          !options.data &&
          /\(error (1048|1452)\)|foreign key constraint fails|FOREIGN KEY \(.*REFERENCES/.test(report.failure.message)
        )
          report.failure.message += " The scratch database has no rows; if this needs the real ones, pass --data.";
        return failure !== undefined;
      };
      const watcher = new Watcher(around, up);
      if (await fails("up", up, watcher)) return;
      await watcher.finish();
      const entry: Rehearsal["migrations"][0] = {
        name: up.name,
        durationMs: Math.round(performance.now() - startedAt),
      };
      report.migrations.push(entry);
      if (options.down && !up.repeatable) entry.down = "none";
      if (!down || up.repeatable) continue;
      const filled = await rows.filledTables(scratch.name);
      if (await fails("down", down)) return;
      const differences = compareSchemas(before, await sandbox.schema());
      entry.down = differences.length > 0 ? "differs" : "restores";
      report.downDifferences.push(...differences.map((difference) => ({ migration: up.name, ...difference })));
      if (await fails("up again", up)) return;
      await rows.noteLosses(scratch.name, filled);
    }
    const found = await broken.find();
    if (found.length > 0) report.broken = found;
  });

  for (const [entry, table] of realTables) entry.rows = await rowsOf(database, table);
  return report;
}

/** A large table's rows are the server's estimate, unless that is wrong about whether there are any. */
async function rowsOf({ control, name: database }: Database, { name, bytes, rows }: TableFacts): Promise<number> {
  if (bytes < SMALL_TABLE_BYTES && rows < 200_000) return countRows(control, database, name);
  const [first] = await control.query(firstRowSql({ database, name }));
  return first ? Math.max(rows, 1) : 0;
}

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
