/** Chooses the files that build the expected schema, and their order. */

import { findResumable } from "../deploy/resumable.ts";
import { MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Folder } from "../migrations/folder.ts";
import { type Entry, readRecords, survey } from "../records/overview.ts";
import { entryAt, replaysOf } from "../scratch/replay.ts";
import type { Replayable } from "../scratch/sandbox.ts";
import type { Database } from "../server/database.ts";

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

/** A file with a whole schema, whose tables may be older than the server's settings. */
export function fileReplay(database: Database, path: string, operator: Operator): Promise<Replayable[]> {
  return replaysOf(database, [entryAt(path)], operator);
}
