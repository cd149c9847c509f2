/** What the files say of one table's columns, keys and options, and how a statement changes that. */

import { type Change, type Key, optionIn } from "../sql/syntax/table-changes.ts";
import type { Token } from "../sql/tokens.ts";
import { has, hasDefault, isNotNull, isText, typeOf } from "./column-type.ts";
import { encodingClauses } from "./encoding.ts";

export interface KnownColumn {
  /** With the table's character set added, if the column took that. */
  definition: Token[];
  /** A primary key and `ALTER COLUMN` change these two without a new definition. */
  isNotNull: boolean;
  hasDefault: boolean;
}

/** Never changed in place. */
export interface Shape {
  /** Whether a file made the table. If not, this holds only what later statements have shown. */
  isWhole: boolean;
  /** By their names in lower case. */
  columns: ReadonlyMap<string, KnownColumn>;
  keys: readonly Key[];
  /** The clauses that give the default character set and collation; none if they are not known. */
  encoding: Token[];
  /** These three are in upper case. `partitioning` is a method such as RANGE. */
  engine: string;
  rowFormat: string | undefined;
  partitioning: string | undefined;
}

export const UNKNOWN_SHAPE: Shape = {
  isWhole: false,
  columns: new Map(),
  keys: [],
  encoding: [],
  engine: "INNODB",
  rowFormat: undefined,
  partitioning: undefined,
};

/** Leaves out what IF NOT EXISTS skips, and adds the keys that columns declare as changes of their own. */
export function effectiveChanges(shape: Shape, changes: Change[]): Change[] {
  const isDropped = (name: string | undefined) =>
    changes.some((change) => (change.type === "drop-column" || change.type === "drop-key") && change.name === name);
  return changes.flatMap((change): Change[] => {
    if (change.type === "add-key" && change.isConditional) {
      const { name } = change.key;
      if (shape.keys.some((key) => key.name === name) && !isDropped(name)) return [];
    }
    if (
      change.type === "add-column" &&
      change.isConditional &&
      shape.columns.has(change.name) &&
      !isDropped(change.name)
    )
      return [];
    if (change.type !== "add-column" && change.type !== "change-column") return [change];
    const keys = kindsDeclaredBy(change.definition).map(
      (kind): Change => ({
        type: "add-key",
        key: { kind, name: undefined, columns: [change.name], tokens: change.definition },
        isConditional: false,
      }),
    );
    return [change, ...keys];
  });
}

export function reshape(before: Shape, written: Change[]): Shape {
  const changes = effectiveChanges(before, written);
  const shape = changes.reduce(withOptions, before);
  const keys = keysAfter(before.keys, changes);
  const columns = columnsAfter(shape, changes);
  for (const name of keys.find(({ kind }) => kind === "PRIMARY")?.columns ?? []) {
    const column = columns.get(name);
    if (column) columns.set(name, { ...column, isNotNull: true });
  }
  return { ...shape, columns, keys };
}

export function hasKey({ keys }: Shape, ...kinds: Key["kind"][]): boolean {
  return keys.some(({ kind }) => kinds.includes(kind));
}

export function isIndexed({ keys }: Shape, column: string): boolean {
  return keys.some(({ columns }) => columns.includes(column));
}

/** A foreign key and an index may share a name. */
function isDroppedBy(key: Key, change: Change): boolean {
  if (change.type !== "drop-key" || change.name !== key.name) return false;
  if (key.kind === "FOREIGN" || key.kind === "CHECK") return change.word === key.kind || change.word === "CONSTRAINT";
  return change.word !== "FOREIGN" && change.word !== "CHECK";
}

function withOptions(shape: Shape, change: Change): Shape {
  if (change.type === "partition" && (change.action === "BY" || change.action === "REMOVE"))
    return { ...shape, partitioning: change.method || undefined };
  if (change.type !== "options" && change.type !== "convert") return shape;
  const encoding = encodingClauses(change.tokens);
  return {
    ...shape,
    encoding: encoding.length > 0 ? encoding : shape.encoding,
    engine: optionIn(change.tokens, "ENGINE") ?? shape.engine,
    rowFormat:
      optionIn(change.tokens, "ROW_FORMAT") ??
      (optionIn(change.tokens, "KEY_BLOCK_SIZE") ? "COMPRESSED" : shape.rowFormat),
  };
}

function columnsAfter({ columns: before, encoding }: Shape, changes: Change[]): Map<string, KnownColumn> {
  const columns = new Map(before);
  const define = (definition: Token[]): KnownColumn => ({
    definition:
      isText(typeOf(definition)) && encodingClauses(definition).length === 0
        ? [...definition, ...encoding]
        : definition,
    isNotNull: isNotNull(definition),
    hasDefault: hasDefault(definition),
  });
  // Every clause speaks of the old table, so two columns can swap names.
  for (const change of changes) {
    if (change.type === "drop-column") columns.delete(change.name);
    if (change.type === "change-column") columns.delete(change.from);
  }
  for (const change of changes) {
    if (change.type === "add-column") columns.set(change.name, define(change.definition));
    if (change.type !== "change-column") continue;
    const column = change.definition.length > 0 ? define(change.definition) : before.get(change.from);
    if (column) columns.set(change.name, column);
  }
  const converts = changes.some(({ type }) => type === "convert");
  for (const [name, column] of converts ? columns : []) {
    const own = encodingClauses(column.definition);
    const type = typeOf(column.definition);
    if (!isText(type) || type.charset === "binary") continue;
    const rest = column.definition.filter((token) => !own.includes(token) && token.key !== "BINARY");
    columns.set(name, { ...column, definition: [...rest, ...encoding] });
  }
  for (const change of changes) {
    if (change.type !== "default") continue;
    const column = columns.get(change.name);
    if (column) columns.set(change.name, { ...column, hasDefault: change.hasDefault });
  }
  return columns;
}

function keysAfter(before: readonly Key[], changes: Change[]): Key[] {
  const columnNames = new Map<string, string[]>();
  const keyNames = new Map<string | undefined, string>();
  for (const change of changes) {
    if (change.type === "drop-column") columnNames.set(change.name, []);
    if (change.type === "change-column") columnNames.set(change.from, [change.name]);
    if (change.type === "rename-key") keyNames.set(change.from, change.name);
  }
  const keys = before
    .filter((key) => !changes.some((change) => isDroppedBy(key, change)))
    .map((key) => ({
      ...key,
      name: keyNames.get(key.name) ?? key.name,
      columns: key.columns.flatMap((column) => columnNames.get(column) ?? column),
    }))
    .filter(({ kind, columns }) => kind === "CHECK" || columns.length > 0);
  for (const change of changes) {
    if (change.type === "add-key") keys.push({ ...change.key, name: nameFor(change.key, keys) });
  }
  return keys;
}

/** The server names an index after its first column. */
function nameFor({ kind, name, columns: [first] }: Key, others: Key[]): string | undefined {
  if (kind === "PRIMARY") return "primary";
  if (name !== undefined || kind === "FOREIGN" || kind === "CHECK") return name;
  let free = first;
  for (let number = 2; others.some((key) => key.name === free); number++) free = `${first}_${number}`;
  return free;
}

function kindsDeclaredBy(definition: Token[]): Key["kind"][] {
  const isUnique = has(definition, "UNIQUE") || has(definition, "SERIAL");
  const declared = {
    // In a column's definition, KEY by itself means PRIMARY KEY.
    PRIMARY: has(definition, "PRIMARY") || (has(definition, "KEY") && !has(definition, "UNIQUE")),
    UNIQUE: isUnique,
    FOREIGN: has(definition, "REFERENCES"),
    CHECK: has(definition, "CHECK"),
  };
  return (["PRIMARY", "UNIQUE", "FOREIGN", "CHECK"] as const).filter((kind) => declared[kind]);
}
