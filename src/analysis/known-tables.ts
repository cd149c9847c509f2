/** Follows CREATE, ALTER, RENAME and DROP through the files, so that a rule can ask about a table without a server. */

import { type Classified, changesTable, headOf, is, replacesObject } from "../sql/classify.ts";
import { afterTableName, renamedTables } from "../sql/syntax/alter.ts";
import { assignmentsIn } from "../sql/syntax/session/statements.ts";
import { tableChanges } from "../sql/syntax/table-changes.ts";
import type { AlterTableNode } from "../sql/syntax/tables/nodes.ts";
import { alterOf } from "../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../sql/text.ts";
import { hasKeys, type Token, unquote } from "../sql/tokens.ts";
import { AlterSettings } from "./blocking/settings.ts";
import { encodingClauses } from "./encoding.ts";
import { hasKey, reshape, type Shape, UNKNOWN_SHAPE } from "./table-shape.ts";

interface Table {
  /** Made by this file. IF NOT EXISTS counts as making it unless an earlier file has it, to avoid false alarms. */
  isNew: boolean;
  /** Undefined if the files do not tell. */
  hasKey: boolean | undefined;
  shape: Shape;
  newColumns: Set<string>;
}

/** What the files read so far say about the tables. */
export class KnownTables {
  private readonly tables = new Map<string, Table>();
  /** The default character set of each database, where a file has set one. */
  private readonly encodings = new Map<string, Token[]>();
  private readonly afterStatement: (() => void)[] = [];

  /** The database of the file's last USE; empty before one. */
  private database = "";

  /** What the file has set so far. */
  settings = new AlterSettings();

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

  isNewColumn(name: ObjectName | undefined, column: string): boolean {
    return this.get(name)?.newColumns.has(column.toLowerCase()) ?? false;
  }

  shapeOf(name: ObjectName | undefined): Shape {
    return this.get(name)?.shape ?? UNKNOWN_SHAPE;
  }

  /**
   * Returns a function that tells, at the end of the file, whether the table still lacks a key, even if it was
   * renamed.
   */
  lacksPrimaryKeyLater(name: ObjectName | undefined): () => boolean {
    let table: Table | undefined;
    this.afterStatement.push(() => {
      table = this.get(name);
    });
    return () => table?.hasKey === false && [...this.tables.values()].includes(table);
  }

  observe(statement: Classified): void {
    const [target] = statement.targets;
    if (headOf(statement) === "USE") this.database = statement.tokens[1] ? unquote(statement.tokens[1]) : "";
    else if (is(statement, "DROP", "TABLE")) for (const name of statement.targets) this.tables.delete(this.keyOf(name));
    else if (target && is(statement, "CREATE", "TABLE")) this.create(target, statement);
    else if (target && changesTable(statement)) this.alter(target, statement);
    else if (statement.object === "DATABASE") this.observeDatabase(statement);
    else this.settings = this.settings.with(assignmentsIn(statement));
    for (const callback of this.afterStatement.splice(0)) callback();
    for (const { from, to } of renamedTables(statement)) {
      this.tables.set(this.keyOf(to), this.get(from) ?? unknownTable());
      if (this.keyOf(to) !== this.keyOf(from)) this.tables.delete(this.keyOf(from));
    }
  }

  private create(name: ObjectName, statement: Classified): void {
    const isConditional = hasKeys(statement.tokens.slice(0, 8), "IF", "NOT", "EXISTS") && !replacesObject(statement);
    if (isConditional && this.get(name) && !statement.temporary) return;
    const cursor = afterTableName(statement);
    const isCopy = cursor.take("LIKE") || cursor.take("(", "LIKE");
    const shape = isCopy ? this.copyOf(cursor.objectName()) : this.declaredShape(name, statement);
    this.tables.set(this.keyOf(name), {
      isNew: true,
      hasKey: isCopy ? undefined : hasKey(shape, "PRIMARY"),
      shape,
      newColumns: new Set(),
    });
  }

  /** LIKE takes everything but the foreign keys. */
  private copyOf(name: ObjectName | undefined): Shape {
    const shape = this.shapeOf(name);
    return { ...shape, keys: shape.keys.map((key) => (key.kind === "FOREIGN" ? { ...key, kind: "INDEX" } : key)) };
  }

  private declaredShape({ database = this.database }: ObjectName, statement: Classified): Shape {
    const isWhole = !hasKeys(statement.tokens, "SELECT");
    return reshape(
      { ...UNKNOWN_SHAPE, isWhole, encoding: this.encodings.get(database) ?? [] },
      tableChanges(statement),
    );
  }

  private alter(name: ObjectName, statement: Classified): void {
    const table = this.get(name) ?? unknownTable();
    this.tables.set(this.keyOf(name), table);
    const changes = tableChanges(statement);
    table.shape = reshape(table.shape, changes);
    for (const change of changes) {
      if (change.type === "add-column" && !change.isConditional) table.newColumns.add(change.name);
      if (change.type !== "change-column") continue;
      if (table.newColumns.delete(change.from)) table.newColumns.add(change.name);
      else table.newColumns.delete(change.name);
    }
    if (hasKey(table.shape, "PRIMARY")) table.hasKey = true;
    else if (dropsPrimaryKey(alterOf(statement))) table.hasKey = false;
  }

  private observeDatabase({ tokens, targets: [target] }: Classified): void {
    const encoding = encodingClauses(tokens);
    // ALTER DATABASE may leave out the name. A database that exists keeps what it has.
    const isNamed = !/^(DEFAULT|CHARACTER|CHARSET|COLLATE)$/.test(tokens[2]?.key ?? "");
    if (encoding.length > 0 && !hasKeys(tokens, "IF", "NOT", "EXISTS"))
      this.encodings.set(isNamed && target ? target.name : this.database, encoding);
  }

  private keyOf({ database = this.database, name }: ObjectName): string {
    return `${database}\0${name}`;
  }

  private get(name: ObjectName | undefined): Table | undefined {
    return name && this.tables.get(this.keyOf(name));
  }
}

export function dropsPrimaryKey(alter: AlterTableNode | undefined): boolean {
  return !!alter?.clauses.some((clause) => clause.type === "drop-index" && clause.name.toUpperCase() === "PRIMARY");
}

function unknownTable(): Table {
  return { isNew: false, hasKey: undefined, shape: UNKNOWN_SHAPE, newColumns: new Set() };
}
