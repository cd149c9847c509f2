/**
 * Finds the ways in which a step of a batch changes what a later step reads, other than through the table's own rows:
 * by a trigger, a stored function or a foreign key's cascade. One statement would read it all as it was before.
 */

import { bodyTokens, type Program } from "../../schema/stored-code/program.ts";
import type { Connection } from "../../server/connection.ts";
import { classifyTokens } from "../../sql/classify.ts";
import { literal } from "../../sql/quote.ts";
import { innerStatements } from "../../sql/splitting/blocks.ts";
import { Kind } from "../../sql/splitting/scanner.ts";
import { writtenTables } from "../../sql/syntax/data/written-tables.ts";
import { readsTable, type SingleTableWrite, subqueriesOf } from "../../sql/syntax/single-table-write.ts";
import { isUserVariable, namesIn, type Token, unquote, variableName } from "../../sql/tokens.ts";
import { assignedIndirectly } from "../connection-state/code-reached.ts";
import { inheritsCounts } from "../steps/inherited-counts.ts";
import type { TableName } from "./key-moves.ts";

export interface BatchedWrite extends SingleTableWrite {
  table: TableName;
  tokens: Token[];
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
  const { tokens, read, readByWhere, fired } = write;
  const programs = [...read, ...fired];
  if (inheritsCounts({ programs, isUnseen: false, isNonTransactional: false }))
    return "a trigger or function reads ROW_COUNT() or the like, which would differ from step to step";
  const acting = readByWhere.find((program) => program.writes || variablesAssignedBy([program]).length > 0);
  if (acting) return `its WHERE calls ${acting.name}, which changes rows or variables and may run once for each step`;
  const assigned = variablesAssignedBy(programs);
  const variable = tokens.find((token) => isUserVariable(token) && assigned.includes(variableName(token)));
  if (variable) return `a trigger or function assigns ${variable.text}, which it reads, ${LATER_STEPS}`;
  const written = fired.flatMap((program) =>
    innerStatements(program.tokens).map(classifyTokens).flatMap(writtenTables),
  );
  const seen = written.find(({ table }) => isRead(write, table.name));
  if (seen) return `it reads ${seen.table.name}, which a trigger writes, ${LATER_STEPS}`;
  return cascadeProblem(control, write);
}

function isRead({ tokens, read }: BatchedWrite, table: string): boolean {
  return [...subqueriesOf(tokens), ...read.map(bodyTokens)].some((text) => readsTable(text, table));
}

function variablesAssignedBy(programs: Program[]): string[] {
  return assignedIndirectly({ indirect: programs, inner: programs.flatMap(({ tokens }) => innerStatements(tokens)) });
}

async function cascadeProblem(control: Connection, write: BatchedWrite): Promise<string | undefined> {
  const { tokens, read, assignedColumns, where } = write;
  const table = write.table.name.toLowerCase();
  const isDelete = tokens[0]?.key === "DELETE";
  const subqueries = subqueriesOf(tokens);
  if (subqueries.length === 0 && read.length === 0 && !(isDelete && where)) return undefined;
  const all = await readCascades(control, write.table.database);
  const direct = all.filter(
    ({ parent, referenced, onDelete, onUpdate }) =>
      parent === table &&
      (isDelete ? CHANGES_CHILD.test(onDelete) : CHANGES_CHILD.test(onUpdate) && assignedColumns.includes(referenced)),
  );
  const emptied = direct.find(
    ({ child, column, onDelete }) => child === table && onDelete !== "CASCADE" && namesIn(tokens).includes(column),
  );
  if (isDelete && emptied) return `it reads ${emptied.column}, which a foreign key sets to NULL, ${LATER_STEPS}`;
  const changed = new Set(direct.map(({ child }) => child));
  for (const name of changed)
    for (const { parent, child, onDelete, onUpdate } of all)
      if (parent === name && CHANGES_CHILD.test(isDelete ? onDelete : onUpdate)) changed.add(child);
  const untied = subqueries.filter((query) => !direct.some((cascade) => readsOwnChildren(query, tokens, cascade)));
  const texts = [...untied, ...read.map(bodyTokens)];
  const seen = [...changed].find((name) => texts.some((text) => readsTable(text, name)));
  return (
    seen &&
    `it reads ${seen}, which a foreign key's cascade changes, ${LATER_STEPS}. A subquery may read a row's own children, as in EXISTS (SELECT 1 FROM child WHERE child.parent_id = parent.id)`
  );
}

/** Whether the subquery has the form `… WHERE c.p_id = p.id` or `id IN (SELECT p_id …)`. Other steps leave those rows alone. */
function readsOwnChildren(query: Token[], statement: Token[], { column, referenced }: Cascade): boolean {
  const own = query.filter(({ depth }) => depth === query[0]?.depth);
  // Without qualifiers, so that `c.p_id` is one word.
  const wordsOf = (tokens: Token[]) =>
    tokens
      .filter(({ key }, at) => key !== "." && tokens[at + 1]?.key !== ".")
      .map((token) => (token.kind === Kind.QuotedName ? unquote(token) : token.text).toLowerCase());
  const words = wordsOf(own);
  if (words.includes("union")) return false;
  const text = ` ${words.join(" ")} `;
  const isCorrelated = [`${column} = ${referenced}`, `${referenced} = ${column}`].some((tie) =>
    [" where ", " and "].some((before) => text.includes(`${before}${tie} `)),
  );
  if (isCorrelated) return !words.some((word) => /^(or|xor|\|)$/.test(word));
  const before = wordsOf(statement.slice(0, statement.indexOf(query[0] as Token) - 1)).filter((word) => word !== "not");
  return (
    before.slice(-2).join(" ") === `${referenced} in` &&
    text.replace(" distinct ", " ").startsWith(` select ${column} from `) &&
    !words.includes("limit")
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
