/** Reads what a SET statement assigns. */
import { Kind } from "../../splitting/scanner.ts";
import { hasKeys, isName, isUserVariable, splitList, type Token, unquote, variableName } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { Span } from "../span.ts";

export interface VariableName {
  /** A variable of a stored program counts as `session`, since only its DECLARE tells it from a setting. */
  scope: "user" | "session" | "global";
  /** In lower case, without its `@` or `@@`. */
  name: string;
  /** Whether SESSION, GLOBAL or the like was written. */
  scoped: boolean;
}

/** `SET NAMES` and `SET CHARACTER SET` assign `names`; `SET TRANSACTION` assigns `transaction`. */
export interface Assignment extends VariableName {
  value: Span;
  /** The value without its quotes, if it is one word, number or string. */
  literal: string | undefined;
  isDefault: boolean;
  /** For `names`: which of its two forms it is. */
  words?: "NAMES" | "CHARACTER SET";
}

export interface SetNode {
  type: "set";
  assignments: Assignment[];
  /** For SET TRANSACTION: what it sets. */
  transaction?: { isolation: boolean; accessMode: boolean };
}

const SCOPES: Record<string, VariableName["scope"]> = {
  SESSION: "session",
  LOCAL: "session",
  GLOBAL: "global",
  PERSIST: "global",
  PERSIST_ONLY: "global",
};

export function parseSet(tokens: Token[]): SetNode {
  const assignments = parseAssignments(tokens.slice(1));
  if (!assignments.some(({ scope, name }) => scope !== "user" && name === "transaction"))
    return { type: "set", assignments };
  const accessMode = hasKeys(tokens, "ONLY") || hasKeys(tokens, "WRITE");
  return { type: "set", assignments, transaction: { isolation: hasKeys(tokens, "ISOLATION"), accessMode } };
}

/** Takes the list that follows SET, or SET STATEMENT. */
export function parseAssignments(list: Token[]): Assignment[] {
  // A scope keyword holds for the assignments after it too.
  let written: VariableName["scope"] | undefined;
  return splitList(list).flatMap((item): Assignment[] => {
    const cursor = new Cursor(item);
    if (SCOPES[cursor.key()]) written = SCOPES[cursor.next()?.key ?? ""];
    const words = cursor.key() === "NAMES" ? "NAMES" : "CHARACTER SET";
    const isCharset = cursor.take("CHARACTER", "SET") || cursor.take("CHARSET") || cursor.take("NAMES");
    if (isCharset) return [{ scope: "session", name: "names", scoped: false, words, ...assigned(cursor.rest()) }];
    let target = cursor.next();
    if (!target) return [];
    // `@@global . x` and a quoted name after the dot are several tokens.
    while (target.text.startsWith("@@") && (target.text.endsWith(".") || cursor.key() === ".") && cursor.peek())
      target = { ...target, text: target.text + unquote(cursor.next() as Token) };
    cursor.skip(":", "=");
    const variable = variableOf(target);
    const scope = written && target.kind !== Kind.Variable && { scope: written, scoped: true };
    return [{ ...variable, ...scope, ...assigned(cursor.rest()) }];
  });
}

/** Whether the value is only words, numbers and strings, so that it means the same on another connection. */
export function isConstant({ value }: Assignment): boolean {
  return value.tokens.every(({ kind }) => kind === Kind.Word || kind === Kind.String);
}

/** Takes `@name`, `@@name`, `@@scope.name` or a bare name. */
export function variableOf(token: Token): VariableName {
  if (isUserVariable(token)) return { scope: "user", name: variableName(token), scoped: false };
  if (token.kind !== Kind.Variable) return { scope: "session", name: unquote(token).toLowerCase(), scoped: false };
  const [first = "", second] = token.text.slice(2).toLowerCase().split(".");
  const scope = second === undefined ? undefined : SCOPES[first.toUpperCase()];
  return { scope: scope ?? "session", name: second ?? first, scoped: scope !== undefined };
}

function assigned(tokens: Token[]): Pick<Assignment, "value" | "literal" | "isDefault"> {
  const [first, second] = tokens;
  const literal = first && !second && (first.kind === Kind.String || isName(first)) ? unquote(first) : undefined;
  return { value: new Span(tokens), literal, isDefault: tokens[0]?.key === "DEFAULT" };
}
