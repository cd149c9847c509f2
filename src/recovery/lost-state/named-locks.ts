// The locks that a file takes with GET_LOCK() go with its connection. Taking one again is the user's decision,
// since another may have held it in between.

import type { Passage } from "../../analysis/walk/code-reached.ts";
import { lockCallsIn } from "../../sql/syntax/session/state-functions.ts";

export class NamedLocks {
  /** How often each was taken and not released, by the expression that names it. */
  private readonly held = new Map<string, number>();

  get first(): string | undefined {
    return this.held.keys().next().value;
  }

  /** For SQL that ran before the stop. */
  follow(sql: Passage): void {
    for (const { action, name } of lockCallsIn(sql)) {
      const count = (this.held.get(name) ?? 0) + (action === "GET_LOCK" ? 1 : -1);
      if (action === "RELEASE_ALL_LOCKS") this.held.clear();
      else if (count > 0) this.held.set(name, count);
      else this.held.delete(name);
    }
  }

  /** For a statement after the stop. Says whether it takes one of the locks again, or gives one up. */
  settle(sql: Passage): boolean {
    const before = this.held.size;
    for (const { action, name } of lockCallsIn(sql)) {
      if (action === "RELEASE_ALL_LOCKS") this.held.clear();
      else this.held.delete(name);
    }
    return this.held.size < before;
  }
}
