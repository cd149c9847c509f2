/** Judges a statement that may not run on the copy: could it block writes in the deploy, or fill a table? */

import type { Program } from "../schema/stored-code/program.ts";
import { StoredCode } from "../schema/stored-code/stored-code.ts";
import type { Database } from "../server/database.ts";
import { type Classified, classifyTokens, headOf, is } from "../sql/classify.ts";
import { innerStatements } from "../sql/splitting/blocks.ts";
import type { ObjectName } from "../sql/text.ts";
import { hasKeys, type Token } from "../sql/tokens.ts";
import type { RealRows } from "./real-rows.ts";
import { tablesWorkedOn } from "./table-work.ts";

export class SkippedWork {
  /** The real database's code and that of the pending migrations, with what the copy lacks. */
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
    return mayHoldDdl(kind.tokens) || programs.some(mayRunDdl);
  }

  async noteFills(kind: Classified): Promise<void> {
    if (kind.effect !== "write" && kind.effect !== "opaque") return;
    for (const { tokens } of [kind, ...(await this.code.reachedBy(kind, this.realName))])
      this.rows.noteFilledBy(tokens);
  }

  private async hasRows(table: ObjectName, isElsewhere: boolean): Promise<boolean | null> {
    if (table.database === undefined && isElsewhere) return null;
    if ((table.database ?? this.realName) !== this.realName) return this.rows.hasRowsToday(table);
    // The copy may lack the table, so only the real one can show that it is empty.
    const real = this.rows.realTable(table.name);
    if (!real || (await this.rows.hasRows(table.name, false)) !== false) return null;
    return this.rows.hasRowsToday({ database: this.realName, name: real.name });
  }
}

function mayRunDdl({ type, isHidden, tokens }: Program): boolean {
  return /^(PROCEDURE|PACKAGE)/.test(type) && (isHidden || mayHoldDdl(tokens));
}

/** It also goes by single words, since the statements of Oracle syntax cannot be told apart. */
function mayHoldDdl(tokens: Token[]): boolean {
  return (
    ["EXECUTE", "ALTER", "OPTIMIZE"].some((key) => hasKeys(tokens, key)) ||
    innerStatements(tokens).some((inner) => tablesWorkedOn(classifyTokens(inner)).length > 0)
  );
}
