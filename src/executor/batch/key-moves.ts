/** Finds the columns that a batched UPDATE changes beyond those that it names. A row whose key moves could be met twice. */

import type { Program } from "../../analysis/walk/program.ts";
import { type KeyColumn, updateTriggerBodies } from "../../server/catalog.ts";
import type { Connection } from "../../server/connection.ts";
import { literal } from "../../sql/quote.ts";
import { callsIn, type RoutineCall } from "../../sql/syntax/data/calls.ts";
import { newColumnsAssignedIn, soleNewColumnOf } from "../../sql/syntax/data/new-row.ts";

export interface BatchedTable {
  database: string;
  name: string;
}

/** `assigned` is in lower case. */
export function movedKeyColumn(key: KeyColumn[], assigned: string[]): KeyColumn | undefined {
  // Some servers match a column's name without its accents.
  const plain = (name: string) => name.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");
  const names = assigned.map(plain);
  // _rowid is another name for a key of one integer.
  const isNamed = ({ name }: KeyColumn) => names.includes(plain(name)) || names.includes("_rowid");
  return key.find((column) => column.changesByItself || isNamed(column));
}

/** The columns that the table's BEFORE UPDATE triggers may assign, in lower case. `triggers` are among those of the table. */
export async function assignedByTriggers(
  control: Connection,
  table: BatchedTable,
  triggers: Program[],
): Promise<string[]> {
  const bodies = await updateTriggerBodies(control, table.database, table.name);
  const assigned: string[] = [];
  for (const trigger of triggers.filter(({ body }) => bodies.includes(body))) {
    const { span } = trigger;
    assigned.push(...newColumnsAssignedIn(span));
    for (const call of callsIn(span)) assigned.push(...(await passedOut(control, table, call)));
  }
  return assigned;
}

/** The columns with ON UPDATE CURRENT_TIMESTAMP. */
export async function stampedColumns(control: Connection, { database, name }: BatchedTable): Promise<string[]> {
  const rows = await control.query(
    `SELECT column_name FROM information_schema.columns WHERE table_schema = ${literal(database)}
      AND table_name = ${literal(name)} AND LOWER(extra) LIKE '%on update%' ORDER BY ordinal_position`,
  );
  return rows.map(([column]) => String(column));
}

/** The columns of NEW that the called routine takes as OUT or INOUT parameters. */
async function passedOut(control: Connection, table: BatchedTable, call: RoutineCall): Promise<string[]> {
  const columns = call.arguments().map(soleNewColumnOf);
  if (!columns.some(Boolean)) return [];
  const rows = await control.query(
    `SELECT ordinal_position, parameter_mode FROM information_schema.parameters
      WHERE specific_schema = ${literal(call.qualifier ?? table.database)}
      AND specific_name = ${literal(call.name)} AND ordinal_position > 0`,
  );
  // A procedure that the account cannot see may have any parameters.
  const isUnseen = rows.length === 0 && call.isProcedure;
  const isOut = (index: number) => rows.some(([position, mode]) => Number(position) === index + 1 && mode !== "IN");
  return columns.flatMap((column, index) => (column && (isUnseen || isOut(index)) ? column : []));
}
