/**
 * Writes the statements that lead from one set of tables to another: the renames, the drops of constraints that are in
 * the way, one statement for each table, and the foreign keys that had to wait. Tables are dropped as late as can be.
 */

import { quoteName } from "../../../sql/quote.ts";
import type { Check } from "../../model/constraints.ts";
import { folded } from "../../model/names.ts";
import type { TableObject } from "../../model/schema-object.ts";
import { tableSql } from "../../model/table.ts";
import type { Change, ChangePlan, Circumstances } from "../change.ts";
import { alter, alterationOf, dropCheck } from "./alteration.ts";
import { tailWithCounter, withOwnCollations } from "./as-declared.ts";
import { type Schedule, scheduleTables, type TableTransition } from "./foreign-keys.ts";
import { type Renamed, renameFirst } from "./renames.ts";
import { TablePair } from "./table-pair.ts";

export function tableChanges(from: TableObject[], to: TableObject[], circumstances: Circumstances): ChangePlan {
  const { capabilities } = circumstances;
  const renamed = renameFirst(from, to, circumstances);
  const checkOwners = new Map(to.flatMap(({ name, checks }) => checks.map((check) => [folded(check.name), name])));
  const isWantedElsewhere = (check: Check, table: string) =>
    capabilities.sharesCheckNames && (checkOwners.get(folded(check.name)) ?? table) !== table;
  const first: Change[] = [];
  const main: Change[] = [];
  const last: Change[] = [];
  const inexpressible: string[] = [];
  for (const table of scheduleTables(transitionsOf(renamed, to, circumstances))) {
    const { name, old, next, pair, early, deferred } = table;
    const released = old?.checks.filter((check) => isWantedElsewhere(check, name)) ?? [];
    const drops = [
      ...early.map((key) => `DROP FOREIGN KEY ${quoteName(key.name)}`),
      ...released.map((check) => dropCheck(check, capabilities.hasDropCheck)),
    ];
    if (old && drops.length > 0) first.push(alter(old, drops));
    const additions = deferred.map(({ sql }) => `ADD ${sql}`);
    if (next && additions.length > 0) last.push(alter(next, additions));
    if (!pair) main.push(next ? creation(next, table) : removal(name));
    else if (old?.sql !== next?.sql || renamed.columns.has(name) || table.added.length + deferred.length > 0) {
      const plan = alterationOf(pair, { ...table, released });
      main.push(...plan.changes);
      inexpressible.push(...plan.inexpressible);
    }
  }
  const dropsAt = main.findLastIndex(({ sql }) => !sql.startsWith("DROP TABLE")) + 1;
  return { changes: [...renamed.changes, ...first, ...main.toSpliced(dropsAt, 0, ...last)], inexpressible };
}

function transitionsOf(
  { tables, columns }: Renamed,
  to: TableObject[],
  { capabilities }: Circumstances,
): TableTransition[] {
  const unclaimed = new Map(tables.map((table) => [table.name, table]));
  const wanted = to.map((table) => {
    const { name } = table;
    const old = unclaimed.get(name);
    const next = old?.sql === table.sql ? table : withOwnCollations(table);
    unclaimed.delete(name);
    return { name, old, next, pair: old && new TablePair(old, next, columns.get(name) ?? new Map(), capabilities) };
  });
  return [...wanted, ...[...unclaimed].map(([name, old]) => ({ name, old, next: undefined, pair: undefined }))];
}

function creation(table: TableObject, { deferred }: Schedule): Change {
  const { name, elements } = table;
  const ready = elements.filter((element) => !deferred.some(({ sql }) => sql === element));
  return { object: { type: "TABLE", name }, sql: tableSql(name, { elements: ready, tail: tailWithCounter(table) }) };
}

function removal(name: string): Change {
  return { object: { type: "TABLE", name }, sql: `DROP TABLE ${quoteName(name)}`, loses: [`the table ${name}`] };
}
