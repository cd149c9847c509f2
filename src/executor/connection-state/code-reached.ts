// All the SQL that one statement may run: its own text, the stored code that it reaches, and SQL inside their strings.
import type { Program } from "../../schema/stored-code/program.ts";
import type { StoredCode } from "../../schema/stored-code/stored-code.ts";
import { type Classified, headOf } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { innerStatements } from "../../sql/splitting/blocks.ts";
import { Kind } from "../../sql/splitting/scanner.ts";
import { dynamicSqlOf } from "../../sql/syntax/dynamic.ts";
import type { Assignment } from "../../sql/syntax/session/set.ts";
import { assignmentsIn, variablesSetIn } from "../../sql/syntax/session/statements.ts";
import { sqlOf } from "../../sql/text.ts";
import { hasKeys, isUserVariable, namesIn, type Token, tokenize, unquote, variableName } from "../../sql/tokens.ts";

/** SQL that may run, in whole, in part or not at all. */
export interface Passage {
  tokens: Token[];
  database: string;
  program?: Program;
}

export interface CodeReached {
  /** The statement's own tokens. */
  own: Passage;
  /** Stored code, and strings that dynamic SQL may be made of. */
  indirect: Passage[];
  /** The simple statements in those, and in the statement if it is a block. */
  inner: Token[][];
  /** What those set on the connection. */
  settings: Assignment[];
  /** The user variables that any of it names. */
  variables: string[];
  hasDynamicSql: boolean;
  /** Some of it cannot be read: a body that the account may not see, or dynamic SQL whose names come from data. */
  isPartlyUnseen: boolean;
}

const STARTS_STATEMENT =
  /^(ALTER|ANALYZE|CALL|CREATE|DELETE|DO|DROP|GRANT|INSERT|OPTIMIZE|RENAME|REPLACE|REVOKE|SELECT|SET|TRUNCATE|UPDATE|WITH)$/;
const LONGEST_NAME = 64;

/** `texts` are strings that the statement's variables may hold. */
export async function codeReachedBy(
  code: StoredCode,
  kind: Classified,
  own: Passage,
  mode: Mode,
  texts: Token[] = [],
): Promise<CodeReached> {
  const indirect: Passage[] = [];
  const reach = async ({ tokens, database }: Passage) => {
    for (const program of await code.reachedBy({ tokens }, database)) {
      if (!indirect.some((each) => each.program === program))
        indirect.push({ tokens: program.tokens, database: program.database, program });
    }
  };
  await reach(own);
  const block = kind.effect === "opaque" ? blockOf(own.tokens) : [];
  const bodies = indirect.flatMap(({ tokens }) => innerStatements(tokens));
  const hasDynamicSql =
    (kind.effect === "opaque" && headOf(kind) === "EXECUTE") ||
    [...block, ...bodies].some((tokens) => dynamicSqlOf(tokens)?.source);
  const fragments = hasDynamicSql
    ? [{ ...own, tokens: texts }, own, ...indirect].flatMap((each) => stringsIn(each, mode))
    : [];
  for (const fragment of fragments) {
    indirect.push(fragment);
    await reach(fragment);
  }
  const innerOf = ({ tokens, program }: Passage) => (program ? innerStatements(tokens) : [tokens]);
  const settingsIn = (statements: Token[][], locals: string[]) =>
    statements
      .flatMap((tokens) => assignmentsIn({ tokens }))
      .filter(({ scope, name }) => scope === "session" && !locals.includes(name));
  const isFromData = !fragments.some(({ tokens }) => STARTS_STATEMENT.test(tokens[0]?.key ?? ""));
  return {
    own,
    indirect,
    inner: [...block, ...indirect.flatMap(innerOf)],
    settings: [
      ...settingsIn(block, declaredIn(own.tokens)),
      ...indirect.flatMap((each) =>
        settingsIn(innerOf(each), [
          ...(each.program?.parameters.map(({ name }) => name) ?? []),
          ...declaredIn(each.tokens),
        ]),
      ),
    ],
    variables: [own, ...indirect].flatMap(({ tokens }) => variablesIn(tokens)),
    hasDynamicSql,
    isPartlyUnseen:
      indirect.some(({ program }) => program?.isHidden) ||
      (hasDynamicSql && (isFromData || fragments.some(({ tokens }) => endsBeforeName(tokens)))),
  };
}

/** Whether the statement only defines code, and runs none. */
export function isDefinition({ effect, object, tokens }: Classified): boolean {
  return effect === "ddl" && !(object === "TABLE" && hasKeys(tokens, "SELECT"));
}

export function variablesIn(tokens: Token[]): string[] {
  // In `'name'@'host'`, the host looks like a variable.
  const isVariable = (token: Token, at: number) =>
    isUserVariable(token) && !(tokens[at - 1]?.end === token.start && tokens[at - 1]?.kind !== Kind.Symbol);
  return tokens
    .filter(isVariable)
    .map(variableName)
    .filter((name) => name !== "" && name.length <= LONGEST_NAME);
}

/** The user variables that stored code or dynamic SQL may give a new value. */
export function assignedIndirectly({ indirect, inner }: Pick<CodeReached, "indirect" | "inner">): string[] {
  const bySet = inner.flatMap((tokens) => variablesSetIn({ tokens }));
  const byCall = inner.filter(([head]) => head?.key === "CALL" || head?.key === "GET").flatMap(variablesIn);
  const byQuery = indirect.flatMap(({ tokens }) => {
    let isTarget = false;
    return tokens.filter((token, at) => {
      isTarget = token.key === "INTO" || (isTarget && (token.key === "," || isUserVariable(token)));
      return isUserVariable(token) && (isTarget || tokens[at + 1]?.key === ":");
    });
  });
  return [...bySet, ...byCall, ...byQuery.map(variableName)];
}

function blockOf(tokens: Token[]): Token[][] {
  return innerStatements(tokens).filter((inner) => inner.length < tokens.length);
}

/** Each string, read as SQL. A piece of a statement may end inside quotes, which are then closed. */
function stringsIn({ tokens, database }: Passage, mode: Mode): Passage[] {
  return tokens.flatMap((token) => {
    if (token.kind !== Kind.String) return [];
    for (const closing of ["", "'", "`", '"']) {
      try {
        return [{ tokens: tokenize(sqlOf(unquote(token, mode) + closing, mode)), database }];
      } catch {}
    }
    return [];
  });
}

/** As in `CONCAT('SET @', name, …)`. */
function endsBeforeName(tokens: Token[]): boolean {
  const last = tokens.at(-1);
  return tokens[0]?.key === "SET"
    ? last?.kind === Kind.Variable || /^(SET|SESSION)$/.test(last?.key ?? "")
    : tokens.length > 1 && last?.text === "@";
}

function declaredIn(tokens: Token[]): string[] {
  let isInDeclare = false;
  return namesIn(
    tokens.filter(({ key }) => {
      isInDeclare = key === "DECLARE" || (isInDeclare && key !== ";" && key !== "FOR");
      return isInDeclare;
    }),
  );
}
