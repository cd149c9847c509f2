/** The work of `migrate create --from`: builds both schemas, plans the changes between them, tries those, and writes the file. */

import type { Settings } from "../config/settings.ts";
import { closestAttempt, type Guess } from "../drift/expected-schema.ts";
import type { Operator } from "../executor/operator.ts";
import { nameAfterAll, titleOf, writeMigration } from "../migrations/create.ts";
import type { Folder } from "../migrations/folder.ts";
import type { Change, Renames } from "../schema/changes/change.ts";
import { changesBetween } from "../schema/changes/plan.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { Scratch } from "../scratch/scratch-database.ts";
import type { Database } from "../server/database.ts";
import { stopIfSignalled } from "../server/waiting.ts";
import { buildCurrent, type Current, folderReplays, repeatedObjects, type Workspace } from "./current-schema.ts";
import { Draft } from "./draft.ts";
import { refuseMissingParents } from "./foreign-key-parents.ts";
import { refuseWantedGaps, settleGaps } from "./gaps.ts";
import { passedOver } from "./passed-over.ts";
import { withoutValues, withPlaceholders } from "./placeholders.ts";
import { Proof } from "./proof.ts";
import { refusal } from "./refusal.ts";
import { checkedRenames, likelyRenames, parseRenames, reversed } from "./renames.ts";
import { eventsWhoseDatesCount, inWords, type Side, without, withoutHistories } from "./side.ts";
import { readWanted, type WantedSql, wantedPaths } from "./wanted-files.ts";
import { buildWanted } from "./wanted-schema.ts";

export interface SchemaRequest {
  title: string;
  from: string;
  paths: string[];
  renames: Renames;
}

export interface WrittenMigration {
  /** Null if nothing differs. */
  path: string | null;
  changes: (Change & { isOnline: boolean })[];
  hasDown: boolean;
  /** Items for `--rename`. */
  likelyRenames: string[];
  /** The objects that stay as they are, but on which the migration could not be tried. */
  untried: string[];
}

/** Refuses what is wrong with the arguments, before a connection is opened. */
export function requestOf(title: string, from: string, rename: string | undefined, settings: Settings): SchemaRequest {
  // A hint shows a name as the files have it.
  const list = rename?.replace(/\$\{([\w.-]+)\}/g, (whole, name) => settings.variables.get(name) ?? whole);
  return { title: titleOf(title), from, paths: wantedPaths(from, settings.dir), renames: parseRenames(list) };
}

export async function writeFromSchema(
  real: Database,
  folder: Folder,
  request: SchemaRequest,
  operator: Operator,
): Promise<WrittenMigration> {
  const fileName = nameAfterAll(folder, request.title);
  const sql = readWanted(real, request.paths);
  warnOfWanted(sql, request.from, operator);
  const replays = await folderReplays(real, folder, operator);
  const attempt = (guess?: Guess) =>
    Scratch.use(real, operator, async (scratch) => {
      let live: Promise<SchemaObject[]> | undefined;
      const readLive = () => (live ??= scratch.realSchema().then(withoutHistories));
      const workspace = { real, scratch, operator, replays, live: readLive };
      const current = await buildCurrent(workspace, guess);
      return current && provedText(workspace, current, sql, request.renames, fileName);
    });
  const guessPast = async () => {
    const applied = replays.filter(({ isApplied, repeatable }) => isApplied && !repeatable);
    return (await closestAttempt(real, applied, operator, false)).guess;
  };
  const { text, ...written } = (await attempt()) ?? ((await attempt(await guessPast())) as Proved);
  stopIfSignalled(operator.signal);
  return { ...written, path: written.changes.length > 0 ? writeMigration(real.settings.dir, fileName, text) : null };
}

type Proved = Omit<WrittenMigration, "path"> & { text: string };

async function provedText(
  workspace: Workspace,
  built: Current,
  sql: WantedSql,
  given: Renames,
  file: string,
): Promise<Proved> {
  const { real, scratch, operator, replays, live } = workspace;
  const { sandbox, side: current, applied } = built;
  const wanted = await scratch.beside(operator, (other) => buildWanted(real, other, sql, current, operator));
  refuseWantedGaps(wanted);
  refuseMissingParents(wanted, sql);
  const repeated = repeatedObjects(
    real,
    replays.map(({ migration }) => migration),
  );
  const settled = await settleGaps(current, wanted, { live, applied, repeated });
  const [from, to] = [current, wanted].map((side) => ({
    ...side,
    objects: without(without(side.objects, settled), repeated),
  })) as [Side, Side];
  const renames = checkedRenames(given, from.objects, to.objects);
  const up = plan(real, from, to, renames);
  const down = real.settings.allowDown && up.length > 0 ? plan(real, to, from, reversed(renames)) : undefined;
  const draft = new Draft(file, { up, down }, { sql_mode: real.server.mode.sqlMode });
  try {
    await new Proof(workspace, sandbox, settled, repeated).run(draft, current, wanted);
    for (const warning of passedOver(from.objects, to.objects, up)) operator.warn(withoutValues(warning));
    return {
      text: draft.save(),
      changes: up.map((change) => ({ ...change, isOnline: draft.online.has(change) })),
      hasDown: down !== undefined,
      likelyRenames: likelyRenames(renames, from.objects, to.objects).map(withoutValues),
      untried: [...settled]
        .filter((key) => wanted.unbuilt.has(key))
        .map(inWords)
        .map(withoutValues),
    };
  } finally {
    draft.remove();
  }
}

function plan({ server, settings, name }: Database, from: Side, to: Side, renames: Renames): Change[] {
  const circumstances = { renames, capabilities: server.capabilities, datedEvents: eventsWhoseDatesCount(from, to) };
  const { changes, inexpressible } = changesBetween(from.objects, to.objects, circumstances);
  if (inexpressible.length > 0)
    throw refusal("inexpressible", "A change cannot be expressed", inexpressible, "Write that change by hand");
  if (from.charset !== to.charset)
    changes.unshift({ object: { type: "DATABASE", name }, sql: `ALTER DATABASE ${to.charset}` });
  return withPlaceholders(changes, { values: settings.variables, database: name, from, to, renames });
}

function warnOfWanted({ places, firstWrite }: WantedSql, from: string, operator: Operator): void {
  if (places.size === 0) operator.warn(`${from} defines nothing, so all that the migrations make is to go.`);
  if (firstWrite)
    operator.warn(
      `${firstWrite.file}:${firstWrite.statement.line}: rows are no part of a schema, so statements that write them are passed over.`,
    );
}
