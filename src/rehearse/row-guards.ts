/**
 * Finds DDL whose guard reads a table's rows. The scratch database lacks those rows and may take the other branch, so that
 * the DDL does not run there proves nothing.
 */

import { type Classified, classify } from "../sql/classify.ts";
import { Body } from "../sql/syntax/programs/body.ts";
import { nameUses } from "../sql/syntax/programs/name-uses.ts";
import { assignmentsIn } from "../sql/syntax/session/statements.ts";
import { userVariablesIn } from "../sql/syntax/session/variable-uses.ts";
import { type Code, type Span, spanOf } from "../sql/syntax/span.ts";
import { type Sql, sqlOf } from "../sql/text.ts";
import type { RealRows } from "./real-rows.ts";
import { tablesWorkedOn } from "./table-work.ts";

/** One for each migration, as user variables last that long. */
export class RowGuards {
  /** The user variables whose values came from rows that the scratch database lacks. */
  private readonly variables = new Set<string>();
  private readonly guardedTexts: Sql[] = [];

  constructor(private readonly rows: RealRows) {}

  /** Whether such rows may decide which branch the code takes. */
  async steer(code: (Classified | Body)[]): Promise<boolean> {
    for (const each of code) if (await this.dependsOnRows(decidingPartOf(each))) return true;
    return false;
  }

  /** Follows a statement that has run, and may have assigned variables. */
  async follow({ kind, mode }: Sql & { kind: Classified }): Promise<void> {
    const assignments = assignmentsIn(kind).filter(({ scope }) => scope === "user");
    for (const { name, value } of assignments) {
      if (await this.dependsOnRows(value)) this.variables.add(name);
      else this.variables.delete(name);
      if (!this.variables.has(name)) continue;
      const texts = value.strings(mode).map((text) => sqlOf(text, mode));
      this.guardedTexts.push(...texts.filter(worksOnTable));
    }
    if (assignments.length > 0 || kind.effect !== "query" || !(await this.dependsOnRows(kind))) return;
    for (const name of userVariablesIn(kind)) this.variables.add(name);
  }

  /** For an EXECUTE: the DDL that such a guard has chosen from since the last one. */
  takeGuardedTexts(): Sql[] {
    return this.guardedTexts.splice(0);
  }

  private async dependsOnRows(code: Code): Promise<boolean> {
    return userVariablesIn(code).some((name) => this.variables.has(name)) || this.rows.areReadBy(code);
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
function decidingPartOf(code: Classified | Body): Span {
  const body = code instanceof Body ? code : new Body(spanOf(code));
  const countsRows = nameUses(body.span).some(({ name, as }) => as === "function" && /^ROW_COUNT$/i.test(name));
  const ignored = body.statements.filter(
    ({ kind: { effect } }) => effect === "ddl" || (effect === "write" && !countsRows),
  );
  return body.span.without(ignored.map(({ span }) => span));
}
