/**
 * The tables as a statement will meet them: those of the catalog, with the changes of the statements before it. It also
 * knows which tables and columns the file has made, and so hold nothing from before.
 */

import type { TableContents } from "../../analysis/hazards/hazard.ts";
import type { Part } from "../../analysis/walk/unfolder.ts";
import { headOf, is, replacesObject } from "../../sql/classify.ts";
import { addedColumns, afterTableName, alterClauses, changedColumn, renamedTables } from "../../sql/syntax/alter.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { writtenTables } from "../../sql/syntax/data/written-tables.ts";
import type { ObjectName } from "../../sql/text.ts";
import { findKeys, hasKeys, type Token } from "../../sql/tokens.ts";
import type { Names } from "./names.ts";
import { alteredShape, createdShape, readShape, type TableShape } from "./table-shape.ts";

/** `ahead`: before the run. `now`: just before the statement. `past`: it ran before a resume, so the catalog shows it. */
export type Moment = "ahead" | "now" | "past";

/** What the file has made of a table: all of it, or these columns. */
type Made = "all" | Set<string>;

const UNKNOWN_SHAPE: TableShape = {
  isHidden: true,
  columns: new Map(),
  lists: new Map(),
  charset: undefined,
  hasNotNullTimestamps: false,
};

export class LiveTables implements TableContents {
  /** Undefined for a table that is absent. */
  private readonly shapes = new Map<string, TableShape | undefined>();
  private readonly made = new Map<string, Made>();
  private readonly temporary = new Set<string>();
  /** Ahead of the run: the shapes that may be out of date when their statement comes. */
  private readonly vague = new Set<string>();
  private isCatalogVague = false;
  /** The database of the statement that was loaded last. */
  private database = "";

  constructor(private readonly names: Names) {}

  startFile(): void {
    this.made.clear();
    this.temporary.clear();
  }

  /** The catalog is to be read again. */
  forget(): void {
    this.shapes.clear();
  }

  /** Something that cannot be foreseen will have run. */
  markUnknown(): void {
    this.isCatalogVague = true;
    for (const key of this.shapes.keys()) this.vague.add(key);
  }

  /** Reads what the questions about this statement need. */
  async load(part: Part): Promise<void> {
    const { kind, database, routine } = part;
    this.database = database;
    const deleted = writtenTables(kind).flatMap(({ table, isWhole }) => (isWhole ? table : []));
    const defined = /^(TABLE|VIEW|SEQUENCE)$/.test(kind.object ?? "") ? kind.targets : [];
    const others = [...renamedTables(kind).map(({ to }) => to), partnerOf(part) ?? [], modelOf(part) ?? []].flat();
    for (const table of [...deleted, ...defined, ...others]) {
      const key = this.keyOf(table);
      if (this.shapes.has(key)) continue;
      const schema = this.names.schemaOf(table, database);
      const shape = await readShape(this.names.database.control, schema, table.name);
      // A routine's definer may reach tables that the catalog hides from us.
      const mayBeHidden = routine !== undefined && schema !== this.names.home;
      this.shapes.set(key, shape ?? (mayBeHidden ? UNKNOWN_SHAPE : undefined));
      if (this.isCatalogVague) this.vague.add(key);
    }
  }

  mayHoldData(table: ObjectName | undefined): boolean {
    const key = this.keyOf(table);
    return this.shapes.get(key) !== undefined && !this.temporary.has(key) && this.made.get(key) !== "all";
  }

  /** A column that is absent has nothing to lose either. */
  isNewColumn(table: ObjectName | undefined, column: string): boolean {
    const [key, name] = [this.keyOf(table), column.toLowerCase()];
    const [made, shape] = [this.made.get(key), this.shapes.get(key)];
    return made === "all" || made?.has(name) === true || (!shape?.isHidden && !shape?.columns.has(name));
  }

  /** Undefined if it holds no data, or cannot be known yet. */
  shapeOf(table: ObjectName | undefined): TableShape | undefined {
    const key = this.keyOf(table);
    return this.mayHoldData(table) && !this.vague.has(key) ? this.shapes.get(key) : undefined;
  }

  /** Takes a statement that has been loaded, before it runs. It may yet fail, in code that catches the error. */
  observe(part: Part, moment: Moment): void {
    const { kind } = part;
    if (!/^(TABLE|VIEW)$/.test(kind.object ?? "")) return;
    const keys = kind.targets.map((table) => this.keyOf(table));
    if (headOf(kind) === "DROP") for (const key of keys) this.drop(key, part, moment);
    else if (headOf(kind) === "CREATE" && keys[0]) this.create(keys[0], part, moment);
    else if (is(kind, "ALTER", "TABLE") && keys[0]) this.alter(keys[0], part, moment);
    for (const { from, to } of renamedTables(kind)) this.rename(this.keyOf(from), this.keyOf(to), part, moment);
  }

  private drop(key: string, { kind, isCertain }: Part, moment: Moment): void {
    if (this.temporary.delete(key) || kind.temporary) return;
    if (isCertain) this.made.delete(key);
    if (moment === "past") return;
    if (isCertain) this.shapes.set(key, undefined);
    else if (moment === "ahead") this.vague.add(key);
  }

  private create(key: string, part: Part, moment: Moment): void {
    const { kind, mode, isCertain } = part;
    if (kind.temporary) return void this.temporary.add(key);
    const isConditional = hasKeys(kind.tokens.slice(0, 8), "IF", "NOT", "EXISTS");
    const isAbsent = moment !== "past" && this.shapes.get(key) === undefined;
    // If a plain CREATE fails, the statements after it do not run.
    const isSure = isCertain && !isConditional && (moment !== "now" || replacesObject(kind));
    if (!isAbsent && !isSure) return;
    // A view and a MERGE table show the rows of others.
    const borrowsRows = kind.object === "VIEW" || (hasKeys(kind.tokens, "UNION") && !hasKeys(kind.tokens, "SELECT"));
    if (borrowsRows) this.made.delete(key);
    else this.made.set(key, "all");
    if (moment === "past") return;
    const model = modelOf(part);
    this.shapes.set(key, (model && this.shapes.get(this.keyOf(model))) || createdShape(kind, mode));
    const isVague = model ? this.vague.has(this.keyOf(model)) : isConditional && this.isCatalogVague;
    if (moment === "ahead" && (isVague || !isCertain)) this.vague.add(key);
    else this.vague.delete(key);
  }

  private alter(key: string, part: Part, moment: Moment): void {
    const { kind, mode, isCertain } = part;
    const partner = partnerOf(part);
    if (partner) this.shareRows(key, this.keyOf(partner), moment);
    const before = this.shapes.get(key);
    if (this.temporary.has(key) || (!before && moment !== "past")) return;
    const { shape, kept, added } = alteredShape(before ?? UNKNOWN_SHAPE, kind, mode);
    const clauses = alterClauses(kind);
    const plainlyAdded = clauses
      .filter((clause) => isCertain && !hasKeys(clause, "IF", "NOT", "EXISTS"))
      .flatMap(addedColumns)
      .map(({ name }) => name.toLowerCase());
    const made = this.made.get(key) ?? new Set<string>();
    if (made !== "all") {
      // Deleting the rows of a parent now reaches old rows.
      for (const parent of clauses.flatMap(cascadingParent)) this.made.delete(this.keyOf(parent));
      const changes = clauses.flatMap((clause) => changedColumn(clause) ?? []);
      const moved = changes.map(({ from, name }) => ({
        name: name.toLowerCase(),
        isNew: made.has(from.toLowerCase()),
      }));
      const isFree = (name: string) => moment === "past" || made.has(name) || !before?.columns.has(name);
      const stayNew = moved.filter(({ name, isNew }) => isNew && isFree(name)).map(({ name }) => name);
      for (const { name } of moved) made.delete(name);
      const absent = before?.isHidden ? plainlyAdded : added;
      const fresh = { ahead: [...absent, ...plainlyAdded], now: absent, past: plainlyAdded }[moment];
      this.made.set(key, new Set([...made, ...stayNew, ...fresh]));
    }
    if (moment === "past" || !before || before.isHidden) return;
    if (isCertain) return void this.shapes.set(key, shape);
    // If it does not run, each column stays as it was.
    const columns = new Map([...shape.columns, ...before.columns]);
    this.shapes.set(key, { ...before, columns, lists: moment === "ahead" ? shape.lists : before.lists });
    if (moment !== "ahead") return;
    for (const { from, old, next } of kept) if (old !== next) columns.set(from, { ...old, isVague: true });
    if (shape.charset !== before.charset) this.vague.add(key);
  }

  /** Rows pass between a partition and a table, so neither is new unless both are. */
  private shareRows(key: string, partner: string, moment: Moment): void {
    const [own, other] = [this.made.get(key), this.made.get(partner)];
    const isMadeHere = moment !== "past" && this.shapes.get(partner) === undefined;
    if (isMadeHere) this.shapes.set(partner, this.shapes.get(key));
    if (own === "all" && (other === "all" || isMadeHere)) return void this.made.set(partner, "all");
    this.made.delete(key);
    this.made.delete(partner);
  }

  private rename(from: string, to: string, { isCertain }: Part, moment: Moment): void {
    if (from === to) return;
    if (this.temporary.delete(from)) return void this.temporary.add(to);
    const [made, shape] = [this.made.get(from), this.shapes.get(from)];
    const isFree = moment === "past" ? isCertain : this.shapes.get(to) === undefined;
    if (made && isFree) this.made.set(to, made === "all" ? made : new Set(made));
    else if (made !== "all") this.made.delete(to);
    if (isCertain) this.made.delete(from);
    if (moment === "past") return;
    if (shape && (isFree || made !== "all")) this.shapes.set(to, shape);
    if (moment === "ahead" && (this.vague.has(from) || !isCertain || !isFree)) this.vague.add(to);
    if (isCertain) this.shapes.set(from, undefined);
  }

  private keyOf(table: ObjectName | undefined): string {
    return table ? this.names.tableKey(table, this.database) : "";
  }
}

/** The other table of an EXCHANGE PARTITION, a CONVERT PARTITION or a CONVERT TABLE. */
function partnerOf({ kind }: Part): ObjectName | undefined {
  const clause = alterClauses(kind).find(([head]) => head?.key === "EXCHANGE" || head?.key === "CONVERT") ?? [];
  const at = findKeys(clause, ["TABLE"], 0);
  return at < 0 ? undefined : new Cursor(clause, at + 1).objectName();
}

function cascadingParent(clause: Token[]): ObjectName[] {
  const at = findKeys(clause, ["REFERENCES"]);
  const parent = at >= 0 && hasKeys(clause, "DELETE", "CASCADE") && new Cursor(clause, at + 1).objectName();
  return parent ? [parent] : [];
}

/** The table after the LIKE of a CREATE TABLE. */
function modelOf({ kind }: Part): ObjectName | undefined {
  if (!is(kind, "CREATE", "TABLE")) return undefined;
  const cursor = afterTableName(kind);
  cursor.take("(");
  return cursor.take("LIKE") ? cursor.objectName() : undefined;
}
