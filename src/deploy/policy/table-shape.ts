/** What the policy must know of one table: read from the catalog, or worked out from a statement that is still to run. */

import {
  type ColumnDefaults,
  type ColumnDomain,
  charsetIn,
  charsetNamed,
  columnDomainOf,
} from "../../schema/model/column-domain.ts";
import type { Connection } from "../../server/connection.ts";
import type { Classified } from "../../sql/classify.ts";
import { type Mode, modeOf } from "../../sql/mode.ts";
import { literal } from "../../sql/quote.ts";
import {
  addedColumns,
  alterClauses,
  changedColumn,
  columnOf,
  droppedColumn,
  tableElements,
} from "../../sql/syntax/alter.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import { sqlOf } from "../../sql/text.ts";
import { findKeys, hasKeys, splitList, type Token, tokenize, unquote } from "../../sql/tokens.ts";

export interface TableShape extends ColumnDefaults {
  /** By lower-case name. */
  columns: Map<string, ColumnDomain>;
  /** The account may not see its columns. */
  isHidden?: boolean;
  databaseCharset?: string | undefined;
  /** The values of each LIST partition, by its lower-case name. */
  lists: Map<string, string[]>;
}

/** A column that an ALTER keeps, before and after. */
export interface KeptColumn {
  from: string;
  name: string;
  old: ColumnDomain;
  next: ColumnDomain;
}

/** Undefined if there is no such table or view. Costs one round trip. */
export async function readShape(control: Connection, database: string, table: string): Promise<TableShape | undefined> {
  const where = `WHERE table_schema = ${literal(database)} AND table_name = ${literal(table)}`;
  const [tables, schemata, columns, partitions] = await control.results(
    `SELECT table_collation, @@explicit_defaults_for_timestamp + 0 FROM information_schema.tables ${where}`,
    `SELECT default_character_set_name FROM information_schema.schemata WHERE schema_name = ${literal(database)}`,
    `SELECT column_name, column_type, character_set_name, is_nullable, generation_expression, collation_name
      FROM information_schema.columns ${where}`,
    `SELECT partition_name, partition_description FROM information_schema.partitions ${where} AND partition_method LIKE 'LIST%'`,
  );
  const [facts] = tables?.rows ?? [];
  if (!facts) return undefined;
  const mode = modeOf();
  const tokensOf = (text: unknown) => tokenize(sqlOf(String(text), mode));
  const named = (name: string | null | undefined) => (name ? charsetNamed(name) : undefined);
  return {
    isHidden: !columns?.rows.length,
    charset: named(facts[0]),
    databaseCharset: named(schemata?.rows[0]?.[0]),
    hasNotNullTimestamps: facts[1] === "0",
    columns: new Map(
      columns?.rows.map(([name, type, charset, isNullable, expression, collation]) => [
        String(name).toLowerCase(),
        {
          ...columnDomainOf(tokensOf(type), mode, { charset: named(charset), hasNotNullTimestamps: false }),
          isNullable: isNullable === "YES",
          hasOwnCollation: collation ? collation !== facts[0] : /binary|blob/.test(String(type)),
          isGenerated: !!expression,
        },
      ]),
    ),
    lists: new Map(partitions?.rows.map(([name, values]) => [String(name).toLowerCase(), listOf(tokensOf(values))])),
  };
}

/** Of a CREATE TABLE or a CREATE VIEW. The columns that a query gives are left out. */
export function createdShape(statement: Classified, mode: Mode): TableShape {
  const defaults = { charset: charsetIn(statement.tokens), hasNotNullTimestamps: false };
  const columns = tableElements(statement).flatMap((element) => columnOf(element) ?? []);
  return {
    ...defaults,
    columns: new Map(
      columns.map(({ name, definition }) => [name.toLowerCase(), columnDomainOf(definition, mode, defaults)]),
    ),
    lists: new Map(),
  };
}

/** The table after an ALTER. Its clauses all start from the table as it was, so two columns may swap names. */
export function alteredShape(before: TableShape, statement: Classified, mode: Mode) {
  const clauses = alterClauses(statement);
  const charsetOf = (clause: Token[] | undefined) => {
    const name = clause && charsetIn(clause);
    return name === "default" ? before.databaseCharset : name;
  };
  const options = clauses.filter(([head]) => !/^(ADD|DROP|MODIFY|CHANGE|ALTER|RENAME)$/.test(head?.key ?? ""));
  const converted = charsetOf(options.find((clause) => hasKeys(clause.slice(0, 2), "CONVERT", "TO")));
  const charset = options.map(charsetOf).findLast(Boolean) ?? before.charset;
  const lists = hasKeys(statement.tokens, "PARTITION") ? new Map() : before.lists;
  const shape: TableShape = { ...before, charset, lists, columns: new Map() };
  const changes = clauses.flatMap((clause) => changedColumn(clause) ?? []);
  const dropped = clauses.map((clause) => droppedColumn(clause)?.toLowerCase());
  const keyed = clauses.flatMap(primaryKeyColumns);
  const kept: KeptColumn[] = [];
  for (const [from, old] of before.columns) {
    if (dropped.includes(from)) continue;
    const change = changes.findLast((each) => each.from.toLowerCase() === from);
    const name = change?.name.toLowerCase() ?? from;
    let next = change?.definition.length ? columnDomainOf(change.definition, mode, shape) : old;
    if (converted && next.charset !== "binary" && /^(string|members)$/.test(next.domain.family))
      next = { ...next, charset: converted };
    if (keyed.includes(name)) next = { ...next, isNullable: false, fillsNulls: next.fillsNulls || isTimestamp(next) };
    shape.columns.set(name, next);
    kept.push({ from, name, old, next });
  }
  const added = clauses.flatMap(addedColumns).filter(({ name }) => !shape.columns.has(name.toLowerCase()));
  for (const { name, definition } of added)
    shape.columns.set(name.toLowerCase(), columnDomainOf(definition, mode, shape));
  return { shape, kept, added: added.map(({ name }) => name.toLowerCase()) };
}

/** The values that a REORGANIZE PARTITION leaves without a partition. The server drops their rows without a word. */
export function unlistedValues({ lists }: TableShape, { tokens }: Classified): string[] {
  const [start, into] = [findKeys(tokens, ["REORGANIZE", "PARTITION"], 0), findKeys(tokens, ["INTO"], 0)];
  if (start < 0 || into < 0) return [];
  const targets = tokens.slice(into);
  const listed = targets.flatMap((token, at) =>
    token.key === "IN" ? listOf(new Cursor(targets, at + 1).parenthesized() ?? []) : [],
  );
  if (hasKeys(targets, "DEFAULT")) return [];
  return tokens
    .slice(start + 2, into)
    .flatMap((name) => lists.get(unquote(name).toLowerCase()) ?? [])
    .filter((value) => !listed.includes(value));
}

function listOf(tokens: Token[]): string[] {
  return splitList(tokens).map((value) => value.map((token) => token.key || unquote(token)).join(""));
}

function isTimestamp({ domain }: ColumnDomain): boolean {
  return domain.family === "time" && domain.name === "TIMESTAMP";
}

function primaryKeyColumns(clause: Token[]): string[] {
  const at = clause[0]?.key === "ADD" ? findKeys(clause, ["PRIMARY", "KEY"]) : -1;
  const open = clause.findIndex(({ key }, index) => index > at && key === "(");
  if (at < 0 || open < 0) return [];
  return splitList(new Cursor(clause, open).parenthesized() ?? []).map(([name]) =>
    unquote(name as Token).toLowerCase(),
  );
}
