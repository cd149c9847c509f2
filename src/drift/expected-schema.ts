/** Builds the expected schema in a scratch database. Where no record shows the settings under which a migration ran, it tries each likely one. */

import { compareSchemas, type ObjectDifference } from "../schema/compare.ts";
import { importedTables, liveSchema } from "../schema/live.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { withoutOwnTables } from "../schema/own-tables.ts";
import { type Replayable, type ReplayFailure, Sandbox, type Skipped } from "../scratch/sandbox.ts";
import { Scratch } from "../scratch/scratch-database.ts";
import type { Database } from "../server/database.ts";
import type { Waiter } from "../server/waiting.ts";
import { literal, quoteName } from "../sql/quote.ts";
import { likelyFirstCharsets, mayComeFromCharset } from "./first-charset.ts";
import { endedEvents, type Sides, withoutEndedEvents, withoutForeignHistories, withoutUnsure } from "./not-drift.ts";
import { IndexPinner, mayComeFromPinning, type Pinning } from "./pinned-indexes.ts";
import { unbuiltObjects } from "./unbuilt-objects.ts";

/** The outcome of building the expected schema once. */
export interface ExpectedSchema {
  differences: ObjectDifference[];
  notReplayed: Skipped[];
  /** The two schemas as they were compared. Absent after a failure. */
  sides?: Sides;
  /** The objects, as `TYPE name`, that are expected and could not be built in full. */
  unbuilt?: Set<string>;
  /** The events whose dates were compared. */
  datedEvents?: Set<string>;
  /** The database's expected default, if a migration sets it. */
  collation?: string | undefined;
  failure?: ReplayFailure;
  /** A migration set the database's character set, so it may have begun with another. */
  setsCharset: boolean;
  sawOnline: boolean;
  guess: Guess;
}

/** What a replay assumes of the past, where nothing has recorded it. */
export interface Guess {
  /** A clause for the default that the scratch database starts with, in place of the real one's. */
  charset?: string;
  pinning?: Pinning;
  /** The applied migrations ran under the other value of sql_generate_invisible_primary_key. */
  hadOtherKeys?: boolean;
}

interface DriftSubject {
  database: Database;
  live: SchemaObject[];
  isImported: (object: SchemaObject) => boolean;
  replayables: Replayable[];
  /** The expected schema is that of a file, which may come from another database. */
  isFromFile: boolean;
}

/** Builds the expected schema under each likely guess, and returns the attempt that comes closest to the live one. */
export async function closestAttempt(
  database: Database,
  replayables: Replayable[],
  waiter: Waiter,
  isFromFile: boolean,
): Promise<ExpectedSchema> {
  const isImported = await importedTables(database);
  const subject = { database, live: await liveSchema(database), isImported, replayables, isFromFile };
  const attempt = (guess: Guess) => Scratch.use(database, waiter, (scratch) => compareOnce(subject, scratch, guess));
  let best = await attempt({});
  if (
    database.server.capabilities.generatesPrimaryKeys &&
    /primary|my_row_id|auto/i.test(best.failure?.message ?? "")
  ) {
    const next = await attempt({ hadOtherKeys: true });
    if (!next.failure) best = next;
  }
  for (const pinning of ["kept", "all"] as const) {
    if (!best.sawOnline || !mayComeFromPinning(best.failure, best.differences)) break;
    const next = await attempt({ ...best.guess, pinning });
    if (faultsOf(next) < faultsOf(best)) best = next;
  }
  for (const charset of doubtsCharset(best) ? await likelyFirstCharsets(database, subject.live) : []) {
    const next = await attempt({ ...best.guess, charset });
    if (next.setsCharset && faultsOf(next) < faultsOf(best)) best = next;
    if (!doubtsCharset(best)) break;
  }
  return best;
}

/** Prepares an empty scratch database for a replay under this guess. */
export async function assume(scratch: Scratch, { charset, hadOtherKeys }: Guess): Promise<void> {
  if (charset) await scratch.database.control.query(`ALTER DATABASE ${quoteName(scratch.name)} ${charset}`);
  const { otherKeys } = scratch.tableSettings;
  if (hadOtherKeys && otherKeys) scratch.pastSetup = [otherKeys];
}

async function compareOnce(subject: DriftSubject, scratch: Scratch, guess: Guess): Promise<ExpectedSchema> {
  const { database, isImported, isFromFile } = subject;
  const { control } = scratch.database;
  await assume(scratch, guess);
  const sandbox = await Sandbox.create(database, scratch, { runsDynamicSql: true });
  const { confinement, skipped: notReplayed } = sandbox;
  const pinner = new IndexPinner(scratch, subject.live, guess.pinning);
  const facts = () => ({ guess, notReplayed, setsCharset: confinement.setsCharset, sawOnline: pinner.sawOnline });
  for (const replayable of subject.replayables) {
    const failure = await sandbox.run(replayable, pinner);
    if (failure) return { differences: [], failure, ...facts() };
  }
  await scratch.matchRealKeys();
  const built = withoutOwnTables(await sandbox.schema()).filter((object) => !isImported(object));
  let sides = withoutForeignHistories({ expected: built, live: subject.live }, isFromFile);
  sides = withoutEndedEvents(sides, await endedEvents(control, [database.name, scratch.name]));
  const { expected, live } = withoutUnsure(sides, sandbox.withheld);
  const unparsed = unbuiltObjects(sandbox.withheld, live, database.name);
  const datedEvents = isFromFile ? new Set<string>() : confinement.datedEvents;
  const differences = compareSchemas(expected, live, { unparsed, datedEvents });
  const collation = confinement.setsCharset ? await collationOf(scratch.name, scratch) : undefined;
  if (collation) differences.unshift(...(await charsetDifference(database.name, collation, scratch)));
  const partlyKnown = differences.filter(
    ({ type, name, change }) => type === "table" && change === "missing" && sandbox.withheld.unsureParts.has(name),
  );
  const unbuilt = new Set([...unparsed, ...partlyKnown].map(({ type, name }) => `${type.toUpperCase()} ${name}`));
  return { differences, sides: { expected, live }, unbuilt, datedEvents, collation, ...facts() };
}

async function collationOf(database: string, scratch: Scratch): Promise<string> {
  const query = `SELECT default_collation_name FROM information_schema.schemata WHERE schema_name = ${literal(database)}`;
  return String(await scratch.database.control.value(query));
}

async function charsetDifference(name: string, expected: string, scratch: Scratch): Promise<ObjectDifference[]> {
  const live = await collationOf(name, scratch);
  const diff = `- DEFAULT COLLATE ${expected}\n+ DEFAULT COLLATE ${live}`;
  return expected === live ? [] : [{ type: "database", name, change: "changed", diff }];
}

/** With the wrong character set, an index or a row can be too long, or a foreign key not fit its parent. */
function doubtsCharset({ failure, setsCharset, differences }: ExpectedSchema): boolean {
  if (failure) return /too (long|big|large)|collation|incompatible|incorrectly formed/i.test(failure.message);
  return setsCharset && differences.some(mayComeFromCharset);
}

/** Counts lines, so that a table with a real change still tells the right character set from a wrong one. */
function faultsOf({ failure, differences }: ExpectedSchema): number {
  return failure ? Number.POSITIVE_INFINITY : differences.flatMap(({ diff }) => diff.match(/^[-+]/gm) ?? []).length;
}
