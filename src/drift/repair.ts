/** The work of `drift --sql`: writes the SQL that leads from the live schema to the expected one. It runs none of it. */

import type { Change } from "../schema/changes/change.ts";
import { changesBetween } from "../schema/changes/plan.ts";
import { scriptOf } from "../schema/changes/script.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import type { Database } from "../server/database.ts";
import { hideValues } from "../sql/secrets/values.ts";
import type { ExpectedSchema } from "./expected-schema.ts";

export interface Repair {
  sql: string;
  /** The differences that the SQL leaves as they are, each with the reason. */
  inexpressible: string[];
}

const NOT_REPLAYED = "a statement that defines it was not replayed; take it from the file";
const HOLDS_VALUE = "its SQL would show the value of a variable";

export async function repairOf(database: Database, attempt: ExpectedSchema): Promise<Repair> {
  const { differences, sides, unbuilt = new Set(), datedEvents = new Set(), collation } = attempt;
  if (!sides || differences.length === 0) return { sql: "", inexpressible: [] };
  const { capabilities } = database.server;
  const circumstances = { renames: { tables: new Map(), columns: new Map() }, capabilities, datedEvents };
  // What is left alone is taken out of both sides, so that it is neither made nor dropped.
  const leftAlone = new Map([...unbuilt].map((identity) => [identity, NOT_REPLAYED]));
  const reasonFor = (object: SchemaObject) =>
    leftAlone.get(identityOf(object)) ??
    (object.type === "TRIGGER" && !sides.live.some(({ name }) => name === object.table)
      ? leftAlone.get(`TABLE ${object.table}`)
      : undefined);
  // Whoever changed an object by hand became its definer, which is no reason to keep it so.
  const unowned = sides.live.map((object) => ({ ...object, definer: undefined }));
  const plan = () => {
    const [live = [], expected = []] = [unowned, sides.expected].map((side) => side.filter((each) => !reasonFor(each)));
    return changesBetween(live, expected, circumstances);
  };
  // With `${name}` in the place of a value, the client would store just that. So such an object gets no SQL at all.
  const isTelling = ({ sql, object }: Change) => hideValues(sql) !== sql && !leftAlone.has(identityOf(object));
  let planned = plan();
  for (; planned.changes.some(isTelling); planned = plan())
    for (const { object } of planned.changes.filter(isTelling)) leftAlone.set(identityOf(object), HOLDS_VALUE);
  for (const object of sides.expected) {
    const reason = reasonFor(object);
    if (reason) leftAlone.set(identityOf(object), reason);
  }

  const { changes, inexpressible } = planned;
  if (differences.some(({ type }) => type === "database"))
    changes.unshift({ sql: `ALTER DATABASE COLLATE ${collation}`, object: { type: "DATABASE", name: database.name } });
  const left = differences.flatMap(({ type, name }) => {
    const reason = leftAlone.get(identityOf({ type, name }));
    return reason ? `the ${type} ${name}: ${reason}` : [];
  });
  return {
    sql: scriptOf(changes, () => [], await clientSettings(database)),
    inexpressible: [...inexpressible, ...left],
  };
}

function identityOf({ type, name }: { type: string; name: string }): string {
  return `${type.toUpperCase()} ${name}`;
}

/** What a client's session starts with. Its collation is the client's own choice, and so unknown. */
async function clientSettings({ control }: Database): Promise<Record<string, string>> {
  const [[mode, zone] = []] = await control.query("SELECT @@global.sql_mode, @@global.time_zone");
  return { sql_mode: mode ?? "", time_zone: zone ?? "" };
}
