/** Which routines and built-in functions some SQL calls. Strings, comments and the names of tables do not count. */
import { Kind } from "../../splitting/scanner.ts";
import { isName, splitList, type Token, unquote } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";
import { type Code, Span } from "../span.ts";

/** A name before parentheses. Keywords are not told from names, so `IN (1)` is one too. */
export interface RoutineCall {
  name: string;
  qualifier: string | undefined;
  /** It follows CALL. */
  isProcedure: boolean;
  arguments(): Span[];
}

const STATEFUL_FUNCTIONS = [
  "NEXTVAL",
  "LASTVAL",
  "SETVAL",
  "GET_LOCK",
  "RELEASE_LOCK",
  "RELEASE_ALL_LOCKS",
  "SLEEP",
  "BENCHMARK",
  "ROW_COUNT",
  "FOUND_ROWS",
] as const;

/**
 * What the server has built in that waits, or that reads or changes the state of a session. NEXTVAL and LASTVAL stand for
 * all their spellings, and ROLLBACK for that of a whole transaction.
 */
export type Builtin = (typeof STATEFUL_FUNCTIONS)[number] | "GET DIAGNOSTICS" | "ROLLBACK" | "SHOW VARIABLES";

/** After these, a name with parentheses is that of a table, an index or a routine that is being defined. */
const BEFORE_OBJECT_NAME =
  /^(INTO|INSERT|REPLACE|IGNORE|TABLE|EXISTS|REFERENCES|INDEX|KEY|UNIQUE|VIEW|PROCEDURE|FUNCTION)$/;

export function callsIn({ tokens }: Code): RoutineCall[] {
  const calls: RoutineCall[] = [];
  for (const [at, token] of tokens.entries()) {
    if (tokens[at + 1]?.key !== "(" || !isName(token)) continue;
    const qualifier = tokens[at - 1]?.key === "." ? tokens[at - 2] : undefined;
    const before = tokens[at - (qualifier ? 3 : 1)]?.key ?? "";
    if (BEFORE_OBJECT_NAME.test(before) || (before === "ON" && isIndexStatement(tokens))) continue;
    calls.push({
      name: unquote(token),
      qualifier: qualifier && unquote(qualifier),
      isProcedure: before === "CALL",
      arguments: () => splitList(new Cursor(tokens, at + 1).parenthesized() ?? []).map((each) => new Span(each)),
    });
  }
  return calls;
}

/** The name of the built-in function that a call may be, in upper case. */
export function builtinName({ name, qualifier, isProcedure }: RoutineCall): string {
  return qualifier === undefined && !isProcedure ? name.toUpperCase() : "";
}

const known = new WeakMap<Token[], Set<Builtin>>();

export function builtinsIn({ tokens }: Code): Set<Builtin> {
  let found = known.get(tokens);
  if (!found) {
    const called = new Set(callsIn({ tokens }).map(builtinName));
    found = new Set<Builtin>(STATEFUL_FUNCTIONS.filter((name) => called.has(name)));
    for (const cursor = new Cursor(tokens); cursor.peek(); cursor.next()) {
      const builtin = builtinAt(cursor);
      if (builtin) found.add(builtin);
    }
    known.set(tokens, found);
  }
  return found;
}

/** Whether it has `:=` and a variable. */
export function assignsInExpression({ tokens }: Code): boolean {
  return (
    tokens.some(({ key }, at) => key === ":" && tokens[at + 1]?.key === "=") &&
    tokens.some(({ kind }) => kind === Kind.Variable)
  );
}

/** The built-ins that are written without parentheses. */
function builtinAt(cursor: Cursor): Builtin | undefined {
  switch (cursor.key()) {
    case "VALUE":
      if (cursor.key(1) !== "FOR") return undefined;
      return cursor.key(-1) === "NEXT" ? "NEXTVAL" : cursor.key(-1) === "PREVIOUS" ? "LASTVAL" : undefined;
    case ".": {
      // Oracle syntax has `sequence.nextval`. A stored body does not say which syntax it is in.
      const member = cursor.peek(1);
      const name = isName(member) ? unquote(member).toUpperCase() : "";
      if (name === "SESSION_VARIABLES") return "SHOW VARIABLES";
      return name === "NEXTVAL" ? "NEXTVAL" : name === "CURRVAL" ? "LASTVAL" : undefined;
    }
    case "DIAGNOSTICS":
      return /^(GET|CURRENT|STACKED)$/.test(cursor.key(-1)) ? "GET DIAGNOSTICS" : undefined;
    case "VARIABLES":
      return /^(SHOW|SESSION|LOCAL)$/.test(cursor.key(-1)) ? "SHOW VARIABLES" : undefined;
    case "ROLLBACK": {
      const after = cursor.key(cursor.key(1) === "WORK" ? 2 : 1);
      return /^(|;|AND|NO|RELEASE)$/.test(after) ? "ROLLBACK" : undefined;
    }
    default:
      return undefined;
  }
}

function isIndexStatement([head, second, third]: Token[]): boolean {
  return head?.key === "CREATE" && [second?.key, third?.key].includes("INDEX");
}
