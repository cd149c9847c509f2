/** Finds PostgreSQL syntax that MySQL and MariaDB reject or read differently. */

import { type PostgresSyntax, postgresSyntaxIn } from "../../sql/syntax/postgres.ts";
import type { Rule } from "./rule.ts";

const INSTEAD: Record<PostgresSyntax, string> = {
  "CREATE INDEX CONCURRENTLY": "ALTER TABLE … ADD INDEX …, ALGORITHM=INPLACE, LOCK=NONE",
  "DROP INDEX CONCURRENTLY": "ALTER TABLE … DROP INDEX …, ALGORITHM=INPLACE, LOCK=NONE",
  "DROP INDEX without a table": "DROP INDEX name ON table",
  "A partial index": "an index on a generated column",
  "A GIN or GiST index": "a FULLTEXT or SPATIAL index",
  "CREATE TYPE": "an ENUM(…) column",
  "CREATE EXTENSION": "the server's built-in functions",
  "COMMENT ON": "COMMENT '…' in the table's or the column's definition",
  "SET LOCK_TIMEOUT": "MIGRATE_DDL_WAIT, or SET lock_wait_timeout",
  "SET STATEMENT_TIMEOUT": "MIGRATE_DDL_WAIT, or SET lock_wait_timeout",
  "ON CONFLICT": "ON DUPLICATE KEY UPDATE",
  "A :: cast": "CAST(value AS type)",
  "ALTER COLUMN … TYPE": "MODIFY COLUMN with the whole definition",
  "ALTER COLUMN … NOT NULL": "MODIFY COLUMN with the whole definition",
  "NOT VALID": "SET foreign_key_checks = 0 before adding the constraint",
  "The type JSONB": "JSON",
  "The type BYTEA": "BLOB",
  "The type TIMESTAMPTZ": "TIMESTAMP",
  "The type CITEXT": "VARCHAR with a _ci collation",
  "The type BIGSERIAL": "BIGINT AUTO_INCREMENT",
  "The type SMALLSERIAL": "SMALLINT AUTO_INCREMENT",
  "WITH or WITHOUT TIME ZONE": "TIMESTAMP or DATETIME",
  "GENERATED AS IDENTITY": "AUTO_INCREMENT",
  "An array type": "JSON, or a table of its own",
};

export const postgresSyntax: Rule = {
  name: "postgres-syntax",
  check: ({ statement, sql }) =>
    postgresSyntaxIn(statement, sql).map((syntax) => ({
      message: `${syntax} is PostgreSQL, and fails here. Use ${INSTEAD[syntax]}.`,
    })),
};
