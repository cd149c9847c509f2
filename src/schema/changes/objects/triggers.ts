/**
 * The statements for triggers. As few as possible are made again to get them into their order, and no write may slip
 * through while one is away: a table whose triggers change in several steps is locked for that time.
 */

import { quoteName } from "../../../sql/quote.ts";
import { nameUses } from "../../../sql/syntax/programs/name-uses.ts";
import { Span } from "../../../sql/syntax/span.ts";
import { isSameObject } from "../../compare.ts";
import { type SchemaObject, sqlOfObject, type Trigger } from "../../model/schema-object.ts";
import type { Change } from "../change.ts";
import { defining, dropping } from "./statements.ts";
import { noStages, type Stages, type Transition } from "./transition.ts";

export interface TriggerStages extends Stages {
  /** By both names of a table, a trigger that reads a column of its row which goes before the trigger can change. */
  stale: Map<string, string>;
}

export function triggerChanges(transition: Transition): TriggerStages {
  const stages: TriggerStages = { ...noStages(), stale: new Map() };
  const { from, to, circumstances } = transition;
  const newNameOf = (table: string) => circumstances.renames.tables.get(table) ?? table;
  const triggersOf = (objects: SchemaObject[]) => objects.filter((object) => object.type === "TRIGGER");
  const wantedTriggers = triggersOf(to);
  const wantedByTable = Map.groupBy(wantedTriggers, ({ table }) => table);
  const tableByName = new Map(wantedTriggers.map(({ name, table }) => [name.toLowerCase(), table]));
  const tables = new Set(to.flatMap(({ type, name }) => (type === "TABLE" ? name : [])));
  const takenOver = new Set(circumstances.renames.tables.values());
  // A trigger follows its table when that is renamed, and goes with it when it is dropped.
  const stays = (table: string) =>
    circumstances.renames.tables.has(table) || (tables.has(table) && !takenOver.has(table));
  const oldByTable = Map.groupBy(
    triggersOf(from).filter(({ table }) => stays(table)),
    ({ table }) => newNameOf(table),
  );
  const oldByName = new Map(triggersOf(from).map((trigger) => [trigger.name, trigger]));

  for (const table of new Set([...oldByTable.keys(), ...wantedByTable.keys()])) {
    const [all = [], wanted = []] = [oldByTable.get(table), wantedByTable.get(table)];
    // Another table needs the name of such a trigger.
    const moving = all.filter(({ name }) => (tableByName.get(name.toLowerCase()) ?? table) !== table);
    const old = all.filter((trigger) => !moving.includes(trigger));
    const kept = keptTriggers(old, wanted);
    const [going, coming] = [old, wanted].map((list) => list.filter(({ name }) => !kept.has(name))) as [
      Trigger[],
      Trigger[],
    ];
    stages.first.push(...moving.map(dropping));
    if (coming.length === 0) {
      stages.first.push(...going.map(dropping));
      continue;
    }
    const breaks = going.some((trigger) => transition.usesWhatLeaves(trigger));
    const needsName = ({ name }: Trigger) => oldByName.has(name) && !all.some((trigger) => trigger.name === name);
    const isEarly =
      breaks &&
      !takenOver.has(table) &&
      !coming.some((trigger) => transition.usesWhatArrives(trigger) || needsName(trigger));
    const isReplaced = (trigger: Trigger) =>
      circumstances.capabilities.replacesStoredCode && coming.some(({ name }) => name === trigger.name);
    const steps = [
      ...going.filter((trigger) => !isReplaced(trigger)).map(dropping),
      ...coming.map((trigger) => {
        const verb =
          going.some(({ name }) => name === trigger.name) && isReplaced(trigger) ? "CREATE OR REPLACE" : "CREATE";
        const place = placeOf(trigger, wanted, kept);
        const head = `${verb} TRIGGER ${quoteName(trigger.name)} ${trigger.firesOn} ON ${quoteName(table)} FOR EACH ROW`;
        return defining(trigger, `${head}${place}\n${trigger.body}`, oldByName.get(trigger.name));
      }),
    ];
    const guarded = going.length > 0 && steps.length > 1 ? locked(table, steps) : steps;
    const gap = `writes to ${table} may fail from the change of the tables until here, as a trigger uses what is gone.`;
    if (breaks && !isEarly) guarded[0] &&= { ...guarded[0], notes: [gap, ...(guarded[0].notes ?? [])] };
    const stale = isEarly ? undefined : going.find((trigger) => transition.usesWhatLeaves(rowPartOf(trigger)));
    if (stale) stages.stale.set(table, stale.name).set(stale.table, stale.name);
    stages[isEarly ? "beforeTables" : "afterTables"].push(...guarded);
  }
  return stages;
}

/** The trigger with nothing for a body but the columns of NEW and OLD that it names. */
function rowPartOf(trigger: Trigger): Trigger {
  const columns = nameUses(Span.of(sqlOfObject(trigger))).filter(({ qualifier = "" }) =>
    /^(NEW|OLD)$/i.test(qualifier),
  );
  return { ...trigger, body: columns.map(({ name }) => quoteName(name)).join(" ") };
}

/** The triggers of a table fire in an order of their own for each timing and event, whatever columns follow OF. */
function momentOf({ firesOn }: Trigger): string {
  return firesOn.split(" ", 2).join(" ");
}

/** The names of the most triggers that are unchanged and already fire in the wanted order. */
function keptTriggers(old: Trigger[], wanted: Trigger[]): Set<string> {
  const kept = [...Map.groupBy(wanted, momentOf).values()].flatMap((group) => {
    // For each trigger, the longest such series that ends in it.
    const series: { place: number; names: string[] }[] = [];
    const longest = (some: typeof series) =>
      some.reduce<string[]>((a, { names }) => (names.length > a.length ? names : a), []);
    for (const trigger of group) {
      const place = old.findIndex(({ name }) => name === trigger.name);
      if (place < 0 || !isSameObject({ ...(old[place] as Trigger), table: trigger.table }, trigger)) continue;
      series.push({ place, names: [...longest(series.filter((each) => each.place < place)), trigger.name] });
    }
    return longest(series);
  });
  return new Set(kept);
}

/** Triggers are made in their order, and one without a place goes to the end. */
function placeOf(trigger: Trigger, wanted: Trigger[], kept: Set<string>): string {
  const group = wanted.filter((other) => momentOf(other) === momentOf(trigger));
  const next = group.slice(group.indexOf(trigger)).find(({ name }) => kept.has(name));
  return next ? ` PRECEDES ${quoteName(next.name)}` : "";
}

function locked(table: string, steps: Change[]): Change[] {
  const [first, last] = [steps[0], steps.at(-1)] as [Change, Change];
  const notes = [`the lock keeps writes to ${table} from missing a trigger. It lasts a moment, whatever the rows.`];
  return [
    { sql: `LOCK TABLES ${quoteName(table)} WRITE`, object: first.object, notes, isBriefLock: true },
    ...steps,
    { sql: "UNLOCK TABLES", object: last.object },
  ];
}
