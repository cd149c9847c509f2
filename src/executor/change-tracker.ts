/** Tells whether a migration that stopped has changed anything. If it has not, it is left pending and not dirty. */

import type { StoredCode } from "../analysis/walk/stored-code.ts";
import { kindOf, type Runnable } from "../migrations/reading/script.ts";
import { callsIn } from "../sql/syntax/data/calls.ts";

export class ChangeTracker {
  private firstChange = Number.POSITIVE_INFINITY;
  /** The functions that queries called before the first change. A stored function may write. */
  private readonly called = new Set<string>();

  add(statement: Runnable): void {
    if (statement.number >= this.firstChange) return;
    const kind = kindOf(statement);
    const { effect } = kind;
    if (effect === "write" || effect === "ddl" || effect === "opaque") this.firstChange = statement.number;
    if (effect !== "query") return;
    for (const { name } of callsIn(kind)) this.called.add(name.toLowerCase());
  }

  /** Whether nothing has changed, given that the statements after `done` were rolled back. */
  async isEmpty(code: StoredCode, done: number): Promise<boolean> {
    if (this.firstChange <= done) return false;
    return this.called.size === 0 || !(await code.allFunctions()).some(({ name }) => this.called.has(name));
  }
}
