/** Finds the columns that a batched UPDATE changes beyond those that it names. A row whose key moves could be met twice. */

import { bodyTokens, type Program } from "../../schema/stored-code/program.ts";
import { type KeyColumn, updateTriggerBodies } from "../../server/catalog.ts";
import type { Connection } from "../../server/connection.ts";
import { literal } from "../../sql/quote.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { isName, splitList, type Token, unquote } from "../../sql/tokens.ts";

export interface TableName {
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
  table: TableName,
  triggers: Program[],
): Promise<string[]> {
  const bodies = await updateTriggerBodies(control, table.database, table.name);
  const assigned: string[] = [];
  for (const trigger of triggers.filter(({ body }) => bodies.includes(body))) {
    const tokens = bodyTokens(trigger);
    for (const [at, token] of tokens.entries()) {
      const column = newColumnAt(tokens, at);
      const before = tokens[at - 1]?.key ?? "";
      const [next, afterNext] = [tokens[at + 3]?.key, tokens[at + 4]?.key];
      const isTarget =
        (next === ":" && afterNext === "=") ||
        before === "INTO" ||
        (next === "=" && token.depth === 0 && /^(SET|,|:)$/.test(before));
      if (column && isTarget) assigned.push(column);
      if (isName(token) && tokens[at + 1]?.key === "(") assigned.push(...(await passedOut(control, table, tokens, at)));
    }
  }
  return assigned;
}

/** The columns with ON UPDATE CURRENT_TIMESTAMP. */
export async function stampedColumns(control: Connection, { database, name }: TableName): Promise<string[]> {
  const rows = await control.query(
    `SELECT column_name FROM information_schema.columns WHERE table_schema = ${literal(database)}
      AND table_name = ${literal(name)} AND LOWER(extra) LIKE '%on update%' ORDER BY ordinal_position`,
  );
  return rows.map(([column]) => String(column));
}

/** The `c` of `NEW.c`. */
function newColumnAt(tokens: Token[], at: number): string | undefined {
  const [row, dot, column] = tokens.slice(at, at + 3);
  const isNew = isName(row) && unquote(row).toUpperCase() === "NEW" && dot?.key === ".";
  return isNew && isName(column) ? unquote(column).toLowerCase() : undefined;
}

/** The columns of NEW that the routine named at `at` takes as OUT or INOUT parameters. */
async function passedOut(control: Connection, table: TableName, tokens: Token[], at: number): Promise<string[]> {
  const columns = splitList(new Cursor(tokens, at + 1).parenthesized() ?? []).map((argument) => {
    const bare = argument.filter(({ key }) => !/^[:()]$/.test(key));
    return bare.length === 3 ? newColumnAt(bare, 0) : undefined;
  });
  if (!columns.some(Boolean)) return [];
  const qualifier = tokens[at - 1]?.key === "." ? tokens[at - 2] : undefined;
  const rows = await control.query(
    `SELECT ordinal_position, parameter_mode FROM information_schema.parameters
      WHERE specific_schema = ${literal(qualifier ? unquote(qualifier) : table.database)}
      AND specific_name = ${literal(unquote(tokens[at] as Token))} AND ordinal_position > 0`,
  );
  // A procedure that the account cannot see may have any parameters.
  const isUnseen = rows.length === 0 && tokens[qualifier ? at - 3 : at - 1]?.key === "CALL";
  const isOut = (index: number) => rows.some(([position, mode]) => Number(position) === index + 1 && mode !== "IN");
  return columns.flatMap((column, index) => (column && (isUnseen || isOut(index)) ? column : []));
}
