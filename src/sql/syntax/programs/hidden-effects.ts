/** What the text of a stored program, or a piece of dynamic SQL, may do to its connection. It need not be a whole statement. */
import { Kind } from "../../splitting/scanner.ts";
import { isUserVariable, namesIn, type Token, variableName } from "../../tokens.ts";
import type { Code } from "../span.ts";

const STARTS_STATEMENT =
  /^(ALTER|ANALYZE|CALL|CREATE|DELETE|DO|DROP|GRANT|INSERT|OPTIMIZE|RENAME|REPLACE|REVOKE|SELECT|SET|TRUNCATE|UPDATE|WITH)$/;
const LONGEST_NAME = 64;

/** The user variables that it names, and that the server would accept. In lower case. */
export function validVariablesIn({ tokens }: Code): string[] {
  // In `'name'@'host'`, the host looks like a variable.
  const isVariable = (token: Token, at: number) =>
    isUserVariable(token) && !(tokens[at - 1]?.end === token.start && tokens[at - 1]?.kind !== Kind.Symbol);
  return tokens
    .filter(isVariable)
    .map(variableName)
    .filter((name) => name !== "" && name.length <= LONGEST_NAME);
}

/** The user variables after an INTO or before a `:=`, wherever those stand. */
export function variablesFilledIn({ tokens }: Code): string[] {
  let isTarget = false;
  return tokens
    .filter((token, at) => {
      isTarget = token.key === "INTO" || (isTarget && (token.key === "," || isUserVariable(token)));
      return isUserVariable(token) && (isTarget || tokens[at + 1]?.key === ":");
    })
    .map(variableName);
}

/** Every name in its DECLAREs, in lower case. A SET of one of these sets no system variable. */
export function declaredNames({ tokens }: Code): string[] {
  let isInDeclare = false;
  return namesIn(
    tokens.filter(({ key }) => {
      isInDeclare = key === "DECLARE" || (isInDeclare && key !== ";" && key !== "FOR");
      return isInDeclare;
    }),
  );
}

export function startsStatement({ tokens }: Code): boolean {
  return STARTS_STATEMENT.test(tokens[0]?.key ?? "");
}

/** As the string in `CONCAT('SET @', name, …)` does. */
export function endsBeforeVariableName({ tokens }: Code): boolean {
  const last = tokens.at(-1);
  return tokens[0]?.key === "SET"
    ? last?.kind === Kind.Variable || /^(SET|SESSION)$/.test(last?.key ?? "")
    : tokens.length > 1 && last?.text === "@";
}

/** Its strings count, since a variable may keep one for later dynamic SQL. */
export function maySetPassword({ tokens }: Code): boolean {
  return /\bIDENTIFIED\b|\bPASSWORD\s+FOR\b/i.test(tokens.map(({ text }) => text).join(" "));
}
