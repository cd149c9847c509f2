/** Recognizes PostgreSQL's syntax, which the parsers of MySQL's syntax pass over. */
import { type Classified, is } from "../classify.ts";
import type { Sql } from "../text.ts";
import { findKeys, hasKeys, tokenize } from "../tokens.ts";
import type { ColumnNode, TableClause } from "./tables/nodes.ts";
import { alterOf, clausesOfType, createTableOf } from "./tables/questions.ts";

const TYPES = ["JSONB", "BYTEA", "TIMESTAMPTZ", "CITEXT", "BIGSERIAL", "SMALLSERIAL"] as const;
const OPENINGS = [
  "CREATE TYPE",
  "CREATE EXTENSION",
  "COMMENT ON",
  "SET LOCK_TIMEOUT",
  "SET STATEMENT_TIMEOUT",
] as const;

/** Each is named as a message would name it. */
export type PostgresSyntax = ReturnType<typeof postgresSyntaxIn>[number];

export function postgresSyntaxIn(statement: Classified, sql: Sql) {
  const table = alterOf(statement) ?? createTableOf(statement);
  return [
    ...inStatement(statement, sql),
    ...(is(statement, "ALTER", "TABLE") ? (table?.clauses ?? []).flatMap(inClause) : []),
    ...clausesOfType(table, "add-column", "change-column").flatMap(({ column }) => inColumn(column)),
  ].filter((syntax) => syntax !== false);
}

function inStatement(statement: Classified, sql: Sql) {
  const tokens = statement.insertsValues && isWorthReading(sql) ? tokenize(sql) : statement.tokens;
  const isIndex = statement.object === "INDEX";
  const [head, second] = [tokens[0]?.key, tokens[1]?.key];
  const conflictAt = findKeys(tokens, ["ON", "CONFLICT"], 0);
  const isConcurrent = isIndex && hasKeys(tokens, "INDEX", "CONCURRENTLY");
  return [
    isConcurrent && (head === "DROP" ? "DROP INDEX CONCURRENTLY" : "CREATE INDEX CONCURRENTLY"),
    is(statement, "DROP", "INDEX") && !hasKeys(tokens, "ON") && !isConcurrent && "DROP INDEX without a table",
    isIndex && hasKeys(tokens, "WHERE") && "A partial index",
    isIndex && (hasKeys(tokens, "USING", "GIN") || hasKeys(tokens, "USING", "GIST")) && "A GIN or GiST index",
    OPENINGS.find((opening) => opening === `${head} ${second}`) ?? false,
    head === "INSERT" && conflictAt >= 0 && /^(\(|DO|ON)$/.test(tokens[conflictAt + 2]?.key ?? "") && "ON CONFLICT",
    hasKeys(tokens, ":", ":") && "A :: cast",
  ] as const;
}

/** The rows of an INSERT are slow to tokenize, and most cannot have a cast or an ON CONFLICT. The tokens decide. */
function isWorthReading({ bytes }: Sql): boolean {
  return bytes.includes("::") || bytes.subarray(-2000).toString().toLowerCase().includes("conflict");
}

function inClause({ span: { tokens: clause } }: TableClause) {
  const altersColumn = clause[0]?.key === "ALTER";
  const afterName = clause[clause[1]?.key === "COLUMN" ? 3 : 2]?.key;
  const changesNullability = hasKeys(clause, "SET", "NOT", "NULL") || hasKeys(clause, "DROP", "NOT", "NULL");
  return [
    altersColumn && (afterName === "TYPE" || hasKeys(clause, "SET", "DATA", "TYPE")) && "ALTER COLUMN … TYPE",
    altersColumn && changesNullability && "ALTER COLUMN … NOT NULL",
    findKeys(clause, ["NOT", "VALID"], 0) >= 0 && "NOT VALID",
  ] as const;
}

function inColumn({ dataType, span }: ColumnNode) {
  const definition = span.tokens.slice(1);
  const type = TYPES.find((name) => name === dataType.name);
  return [
    type !== undefined && (`The type ${type}` as const),
    hasKeys(definition, "TIME", "ZONE") && "WITH or WITHOUT TIME ZONE",
    hasKeys(definition, "AS", "IDENTITY") && "GENERATED AS IDENTITY",
    hasKeys(definition, "[", "]") && "An array type",
  ] as const;
}
