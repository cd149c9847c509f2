// The locks that a file takes with GET_LOCK() go with its connection. Taking one again is the user's decision,
// since another may have held it in between.
import { Cursor } from "../../sql/syntax/cursor.ts";
import { splitList, type Token, unquote } from "../../sql/tokens.ts";

export class NamedLocks {
  /** How often each was taken and not released, by the expression that names it. */
  private readonly held = new Map<string, number>();

  get first(): string | undefined {
    return this.held.keys().next().value;
  }

  /** For SQL that ran before the stop. */
  follow(tokens: Token[]): void {
    for (const { action, name } of lockCallsIn(tokens)) {
      const count = (this.held.get(name) ?? 0) + (action === "GET_LOCK" ? 1 : -1);
      if (action === "RELEASE_ALL_LOCKS") this.held.clear();
      else if (count > 0) this.held.set(name, count);
      else this.held.delete(name);
    }
  }

  /** For a statement after the stop. Says whether it takes one of the locks again, or gives one up. */
  settle(tokens: Token[]): boolean {
    const before = this.held.size;
    for (const { action, name } of lockCallsIn(tokens)) {
      if (action === "RELEASE_ALL_LOCKS") this.held.clear();
      else this.held.delete(name);
    }
    return this.held.size < before;
  }
}

function lockCallsIn(tokens: Token[]): { action: string; name: string }[] {
  return tokens.flatMap(({ key }, at) => {
    if ((key !== "GET_LOCK" && key !== "RELEASE_LOCK" && key !== "RELEASE_ALL_LOCKS") || tokens[at + 1]?.key !== "(")
      return [];
    const [name = []] = splitList(new Cursor(tokens, at + 1).parenthesized() ?? []);
    return {
      action: key,
      name: name
        .map((token) => (token.text[0] === "@" ? token.text.toLowerCase() : token.key || unquote(token)))
        .join(""),
    };
  });
}
