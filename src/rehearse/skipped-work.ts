/** Judges a statement that may not run on the scratch database: could it block writes in the deploy, or fill a table? */

import type { Program } from "../analysis/walk/program.ts";
import { StoredCode } from "../analysis/walk/stored-code.ts";
import type { Database } from "../server/database.ts";
import { type Classified, headOf, is } from "../sql/classify.ts";
import { Body } from "../sql/syntax/programs/body.ts";
import { spanOf } from "../sql/syntax/span.ts";
import type { ObjectName } from "../sql/text.ts";
import type { RealRows } from "./real-rows.ts";
import { tablesWorkedOn } from "./table-work.ts";

export class SkippedWork {
  /** The real database's code and that of the pending migrations, with what the scratch database lacks. */
  private readonly code: StoredCode;

  constructor(
    asker: Database,
    private readonly realName: string,
    private readonly rows: RealRows,
  ) {
    this.code = new StoredCode(asker);
  }

  async learn(kind: Classified): Promise<void> {
    if (is(kind, "CREATE", "PROCEDURE")) await this.code.learn(kind, this.realName);
  }

  /** `isElsewhere`: it follows a USE of another database, so its bare names are not of ours. */
  async mayBlock(kind: Classified, isElsewhere: boolean): Promise<boolean> {
    if (kind.effect === "lock" && headOf(kind) === "FLUSH") return true;
    for (const table of tablesWorkedOn(kind)) if ((await this.hasRows(table, isElsewhere)) !== false) return true;
    if (kind.effect !== "opaque") return false;
    const programs = await this.code.reachedBy(kind, this.realName);
    const isCall = headOf(kind) === "CALL";
    if (isCall && (isElsewhere || !programs.some(({ type }) => type === "PROCEDURE"))) return true;
    return mayHoldDdl(new Body(spanOf(kind))) || programs.some(mayRunDdl);
  }

  async noteFills(kind: Classified): Promise<void> {
    if (kind.effect !== "write" && kind.effect !== "opaque") return;
    for (const code of [kind, ...(await this.code.reachedBy(kind, this.realName))]) this.rows.noteFilledBy(code);
  }

  private async hasRows(table: ObjectName, isElsewhere: boolean): Promise<boolean | null> {
    if (table.database === undefined && isElsewhere) return null;
    if ((table.database ?? this.realName) !== this.realName) return this.rows.hasRowsToday(table);
    // The scratch database may lack the table, so only the real one can show that it is empty.
    const real = this.rows.realTable(table.name);
    if (!real || (await this.rows.hasRows(table.name, false)) !== false) return null;
    return this.rows.hasRowsToday({ database: this.realName, name: real.name });
  }
}

function mayRunDdl(program: Program): boolean {
  return /^(PROCEDURE|PACKAGE)/.test(program.type) && (program.isHidden || mayHoldDdl(program));
}

/** It also goes by single words, since the statements of Oracle syntax cannot always be told apart. */
function mayHoldDdl({ span, statements, hasDynamicSql }: Body): boolean {
  return (
    hasDynamicSql ||
    span.names.some((name) => name === "alter" || name === "optimize") ||
    statements.some(({ kind }) => tablesWorkedOn(kind).length > 0)
  );
}
