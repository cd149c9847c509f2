/** Follows CREATE, ALTER, RENAME and DROP through the files, so that a table can be asked about without a server. */

import { applyAlter, createdTable, effectiveClauses, tableLike } from "../schema/model/alter-table.ts";
import { DEFAULT_ENCODING, type Encoding, encodingWithin } from "../schema/model/encoding.ts";
import { folded, sameName } from "../schema/model/names.ts";
import { hasIndex, type Table, unknownTable } from "../schema/model/table.ts";
import { type Classified, is, replacesObject } from "../sql/classify.ts";
import type { Mode } from "../sql/mode.ts";
import { databaseDefinedBy } from "../sql/syntax/database.ts";
import { assignmentsIn, databaseUsedBy, statementSettings } from "../sql/syntax/session/statements.ts";
import type { AlterTableNode, CreateTableNode, TableClause } from "../sql/syntax/tables/nodes.ts";
import {
  alterOf,
  changedColumns,
  clausesOfType,
  createTableOf,
  renamedTables,
} from "../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../sql/text.ts";
import { AlterSettings } from "./blocking/settings.ts";

interface KnownTable {
  definition: Table;
  /** Made by this file. IF NOT EXISTS counts as making it unless an earlier file has it, to avoid false alarms. */
  isNew: boolean;
  /** Those that this file has added, in lower case. */
  newColumns: Set<string>;
  /** Undefined if the files do not tell. */
  hasPrimaryKey: boolean | undefined;
}

/** An ALTER, with the table that it meets and the table that it leaves. */
export interface AppliedAlter {
  node: AlterTableNode;
  table: ObjectName;
  before: Table;
  after: Table;
  /** Without what IF NOT EXISTS skips, and with the indexes and constraints that its columns declare. */
  clauses: TableClause[];
  settings: AlterSettings;
}

/** What the files read so far say about the tables. */
export class KnownTables {
  private readonly tables = new Map<string, KnownTable>();
  /** The default character set of each database, where a file has set one. */
  private readonly encodings = new Map<string, Encoding>();
  private readonly afterStatement: (() => void)[] = [];
  /** The database of the file's last USE; empty before one. */
  private database = "";
  /** What the file has set so far. */
  private settings = new AlterSettings();

  startFile(): void {
    this.database = "";
    this.settings = new AlterSettings();
    for (const table of this.tables.values()) {
      table.isNew = false;
      table.newColumns.clear();
    }
  }

  mayHoldData(name: ObjectName): boolean {
    return !this.get(name)?.isNew;
  }

  isNewColumn(name: ObjectName, column: string): boolean {
    return this.get(name)?.newColumns.has(folded(column)) ?? false;
  }

  definitionOf(name: ObjectName): Table {
    return this.get(name)?.definition ?? unknownTable();
  }

  /** What an ALTER TABLE or an index statement would do. It takes effect here only through `observe`. */
  tryAlter(statement: Classified, mode: Mode): AppliedAlter | undefined {
    const node = alterOf(statement);
    if (!node?.table) return undefined;
    const { table } = node;
    const before = this.definitionOf(table);
    const after = applyAlter(before, node, this.contextOf(table, mode)).table;
    const settings = this.settings.with(statementSettings(statement));
    return { node, table, before, after, clauses: effectiveClauses(before, node), settings };
  }

  /** Returns a function that tells, at the end of the file, whether the table still lacks one, even if it was renamed. */
  lacksPrimaryKeyLater(name: ObjectName): () => boolean {
    let table: KnownTable | undefined;
    this.afterStatement.push(() => {
      table = this.get(name);
    });
    return () => table?.hasPrimaryKey === false && [...this.tables.values()].includes(table);
  }

  observe(statement: Classified, mode: Mode): void {
    const created = createTableOf(statement);
    const alter = this.tryAlter(statement, mode);
    this.database = databaseUsedBy(statement) ?? this.database;
    this.settings = this.settings.with(assignmentsIn(statement));
    if (is(statement, "DROP", "TABLE")) for (const name of statement.targets) this.tables.delete(this.idOf(name));
    else if (created) this.create(created, statement, mode);
    else if (alter) this.alter(alter);
    else this.observeDatabase(statement);
    for (const callback of this.afterStatement.splice(0)) callback();
    for (const { from, to } of renamedTables(statement)) {
      this.tables.set(this.idOf(to), this.get(from) ?? olderTable());
      if (this.idOf(to) !== this.idOf(from)) this.tables.delete(this.idOf(from));
    }
  }

  private create(node: CreateTableNode, statement: Classified, mode: Mode): void {
    const { table, like, ifNotExists } = node;
    if (!table || (ifNotExists && !replacesObject(statement) && !statement.temporary && this.get(table))) return;
    const definition = like ? tableLike(this.definitionOf(like)) : createdTable(node, this.contextOf(table, mode));
    const hasPrimaryKey = like ? undefined : hasIndex(definition, "PRIMARY");
    this.tables.set(this.idOf(table), { definition, isNew: true, newColumns: new Set(), hasPrimaryKey });
  }

  private alter({ node, table: name, after }: AppliedAlter): void {
    const table = this.get(name) ?? olderTable();
    this.tables.set(this.idOf(name), table);
    table.definition = after;
    const { newColumns } = table;
    for (const { from, name } of changedColumns(node)) {
      if (newColumns.delete(folded(from))) newColumns.add(folded(name));
      else newColumns.delete(folded(name));
    }
    for (const { column, isConditional } of clausesOfType(node, "add-column"))
      if (!isConditional) newColumns.add(folded(column.name));
    if (hasIndex(after, "PRIMARY")) table.hasPrimaryKey = true;
    else if (dropsPrimaryKey(node)) table.hasPrimaryKey = false;
  }

  private observeDatabase(statement: Classified): void {
    const { name = this.database, encoding, ifNotExists } = databaseDefinedBy(statement) ?? {};
    // A database that exists keeps what it has.
    if (ifNotExists || !(encoding?.charset || encoding?.collation)) return;
    this.encodings.set(
      name,
      encoding.charset === "default" ? DEFAULT_ENCODING : encodingWithin(encoding, DEFAULT_ENCODING),
    );
  }

  private contextOf({ database = this.database }: ObjectName, mode: Mode) {
    return { mode, database: this.encodings.get(database) };
  }

  private idOf({ database = this.database, name }: ObjectName): string {
    return `${database}\0${name}`;
  }

  private get(name: ObjectName): KnownTable | undefined {
    return this.tables.get(this.idOf(name));
  }
}

export function dropsPrimaryKey(alter: AlterTableNode | undefined): boolean {
  return !!alter?.clauses.some((clause) => clause.type === "drop-index" && sameName(clause.name, "PRIMARY"));
}

/** A table that no file has made. */
function olderTable(): KnownTable {
  return { definition: unknownTable(), isNew: false, newColumns: new Set(), hasPrimaryKey: undefined };
}
