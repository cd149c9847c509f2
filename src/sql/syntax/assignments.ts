/** Reads what a SET statement assigns, and works out the values that can be known without a server. */
import type { Mode } from "../mode.ts";
import { Kind } from "../splitting/scanner.ts";
import { isUserVariable, splitList, type Token, unquote, variableName } from "../tokens.ts";
import { Cursor } from "./cursor.ts";

export interface Assignment {
  scope: "user" | "session" | "global";
  /** In lower case. `SET NAMES` and `SET CHARACTER SET` are `names`; `SET TRANSACTION` is `transaction`. */
  name: string;
  value: Token[];
  /** Whether SESSION, GLOBAL or the like was written. */
  scoped: boolean;
  /** For `names`: which of its two forms it is. */
  words?: "NAMES" | "CHARACTER SET";
}

const SCOPES: Record<string, Assignment["scope"]> = {
  SESSION: "session",
  LOCAL: "session",
  GLOBAL: "global",
  PERSIST: "global",
  PERSIST_ONLY: "global",
};

/** What a SET statement assigns; nothing for any other statement. */
export function assignmentsOf(tokens: Token[]): Assignment[] {
  if (tokens[0]?.key !== "SET") return [];
  // A scope keyword holds for the assignments after it too.
  let written: Assignment["scope"] | undefined;
  return splitList(tokens.slice(1)).flatMap((item): Assignment[] => {
    const cursor = new Cursor(item);
    if (SCOPES[cursor.key()]) written = SCOPES[cursor.next()?.key ?? ""];
    const words = cursor.key() === "NAMES" ? "NAMES" : "CHARACTER SET";
    const isCharset = cursor.take("CHARACTER", "SET") || cursor.take("CHARSET") || cursor.take("NAMES");
    if (isCharset) return [{ scope: "session", name: "names", value: cursor.rest(), scoped: false, words }];
    let target = cursor.next();
    if (!target) return [];
    // `@@global . x` and a quoted name after the dot are several tokens.
    while (target.text.startsWith("@@") && (target.text.endsWith(".") || cursor.key() === ".") && cursor.peek())
      target = { ...target, text: target.text + unquote(cursor.next() as Token) };
    cursor.skip(":", "=");
    const value = cursor.rest();
    if (isUserVariable(target)) return [{ scope: "user", name: variableName(target), value, scoped: false }];
    if (target.kind === Kind.Variable) return [{ ...systemVariable(target), value }];
    return [{ scope: written ?? "session", name: unquote(target).toLowerCase(), value, scoped: written !== undefined }];
  });
}

/** The user variables that a SET statement assigns. */
export function variablesSetBy(tokens: Token[]): string[] {
  return assignmentsOf(tokens).flatMap(({ scope, name }) => (scope === "user" ? name : []));
}

export function systemVariable(token: Token): Omit<Assignment, "value"> {
  const [first = "", second] = token.text.slice(2).toLowerCase().split(".");
  const scope = second === undefined ? undefined : SCOPES[first.toUpperCase()];
  return { scope: scope ?? "session", name: second ?? first, scoped: scope !== undefined };
}

/** The text that an expression of strings, known variables, CONCAT and REPLACE gives; otherwise undefined. */
export function evaluate(
  tokens: Token[],
  mode: Mode,
  lookUp: (variable: Token) => string | undefined,
): string | undefined {
  const [first, second] = tokens;
  if (!first || first.depth > 32) return undefined;
  if (tokens.every((token) => token.kind === Kind.String)) return tokens.map((token) => unquote(token, mode)).join("");
  if (!second) return first.kind === Kind.Variable ? lookUp(first) : undefined;
  if (first.key === "SELECT") return evaluate(tokens.slice(1), mode, lookUp);
  const cursor = new Cursor(tokens, first.key === "(" ? 0 : 1);
  const inner = cursor.parenthesized();
  if (!inner || cursor.peek()) return undefined;
  if (first.key === "(") return evaluate(inner, mode, lookUp);
  const values = splitList(inner).map((argument) => evaluate(argument, mode, lookUp));
  if (values.includes(undefined)) return undefined;
  const [head = "", ...tail] = values as string[];
  if (first.key === "CONCAT") return head + tail.join("");
  if (first.key === "CONCAT_WS") return tail.join(head);
  if (first.key === "REPLACE" && tail[0]) return head.split(tail[0]).join(tail[1]);
  return undefined;
}
