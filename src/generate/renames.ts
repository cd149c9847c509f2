/** Reads and checks `--rename`, and finds the drops and adds that look like a rename, which are only ever a hint. */

import { didYouMean } from "../config/suggest.ts";
import { MigrateError } from "../errors.ts";
import type { Renames } from "../schema/changes/change.ts";
import type { SchemaObject, TableObject } from "../schema/model/schema-object.ts";
import { quoteName } from "../sql/quote.ts";

type NamedColumn = TableObject["columns"][number];

const NAME = "\\s*(`(?:[^`]|``)+`|[^`.,=\\s](?:[^`.,=]*[^`.,=\\s])?)\\s*";
const ITEM = `${NAME}(?:\\.${NAME})?=${NAME}(?:,(?!\\s*$)|$)`;

export function parseRenames(list: string | undefined): Renames {
  const renames: Renames = { tables: new Map(), columns: new Map() };
  if (list === undefined) return renames;
  const items = [...list.matchAll(new RegExp(ITEM, "gy"))];
  if (items.length === 0 || items.map(([text]) => text).join("") !== list)
    throw invalid(
      `cannot read "${list}". Write old=new for a table and table.old=new for a column, with commas between, as in --rename users=people,users.mail=email.`,
    );
  for (const [, ...names] of items) {
    const [table = "", column, next = ""] = names.map((name) => name?.replace(/^`|`$/g, "").replaceAll("``", "`"));
    if (column !== undefined && !renames.columns.has(table)) renames.columns.set(table, new Map());
    const map = (column !== undefined && renames.columns.get(table)) || renames.tables;
    const shown = (name: string) => (column === undefined ? name : `${table}.${name}`);
    const old = column ?? table;
    if (old === next) throw invalid(`${shown(old)} would keep its name.`);
    if (map.has(old)) throw invalid(`${shown(old)} is renamed twice.`);
    if ([...map.values()].includes(next)) throw invalid(`two would get the name ${shown(next)}.`);
    map.set(old, next);
  }
  return renames;
}

/** Returns the renames with each column spelled as its schema has it. */
export function checkedRenames(renames: Renames, from: SchemaObject[], to: SchemaObject[]): Renames {
  const [old, wanted] = [tablesOf(from), tablesOf(to)];
  for (const [name, next] of renames.tables) {
    if (!old.has(name)) throw lacking(`the migrations make no table ${name}`, name, [...old.keys()]);
    if (!wanted.has(next)) throw lacking(`the wanted schema has no table ${next}`, next, [...wanted.keys()]);
    if (old.has(next) && !renames.tables.has(next)) throw taken(name, next);
  }
  const columns: Renames["columns"] = new Map();
  for (const [name, pairs] of renames.columns) {
    const [oldName] = [...renames.tables].find(([, next]) => next === name) ?? [];
    const [table, next] = [old.get(name), wanted.get(renames.tables.get(name) ?? name)];
    if (!table && oldName) throw invalid(`a column goes by the old name of its table: write ${oldName}, not ${name}.`);
    if (!table) throw lacking(`the migrations make no table ${name}`, name, [...old.keys()]);
    if (!next || (oldName && !renames.tables.has(name)))
      throw invalid(`the wanted schema has no table ${name}. If it is renamed too, add ${name}=<new name>.`);
    const spelled = new Map<string, string>();
    for (const [before, after] of pairs) {
      const [source, target] = [columnOf(table, before), columnOf(next, after)];
      if (!source) throw lacking(`the migrations make no column ${name}.${before}`, before, namesOf(table));
      if (!target) throw lacking(`the wanted schema has no column ${next.name}.${after}`, after, namesOf(next));
      if (spelled.has(source.name)) throw invalid(`${name}.${before} is renamed twice.`);
      if ([...spelled.values()].includes(target.name)) throw invalid(`two would get the name ${name}.${after}.`);
      spelled.set(source.name, target.name);
    }
    for (const [before, after] of spelled) {
      const holder = columnOf(table, after);
      if (holder && !spelled.has(holder.name)) throw taken(`${name}.${before}`, `${name}.${after}`);
    }
    columns.set(name, spelled);
  }
  return { tables: renames.tables, columns };
}

/** The renames of the down part. */
export function reversed({ tables, columns }: Renames): Renames {
  const flipped = (pairs: Map<string, string>) => new Map([...pairs].map(([old, next]) => [next, old]));
  return {
    tables: flipped(tables),
    columns: new Map([...columns].map(([table, pairs]) => [tables.get(table) ?? table, flipped(pairs)])),
  };
}

/** Items for `--rename`, beyond those that were given. */
export function likelyRenames(given: Renames, from: SchemaObject[], to: SchemaObject[]): string[] {
  const [old, wanted] = [tablesOf(from), tablesOf(to)];
  const targets = new Set(given.tables.values());
  const dropped = [...old.values()].filter(({ name }) => !wanted.has(name) && !given.tables.has(name));
  const added = [...wanted.values()].filter(({ name }) => !old.has(name) && !targets.has(name));
  const tables = bestPairs(dropped, added, tableLikeness);
  const items = [...tables].map(([name, next]) => `${spell(name)}=${spell(next)}`);
  for (const table of old.values()) {
    const next = wanted.get(given.tables.get(table.name) ?? tables.get(table.name) ?? table.name);
    if (!next || next.sql === table.sql) continue;
    const named = given.columns.get(table.name) ?? new Map<string, string>();
    const gone = table.columns.filter(({ name }) => !columnOf(next, name) && !named.has(name));
    const fresh = next.columns.filter(({ name }) => !columnOf(table, name) && ![...named.values()].includes(name));
    const likeness = (a: NamedColumn, b: NamedColumn) =>
      columnLikeness(a, b, table.columns.indexOf(a) === next.columns.indexOf(b));
    for (const [name, other] of bestPairs(gone, fresh, likeness))
      items.push(`${spell(table.name)}.${spell(name)}=${spell(other)}`);
  }
  return items;
}

/** Each goes to the one that is most like it. A likeness of 0 is none. */
function bestPairs<T extends { name: string }>(gone: T[], fresh: T[], likeness: (a: T, b: T) => number) {
  const candidates = gone.flatMap((a) =>
    fresh.map((b) => ({ a, b, score: likeness(a, b) })).filter((c) => c.score > 0),
  );
  const pairs = new Map<string, string>();
  const used = new Set<T>();
  for (const { a, b } of candidates.sort((x, y) => y.score - x.score)) {
    if (pairs.has(a.name) || used.has(b)) continue;
    pairs.set(a.name, b.name);
    used.add(b);
  }
  return pairs;
}

/** More than half of the columns are the same. An `id` alone is in too many tables to count. */
function tableLikeness(a: TableObject, b: TableObject): number {
  const shared = a.columns.filter(({ sql }) => b.columns.some((other) => other.sql === sql)).length;
  const share = shared / Math.max(a.columns.length, b.columns.length);
  return share > 0.5 ? share : 0;
}

/** The same definition, or the same kind of type in the same place. */
function columnLikeness(a: NamedColumn, b: NamedColumn, isInSamePlace: boolean): number {
  const [left = "", right = ""] = [a, b].map(({ name, sql }) => sql.replaceAll(quoteName(name), "").trim());
  if (left === right) return isInSamePlace ? 3 : 2;
  return isInSamePlace && left.split(/\W/)[0] === right.split(/\W/)[0] ? 1 : 0;
}

function spell(name: string): string {
  return /[`.,=]|^\s|\s$/.test(name) ? quoteName(name) : name;
}

function tablesOf(objects: SchemaObject[]): Map<string, TableObject> {
  return new Map(objects.filter((object) => object.type === "TABLE").map((table) => [table.name, table]));
}

function columnOf({ columns }: TableObject, name: string): NamedColumn | undefined {
  return columns.find((column) => column.name.toLowerCase() === name.toLowerCase());
}

function namesOf({ columns }: TableObject): string[] {
  return columns.map(({ name }) => name);
}

function lacking(problem: string, name: string, others: string[]): MigrateError {
  return invalid(`${problem}.${didYouMean(name, others)}`);
}

function taken(old: string, next: string): MigrateError {
  return invalid(`${old} cannot become ${next}, which the migrations make too. Rename that as well, or drop it first.`);
}

function invalid(problem: string): MigrateError {
  return new MigrateError("invalid_rename", `--rename: ${problem}`);
}
