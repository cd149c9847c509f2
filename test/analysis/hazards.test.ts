// What a statement would do to a table. No server is needed.
import { expect, test } from "bun:test";
import { hazards } from "../../src/analysis/hazards/hazards.ts";
import { KnownTables } from "../../src/analysis/known-tables.ts";
import { classify } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { sqlOf } from "../../src/sql/text.ts";

const TABLE = "CREATE TABLE t (id INT PRIMARY KEY, serial INT, c INT NOT NULL DEFAULT 0, v VARCHAR(9)) CHARSET utf8mb4";

/** The types of the hazards of the last statement, where an earlier file has run `earlier`. */
function typesOf(sql, earlier = TABLE) {
  const tables = new KnownTables();
  const statements = sql.split(";").map((text) => classify(sqlOf(text, modeOf())));
  tables.observe(classify(sqlOf(earlier, modeOf())), modeOf());
  tables.startFile();
  for (const statement of statements.slice(0, -1)) tables.observe(statement, modeOf());
  return hazards(statements.at(-1), modeOf(), tables).map(({ type }) => type);
}

test.each([
  ["DROP TABLE t", ["drop-table"]],
  ["DROP TEMPORARY TABLE t", []],
  ["CREATE TABLE n (id INT); DROP TABLE n", []],
  ["CREATE OR REPLACE DATABASE d", ["drop-database"]],
  ["ALTER TABLE t DROP c", ["drop-column"]],
  ["ALTER TABLE t ADD x INT; ALTER TABLE t DROP X", []],
  ["ALTER TABLE t TRUNCATE PARTITION p0, p1", ["drop-partition"]],
  ["ALTER IGNORE TABLE t ADD UNIQUE (c)", ["drop-rows"]],
  ["ALTER TABLE t ENGINE = 'blackhole'", ["drop-rows", "blocks-writes"]],
  ["DELETE FROM t", ["delete-all"]],
  ["UPDATE t SET c = 1", ["update-all"]],
  ["RENAME TABLE t TO old, n TO t", ["rename-table"]],
  ["ALTER TABLE t RENAME COLUMN c TO d", ["rename-column"]],
  ["ALTER TABLE t MODIFY c INT", ["lost-attribute"]],
  ["ALTER TABLE t ADD x INT NOT NULL DEFAULT 0; ALTER TABLE t ALTER x DROP DEFAULT", ["not-null-without-default"]],
  ["ALTER TABLE t ADD INDEX (c), LOCK = SHARED", ["blocking-alter"]],
  ["ALTER TABLE t ADD FULLTEXT (v)", ["blocks-writes"]],
])("%s", (sql, types) => expect(typesOf(sql)).toEqual(types));

test.each([
  ["ALTER TABLE t ADD qty INT NOT NULL AFTER serial", ["not-null-without-default"]],
  ["ALTER TABLE t ADD qty INT AFTER serial", []],
  ["CREATE INDEX i ON algorithm (a)", []],
  ["CREATE INDEX algorithm ON copy (a)", []],
  ["CREATE FULLTEXT INDEX i ON algorithm (a)", ["blocks-writes"]],
  ["ALTER TABLE t ADD engine INT, ADD INDEX memory (c)", []],
])("a name is no keyword: %s", (sql, types) => expect(typesOf(sql)).toEqual(types));

test.each([
  ["DOUBLE", "DOUBLE(8,2)", true],
  ["VARCHAR(10)", "CHAR(10)", true],
  ["BINARY(4)", "BINARY(16)", true],
  ["BIGINT", "DOUBLE", true],
  ["VARCHAR(10)", "VARCHAR(10) CHARSET latin1", true],
  ["INT", "DECIMAL(20,0)", false],
  ["ENUM('a','b')", "VARCHAR(20)", false],
  ["TEXT CHARSET utf8mb3", "TEXT CHARSET utf8mb4", false],
])("%s to %s narrows: %p", (old, next, narrows) => {
  const types = typesOf(`ALTER TABLE t MODIFY c ${next}`, `CREATE TABLE t (id INT PRIMARY KEY, c ${old})`);
  expect(types.includes("narrow-column")).toBe(narrows);
});

test.each([
  ["ADD PARTITION (PARTITION q VALUES LESS THAN (9))", []],
  ["ADD PARTITION PARTITIONS 2", ["blocks-writes"]],
  ["EXCHANGE PARTITION p WITH TABLE u", ["blocks-writes"]],
  ["EXCHANGE PARTITION p WITH TABLE u WITHOUT VALIDATION", []],
  ["CONVERT TABLE u TO PARTITION q VALUES LESS THAN (9)", ["blocks-writes"]],
])("partitions: %s", (clause, types) => expect(typesOf(`ALTER TABLE t ${clause}`)).toEqual(types));
