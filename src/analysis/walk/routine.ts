/** A procedure, function, trigger or event, read from the statement that defines it. */

import type { Classified } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { type BodyNode, bodyOf } from "../../sql/syntax/body.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { findKeys, hasKeys, splitList, type Token } from "../../sql/tokens.ts";

export interface Routine {
  /** As in a message: `the procedure p`. */
  title: string;
  database: string;
  /** The mode that it was defined in, which it also runs in. */
  mode: Mode;
  parameters: { name: string; isOutput: boolean }[];
  /** A string says why it cannot be read. */
  body: BodyNode[] | string;
  /** It may skip statements without a branch around them. */
  jumps: boolean;
  hasDynamicSql: boolean;
}

export function routineOf({ tokens, object = "block", targets }: Classified, mode: Mode, database: string): Routine {
  const hasParameters = object === "PROCEDURE" || object === "FUNCTION";
  const list = new Cursor(tokens, tokens.findIndex(({ key }) => key === object) + 1);
  list.takeCondition();
  list.objectName();
  return {
    title: `the ${object.toLowerCase()} ${targets[0]?.name ?? ""}`.trim(),
    database: targets[0]?.database ?? database,
    mode,
    parameters: splitList((hasParameters && list.parenthesized()) || []).map(parameterOf),
    body: obstacleTo(tokens, mode) ?? bodyOf(tokens),
    jumps: tokens.some(({ key }) => /^(LEAVE|ITERATE|RETURN|HANDLER)$/.test(key)),
    hasDynamicSql: hasKeys(tokens, "EXECUTE"),
  };
}

export function unreadableRoutine(title: string, database: string, mode: Mode, why: string): Routine {
  return { title, database, mode, parameters: [], body: why, jumps: false, hasDynamicSql: false };
}

function obstacleTo(tokens: Token[], mode: Mode): string | undefined {
  if (/\bORACLE\b/i.test(mode.sqlMode)) return "it is in Oracle syntax";
  return findKeys(tokens, ["LANGUAGE", "JAVASCRIPT"], 0) >= 0 ? "it is in JavaScript" : undefined;
}

function parameterOf(tokens: Token[]): Routine["parameters"][0] {
  const cursor = new Cursor(tokens);
  cursor.skip("IN", "OUT", "INOUT");
  return { name: cursor.name()?.toLowerCase() ?? "", isOutput: /OUT$/.test(tokens[0]?.key ?? "") };
}
