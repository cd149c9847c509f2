/** Tells whether an insert may allocate an id from an AUTO_INCREMENT column or a sequence. No rollback gives such an id back. */

import type { Runnable } from "../../migrations/reading/script.ts";
import { privilegesOf } from "../../schema/visibility.ts";
import { FRESH_STATISTICS } from "../../server/catalog.ts";
import type { Database } from "../../server/database.ts";
import type { Classified } from "../../sql/classify.ts";
import { literal } from "../../sql/quote.ts";
import { Trait } from "../../sql/statement.ts";
import { assignsInExpression, builtinName, builtinsIn, callsIn } from "../../sql/syntax/data/calls.ts";
import { type InsertNode, isPositiveIntegerAt } from "../../sql/syntax/data/insert.ts";
import { sessionUsingPart, spanOfText } from "../../sql/syntax/data/whole-statement.ts";
import { nodeOf } from "../../sql/syntax/node.ts";

/**
 * When an INSERT into a table allocates an AUTO_INCREMENT value: never, always as far as we can tell, or only if it gives
 * no value for this column.
 */
type Counter = "never" | "always" | { column: string; position: number };

interface InsertedTable {
  key: string;
  database: string;
  name: string;
}

/** Keeps what it has read of each table until `forget`. */
export class IdDraws {
  private readonly counters = new Map<string, Counter>();
  /** By database: whether the account would see a trigger there. */
  private readonly seesTriggers = new Map<string, boolean>();
  private wanted: InsertedTable | undefined;
  private last: { kind: Classified; current: string; table: InsertedTable; values: InsertNode["values"] } | undefined;

  constructor(private readonly database: Database) {}

  /** For an insert of plain values. It is also true of a table that `readWanted` has yet to read. */
  mayDraw(insert: Runnable, current: string): boolean {
    const { table, values } = this.targetOf(insert, current);
    const counter = this.counters.get(table.key);
    if (!counter) this.wanted = table;
    if (!counter || counter === "always" || builtinsIn(sessionUsingPart(insert)).has("NEXTVAL")) return true;
    if (counter === "never") return false;
    // Only the first row is read, so there must be no other.
    if (insert.traits & Trait.HasList || !values) return true;
    return !isPositiveIntegerAt(insert, values.rowsAt, values.columns?.indexOf(counter.column) ?? counter.position);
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

  private targetOf({ kind }: Runnable, current: string): { table: InsertedTable; values: InsertNode["values"] } {
    if (this.last?.kind === kind && this.last.current === current) return this.last;
    const node = nodeOf(kind);
    const { table, values } = node.type === "insert" ? node : {};
    const { database = current, name = "" } = table ?? {};
    this.last = { kind, current, table: { key: `${database}\0${name}`, database, name }, values };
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
    if (type !== "BASE TABLE" || columns.some(([, , value]) => value && outlivesRollback(value))) return "always";
    const counted = columns.find(([, extra]) => /auto_increment/i.test(extra ?? ""));
    // The account may have no right to see the column.
    if (!counted) return next === null ? "never" : "always";
    const visible = columns.filter(([, extra]) => !/invisible/i.test(extra ?? ""));
    return { column: String(counted[0]).toLowerCase(), position: visible.indexOf(counted) };
  }
}

/** For a column's default or generation expression. No rollback restores a sequence, the seed of RAND() or a variable. */
function outlivesRollback(expression: string): boolean {
  const span = spanOfText(expression);
  const builtins = builtinsIn(span);
  const isRandom = callsIn(span).map(builtinName).includes("RAND");
  return builtins.has("NEXTVAL") || builtins.has("SETVAL") || isRandom || assignsInExpression(span);
}
