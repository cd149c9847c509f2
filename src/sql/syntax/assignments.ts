/** For the readers of tokens that are left. */
import type { Token } from "../tokens.ts";
import { type Assignment as Parsed, parseAssignments, variableOf } from "./session/set.ts";

export type Assignment = Omit<Parsed, "value"> & { value: Token[] };

/** For the readers of tokens that are left. Use `assignmentsIn` in session/statements.ts. */
export function assignmentsOf(tokens: Token[]): Assignment[] {
  if (tokens[0]?.key !== "SET") return [];
  return parseAssignments(tokens.slice(1)).map((each) => ({ ...each, value: each.value.tokens }));
}

export const systemVariable = variableOf;
