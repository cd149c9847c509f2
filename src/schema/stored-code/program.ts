/**
 * A program is code that the server keeps and runs on a statement's behalf: a routine, trigger, view or column default.
 * This file reads a database's programs from the catalog. stored-code.ts keeps them, and searches them.
 */

import type { Connection } from "../../server/connection.ts";
import { modeOf } from "../../sql/mode.ts";
import { literal } from "../../sql/quote.ts";
import { sqlOf } from "../../sql/text.ts";
import { type Token, tokenize } from "../../sql/tokens.ts";

export interface Program {
  database: string;
  /** In lower case. For a trigger or a default, its table's. */
  name: string;
  /** A BLOCK is a compound statement in the file itself. */
  type: "PROCEDURE" | "FUNCTION" | "PACKAGE" | "PACKAGE BODY" | "VIEW" | "TRIGGER" | "DEFAULT" | "BLOCK";
  /** Empty if the account may not read it. */
  body: string;
  /** Its body under a CREATE header, which `innerStatements` needs to find the statements in it. */
  tokens: Token[];
  /** Whether its own text has a statement that changes rows. */
  writes: boolean;
  /** The account may not read its body, so it may do anything. */
  isHidden: boolean;
  /** Of a routine, in lower case. */
  parameters?: string[];
  /** What fires a trigger: INSERT, UPDATE or DELETE. */
  event?: string;
  /** The column of a default, in lower case. */
  column?: string;
}

const STAND_IN_HEADER = "CREATE PROCEDURE ``() ";
const HEADER_TOKENS = 5;

/** Costs one round trip. */
export async function readPrograms(control: Connection, database: string, withDefaults: boolean): Promise<Program[]> {
  const schema = literal(database);
  const [parameters, ...results] = await control.results(
    `SELECT specific_name, parameter_name FROM information_schema.parameters WHERE specific_schema = ${schema}`,
    `SELECT routine_type, routine_name, routine_definition, sql_mode FROM information_schema.routines WHERE routine_schema = ${schema}`,
    `SELECT 'VIEW', table_name, view_definition FROM information_schema.views WHERE table_schema = ${schema}`,
    `SELECT 'TRIGGER', event_object_table, action_statement, sql_mode, event_manipulation FROM information_schema.triggers
      WHERE event_object_schema = ${schema}`,
    withDefaults
      ? `SELECT 'DEFAULT', table_name, column_default, '', column_name FROM information_schema.columns
          WHERE table_schema = ${schema} AND column_default LIKE '%val(%'`
      : "DO 0",
  );
  const parametersOf = Map.groupBy(parameters?.rows ?? [], ([routine]) => routine);
  const rows = results.flatMap((result) => result.rows);
  return rows.map(([type, name, body, sqlMode, detail]) => {
    const program = programOf(type as Program["type"], database, String(name), body ?? "", sqlMode ?? "");
    if (type === "TRIGGER") return { ...program, event: String(detail) };
    if (type === "DEFAULT") return { ...program, column: String(detail).toLowerCase() };
    return { ...program, parameters: (parametersOf.get(name) ?? []).map(([, each]) => String(each).toLowerCase()) };
  });
}

export function programOf(type: Program["type"], database: string, name: string, body: string, sqlMode = ""): Program {
  const tokens = tokenize(sqlOf(STAND_IN_HEADER + body, modeOf(sqlMode)));
  // INSERT() and REPLACE() are string functions too.
  const writes = tokens.some(
    ({ key }, at) =>
      /^(UPDATE|DELETE|LOAD)$/.test(key) || (/^(INSERT|REPLACE)$/.test(key) && tokens[at + 1]?.key !== "("),
  );
  const isHidden = type !== "VIEW" && tokens.length === HEADER_TOKENS;
  return { database, name: name.toLowerCase(), type, body, tokens, writes, isHidden };
}

export function bodyTokens({ tokens }: Program): Token[] {
  return tokens.slice(HEADER_TOKENS);
}
