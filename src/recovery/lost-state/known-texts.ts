// Works out again, from the filled-in file, the settings and prepared texts that the journal withheld.

import type { ScriptStatement } from "../../migrations/reading/script.ts";
import { literal } from "../../sql/quote.ts";
import { assignmentsOf, evaluate } from "../../sql/syntax/assignments.ts";
import { dynamicSqlOf } from "../../sql/syntax/dynamic.ts";
import { isUserVariable, type Token, variableName } from "../../sql/tokens.ts";

export class KnownTexts {
  /** The last value of each session setting, as SQL. Undefined where it was computed. */
  readonly settings = new Map<string, string | undefined>();
  /** By the number of the PREPARE. */
  readonly prepared = new Map<number, string | undefined>();
  private readonly variables = new Map<string, string | undefined>();

  /** `assigned` are the user variables that the statement may change. */
  follow({ kind, mode, number }: ScriptStatement, assigned: string[]): void {
    const textOf = (tokens: Token[]) =>
      evaluate(tokens, mode, (token) => (isUserVariable(token) ? this.variables.get(variableName(token)) : undefined));
    const { action, source = [] } = dynamicSqlOf(kind.tokens) ?? {};
    if (action === "prepare") this.prepared.set(number, textOf(source));
    const assignments = assignmentsOf(kind.tokens).map((each) => ({ ...each, text: textOf(each.value) }));
    for (const name of assigned) this.variables.delete(name);
    for (const { scope, name, value, text } of assignments) {
      if (scope === "user") this.variables.set(name, text);
      if (scope !== "session") continue;
      const plain = value.map((token) => token.text).join("");
      this.settings.set(name, text !== undefined ? literal(text) : /^[\w.+-]+$/.test(plain) ? plain : undefined);
    }
  }
}
