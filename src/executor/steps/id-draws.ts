/** Tells whether an insert may draw an id from an AUTO_INCREMENT column or a sequence. No rollback gives such an id back. */

import type { Runnable } from "../../migrations/reading/script.ts";
import { privilegesOf } from "../../schema/visibility.ts";
import { FRESH_STATISTICS } from "../../server/catalog.ts";
import type { Database } from "../../server/database.ts";
import type { Classified } from "../../sql/classify.ts";
import { literal } from "../../sql/quote.ts";
import { Trait } from "../../sql/statement.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { namesIn, splitAt, tokenize } from "../../sql/tokens.ts";

/** A table draws never, always for all we know, or where this column is given no value. */
type Counter = "never" | "always" | { column: string; position: number };

/** Also with a comment between NEXT and VALUE. */
const DRAWS_FROM_SEQUENCE = /nextval|next(\s+value|\s*(\/\*|\*\/|--|#))/i;
/** In a column's expression. No rollback restores a sequence, the seed of RAND() or a variable. */
const OUTLIVES_ROLLBACK = /nextval|setval|rand\(|:=/i;

interface Table {
  key: string;
  database: string;
  name: string;
}

/** Keeps what it has read of each table until `forget`. */
export class IdDraws {
  private readonly counters = new Map<string, Counter>();
  /** By database: whether the account would see a trigger there. */
  private readonly seesTriggers = new Map<string, boolean>();
  private wanted: Table | undefined;
  private last: { kind: Classified; current: string; table: Table; columnsAt: number } | undefined;

  constructor(private readonly database: Database) {}

  /** For an insert of plain values. It is also true of a table that `readWanted` has yet to read. */
  mayDraw(insert: Runnable, current: string): boolean {
    const { table, columnsAt } = this.targetOf(insert, current);
    const counter = this.counters.get(table.key);
    if (!counter) this.wanted = table;
    if (!counter || counter === "always" || DRAWS_FROM_SEQUENCE.test(insert.bytes.toString("latin1"))) return true;
    if (counter === "never") return false;
    const cursor = new Cursor(insert.kind.tokens, columnsAt);
    const columns = cursor.parenthesized();
    // Only the first row is read, so there must be no other.
    if (insert.traits & Trait.HasList || !/^VALUES?$/.test(cursor.key())) return true;
    const position = columns
      ? splitAt(columns, ",").findIndex((column) => namesIn(column).includes(counter.column))
      : counter.position;
    return !givesNumber(insert, position);
  }

  /** For inserts that run no trigger that we know of. It also rules out one that the account cannot see. */
  async surelyDrawsNone(inserts: Runnable[], current: string): Promise<boolean> {
    const databases = new Set<string>();
    for (const insert of inserts) {
      if (this.mayDraw(insert, current)) return this.readWanted().then(() => false);
      databases.add(this.targetOf(insert, current).table.database);
    }
    for (const name of databases) {
      if (!this.seesTriggers.has(name))
        this.seesTriggers.set(name, (await privilegesOf(this.database, name)).onDatabase("TRIGGER"));
      if (!this.seesTriggers.get(name)) return false;
    }
    return true;
  }

  /** Reads the table that `mayDraw` last missed. */
  async readWanted(): Promise<void> {
    if (!this.wanted) return;
    const { key, database, name } = this.wanted;
    this.wanted = undefined;
    this.counters.set(key, await this.read(database, name));
  }

  forget(): void {
    this.counters.clear();
    this.seesTriggers.clear();
  }

  private targetOf({ kind }: Runnable, current: string): { table: Table; columnsAt: number } {
    if (this.last?.kind === kind && this.last.current === current) return this.last;
    const cursor = new Cursor(kind.tokens, 1);
    cursor.skip("LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "INTO");
    const { database = current, name = "" } = cursor.objectName() ?? {};
    this.last = { kind, current, table: { key: `${database}\0${name}`, database, name }, columnsAt: cursor.at };
    return this.last;
  }

  private async read(database: string, name: string): Promise<Counter> {
    const where = `WHERE table_schema = ${literal(database)} AND table_name = ${literal(name)}`;
    const [, tables, described] = await this.database.control.results(
      // MySQL would keep the counter that we read for a day, and give it to the file when that asks.
      FRESH_STATISTICS,
      `SELECT table_type, auto_increment FROM information_schema.tables ${where}`,
      `SELECT column_name, extra, CONCAT_WS(' ', column_default, generation_expression)
        FROM information_schema.columns ${where} ORDER BY ordinal_position`,
    );
    const [type, next] = tables?.rows[0] ?? [];
    const columns = described?.rows ?? [];
    if (type !== "BASE TABLE" || columns.some(([, , value]) => OUTLIVES_ROLLBACK.test(value ?? ""))) return "always";
    const counted = columns.find(([, extra]) => /auto_increment/i.test(extra ?? ""));
    // The account may have no right to see the column.
    if (!counted) return next === null ? "never" : "always";
    const visible = columns.filter(([, extra]) => !/invisible/i.test(extra ?? ""));
    return { column: String(counted[0]).toLowerCase(), position: visible.indexOf(counted) };
  }
}

/** Whether the row's value at that position is a plain number above 0. */
function givesNumber({ bytes, mode, kind }: Runnable, position: number): boolean {
  const values = bytes.subarray(kind.tokens.at(-1)?.end);
  let commas = 0;
  const tokens = tokenize({ bytes: values, mode }, ({ key, depth }) =>
    key === "," ? depth === 1 && commas++ === position : key === ")" && depth === 0,
  );
  const [before, value] = tokens.slice(-3);
  const isWhole = before?.key === "," || (before?.key === "(" && before.depth === 0);
  return position >= 0 && commas >= position && isWhole && /^('?)[1-9]\d*\1$/.test(value?.text ?? "");
}
