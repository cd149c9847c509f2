/**
 * Decides whether a migration can be written though some SQL could not run in a scratch database. It can if that SQL is
 * shown to need no change: by the same text on both sides, or by the real database, where it has run.
 */

import { invalidFile } from "../migrations/reading/script.ts";
import { compareSchemas, isSameObject } from "../schema/compare.ts";
import { type SchemaObject, sqlOfObject } from "../schema/model/schema-object.ts";
import { nameIn } from "../scratch/confinement/object-keys.ts";
import { comparableDefinition } from "../sql/syntax/programs/comparable.ts";
import type { Sql } from "../sql/text.ts";
import type { Gap } from "./build-log.ts";
import { refusal } from "./refusal.ts";
import { inWords, keyOf, type Side, without } from "./side.ts";

export interface GapEvidence {
  live(): Promise<SchemaObject[]>;
  /** What the applied migrations alone made in the scratch database. Undefined if a pending one ran among them. */
  applied: SchemaObject[] | undefined;
  /** The objects of repeatable files. */
  repeated: Map<string, string>;
}

export function refuseWantedGaps({ log }: Side): void {
  const gap = log.gaps.find(({ objects, isElsewhere }) => !objects || isElsewhere);
  if (!gap) return;
  const remedy = gap.isElsewhere
    ? "Take out the other database's name"
    : "Write its objects as plain CREATE statements";
  throw invalidFile(gap.file, gap.line, `this cannot be part of the wanted schema, as ${gap.reason}. ${remedy}`);
}

/** The keys of the objects that are left out of the comparison, as they stay the same. Throws if any may not. */
export async function settleGaps(current: Side, wanted: Side, evidence: GapEvidence): Promise<Set<string>> {
  const gaps = new Map<string, Gap>();
  for (const gap of [...current.log.gaps, ...wanted.log.gaps]) for (const key of gap.objects ?? []) gaps.set(key, gap);
  const unsettled: string[] = [];
  const settled = new Set<string>();
  for (const [key, gap] of gaps) {
    if (isKnown(current, key) && isKnown(wanted, key) && !current.unbuilt.has(key) && !wanted.unbuilt.has(key))
      continue;
    if (evidence.repeated.has(key) || (await staysTheSame(key, current, wanted, evidence))) settled.add(key);
    else unsettled.push(`${gap.file}:${gap.line}: ${inWords(key)} cannot be tried, as ${gap.reason}`);
  }
  if (unsettled.length > 0)
    throw refusal(
      "inexpressible",
      "What cannot be built in a scratch database may differ",
      unsettled,
      "Write that change by hand, with the same text as in the wanted schema",
    );
  await refuseUnknownPast(current, evidence, settled);
  return settled;
}

/** Whether the side has the object's true definition, built or as text, or rightly has none. */
function isKnown({ log, objects }: Side, key: string): boolean {
  const last = log.gaps.findLast((gap) => gap.objects?.includes(key));
  if (last?.verb === "DROP") return !objects.some((object) => keyOf(object) === key);
  return !last || last.verb === "CREATE";
}

async function staysTheSame(key: string, current: Side, wanted: Side, evidence: GapEvidence): Promise<boolean> {
  const find = (objects: SchemaObject[]) => objects.find((object) => keyOf(object) === key);
  const definitionIn = (side: Side) => side.unbuilt.get(key) ?? find(side.objects);
  if (!isKnown(wanted, key)) return textOfGaps(current, key) === textOfGaps(wanted, key);
  const goal = definitionIn(wanted);
  if (isKnown(current, key) && isSame(definitionIn(current), goal)) return true;
  const { pendingNames, hasPendingCall } = current.log;
  if (hasPendingCall || pendingNames.has(nameIn(key).toLowerCase())) return false;
  return isSame(find(await evidence.live()), goal);
}

/** All the DDL about an object, which makes the same object if it is the same. */
function textOfGaps({ log }: Side, key: string): string {
  const statements = log.definitions.get(nameIn(key)) ?? [];
  const start = statements.findLastIndex(({ head, kind }) => head === "CREATE" && kind.object !== "INDEX");
  return statements.slice(Math.max(0, start)).map(comparableDefinition).join(";");
}

function isSame(a: SchemaObject | Sql | undefined, b: SchemaObject | Sql | undefined): boolean {
  if (!a || !b) return a === b;
  if ("type" in a && "type" in b) return isSameObject(a, b);
  return (
    comparableDefinition("type" in a ? sqlOfObject(a) : a) === comparableDefinition("type" in b ? sqlOfObject(b) : b)
  );
}

/** A block or a piece of code that was left out may have changed anything. The real database shows whether it did. */
async function refuseUnknownPast({ log }: Side, { applied, live, repeated }: GapEvidence, settled: Set<string>) {
  const unknown = log.gaps.filter(({ objects }) => !objects);
  if (unknown.length === 0) return;
  const places = unknown.map(({ file, line, reason }) => `${file}:${line}: it was not run, as ${reason}`);
  const headline = "What the migrations make is not known";
  if (!applied || unknown.some(({ isPending }) => isPending))
    throw refusal("unproved", headline, places, "Apply them first, so that the database shows what that does");
  const compared = (objects: SchemaObject[]) => without(without(objects, settled), repeated);
  const differences = compareSchemas(compared(applied), compared(await live()));
  if (differences.length === 0) return;
  const signs = differences.map(({ type, name }) => `it may be why the ${type} ${name} differs in the real database`);
  throw refusal("unproved", headline, [...places, ...signs], "`migrate drift` shows the differences");
}
