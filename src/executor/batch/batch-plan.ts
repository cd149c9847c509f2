/**
 * Checks that a statement marked as a batch can be run in chunks of its table's primary key, and prepares its SQL for
 * that.
 */

import type { Program } from "../../analysis/walk/program.ts";
import { StoredCode } from "../../analysis/walk/stored-code.ts";
import { asBatchable, type BatchableWrite } from "../../migrations/reading/batchable.ts";
import type { Runnable } from "../../migrations/reading/script.ts";
import { listTables, primaryKey, qualified } from "../../server/catalog.ts";
import type { Connection } from "../../server/connection.ts";
import { callsIn } from "../../sql/syntax/data/calls.ts";
import { hasBareRownum, outsideSubqueries, readsTable, subqueriesOf } from "../../sql/syntax/data/subqueries.ts";
import { spanOf } from "../../sql/syntax/span.ts";
import { applyEdits } from "../../sql/text.ts";
import { assignedByTriggers, movedKeyColumn, stampedColumns } from "./key-moves.ts";
import { KeyWalk, unwalkable } from "./key-walk.ts";
import { sideEffectProblem } from "./side-effects.ts";

interface BatchPlan {
  walk: KeyWalk;
  estimatedRows: number;
  /** What could not be checked, or may not be meant. */
  warning: string | undefined;
  /** The statement, limited to one chunk by a condition on the primary key. */
  restrict(condition: string): Buffer;
}

/** How to run the statement chunk by chunk, or why that is not safe. Undefined if its table does not exist. */
export async function planBatch(
  control: Connection,
  statement: Pick<Runnable, "bytes" | "kind" | "mode">,
  current: string,
): Promise<BatchPlan | string | undefined> {
  const write = asBatchable(statement.kind);
  if (typeof write === "string") return write;
  const { database = current, name } = write.table;
  const [table] = await listTables(control, database, name);
  if (!table) return undefined;
  if (table.isView) return `${name} is a view, which has no primary key`;
  const key = await primaryKey(control, database, name);
  const problem = unwalkable(key);
  if (problem) return problem;
  if (!/InnoDB|RocksDB/i.test(table.engine ?? ""))
    return `${name} uses ${table.engine}, so a step cannot commit together with its position`;
  const span = spanOf(statement.kind);
  const event = write.type.toUpperCase();
  if (/ORACLE/i.test(statement.mode.sqlMode) && hasBareRownum(outsideSubqueries(span)))
    return "it has ROWNUM, which would apply to each step";
  const code = new StoredCode({ control });
  const triggers = (await code.allIn(database)).filter(
    (program) => program.name === name.toLowerCase() && program.event?.includes(event),
  );
  const warnings: string[] = [];
  if (event === "UPDATE") {
    const assigned = [...write.assignedColumns, ...(await assignedByTriggers(control, { database, name }, triggers))];
    const moved = movedKeyColumn(key, assigned);
    if (moved) return `it changes the primary key column ${moved.name}, so a row could be visited twice`;
    for (const column of await stampedColumns(control, { database, name }))
      if (!assigned.includes(column.toLowerCase()))
        warnings.push(
          `this batch sets ${column} to the present time in each row that it changes (ON UPDATE CURRENT_TIMESTAMP). To keep it, add ${column} = ${column} to the SET; if it is meant, add ${column} = NOW()`,
        );
  }
  const mayReadCode = callsIn(span).length > 0 || subqueriesOf(span).length > 0;
  const used = mayReadCode ? await code.readBy(span, current) : [];
  const reader = used.find((program) =>
    readsTable(program.span, name, { databases: { ofTable: database, home: program.database } }),
  );
  const nameOf = (program: Program) =>
    program.database === current ? program.name : `${program.database}.${program.name}`;
  if (reader) return `${nameOf(reader)} reads ${name}, so later steps would see what earlier ones changed`;
  const fired = [...triggers];
  for (const trigger of triggers) fired.push(...(await code.reachedBy(trigger.span, database)));
  const sideEffect = await sideEffectProblem(control, {
    ...write,
    table: { database, name },
    span,
    read: used,
    readByWhere: write.afterWhere ? await code.readBy(span.from(write.afterWhere), current) : [],
    fired,
  });
  if (sideEffect) return sideEffect;
  const hidden = used.find(({ body }) => body === "");
  if (hidden)
    warnings.push(
      `this account may not see the definition of ${nameOf(hidden)}; if it reads ${name}, later steps of the batch see what earlier ones changed, and the result can differ from that of one statement`,
    );
  if (event === "UPDATE" && triggers.some(({ isHidden }) => isHidden))
    warnings.push(
      `this account may not read a trigger of ${name}; if that changes the key, a row can be visited twice`,
    );
  return {
    walk: new KeyWalk(qualified(write.table, current), key),
    estimatedRows: table.rows,
    warning: warnings.join(". Also, ") || undefined,
    restrict: (condition) => restrict(statement.bytes, write, condition),
  };
}

function restrict(bytes: Buffer, { afterWhere }: BatchableWrite, condition: string): Buffer {
  const end = { start: bytes.length, end: bytes.length };
  if (afterWhere === undefined) return applyEdits(bytes, [{ ...end, text: ` WHERE ${condition}` }]);
  return applyEdits(bytes, [
    { start: afterWhere, end: afterWhere, text: ` ${condition} AND (` },
    { ...end, text: ")" },
  ]);
}
