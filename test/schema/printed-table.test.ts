// The forms that only some servers print are read, and give their text again. No server is needed.
import { expect, test } from "bun:test";
import { parseTable, tableSql } from "../../src/schema/model/table.ts";
import { withoutDefault, withoutEncoding } from "../../src/sql/syntax/tables/printed.ts";

/** Names are written in double quotes here. */
const printed = (elements, tail) => tableSql("t", { elements, tail }).replaceAll('"', "`");

const MYSQL = printed(
  [
    `"id" bigint unsigned NOT NULL AUTO_INCREMENT /*!80023 INVISIBLE */`,
    `"p" point NOT NULL /*!80003 SRID 4326 */ COMMENT 'SRID 0'`,
    `"s" char(3) /*!50606 STORAGE DISK */ /*!50606 COLUMN_FORMAT FIXED */ DEFAULT (_utf8mb4'a')`,
    `"g" int GENERATED ALWAYS AS (("id" + 1)) VIRTUAL NOT NULL`,
    `KEY "e" ((("id" + 1)) DESC) KEY_BLOCK_SIZE=4 /*!80000 INVISIBLE */`,
    `FULLTEXT KEY "f" ("s") /*!50100 WITH PARSER "ngram" */`,
    `FULLTEXT KEY "c" ("s") COMMENT 'WITH PARSER x KEY_BLOCK_SIZE=1'`,
    `CONSTRAINT "k" CHECK (("id" > 0)) /*!80016 NOT ENFORCED */`,
  ],
  ` /*!50100 TABLESPACE "x" */ /*!50100 STORAGE DISK */ ENGINE=InnoDB DATA DIRECTORY='/d/' /*!80016 ENCRYPTION='N' */
/*!50100 PARTITION BY KEY */ /*!50611 ALGORITHM = 1 */ /*!50100 (id)
PARTITIONS 2 */`,
);

const MARIADB = printed(
  [
    `"z" text /*M!100301 COMPRESSED*/ CHARACTER SET latin1 COLLATE latin1_bin DEFAULT NULL WITHOUT SYSTEM VERSIONING`,
    `"n" bigint(20) DEFAULT nextval("d"."s") CHECK ("n" > 0)`,
    `"s" timestamp(6) GENERATED ALWAYS AS ROW START INVISIBLE`,
    `UNIQUE KEY "u" ("n","p" WITHOUT OVERLAPS) USING HASH`,
    `VECTOR KEY "v" ("z") "M"=8`,
    `PERIOD FOR SYSTEM_TIME ("s", "e")`,
  ],
  ` ENGINE=InnoDB "page_compressed"='ON' WITH SYSTEM VERSIONING
 PARTITION BY SYSTEM_TIME INTERVAL 1 DAY STARTS TIMESTAMP'2030-01-01 00:00:00'
(PARTITION "p0" HISTORY ENGINE = InnoDB,
 PARTITION "pn" CURRENT ENGINE = InnoDB)`,
);

test("the parts give the text again", () => {
  for (const sql of [MYSQL, MARIADB]) expect(tableSql("t", parseTable(sql))).toBe(sql);
});

test("MySQL's versioned comments", () => {
  const table = parseTable(MYSQL);
  expect(table).toMatchObject({
    columns: [
      { isInvisible: true },
      { others: ["SRID 4326"] },
      { default: "(_utf8mb4'a')", others: ["STORAGE DISK", "COLUMN_FORMAT FIXED"] },
      { generated: { isStored: false }, isNullable: false, others: [] },
    ],
    indexes: [{ blockSize: "4", isHidden: true }, { parser: "ngram" }, { parser: undefined, blockSize: undefined }],
    checks: [{ isEnforced: false }],
    partitioning: { method: "KEY", sql: "PARTITION BY KEY ALGORITHM = 1 (id)\nPARTITIONS 2" },
  });
  expect([...table.options.keys()]).toEqual(["TABLESPACE", "STORAGE", "ENGINE", "DATA DIRECTORY", "ENCRYPTION"]);
});

test("MariaDB's own attributes", () => {
  const table = parseTable(MARIADB);
  expect(table).toMatchObject({
    columns: [
      { fullType: "text", charset: "latin1", others: ["COMPRESSED", "WITHOUT SYSTEM VERSIONING"] },
      { default: "nextval(`d`.`s`)", check: "(`n` > 0)" },
      { generated: { expression: "ROW START" }, isNullable: false },
    ],
    indexes: [{ using: "HASH" }, { kind: "VECTOR" }],
    periods: [{ name: "SYSTEM_TIME" }],
    isVersioned: true,
    partitioning: { partitions: [{ name: "p0" }, { name: "pn" }] },
  });
  expect(table.options.get("PAGE_COMPRESSED")).toBe("'ON'");
});

test("taking an attribute away leaves the same words in a name or a comment", () => {
  expect(withoutDefault("` DEFAULT 1` int DEFAULT 1 COMMENT 'x'")).toBe("` DEFAULT 1` int COMMENT 'x'");
  expect(withoutEncoding("`a` text CHARACTER SET x COLLATE y COMMENT 'COLLATE z'")).toBe(
    "`a` text COMMENT 'COLLATE z'",
  );
  expect(withoutEncoding("`a` text /*M!100301 COMPRESSED*/ COLLATE y")).toBe("`a` text /*M!100301 COMPRESSED*/");
});
