/**
 * The two schemas of a plan, and when an object that is no table should change. The application works on meanwhile, so
 * a view or a trigger should stop using a column before that goes, and start using one only after it has come.
 */

import { Span } from "../../../sql/syntax/span.ts";
import { isSameObject } from "../../compare.ts";
import { type SchemaObject, sqlOfObject, type TableObject } from "../../model/schema-object.ts";
import type { Change, Circumstances } from "../change.ts";

/** The statements for one kind of object, by when they run. */
export interface Stages {
  /** Drops that must not wait, as of an object whose name is needed. */
  first: Change[];
  beforeTables: Change[];
  afterTables: Change[];
  /** Drops of what others may have used until now. */
  last: Change[];
}

export function noStages(): Stages {
  return { first: [], beforeTables: [], afterTables: [], last: [] };
}

export class Transition {
  private leaving: Parts | undefined;
  private readonly arriving = new Map<boolean, Parts>();

  constructor(
    readonly from: SchemaObject[],
    readonly to: SchemaObject[],
    readonly circumstances: Circumstances,
  ) {}

  /** The objects of one kind: each wanted one with its old form, if it has one, and those that go. */
  match<T extends SchemaObject>(isOfKind: (object: SchemaObject) => object is T) {
    const old = new Map(this.from.filter(isOfKind).map((object) => [identityOf(object), object]));
    const pairs = this.to.filter(isOfKind).map((wanted) => ({ wanted, old: old.get(identityOf(wanted)) }));
    for (const { wanted } of pairs) old.delete(identityOf(wanted));
    return { pairs, dropped: [...old.values()] };
  }

  /** Whether it may use a table or a column that is dropped or renamed. */
  usesWhatLeaves(object: SchemaObject): boolean {
    this.leaving ??= this.findLeaving();
    return this.leaving.isUsedBy(object);
  }

  /**
   * Whether it may use something that is new, even through a view or a routine. For a view, a column that changes is
   * as good as new, since the server writes its conversions into the query.
   */
  usesWhatArrives(object: SchemaObject): boolean {
    const changesCount = object.type === "VIEW";
    const parts = this.arriving.get(changesCount) ?? this.findArriving(changesCount);
    this.arriving.set(changesCount, parts);
    return parts.isUsedBy(object);
  }

  stageOf(old: SchemaObject | undefined, wanted: SchemaObject): "beforeTables" | "afterTables" {
    return old && this.usesWhatLeaves(old) && !this.usesWhatArrives(wanted) ? "beforeTables" : "afterTables";
  }

  private findLeaving(): Parts {
    const parts = new Parts();
    const { tables, columns } = this.circumstances.renames;
    const wantedTables = new Map(this.to.filter(isTable).map((table) => [table.name, table]));
    for (const old of this.from.filter(isTable)) {
      const wanted = wantedTables.get(tables.get(old.name) ?? old.name);
      if (wanted?.name !== old.name) parts.addWhole(old.name);
      const stays = (column: string) =>
        !columns.get(old.name)?.has(column) && wanted?.columns.some(({ name }) => name === column);
      for (const { name } of old.columns) if (!stays(name)) parts.add(old.name, name);
    }
    return parts;
  }

  private findArriving(changesCount: boolean): Parts {
    const parts = new Parts();
    const { tables, columns } = this.circumstances.renames;
    for (const name of tables.values()) parts.addWhole(name);
    for (const [table, renames] of columns) for (const name of renames.values()) parts.add(table, name);
    // In the order of creation, so that a view is looked at after all that it reads.
    for (const { old, wanted } of this.match((object): object is SchemaObject => object.type !== "TRIGGER").pairs) {
      if (old?.type === "TABLE" && wanted.type === "TABLE") {
        // Another character set changes the columns that do not name their own.
        if (changesCount && old.tail !== wanted.tail) parts.addWhole(wanted.name);
        for (const name of newParts(old, wanted, changesCount)) parts.add(wanted.name, name);
      } else if (!old || !isSameObject(old, wanted) || parts.isUsedBy(wanted)) parts.addWhole(wanted.name);
    }
    return parts;
  }
}

/**
 * Some objects, and some columns and keys of others. Code uses a column if it names both that and its table. One that
 * is taken for another only moves a statement to the other stage.
 */
class Parts {
  private readonly wholes = new Set<string>();
  private readonly byTable = new Map<string, string[]>();

  addWhole(name: string): void {
    this.wholes.add(name.toLowerCase());
  }

  add(table: string, part: string): void {
    const key = table.toLowerCase();
    this.byTable.set(key, [...(this.byTable.get(key) ?? []), part.toLowerCase()]);
  }

  isUsedBy(object: SchemaObject): boolean {
    const names = namesUsedBy(object);
    const tables = object.type === "TRIGGER" ? [...names, object.table.toLowerCase()] : names;
    return (
      names.some((name) => this.wholes.has(name)) ||
      tables.some((table) => this.byTable.get(table)?.some((part) => names.includes(part)))
    );
  }
}

function isTable(object: SchemaObject): object is TableObject {
  return object.type === "TABLE";
}

/** Tables, views and sequences share their names. */
export function hasName(objects: SchemaObject[], name: string): boolean {
  return objects.some(
    (object) => /^(TABLE|VIEW|SEQUENCE)$/.test(object.type) && object.name.toLowerCase() === name.toLowerCase(),
  );
}

/** The server takes the name of a routine or an event in any case. */
function identityOf({ type, name }: SchemaObject): string {
  return `${type} ${/^(TABLE|VIEW|SEQUENCE|TRIGGER)$/.test(type) ? name : name.toLowerCase()}`;
}

function namesUsedBy(object: SchemaObject): string[] {
  const sql = "body" in object ? object.body : object.type === "VIEW" ? object.query : object.sql;
  const { names } = Span.of(sqlOfObject({ ...object, sql }));
  if (sql !== object.sql) return names;
  const ownAt = names.indexOf(object.name.toLowerCase());
  return names.filter((_, at) => at !== ownAt);
}

function newParts(old: TableObject, wanted: TableObject, changesCount: boolean): string[] {
  const newAmong = (had: { name: string; sql: string }[], parts: typeof had) =>
    parts.filter(({ name, sql }) => !had.some((each) => each.name === name && (!changesCount || each.sql === sql)));
  const kinds = [
    newAmong(old.columns, wanted.columns),
    newAmong(old.indexes, wanted.indexes),
    newAmong(old.periods, wanted.periods),
  ];
  return kinds.flat().map(({ name }) => name);
}
