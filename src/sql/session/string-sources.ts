/** Remembers the strings that each user variable was built from. If its text is not known, they hint at what dynamic SQL does. */
import type { Classified } from "../classify.ts";
import { Kind } from "../splitting/scanner.ts";
import type { Statement } from "../statement.ts";
import { dynamicSqlIn } from "../syntax/session/statements.ts";
import { Span } from "../syntax/span.ts";
import type { Token } from "../tokens.ts";
import { variablesAssignedBy } from "./known-variables.ts";

const MOST_STRINGS = 100;

export class StringSources {
  /** By the variable's name, or by `prepared name`. */
  private readonly strings = new Map<string, Token[]>();

  of(variables: string[], prepared?: string): Span {
    const keys = prepared === undefined ? variables : [...variables, `prepared ${prepared}`];
    return new Span(keys.flatMap((key) => this.strings.get(key) ?? []));
  }

  follow(statement: Statement & { kind: Classified }): void {
    const { head, kind, variables } = statement;
    const { action, name } = dynamicSqlIn(kind) ?? {};
    if (action !== "prepare" && !/^(SET|SELECT|CALL)$/.test(head)) return;
    const own = kind.tokens.filter((token) => token.kind === Kind.String);
    const strings = [...new Set([...this.of(variables).tokens, ...own])];
    if (action === "prepare") this.strings.set(`prepared ${name}`, strings);
    else
      for (const each of head === "SET" ? variablesAssignedBy(statement) : variables)
        this.strings.set(each, strings.slice(-MOST_STRINGS));
  }
}
