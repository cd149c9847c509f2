// In MariaDB and MySQL 5.7, a variable that was never set reads like one that was set to NULL, so the journal stores both alike.
// They differ in a statement that reads and assigns it: the first stays NULL to its end, and the second sees each new value.
// information_schema could tell, but asking it at each checkpoint would change FOUND_ROWS() and fail under max_join_size.

import { assignedIndirectly, type CodeReached, type Passage } from "../../analysis/walk/code-reached.ts";
import type { SavedValues } from "../../executor/connection-state/saved-values.ts";
import { variablesSetIn } from "../../sql/syntax/session/statements.ts";
import { assignedInExpressions, userVariablesIn } from "../../sql/syntax/session/variable-uses.ts";
import type { StatementReading } from "./lost-state.ts";

/** Works out from the file which of those variables had been set. */
export class NullVariables {
  /** The statements before the stop name these, and may or may not have set them. */
  private readonly uncertain = new Set<string>();

  /** Gives a value in `saved` to those that were set for certain. */
  constructor(private readonly saved: SavedValues["variables"]) {}

  /** For a statement that has taken effect. */
  follow(reading: StatementReading): void {
    // With a binary log, a write that only reads a variable sets it too.
    for (const name of reading.reached.variables) if (this.saved.get(name) === "NULL") this.uncertain.add(name);
    for (const name of surelySetBy(reading))
      if (this.uncertain.delete(name)) this.saved.set(name, "CAST(NULL AS BINARY)");
  }

  /** For a statement that is still to run: an uncertain variable that its result depends on. */
  neededBy(reading: StatementReading): string | undefined {
    if (this.uncertain.size === 0) return undefined;
    const needed = [...this.uncertain].find((name) => readsWhileAssigning(name, reading.reached));
    for (const name of surelySetBy(reading)) this.uncertain.delete(name);
    return needed;
  }
}

/** The server makes the variable of a `:=` before it runs the statement, even if no row gets there. */
function surelySetBy({ kind, reached }: StatementReading): string[] {
  if (kind.effect === "opaque" || kind.effect === "ddl") return [];
  return [...variablesSetIn(kind), ...assignedInExpressions(reached.own)];
}

function readsWhileAssigning(name: string, reached: CodeReached): boolean {
  const mentions = (sql: Passage) => userVariablesIn(sql).filter((each) => each === name).length;
  const naming = [reached.own, ...reached.indirect].filter((sql) => mentions(sql) > 0);
  if (naming.some((sql) => mentions(sql) > 1 && assignedInExpressions(sql).includes(name))) return true;
  // Unlike a procedure, a function or a trigger runs in the middle of the statement that reads.
  const runsMidway = reached.indirect.some(({ program }) => program && program.type !== "PROCEDURE");
  return runsMidway && naming.length > 1 && assignedIndirectly(reached).includes(name);
}
