/** Finds the statements in a package, or in a routine in Oracle syntax. It does not tell how they are nested. */
import { Kind } from "../../splitting/scanner.ts";
import { isName, splitAt, type Token } from "../../tokens.ts";

/** For each word that starts something other than a statement: the word after which a statement may follow. */
const RUNS_UNTIL: [starts: RegExp, ends: RegExp][] = [
  [/^(BEGIN|ELSE|LOOP|REPEAT|EXCEPTION|NOT|ATOMIC)$/, /^/],
  [/^(AS|IS|PROCEDURE|FUNCTION|DECLARE|RETURN)$/, /^BEGIN$/],
  [/^(IF|ELSE?IF|CASE|WHEN)$/, /^THEN$/],
  [/^(WHILE|FOR)$/, /^(LOOP|DO)$/],
  [/^[<>]$/, /^>$/],
];
const SET: Token = { kind: Kind.Word, text: "SET", key: "SET", start: 0, end: 0, depth: 0 };

/** A declaration comes out as a statement of an unknown kind, and `name := value` as a SET. */
export function oracleStatements(tokens: Token[]): Token[][] {
  return splitAt(tokens, ";")
    .map(withoutControl)
    .filter(([first]) => first && first.key !== "END")
    .map((each) => (isAssignment(each) ? [{ ...SET, start: each[0]?.start ?? 0 }, ...each] : each));
}

function withoutControl(tokens: Token[]): Token[] {
  const [, ends] = RUNS_UNTIL.find(([starts]) => starts.test(tokens[0]?.key ?? "")) ?? [];
  let openCases = 0;
  for (const [at, { key, depth }] of ends ? tokens.entries() : []) {
    // A CASE expression in a condition has a THEN of its own.
    if (at > 0 && key === "CASE") openCases++;
    else if (openCases > 0 && key === "END") openCases--;
    else if (openCases === 0 && depth === 0 && ends?.test(key)) return withoutControl(tokens.slice(at + 1));
  }
  return tokens;
}

function isAssignment([target, colon, equals]: Token[]): boolean {
  return (
    (isName(target) || (target as Token | undefined)?.kind === Kind.Variable) &&
    colon?.key === ":" &&
    equals?.key === "="
  );
}
