/**
 * Takes a stored program apart into queries that a server can prepare outside it. The server resolves a program's tables
 * and columns only as it runs, so this is the only way to ask whether they exist without running it.
 */
import { type Classified, headOf } from "../../classify.ts";
import { quoteName } from "../../quote.ts";
import type { Sql } from "../../text.ts";
import { findKeys, isName, type Token, unquote } from "../../tokens.ts";
import { nodeOf } from "../node.ts";
import { assignmentsIn, declarationIn } from "../session/statements.ts";
import type { BodyNode } from "./body.ts";
import { nameUses } from "./name-uses.ts";
import type { CreateProgram } from "./program-nodes.ts";

/** Takes the place of each of the program's own variables. */
const VARIABLE = "@migrate_value";

/** The server may reject one for its syntax, where the program has a form that only works inside a program. */
export function queriesOf(program: CreateProgram, { bytes }: Sql): string[] {
  const parts = partsOf(program.body.nodes);
  const variables = new Set([
    ...program.parameters.map(({ name }) => name),
    ...parts.flatMap((part) => declarationIn(part)?.names ?? []),
    ...parts.flatMap(loopVariableOf),
  ]);
  const rows = new Set([...variables, ...(program.firing ? ["new", "old"] : [])]);
  const standalone = (tokens: Token[]) => {
    const columns = writtenColumns(tokens);
    let text = "";
    for (let at = 0; at < tokens.length; at++) {
      const [before, token, after] = [tokens[at - 1], tokens[at] as Token, tokens[at + 1]];
      const isValue = isName(token) && !columns.has(token) && !/^(\.|AS|FROM|JOIN|UPDATE)$/.test(before?.key ?? "");
      const name = isValue ? unquote(token).toLowerCase() : "";
      // A variable hides a column of its name, but not a table or a function.
      const isField = after?.key === "." && rows.has(name);
      const isVariable = variables.has(name) && !/^[.(]$/.test(after?.key ?? "");
      if (before && before.end < token.start) text += " ";
      if (!isField && !isVariable) text += bytes.toString("utf8", token.start, token.end);
      else text += tokens.slice(Math.max(0, at - 3), at).some(({ key }) => key === "LIMIT") ? "1" : VARIABLE;
      if (isField) at += 2;
    }
    return text;
  };
  const queries = program.kind === "VIEW" ? [standalone(program.body.span.tokens)] : [];
  for (const part of program.kind === "VIEW" ? [] : parts) {
    const query = queryIn(part);
    if (query) queries.push(standalone(query));
    else for (const value of expressionsIn(part)) queries.push(`DO (${standalone(value)})`);
  }
  const { firing, body } = program;
  for (const { name, qualifier } of nameUses(body.span))
    if (firing && /^(NEW|OLD)$/i.test(qualifier ?? ""))
      queries.push(`SELECT ${quoteName(name)} FROM ${quoteName(firing.table.name)}`);
  return [...new Set(queries)];
}

function partsOf(nodes: BodyNode[]): Classified[] {
  return nodes.flatMap((node) => (node.type === "block" ? node.arms.flatMap(partsOf) : node.kind));
}

/** The `i` of `FOR i IN … DO`. */
function loopVariableOf({ tokens }: Classified): string[] {
  const [name, word] = tokens[0]?.key === "FOR" ? tokens.slice(1) : tokens;
  return isName(name) && word?.key === "IN" && tokens.at(-1)?.key === "DO" ? [unquote(name).toLowerCase()] : [];
}

/** A statement that reads or writes rows, or the query of a cursor. */
function queryIn(part: Classified): Token[] | undefined {
  const { tokens } = part;
  const cursorAt = findKeys(tokens, ["CURSOR"], 0);
  if (cursorAt >= 0) return tokens.slice(findKeys(tokens, ["FOR"], 0) + 1);
  if (loopVariableOf(part).length > 0) return tokens.slice(findKeys(tokens, ["IN"]) + 1, -1);
  const isData = /^(select|insert|update|delete)$/.test(nodeOf(part).type) && tokens.at(-1)?.key !== "THEN";
  return (isData && headOf(part) !== "(") || headOf(part) === "DO" ? tokens : undefined;
}

/** The values of a SET, a DECLARE, a RETURN or a CALL, or the condition of a branch or a loop. */
function expressionsIn(part: Classified): Token[][] {
  const { tokens } = part;
  const node = nodeOf(part);
  if (node.type === "call") return node.arguments.map((value) => value.tokens);
  if (node.type === "declare") return node.value ? [node.value.tokens] : [];
  // The target may be `NEW.column`, whose rest would count as part of the value.
  if (node.type === "set")
    return assignmentsIn(part).map(({ value: { tokens } }) =>
      tokens[0]?.key === "." ? tokens.slice(findKeys(tokens, ["="]) + 1) : tokens,
    );
  if (/^(RETURN|UNTIL)$/.test(headOf(part))) return [tokens.slice(1)];
  return /^(THEN|DO)$/.test(tokens.at(-1)?.key ?? "") ? [tokens.slice(headOf(part) === "WHEN" ? 1 : 0, -1)] : [];
}

/** The columns that an INSERT lists or an UPDATE assigns, which a variable of the same name does not hide. */
function writtenColumns(tokens: Token[]): Set<Token> {
  const columns = new Set<Token>();
  let clause = /^(INSERT|REPLACE)$/.test(tokens[0]?.key ?? "") ? "head" : "other";
  for (const [at, token] of tokens.entries()) {
    const isAssigned = /^(SET|UPDATE|,)$/.test(tokens[at - 1]?.key ?? "") && tokens[at + 1]?.key === "=";
    if (/^(VALUES?|SELECT|WHERE)$/.test(token.key) && token.depth === 0) clause = "other";
    else if (/^(SET|UPDATE)$/.test(token.key) && token.depth === 0) clause = "assignments";
    else if (clause === "head" || (clause === "assignments" && token.depth === 0 && isAssigned)) columns.add(token);
  }
  return columns;
}
