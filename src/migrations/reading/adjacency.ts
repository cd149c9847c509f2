/**
 * Finds the statements that must reach the server with nothing of ours between them. A journal write before `SELECT
 * ROW_COUNT()`, for example, would change its answer.
 */

import { READS_DIAGNOSTICS, Trait } from "../../sql/statement.ts";
import type { Assignment } from "../../sql/syntax/session/set.ts";
import { assignmentsIn } from "../../sql/syntax/session/statements.ts";
import type { ScriptStatement } from "./script.ts";

/** Settings that hold for the next statement only, so that a statement of ours would use them up. */
const ONE_SHOT = /^(insert_id|transaction|(tx|transaction)_(isolation|read_only))$/;
const FURTHEST_BACK = 100;

/** Takes a script's statements in order, and collects the pairs that must stay together. */
export class Adjacency {
  /** Statement n is joined to statement n + 1. */
  readonly joined = new Set<number>();
  private lastQuery = 0;
  private lastWithWarnings = 0;

  add({ number, traits, head, kind }: ScriptStatement): void {
    // A body that is only being defined reads nothing.
    const reads = kind.effect === "ddl" && kind.object !== "TABLE" ? 0 : traits & READS_DIAGNOSTICS;
    if (reads & Trait.ReadsRowCount) this.join(number - 1, number);
    if (reads & Trait.ReadsFoundRows) this.join(this.lastQuery || number - 1, number);
    if (reads & Trait.ReadsWarnings) this.join(this.lastWithWarnings || number - 1, number);
    if (head === "SET" && assignmentsIn(kind).some(isOneShot)) this.joined.add(number);
    if (/^(SELECT|WITH|EXECUTE|CALL|\()$/.test(head)) this.lastQuery = number;
    // On MariaDB, a statement without tables leaves the warnings of the one before in place.
    if (kind.effect !== "session" && !(reads & Trait.ReadsWarnings)) this.lastWithWarnings = number;
  }

  private join(from: number, to: number): void {
    for (let number = Math.max(1, from, to - FURTHEST_BACK); number < to; number++) this.joined.add(number);
  }
}

function isOneShot({ scope, name, scoped }: Assignment): boolean {
  return scope === "session" && ONE_SHOT.test(name) && (!scoped || name === "insert_id");
}
