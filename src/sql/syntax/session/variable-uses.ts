/** Which variables some SQL reads, and which it assigns. Each question takes a span, a statement or a stored program. */
import { Kind } from "../../splitting/scanner.ts";
import { findKeys, isName, isUserVariable, splitList, type Token, variableName } from "../../tokens.ts";
import { type Code, Span } from "../span.ts";
import { type VariableName, variableOf } from "./set.ts";

/** An assignment that is not an item of a SET statement. */
export interface InlineAssignment extends VariableName {
  by: ":=" | "INTO" | "LOAD" | "GET DIAGNOSTICS";
  /** Empty if the statement does not spell it out. */
  value: Span;
  /** A query that finds no row leaves the variable as it was. */
  mayKeepValue: boolean;
}

/** The user variables that it names, in lower case, once for each mention. */
export function userVariablesIn({ tokens }: Code): string[] {
  return tokens.filter(isUserVariable).map(variableName);
}

/** The system variables that it names with `@@`. */
export function settingsIn({ tokens }: Code): VariableName[] {
  return tokens.filter((token) => token.kind === Kind.Variable && !isUserVariable(token)).map(variableOf);
}

/** The variable, if that is all that the expression is. A bare name does not count. */
export function soleVariableOf({ tokens: [first, second] }: Code): VariableName | undefined {
  return first?.kind === Kind.Variable && !second ? variableOf(first) : undefined;
}

/** The user variables that it assigns with `:=` while it runs. `SET @a := …` assigns only at its end, and is left out. */
export function assignedInExpressions({ tokens }: Code): string[] {
  return tokens
    .filter((token, at) => isUserVariable(token) && tokens[at + 1]?.key === ":" && tokens[at - 1]?.key !== "SET")
    .map(variableName);
}

/** What one statement assigns with `:=`, SELECT … INTO, FETCH, LOAD DATA or GET DIAGNOSTICS, in the order written. */
export function inlineAssignmentsIn({ tokens }: Code): InlineAssignment[] {
  const head = tokens[0]?.key;
  const found: InlineAssignment[] = [];
  const add = (target: Token, by: InlineAssignment["by"], value: Token[] = [], mayKeepValue = false) =>
    found.push({ ...variableOf(target), by, value: new Span(value), mayKeepValue });
  for (const [at, token] of tokens.entries()) {
    if (!isUserVariable(token) && !isName(token as Token | undefined)) continue;
    const next = tokens[at + 1]?.key;
    if (next === ":" && tokens[at + 2]?.key === "=") add(token, ":=", splitList(untilFrom(tokens.slice(at + 3)))[0]);
    else if (head === "LOAD") add(token, "LOAD");
    else if (head === "GET" && next === "=") add(token, "GET DIAGNOSTICS");
  }
  const into = /^(SELECT|WITH|FETCH|\()$/.test(head ?? "") ? findKeys(tokens, ["INTO"]) : -1;
  if (into < 0) return found;
  const isPlain = head === "SELECT" && findKeys(tokens, ["UNION"], 0) < 0;
  const columns = isPlain ? splitList(untilFrom(tokens.slice(1, into))) : [];
  for (const [at, [target]] of splitList(untilFrom(tokens.slice(into + 1))).entries())
    add(target as Token, "INTO", columns[at], findKeys(tokens, ["FROM"], 0) >= 0);
  return found;
}

function untilFrom(tokens: Token[]): Token[] {
  const end = findKeys(tokens, ["FROM"], tokens[0]?.depth);
  return end < 0 ? tokens : tokens.slice(0, end);
}
