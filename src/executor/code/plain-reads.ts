/** Tells the queries that only read from those that could write on the side, so that code may safely run again. */

import type { StoredCode } from "../../analysis/walk/stored-code.ts";
import type { Classified } from "../../sql/classify.ts";
import { builtinsIn } from "../../sql/syntax/data/calls.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { assignmentsIn } from "../../sql/syntax/session/statements.ts";
import { spanOf } from "../../sql/syntax/span.ts";

/** Any stored function may write, and a view of the database may call one. So a plain read names neither. */
export async function isPlainRead(statement: Classified, code: StoredCode, database: string): Promise<boolean> {
  const node = nodeOf(statement);
  const builtins = builtinsIn(statement);
  if (builtins.has("NEXTVAL") || builtins.has("SETVAL") || (node.type === "select" && node.writesFile)) return false;
  if (assignmentsIn(statement).some(({ scope }) => scope === "global")) return false;
  const functions = (await code.allFunctions()).filter((each) => each.database !== "sys");
  const views = functions.length > 0 ? (await code.allIn(database)).filter(({ type }) => type === "VIEW") : [];
  const indirect = new Set([...functions, ...views].map(({ name }) => name));
  return !spanOf(statement).names.some((name) => indirect.has(name));
}
