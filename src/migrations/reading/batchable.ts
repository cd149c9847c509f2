/** Decides, from its text alone, whether an UPDATE or a DELETE means the same when it runs in chunks. */
import type { Classified } from "../../sql/classify.ts";
import { assignsInExpression, builtinName, callsIn } from "../../sql/syntax/data/calls.ts";
import { namesColumn, outsideSubqueries, readsTable } from "../../sql/syntax/data/subqueries.ts";
import type { UpdateOrDeleteNode } from "../../sql/syntax/data/update-delete.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { settingsIn } from "../../sql/syntax/session/variable-uses.ts";
import type { ObjectName } from "../../sql/text.ts";

export type BatchableWrite = UpdateOrDeleteNode & { table: ObjectName };

/** The statement's node, or the reason why chunks would change its meaning. */
export function asBatchable(statement: Classified): BatchableWrite | string {
  const node = nodeOf(statement);
  if ((node.type !== "update" && node.type !== "delete") || node.prefix)
    return "only an UPDATE or a DELETE can be batched";
  const table = node.onlyTable;
  if (!table) return "it has a join or names more than one table";
  const clause = (node.limit && "LIMIT") ?? (node.orderBy && "ORDER BY") ?? (node.returning && "RETURNING");
  if (clause) return `it has ${clause}, which would apply to each step`;
  if (node.isForPortion) return "FOR PORTION OF adds rows, which later steps could visit";
  const perStatement = perStatementValue(statement);
  if (perStatement) return `it has ${perStatement}, which would apply to each step`;
  if (assignsInExpression(statement)) return "it assigns a user variable";
  const from = (node.set ?? node.where)?.start;
  if (from !== undefined && readsTable(statement, table.name, { from }))
    return `a subquery reads ${table.name}, so later steps would see what earlier ones changed`;
  return { ...node, table };
}

/** A value that starts anew with each statement, or comes from the statement before. */
function perStatementValue(statement: Classified): string | undefined {
  // A subquery counts its own rows.
  if (callsIn(outsideSubqueries(statement)).map(builtinName).includes("ROWNUM")) return "ROWNUM()";
  for (const call of callsIn(statement)) {
    const name = builtinName(call);
    if (name === "ROW_COUNT" || name === "FOUND_ROWS") return `${name}()`;
    if ((name !== "LAST_INSERT_ID" && name !== "RAND") || call.arguments().length === 0) continue;
    if (name === "LAST_INSERT_ID") return "LAST_INSERT_ID() with a value";
    if (!call.arguments().some(namesColumn)) return "RAND() with a fixed seed";
  }
  const count = settingsIn(statement).find(({ name }) => name === "warning_count" || name === "error_count");
  return count && `@@${count.name}`;
}
