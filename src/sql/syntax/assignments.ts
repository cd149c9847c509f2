/** Reads what a SET statement assigns, and works out the values that can be known without a server. */
import type { Mode } from "../mode.ts";
import { Kind } from "../splitting/scanner.ts";
import { splitList, type Token, unquote } from "../tokens.ts";
import { Cursor } from "./cursor.ts";
import { type Assignment as Parsed, parseAssignments, variableOf } from "./session/set.ts";

export type Assignment = Omit<Parsed, "value"> & { value: Token[] };

/** For the readers of tokens that are left. Use `assignmentsIn` in session/statements.ts. */
export function assignmentsOf(tokens: Token[]): Assignment[] {
  if (tokens[0]?.key !== "SET") return [];
  return parseAssignments(tokens.slice(1)).map((each) => ({ ...each, value: each.value.tokens }));
}

/** The user variables that a SET statement assigns. */
export function variablesSetBy(tokens: Token[]): string[] {
  return assignmentsOf(tokens).flatMap(({ scope, name }) => (scope === "user" ? name : []));
}

export const systemVariable = variableOf;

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
