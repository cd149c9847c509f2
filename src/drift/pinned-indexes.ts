/**
 * A shadow copy can turn the implicit indexes of a table and of its children into declared ones, and an earlier release's
 * always did. They then stay where the server would have replaced them. Nothing records that, so `drift` tries it.
 */

import { isOnline } from "../executor/online-statements.ts";
import type { Runnable } from "../migrations/reading/script.ts";
import type { ObjectDifference } from "../schema/compare.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { parseTable } from "../schema/model/table.ts";
import type { Probe, ReplayFailure } from "../scratch/sandbox.ts";
import type { Scratch } from "../scratch/scratch-database.ts";
import { literal, quoteName } from "../sql/quote.ts";
import type { Sql } from "../sql/text.ts";

/** Which indexes an online statement makes declared: those that the live table still has, or all. */
export type Pinning = "kept" | "all";

export class IndexPinner implements Probe {
  sawOnline = false;

  constructor(
    private readonly scratch: Scratch,
    private readonly live: SchemaObject[],
    private readonly pinning: Pinning | undefined,
  ) {}

  replace({ bytes }: Sql, statement: Runnable): ReturnType<Probe["replace"]> {
    const table = statement.kind.targets[0]?.name;
    if (table === undefined || !isOnline(statement, this.scratch.database.settings)) return { alternatives: [bytes] };
    this.sawOnline = true;
    return { alternatives: [bytes], after: async (_, outcome) => outcome && this.pinning && this.pinAround(table) };
  }

  skipped() {
    return {};
  }

  leftOut(): void {}

  private async pinAround(altered: string): Promise<void> {
    const { control } = this.scratch.database;
    const rows = await control.query(
      `SELECT DISTINCT table_name FROM information_schema.referential_constraints
        WHERE constraint_schema = ${literal(this.scratch.name)} AND ${literal(altered)} IN (table_name, referenced_table_name)`,
    );
    for (const name of rows.map(([table]) => String(table))) {
      const [[, printed] = []] = await control.query(`SHOW CREATE TABLE ${quoteName(name)}`);
      const { indexes, foreignKeys } = parseTable(printed ?? "");
      const moved = foreignKeys.filter(({ parent }) => name === altered || parent.name === altered);
      const real = this.live.filter((object) => object.type === "TABLE").find((table) => table.name === name);
      // Renaming an index to its own name makes it a declared one.
      const clauses = indexes
        .filter(({ kind, parts }) => kind === "KEY" && moved.some(({ columns }) => columns[0] === parts[0]?.column))
        .filter((index) => this.pinning === "all" || real?.indexes.some((other) => other.name === index.name))
        .map((index) => `RENAME INDEX ${quoteName(index.name)} TO ${quoteName(index.name)}`);
      if (clauses.length > 0) await control.send([`ALTER TABLE ${quoteName(name)} ${clauses.join(", ")}`]);
    }
  }
}

/** Whether an index that was replaced in the replay, and not in the real run, could be the cause. */
export function mayComeFromPinning(failure: ReplayFailure | undefined, differences: ObjectDifference[]): boolean {
  return failure ? /\b(key|index)\b/i.test(failure.message) : differences.some(({ diff }) => /^\+ +KEY /m.test(diff));
}
