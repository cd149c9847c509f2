/** Decides whether an UPDATE or a DELETE can run in batches, and finds the parts that a batch needs. */
import { Kind } from "../splitting/scanner.ts";
import type { ObjectName } from "../text.ts";
import { findKeys, hasKeys, isName, splitList, type Token, unquote } from "../tokens.ts";
import { columnPlaces } from "./column-places.ts";
import { Cursor } from "./cursor.ts";

/** An UPDATE or DELETE that can be run over one range of rows at a time. */
export interface SingleTableWrite {
  table: ObjectName;
  /** In lower case. */
  assignedColumns: string[];
  where: Token | undefined;
}

/** The parts of the statement, or the reason why running it in ranges would change its meaning. */
export function parseSingleTableWrite(tokens: Token[]): SingleTableWrite | string {
  const cursor = new Cursor(tokens, 1);
  const head = tokens[0]?.key;
  if (head !== "UPDATE" && head !== "DELETE") return "only an UPDATE or a DELETE can be batched";
  cursor.skip("LOW_PRIORITY", "QUICK", "IGNORE");
  const joined = "it has a join or names more than one table";
  if (head === "DELETE" && !cursor.take("FROM")) return joined;
  const table = cursor.objectName();
  const whereAt = findKeys(tokens, ["WHERE"], 0);
  const setAt = head === "UPDATE" ? findKeys(tokens, ["SET"], 0) : -1;
  const tableEnd = setAt >= 0 ? setAt : whereAt >= 0 ? whereAt : tokens.length;
  const isJoin = ({ key, depth }: Token) => depth === 0 && (key === "," || key === "USING" || key.endsWith("JOIN"));
  if (!table || tokens.slice(cursor.at, tableEnd).some(isJoin)) return joined;
  for (const clause of [["LIMIT"], ["ORDER", "BY"], ["RETURNING"]]) {
    if (findKeys(tokens, clause, 0) >= 0) return `it has ${clause.join(" ")}, which would apply to each step`;
  }
  if (hasKeys(tokens, "FOR", "PORTION")) return "FOR PORTION OF adds rows, which later steps could visit";
  const perStatement = perStatementValue(tokens);
  if (perStatement) return `it has ${perStatement}, which would apply to each step`;
  if (hasKeys(tokens, ":", "=") && tokens.some(({ kind }) => kind === Kind.Variable))
    return "it assigns a user variable";
  if (readsTable(tokens, table.name, { from: tableEnd })) {
    return `a subquery reads ${table.name}, so later steps would see what earlier ones changed`;
  }
  const assignments = setAt < 0 ? [] : splitList(tokens.slice(setAt + 1, whereAt < 0 ? undefined : whereAt));
  const assignedColumns = assignments.flatMap((assignment) => {
    const column = assignment.slice(0, findKeys(assignment, ["="])).findLast(isName);
    return column ? [unquote(column).toLowerCase()] : [];
  });
  return { table, assignedColumns, where: tokens[whereAt] };
}

/** The tokens inside the parentheses of each outermost subquery. */
export function subqueriesOf(tokens: Token[]): Token[][] {
  const subqueries: Token[][] = [];
  for (const cursor = new Cursor(tokens); cursor.peek(); ) {
    const inner = /^(SELECT|WITH|TABLE)$/.test(cursor.key(1)) ? cursor.parenthesized() : undefined;
    if (inner) subqueries.push(inner);
    else cursor.next();
  }
  return subqueries;
}

/** The tokens that are in no subquery. */
export function outsideSubqueries(tokens: Token[]): Token[] {
  const inside = new Set(subqueriesOf(tokens).flat());
  return tokens.filter((token) => !inside.has(token));
}

/** A value that starts anew with each statement, or comes from the statement before. */
function perStatementValue(tokens: Token[]): string | undefined {
  // A subquery counts its own rows.
  if (hasKeys(outsideSubqueries(tokens), "ROWNUM", "(")) return "ROWNUM()";
  for (const [at, token] of tokens.entries()) {
    if (/^@@.*(warning|error)_count$/i.test(token.text)) return token.text;
    const name = isName(token) && tokens[at - 1]?.key !== "." ? unquote(token).toUpperCase() : "";
    if (!/^(ROW_COUNT|FOUND_ROWS|LAST_INSERT_ID|RAND)$/.test(name)) continue;
    const values = new Cursor(tokens, at + 1).parenthesized();
    if (!values) continue;
    if (name === "ROW_COUNT" || name === "FOUND_ROWS") return `${name}()`;
    if (values.length === 0) continue;
    if (name === "LAST_INSERT_ID") return "LAST_INSERT_ID() with a value";
    if (!namesColumn(values)) return "RAND() with a fixed seed";
  }
  return undefined;
}

function namesColumn(expression: Token[]): boolean {
  const noColumn = /^(\d.*|NULL|TRUE|FALSE|AS|(UN)?SIGNED|DIV|MOD|SELECT|(CURRENT_|UTC_|LOCAL)(DATE|TIME|TIMESTAMP))$/;
  return expression.some(
    (token, at) => isName(token) && !noColumn.test(token.key || unquote(token)) && expression[at + 1]?.key !== "(",
  );
}

interface TableSearch {
  /** The first token to look at. */
  from?: number;
  /** The table's database, and the one that a bare name means. Without them, any table of that name counts. */
  databases?: { ofTable: string; home: string };
}

export function readsTable(tokens: Token[], table: string, { from = 0, databases }: TableSearch = {}): boolean {
  const columns = columnPlaces(tokens);
  return tokens.some((token, at) => {
    if (at < from || !isName(token) || unquote(token).toLowerCase() !== table.toLowerCase()) return false;
    const qualifier = tokens[at - 1]?.key === "." ? tokens[at - 2] : undefined;
    const database = qualifier ? unquote(qualifier) : databases?.home;
    if (databases && database?.toLowerCase() !== databases.ofTable.toLowerCase()) return false;
    let start = at;
    while (tokens[start - 1]?.key === ".") start -= 2;
    if (tokens[at + 1]?.key === "." || columns.has(tokens[start]?.start ?? -1)) return false;
    while (tokens[start - 1]?.key === "(") start--;
    return /^(FROM|,|.*JOIN|TABLE|OJ)$/.test(tokens[start - 1]?.key ?? "");
  });
}
