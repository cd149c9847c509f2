/** Finds PostgreSQL syntax that MySQL and MariaDB reject or read differently. */

import { is } from "../../sql/classify.ts";
import { addedColumns, alterClauses, changedColumn, columnOf, tableElements } from "../../sql/syntax/alter.ts";
import { findKeys, hasKeys, type Token, tokenize } from "../../sql/tokens.ts";
import type { Rule, Subject } from "./rule.ts";

const TYPES = new Map([
  ["JSONB", "JSON"],
  ["BYTEA", "BLOB"],
  ["TIMESTAMPTZ", "TIMESTAMP"],
  ["CITEXT", "VARCHAR with a _ci collation"],
  ["BIGSERIAL", "BIGINT AUTO_INCREMENT"],
  ["SMALLSERIAL", "SMALLINT AUTO_INCREMENT"],
]);

type Habit = [found: boolean, habit: string, instead: string];

export const postgresSyntax: Rule = {
  name: "postgres-syntax",
  check(statement) {
    return [
      ...statementHabits(statement),
      ...alterClauses(statement).flatMap(clauseHabits),
      ...definitionsOf(statement).flatMap(columnHabits),
    ]
      .filter(([found]) => found)
      .map(([, habit, instead]) => ({ message: `${habit} is PostgreSQL, and fails here. Use ${instead}.` }));
  },
};

function statementHabits(statement: Subject): Habit[] {
  const { bytes } = statement.sql;
  const needsRest =
    statement.insertsValues && (bytes.includes("::") || /conflict/i.test(bytes.subarray(-2000).toString()));
  const tokens = needsRest ? tokenize(statement.sql) : statement.tokens;
  const isIndex = statement.object === "INDEX";
  const start = `${tokens[0]?.key} ${tokens[1]?.key}`;
  const conflictAt = findKeys(tokens, ["ON", "CONFLICT"], 0);
  const isConcurrent = isIndex && hasKeys(tokens, "INDEX", "CONCURRENTLY");
  return [
    [
      isConcurrent,
      `${tokens[0]?.key} INDEX CONCURRENTLY`,
      `ALTER TABLE … ${tokens[0]?.key === "DROP" ? "DROP" : "ADD"} INDEX …, ALGORITHM=INPLACE, LOCK=NONE`,
    ],
    [
      is(statement, "DROP", "INDEX") && !hasKeys(tokens, "ON") && !isConcurrent,
      "DROP INDEX without a table",
      "DROP INDEX name ON table",
    ],
    [isIndex && hasKeys(tokens, "WHERE"), "A partial index", "an index on a generated column"],
    [
      isIndex && (hasKeys(tokens, "USING", "GIN") || hasKeys(tokens, "USING", "GIST")),
      "A GIN or GiST index",
      "a FULLTEXT or SPATIAL index",
    ],
    [start === "CREATE TYPE", "CREATE TYPE", "an ENUM(…) column"],
    [start === "CREATE EXTENSION", "CREATE EXTENSION", "the server's built-in functions"],
    [start === "COMMENT ON", "COMMENT ON", "COMMENT '…' in the table's or the column's definition"],
    [/^SET (LOCK_TIMEOUT|STATEMENT_TIMEOUT)$/.test(start), start, "MIGRATE_DDL_WAIT, or SET lock_wait_timeout"],
    [
      tokens[0]?.key === "INSERT" && conflictAt >= 0 && /^(\(|DO|ON)$/.test(tokens[conflictAt + 2]?.key ?? ""),
      "ON CONFLICT",
      "ON DUPLICATE KEY UPDATE",
    ],
    [hasKeys(tokens, ":", ":"), "A :: cast", "CAST(value AS type)"],
  ];
}

function clauseHabits(clause: Token[]): Habit[] {
  const altersColumn = clause[0]?.key === "ALTER";
  const afterName = clause[clause[1]?.key === "COLUMN" ? 3 : 2]?.key;
  return [
    [
      altersColumn && (afterName === "TYPE" || hasKeys(clause, "SET", "DATA", "TYPE")),
      "ALTER COLUMN … TYPE",
      "MODIFY COLUMN with the whole definition",
    ],
    [
      altersColumn && (hasKeys(clause, "SET", "NOT", "NULL") || hasKeys(clause, "DROP", "NOT", "NULL")),
      "ALTER COLUMN … NOT NULL",
      "MODIFY COLUMN with the whole definition",
    ],
    [
      findKeys(clause, ["NOT", "VALID"], 0) >= 0,
      "NOT VALID",
      "SET foreign_key_checks = 0 before adding the constraint",
    ],
  ];
}

function columnHabits(definition: Token[]): Habit[] {
  const type = definition[0]?.key ?? "";
  return [
    [TYPES.has(type), `The type ${type}`, TYPES.get(type) ?? ""],
    [hasKeys(definition, "TIME", "ZONE"), "WITH or WITHOUT TIME ZONE", "TIMESTAMP or DATETIME"],
    [hasKeys(definition, "AS", "IDENTITY"), "GENERATED AS IDENTITY", "AUTO_INCREMENT"],
    [hasKeys(definition, "[", "]"), "An array type", "JSON, or a table of its own"],
  ];
}

function definitionsOf(statement: Subject): Token[][] {
  const altered = alterClauses(statement).flatMap((clause) => [...addedColumns(clause), changedColumn(clause)]);
  return [...tableElements(statement).map(columnOf), ...altered].flatMap((column) =>
    column ? [column.definition] : [],
  );
}
