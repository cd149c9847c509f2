/**
 * Knows which tables would hold rows in the deploy that the scratch database lacks. Without --data that starts empty,
 * so this follows the real rows through the pending statements: renames, drops, and writes that read them.
 */

import { listTables, type TableFacts } from "../server/catalog.ts";
import type { Database } from "../server/database.ts";
import { type Classified, headOf, is, replacesObject } from "../sql/classify.ts";
import { quoteObject } from "../sql/quote.ts";
import { tablesFilledIn, tablesReadIn } from "../sql/syntax/data/row-flow.ts";
import { nodeOf } from "../sql/syntax/node.ts";
import { type Code, spanOf } from "../sql/syntax/span.ts";
import { exchangedTable, renamedTables } from "../sql/syntax/tables/questions.ts";
import type { ObjectName } from "../sql/text.ts";

interface Contents {
  /** The real table whose rows it has. */
  real?: TableFacts | undefined;
  /** A pending statement may have put rows into it that the scratch database did not get. */
  mayBeFilled?: boolean;
  /** It had rows in the scratch database, and lost them to a down part, which the deploy does not run. */
  hasLostRows?: boolean;
}

export class RealRows {
  /** By the name that a table has at this point of the deploy. */
  private readonly contents = new Map<string, Contents>();
  private readonly answers = new Map<string, boolean | null>();

  constructor(
    private readonly asker: Database,
    private readonly realName: string,
    tables: TableFacts[],
    private readonly areCopied: boolean,
  ) {
    for (const real of tables) if (!real.isView) this.contents.set(this.fold(real.name), { real });
  }

  realTable(name: string): TableFacts | undefined {
    return this.contents.get(this.fold(name))?.real;
  }

  /** Whether the table has rows in the deploy, given whether it has in the scratch database. Null if that cannot be told. */
  async hasRows(name: string, inScratch: boolean | null): Promise<boolean | null> {
    const { real, mayBeFilled, hasLostRows } = this.contents.get(this.fold(name)) ?? {};
    if (inScratch || hasLostRows) return true;
    const isScratchEnough = this.areCopied && inScratch === false;
    const today =
      real && !isScratchEnough ? await this.hasRowsToday({ database: this.realName, name: real.name }) : false;
    return today || (today === null || mayBeFilled || inScratch === null ? null : false);
  }

  /** Reads one row, since the server's statistics can say 0 for a full table, and the reverse. */
  async hasRowsToday(table: ObjectName): Promise<boolean | null> {
    const name = quoteObject(table);
    if (!this.answers.has(name)) {
      const { results, error } = await this.asker.control.send([firstRowSql(table)]);
      this.answers.set(name, error ? null : results[0]?.rows.length === 1);
    }
    return this.answers.get(name) ?? null;
  }

  /** Whether the text reads a table that has rows which the scratch database lacks. */
  async areReadBy(code: Code): Promise<boolean> {
    for (const name of tablesReadIn(code))
      if (this.contents.has(this.fold(name)) && (await this.hasRows(name, false)) !== false) return true;
    return false;
  }

  /** Notes that the tables which the text inserts into may get rows that the scratch database does not. */
  noteFilledBy(code: Code): void {
    for (const name of tablesFilledIn(code)) this.markFilled(name);
  }

  /** Follows a statement that has taken effect for good. */
  async follow(kind: Classified): Promise<void> {
    for (const { from, to } of renamedTables(kind)) {
      const moved = this.contents.get(this.fold(from.name)) ?? {};
      this.contents.delete(this.fold(from.name));
      this.contents.set(this.fold(to.name), moved);
    }
    for (const { name } of emptiedTables(kind)) this.contents.delete(this.fold(name));
    // EXCHANGE PARTITION and CONVERT move rows between two tables.
    const other = exchangedTable(kind);
    const pair = other ? [kind.targets[0]?.name ?? "", other.name] : [];
    for (const name of pair)
      if ((await this.hasRows(name, false)) !== false) for (const each of pair) this.markFilled(each);
  }

  /** The tables of the scratch database that have rows now. */
  async filledTables(scratchName: string): Promise<string[]> {
    const { control } = this.asker;
    const filled: string[] = [];
    for (const { name, isView } of await listTables(control, scratchName))
      if (!isView && (await control.tryQuery(firstRowSql({ database: scratchName, name }))).length > 0)
        filled.push(name);
    return filled;
  }

  /** After a down and another up: notes the tables that were among `filledTables` before, and are no longer. */
  async noteLosses(scratchName: string, before: string[]): Promise<void> {
    const now = new Set(before.length > 0 ? await this.filledTables(scratchName) : []);
    for (const name of before.filter((name) => !now.has(name)))
      this.contents.set(this.fold(name), { ...this.contents.get(this.fold(name)), hasLostRows: true });
  }

  private markFilled(name: string): void {
    this.contents.set(this.fold(name), { ...this.contents.get(this.fold(name)), mayBeFilled: true });
  }

  private fold(name: string): string {
    return this.asker.server.foldName(name);
  }
}

export function firstRowSql(table: ObjectName): string {
  return `SELECT 1 FROM ${quoteObject(table)} LIMIT 1`;
}

/** The tables that the statement leaves without any of their rows. */
export function emptiedTables(kind: Classified): ObjectName[] {
  if (kind.temporary) return [];
  const isReplaced = is(kind, "CREATE", "TABLE") && replacesObject(kind);
  if (isReplaced || is(kind, "DROP", "TABLE") || headOf(kind) === "TRUNCATE") return kind.targets;
  const node = headOf(kind) === "DELETE" ? nodeOf(kind) : undefined;
  if (node?.type !== "delete" || !node.onlyTable) return [];
  const sparesRows = node.where || node.limit || node.ignoresErrors || node.isForPortion;
  return sparesRows || spanOf(kind).names.includes("partition") ? [] : [node.onlyTable];
}
