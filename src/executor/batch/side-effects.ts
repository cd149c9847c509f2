/**
 * Finds the ways in which a step of a batch changes what a later step reads, other than through the table's own rows:
 * by a trigger, a stored function or a foreign key's cascade. One statement would read it all as it was before.
 */

import { assignedIndirectly } from "../../analysis/walk/code-reached.ts";
import type { Program } from "../../analysis/walk/program.ts";
import type { BatchableWrite } from "../../migrations/reading/batchable.ts";
import type { Connection } from "../../server/connection.ts";
import { literal } from "../../sql/quote.ts";
import { isTiedToOuterRow, readsTable, subqueriesOf } from "../../sql/syntax/data/subqueries.ts";
import { writtenTables } from "../../sql/syntax/data/written-tables.ts";
import { userVariablesIn } from "../../sql/syntax/session/variable-uses.ts";
import type { Span } from "../../sql/syntax/span.ts";
import { inheritsCounts } from "../steps/inherited-counts.ts";
import { statementsOf } from "../steps/step-code.ts";
import type { BatchedTable } from "./key-moves.ts";

export interface BatchedWrite extends BatchableWrite {
  table: BatchedTable;
  span: Span;
  /** The views and routines that the statement reads, and those of them that its WHERE reads. */
  read: Program[];
  readByWhere: Program[];
  /** The table's triggers that it fires, and all that they run. */
  fired: Program[];
}

/** One column of a foreign key that changes its child's rows. Names are in lower case. */
interface Cascade {
  child: string;
  column: string;
  parent: string;
  referenced: string;
  onDelete: string;
  onUpdate: string;
}

const CHANGES_CHILD = /^(CASCADE|SET)/;
const LATER_STEPS = "so later steps would see what earlier ones changed";

/** Why the result would depend on the size of the steps, if it would. */
export async function sideEffectProblem(control: Connection, write: BatchedWrite): Promise<string | undefined> {
  const { span, read, readByWhere, fired } = write;
  const programs = [...read, ...fired];
  if (inheritsCounts({ programs, isUnseen: false, isNonTransactional: false }))
    return "a trigger or function reads ROW_COUNT() or the like, which would differ from step to step";
  const acting = readByWhere.find((program) => program.writes || variablesAssignedBy([program]).length > 0);
  if (acting) return `its WHERE calls ${acting.name}, which changes rows or variables and may run once for each step`;
  const assigned = variablesAssignedBy(programs);
  const variable = userVariablesIn(span).find((name) => assigned.includes(name));
  if (variable) return `a trigger or function assigns @${variable}, which it reads, ${LATER_STEPS}`;
  const written = statementsOf(fired).flatMap(writtenTables);
  const seen = written.find(({ table }) => isRead(write, table.name));
  if (seen) return `it reads ${seen.table.name}, which a trigger writes, ${LATER_STEPS}`;
  return cascadeProblem(control, write);
}

function isRead({ span, read }: BatchedWrite, table: string): boolean {
  return [...subqueriesOf(span), ...read.map(({ span }) => span)].some((text) => readsTable(text, table));
}

function variablesAssignedBy(programs: Program[]): string[] {
  return assignedIndirectly({
    indirect: programs,
    inner: programs.flatMap(({ statements }) => statements.map(({ kind }) => kind)),
  });
}

async function cascadeProblem(control: Connection, write: BatchedWrite): Promise<string | undefined> {
  const { span, read, assignedColumns, where } = write;
  const table = write.table.name.toLowerCase();
  const isDelete = write.type === "delete";
  const subqueries = subqueriesOf(span);
  if (subqueries.length === 0 && read.length === 0 && !(isDelete && where)) return undefined;
  const all = await readCascades(control, write.table.database);
  const direct = all.filter(
    ({ parent, referenced, onDelete, onUpdate }) =>
      parent === table &&
      (isDelete ? CHANGES_CHILD.test(onDelete) : CHANGES_CHILD.test(onUpdate) && assignedColumns.includes(referenced)),
  );
  const emptied = direct.find(
    ({ child, column, onDelete }) => child === table && onDelete !== "CASCADE" && span.names.includes(column),
  );
  if (isDelete && emptied) return `it reads ${emptied.column}, which a foreign key sets to NULL, ${LATER_STEPS}`;
  const changed = new Set(direct.map(({ child }) => child));
  for (const name of changed)
    for (const { parent, child, onDelete, onUpdate } of all)
      if (parent === name && CHANGES_CHILD.test(isDelete ? onDelete : onUpdate)) changed.add(child);
  // Other chunks leave a row's own children alone, so a subquery may read those.
  const untied = subqueries.filter(
    (query) => !direct.some(({ column, referenced }) => isTiedToOuterRow(query, span, column, referenced)),
  );
  const texts = [...untied, ...read.map(({ span }) => span)];
  const seen = [...changed].find((name) => texts.some((text) => readsTable(text, name)));
  return (
    seen &&
    `it reads ${seen}, which a foreign key's cascade changes, ${LATER_STEPS}. A subquery may read a row's own children, as in EXISTS (SELECT 1 FROM child WHERE child.parent_id = parent.id)`
  );
}

async function readCascades(control: Connection, database: string): Promise<Cascade[]> {
  const [rules, columns] = await control.results(
    `SELECT constraint_name, table_name, delete_rule, update_rule FROM information_schema.referential_constraints
      WHERE constraint_schema = ${literal(database)}`,
    `SELECT constraint_name, table_name, column_name, referenced_table_name, referenced_column_name
      FROM information_schema.key_column_usage WHERE table_schema = ${literal(database)} AND referenced_table_name IS NOT NULL`,
  );
  return (columns?.rows ?? []).map(([constraint, ...names]) => {
    const rule = rules?.rows.find(([name, table]) => name === constraint && table === names[0]);
    const [child = "", column = "", parent = "", referenced = ""] = names.map((name) => String(name).toLowerCase());
    return { child, column, parent, referenced, onDelete: rule?.[2] ?? "", onUpdate: rule?.[3] ?? "" };
  });
}
