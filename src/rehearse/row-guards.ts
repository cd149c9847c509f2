/**
 * Finds DDL whose guard reads a table's rows. A copy without those rows may take the other branch, so that the DDL does
 * not run there proves nothing.
 */

import { type Classified, classify, classifyTokens } from "../sql/classify.ts";
import { innerStatements } from "../sql/splitting/blocks.ts";
import { Kind } from "../sql/splitting/scanner.ts";
import { assignmentsOf } from "../sql/syntax/assignments.ts";
import { type Sql, sqlOf } from "../sql/text.ts";
import { hasKeys, isUserVariable, type Token, unquote, variableName } from "../sql/tokens.ts";
import type { RealRows } from "./real-rows.ts";
import { tablesWorkedOn } from "./table-work.ts";

/** One for each migration, as user variables last that long. */
export class RowGuards {
  /** The user variables whose values came from rows that the copy lacks. */
  private readonly variables = new Set<string>();
  private readonly guardedTexts: Sql[] = [];

  constructor(private readonly rows: RealRows) {}

  /** Whether such rows may decide which branch the code takes. */
  async steer(code: { tokens: Token[] }[]): Promise<boolean> {
    const tokens = code.flatMap(({ tokens }) => decidingTokens(tokens));
    return (
      tokens.some((token) => isUserVariable(token) && this.variables.has(variableName(token))) ||
      this.rows.areReadBy(tokens)
    );
  }

  /** Follows a statement that has run, and may have assigned variables. */
  async follow({ kind, mode }: Sql & { kind: Classified }): Promise<void> {
    const assignments = assignmentsOf(kind.tokens).filter(({ scope }) => scope === "user");
    for (const { name, value } of assignments) {
      if (await this.steer([{ tokens: value }])) this.variables.add(name);
      else this.variables.delete(name);
      if (!this.variables.has(name)) continue;
      const texts = value.filter((token) => token.kind === Kind.String).map((text) => sqlOf(unquote(text, mode), mode));
      this.guardedTexts.push(...texts.filter(worksOnTable));
    }
    if (assignments.length > 0 || kind.effect !== "query" || !(await this.steer([kind]))) return;
    for (const token of kind.tokens.filter(isUserVariable)) this.variables.add(variableName(token));
  }

  /** For an EXECUTE: the DDL that such a guard has chosen from since the last one. */
  takeGuardedTexts(): Sql[] {
    return this.guardedTexts.splice(0);
  }
}

function worksOnTable(text: Sql): boolean {
  try {
    return tablesWorkedOn(classify(text)).length > 0;
  } catch {
    // Most strings are no SQL.
    return false;
  }
}

/** All of some code but its DDL, and writes whose effect it ignores. */
function decidingTokens(tokens: Token[]): Token[] {
  const countsRows = hasKeys(tokens, "ROW_COUNT");
  const decidesNothing = (inner: Token[]) => {
    const { effect } = classifyTokens(inner);
    return effect === "ddl" || (effect === "write" && !countsRows);
  };
  const ignored = new Set(innerStatements(tokens).filter(decidesNothing).flat());
  return tokens.filter((token) => !ignored.has(token));
}
