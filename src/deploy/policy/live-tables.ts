/**
 * The tables as a statement will meet them: those of the catalog, with the changes of the statements before it. It also
 * knows which tables and columns the file has made, and so hold nothing from before.
 */

import type { TableContents } from "../../analysis/hazards/hazard.ts";
import type { Part } from "../../analysis/walk/unfolder.ts";
import { type AlteredTable, applyAlter, createdTable } from "../../schema/model/alter-table.ts";
import { type CatalogTable, readCatalogTable } from "../../schema/model/catalog-table.ts";
import type { Column } from "../../schema/model/column.ts";
import { folded, named } from "../../schema/model/names.ts";
import { encodingOf, type Table, unknownTable } from "../../schema/model/table.ts";
import { headOf, replacesObject } from "../../sql/classify.ts";
import { writtenTables } from "../../sql/syntax/data/written-tables.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import type { AlterTableNode, ClauseBody } from "../../sql/syntax/tables/nodes.ts";
import {
  alterOf,
  changedColumns,
  clausesOfType,
  createTableOf,
  exchangedTable,
  renamedTables,
  tableOptions,
} from "../../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../../sql/text.ts";
import type { Names } from "./names.ts";

/** `ahead`: before the run. `now`: just before the statement. `past`: it ran before a resume, so the catalog shows it. */
export type Moment = "ahead" | "now" | "past";

/** What the file has made of a table: all of it, or these columns. */
type Made = "all" | Set<string>;

/** A table whose columns the account may not see. */
const HIDDEN_TABLE: CatalogTable = { table: unknownTable(), defaults: { hasNotNullTimestamps: false } };

export class LiveTables implements TableContents {
  /** Undefined for a table that is absent. */
  private readonly definitions = new Map<string, CatalogTable | undefined>();
  private readonly made = new Map<string, Made>();
  private readonly temporary = new Set<string>();
  /** Ahead of the run: the definitions that may be out of date when their statement comes. */
  private readonly uncertain = new Set<string>();
  private isCatalogUncertain = false;
  /** The database of the statement that was loaded last. */
  private database = "";

  constructor(private readonly names: Names) {}

  startFile(): void {
    this.made.clear();
    this.temporary.clear();
  }

  /** The catalog is to be read again. */
  forget(): void {
    this.definitions.clear();
  }

  /** Something that cannot be foreseen will have run. */
  markUnknown(): void {
    this.isCatalogUncertain = true;
    for (const key of this.definitions.keys()) this.uncertain.add(key);
  }

  /** Reads what the questions about this statement need. */
  async load(part: Part): Promise<void> {
    const { kind, database, routine } = part;
    this.database = database;
    const deleted = writtenTables(kind).flatMap(({ table, isWhole }) => (isWhole ? table : []));
    const defined = /^(TABLE|VIEW|SEQUENCE)$/.test(kind.object ?? "") ? kind.targets : [];
    const others = [
      ...renamedTables(kind).map(({ to }) => to),
      exchangedTable(kind) ?? [],
      createTableOf(kind)?.like ?? [],
    ].flat();
    for (const table of [...deleted, ...defined, ...others]) {
      const key = this.keyOf(table);
      if (this.definitions.has(key)) continue;
      const schema = this.names.schemaOf(table, database);
      const definition = await readCatalogTable(this.names.database.control, schema, table.name);
      // A routine's definer may reach tables that the catalog hides from us.
      const mayBeHidden = routine !== undefined && schema !== this.names.home;
      this.definitions.set(key, definition ?? (mayBeHidden ? HIDDEN_TABLE : undefined));
      if (this.isCatalogUncertain) this.uncertain.add(key);
    }
  }

  mayHoldData(table: ObjectName): boolean {
    const key = this.keyOf(table);
    return this.definitions.get(key) !== undefined && !this.temporary.has(key) && this.made.get(key) !== "all";
  }

  /** A column that is absent has nothing to lose either. */
  isNewColumn(table: ObjectName, column: string): boolean {
    const [key, name] = [this.keyOf(table), folded(column)];
    const [made, definition] = [this.made.get(key), this.definitions.get(key)];
    return (
      made === "all" ||
      made?.has(name) === true ||
      !definition ||
      (definition.table.isWhole && !named(definition.table.columns, name))
    );
  }

  /** Undefined if it holds no data, or cannot be known yet. */
  definitionOf(table: ObjectName): CatalogTable | undefined {
    const key = this.keyOf(table);
    return this.mayHoldData(table) && !this.uncertain.has(key) ? this.definitions.get(key) : undefined;
  }

  /** Takes a statement that has been loaded, before it runs. It may yet fail, in code that catches the error. */
  observe(part: Part, moment: Moment): void {
    const { kind } = part;
    if (!/^(TABLE|VIEW)$/.test(kind.object ?? "")) return;
    const alter = alterOf(kind);
    const keys = kind.targets.map((table) => this.keyOf(table));
    if (headOf(kind) === "DROP") for (const key of keys) this.drop(key, part, moment);
    else if (headOf(kind) === "CREATE" && keys[0]) this.create(keys[0], part, moment);
    else if (alter && keys[0]) this.alter(keys[0], alter, part, moment);
    for (const { from, to } of renamedTables(kind)) this.rename(this.keyOf(from), this.keyOf(to), part, moment);
  }

  private drop(key: string, { kind, isCertain }: Part, moment: Moment): void {
    if (this.temporary.delete(key) || kind.temporary) return;
    if (isCertain) this.made.delete(key);
    if (moment === "past") return;
    if (isCertain) this.definitions.set(key, undefined);
    else if (moment === "ahead") this.uncertain.add(key);
  }

  private create(key: string, part: Part, moment: Moment): void {
    const { kind, isCertain } = part;
    if (kind.temporary) return void this.temporary.add(key);
    const node = nodeOf(kind);
    const isConditional = "ifNotExists" in node && node.ifNotExists;
    const isAbsent = moment !== "past" && this.definitions.get(key) === undefined;
    // If a plain CREATE fails, the statements after it do not run.
    const isSure = isCertain && !isConditional && (moment !== "now" || replacesObject(kind));
    if (!isAbsent && !isSure) return;
    // A view and a MERGE table show the rows of others.
    const borrowsRows = node.type !== "create-table" || tableOptions(node).some(({ name }) => name === "UNION");
    if (borrowsRows) this.made.delete(key);
    else this.made.set(key, "all");
    if (moment === "past") return;
    const model = createTableOf(kind)?.like;
    this.definitions.set(key, (model && this.definitions.get(this.keyOf(model))) || createdBy(part));
    const mayDiffer = model ? this.uncertain.has(this.keyOf(model)) : isConditional && this.isCatalogUncertain;
    if (moment === "ahead" && (mayDiffer || !isCertain)) this.uncertain.add(key);
    else this.uncertain.delete(key);
  }

  private alter(key: string, node: AlterTableNode, part: Part, moment: Moment): void {
    const { kind, mode, isCertain } = part;
    const partner = exchangedTable(kind);
    if (partner) this.shareRows(key, this.keyOf(partner), moment);
    const live = this.definitions.get(key);
    if (this.temporary.has(key) || (!live && moment !== "past")) return;
    const { table: before, defaults } = live ?? HIDDEN_TABLE;
    const altered = applyAlter(before, node, { ...defaults, mode });
    const plainlyAdded = clausesOfType(node, "add-column")
      .filter(({ isConditional }) => isCertain && !isConditional)
      .map(({ column }) => folded(column.name));
    const made = this.made.get(key) ?? new Set<string>();
    if (made !== "all") {
      // Deleting the rows of a parent now reaches old rows.
      for (const parent of cascadingParents(node)) this.made.delete(this.keyOf(parent));
      const moved = changedColumns(node).map(({ from, name }) => ({
        name: folded(name),
        isNew: made.has(folded(from)),
      }));
      const isFree = (name: string) => moment === "past" || made.has(name) || !named(before.columns, name);
      const stayNew = moved.filter(({ name, isNew }) => isNew && isFree(name)).map(({ name }) => name);
      for (const { name } of moved) made.delete(name);
      const absent = live && !before.isWhole ? plainlyAdded : altered.added.map(({ name }) => folded(name));
      const fresh = { ahead: [...absent, ...plainlyAdded], now: absent, past: plainlyAdded }[moment];
      this.made.set(key, new Set([...made, ...stayNew, ...fresh]));
    }
    if (moment === "past" || !before.isWhole) return;
    this.definitions.set(key, { defaults, table: isCertain ? altered.table : perhapsAltered(before, altered, moment) });
    if (!isCertain && moment === "ahead" && encodingOf(altered.table).charset !== encodingOf(before).charset)
      this.uncertain.add(key);
  }

  /** Rows pass between a partition and a table, so neither is new unless both are. */
  private shareRows(key: string, partner: string, moment: Moment): void {
    const [own, other] = [this.made.get(key), this.made.get(partner)];
    const isMadeHere = moment !== "past" && this.definitions.get(partner) === undefined;
    if (isMadeHere) this.definitions.set(partner, this.definitions.get(key));
    if (own === "all" && (other === "all" || isMadeHere)) return void this.made.set(partner, "all");
    this.made.delete(key);
    this.made.delete(partner);
  }

  private rename(from: string, to: string, { isCertain }: Part, moment: Moment): void {
    if (from === to) return;
    if (this.temporary.delete(from)) return void this.temporary.add(to);
    const [made, definition] = [this.made.get(from), this.definitions.get(from)];
    const isFree = moment === "past" ? isCertain : this.definitions.get(to) === undefined;
    if (made && isFree) this.made.set(to, made === "all" ? made : new Set(made));
    else if (made !== "all") this.made.delete(to);
    if (isCertain) this.made.delete(from);
    if (moment === "past") return;
    if (definition && (isFree || made !== "all")) this.definitions.set(to, definition);
    if (moment === "ahead" && (this.uncertain.has(from) || !isCertain || !isFree)) this.uncertain.add(to);
    if (isCertain) this.definitions.set(from, undefined);
  }

  private keyOf(table: ObjectName): string {
    return this.names.tableKey(table, this.database);
  }
}

/** Ahead of the run: a statement that may or may not run changes this column. */
export function isUncertain(column: Column): boolean {
  return "isUncertain" in column;
}

/** After an ALTER that may not run, each column stays as it was, and the new ones may be there too. */
function perhapsAltered(before: Table, { table, kept }: AlteredTable, moment: Moment): Table {
  const isAhead = moment === "ahead";
  const changed = kept.filter(
    ({ old, next }) => !Bun.deepEquals(old, { ...next, name: old.name, default: old.default }),
  );
  const columns = [
    ...before.columns.map((column) =>
      isAhead && changed.some(({ old }) => old === column) ? { ...column, isUncertain: true } : column,
    ),
    ...table.columns.filter(({ name }) => !named(before.columns, name)),
  ];
  return { ...before, columns, partitioning: (isAhead ? table : before).partitioning };
}

function cascadingParents(node: AlterTableNode): ObjectName[] {
  return node.clauses
    .flatMap((clause): ClauseBody[] => ("column" in clause ? clause.column.constraints : [clause]))
    .flatMap((clause) =>
      clause.type === "add-foreign-key" && clause.foreignKey.onDelete === "CASCADE" ? clause.foreignKey.parent : [],
    );
}

/** Of a CREATE TABLE or a CREATE VIEW. The columns that a query gives are left out. */
function createdBy({ kind, mode }: Part): CatalogTable {
  const node = createTableOf(kind);
  return { ...HIDDEN_TABLE, table: { ...(node ? createdTable(node, { mode }) : unknownTable()), isWhole: true } };
}
