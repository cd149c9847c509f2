// Indexes, checks and foreign keys change in an order that works on tables with rows, with foreign_key_checks on.
import { expect, test } from "bun:test";
import { isMariadb } from "../../support/server.ts";
import { isMariadbFrom } from "../../support/shared.ts";
import { change } from "../../support/table-changes.ts";
import { HAS } from "../../support/versions.ts";

const t = (keys) => `CREATE TABLE t (a INT, b INT, x VARCHAR(20), y TEXT${keys && `, ${keys}`})`;
const filled = { rows: "INSERT INTO t (a, b) VALUES (1, 2), (3, 4)", kept: "SELECT a, b FROM t ORDER BY a" };

test.each([
  ["", "PRIMARY KEY (a)"],
  ["PRIMARY KEY (a)", "PRIMARY KEY (b, a) COMMENT 'c'"],
  ["PRIMARY KEY (a)", "PRIMARY KEY (a) COMMENT 'c'"],
  ["PRIMARY KEY (a)", "id INT AUTO_INCREMENT PRIMARY KEY, UNIQUE (a)"],
  ["KEY k (a)", "UNIQUE k (a)"],
  ["KEY k (a)", "KEY K (a)"],
  ["KEY k (a)", "KEY k (a) USING BTREE"],
  ["KEY k (a)", "KEY k (a) USING HASH"],
  ["KEY k (a) USING BTREE", "KEY k (a) USING HASH"],
  ["PRIMARY KEY (a)", "PRIMARY KEY (a) USING BTREE"],
  ["KEY k (a)", "KEY j (a) USING BTREE"],
  ["KEY k (a) COMMENT 'x'", "KEY k (a) COMMENT 'y'"],
  ["KEY k (a)", "KEY k (a) KEY_BLOCK_SIZE=8"],
  ["KEY k (a, x(3))", "KEY k (a DESC, x(5))"],
  ["KEY k (a), KEY j (b)", "KEY j (a), KEY k (b)"],
  ["", "FULLTEXT (x), FULLTEXT (y)"],
  ["UNIQUE c (a), CONSTRAINT d CHECK (a > 0)", "UNIQUE c (a), CONSTRAINT d CHECK (a > -1)"],
  ["CHECK (a > 0), CHECK (b > 0)", "CHECK (b > 0)"],
  ["CONSTRAINT c CHECK (x IN ('a', 'é'))", "z INT, CONSTRAINT C CHECK (x IN ('a', 'é'))"],
  ["CONSTRAINT c CHECK (x IN ('a', 'é'))", "z INT, PRIMARY KEY (a), CONSTRAINT c CHECK (x IN ('a', 'é'))"],
  ...(isMariadb
    ? [
        ["", "UNIQUE (y)"],
        ["UNIQUE (y)", "UNIQUE (y), z INT"],
      ]
    : [
        ...(HAS.functionalIndexes
          ? [
              ["KEY k ((a + b))", "KEY k ((a * b)), KEY j ((lower(x)))"],
              ["KEY k ((a + b))", "KEY j ((a + b)), z INT"],
            ]
          : []),
        ...(HAS.checks ? [["CONSTRAINT c CHECK (a > 0)", "CONSTRAINT c CHECK (a > 0) NOT ENFORCED"]] : []),
        ["FULLTEXT k (y)", "FULLTEXT k (y) WITH PARSER ngram"],
      ]),
])("'%s' becomes '%s'", async (from, to) => {
  expect((await change(t(from), t(to), filled)).sql.length).toBeLessThanOrEqual(2);
});

test("an index is renamed, not built again", async () => {
  expect((await change(t("UNIQUE k (a)"), t("UNIQUE j (a)"), filled)).sql).toEqual(["ALTER TABLE t RENAME KEY k TO j"]);
});

test.if(HAS.invisibleIndexes || isMariadbFrom(10, 6))("an index is hidden, not built again", async () => {
  const word = isMariadb ? "IGNORED" : "INVISIBLE";
  const { sql } = await change(t("KEY k (a) COMMENT 'c'"), t(`KEY k (a) COMMENT 'c' ${word}`), filled);
  expect(sql).toEqual([`ALTER TABLE t ALTER INDEX k ${word}`]);
});

test("the name of a check moves to another table", async () => {
  const both = (first, second) => `CREATE TABLE s (a INT ${first}); CREATE TABLE u (a INT ${second})`;
  await change(both("", ", CONSTRAINT c CHECK (a > 0)"), both(", CONSTRAINT c CHECK (a > 0)", ""));
});

const FK = "FOREIGN KEY (p) REFERENCES parent (id)";
const family = (child = `p INT, ${FK}`, parent = "id INT PRIMARY KEY, n INT", tail = "") =>
  `CREATE TABLE parent (${parent}) ${tail}; CREATE TABLE child (id INT PRIMARY KEY, ${child}) ${tail}`;
const related = {
  rows: "INSERT INTO parent VALUES (1, 1); INSERT INTO child (id, p) VALUES (7, 1)",
  kept: "SELECT id, p + 0 FROM child",
};

test.each([
  ["it gets an action", family(`p INT, ${FK} ON DELETE CASCADE`), 2],
  ["it gets a name", family(`p INT, CONSTRAINT f ${FK}`), 1],
  ["it goes", family("p INT"), 1],
  ["it goes and its index stays", family("p INT, KEY (p)"), 1],
  ["both ends grow", family(`p BIGINT, ${FK}`, "id BIGINT PRIMARY KEY, n INT"), 3],
  ["both ends become text", family(`p VARCHAR(9), ${FK}`, "id VARCHAR(9) PRIMARY KEY, n INT"), 3],
  ["its column becomes NOT NULL", family(`p INT NOT NULL, ${FK}`), 2],
  ["its column gets a comment and moves", family(`z INT, p INT DEFAULT 1 COMMENT 'c', ${FK}`), 1],
  ["its parent starts to count", family(undefined, "id INT AUTO_INCREMENT PRIMARY KEY, n INT"), 3],
  ["its parent gets another primary key", family(undefined, "id INT NOT NULL, n INT PRIMARY KEY, UNIQUE (id)"), 1],
  ["its parent gets another primary key in a copy", family(undefined, "id INT, n BIGINT PRIMARY KEY, UNIQUE (id)"), 1],
  ["it moves to a new unique key", family("p INT, FOREIGN KEY (p) REFERENCES parent (n)", "id INT, n INT UNIQUE"), 4],
  ["a wider index takes over", family(`p INT, KEY w (p, id), ${FK}`), 1],
  ["a wider index joins the implicit one", family(`p INT, KEY p (p), KEY w (p, id), ${FK}`), 1],
  ["a second key joins it", family(`p INT, KEY p (p), ${FK}, CONSTRAINT f ${FK}`), 1],
  ["its index is renamed", family(`p INT, KEY k (p), ${FK}`), 1],
  ["the engine changes", family("p INT", undefined, "ENGINE=MyISAM"), 3],
  ["both are partitioned", family("p INT", undefined, "PARTITION BY KEY (id) PARTITIONS 2"), 3],
])("a foreign key: %s", async (_, to, statements) => {
  const { sql } = await change(family(), to, related);
  expect(sql.length).toBeLessThanOrEqual(statements);
  expect(sql.join()).not.toContain("DROP TABLE");
});

test("a foreign key on text outlasts a new character set", async () => {
  const of = (tail) => family(`p VARCHAR(9), ${FK}`, "id VARCHAR(9) PRIMARY KEY, n INT", tail);
  await change(of("CHARSET latin1"), of(""), related);
});

test("tables are made after their parents and dropped before them", async () => {
  const { sql } = await change("DO 0", family());
  expect(sql.map((text) => text.split(" (")[0])).toEqual(["CREATE TABLE parent", "CREATE TABLE child"]);
  expect((await change(family(), "DO 0", { rows: related.rows })).sql).toEqual([
    "DROP TABLE child",
    "DROP TABLE parent",
  ]);
});

test("a cycle is closed last and opened first", async () => {
  const cycle = `${family()}; ALTER TABLE parent ADD FOREIGN KEY (n) REFERENCES child (id)`;
  expect((await change("DO 0", cycle)).sql).toHaveLength(3);
  await change(cycle, cycle.replaceAll("INT", "BIGINT"));
});

test("a table refers to itself", async () => {
  const tree = (type, key = ", FOREIGN KEY (b) REFERENCES t (a)") =>
    `CREATE TABLE t (a ${type} PRIMARY KEY, b ${type}${key})`;
  const options = { ...filled, rows: "INSERT INTO t VALUES (1, NULL), (2, 1)" };
  await change(tree("INT"), tree("BIGINT"), options);
  await change("CREATE TABLE t (a INT, b INT)", tree("INT"), options);
  expect((await change(tree("INT", ""), tree("INT"), options)).sql).toHaveLength(1);
  expect((await change("DO 0", tree("INT"))).sql).toHaveLength(1);
});

test("a renamed table takes its keys along", async () => {
  const from = family(`p INT, ${FK}, CHECK (id > 0)`);
  const to = from.replaceAll("parent", "mother").replaceAll("child", "kid");
  const kept = ["SELECT * FROM child", "SELECT * FROM kid"];
  const { sql } = await change(from, to, { ...related, kept, rename: "parent=mother,child=kid" });
  expect(sql).toEqual(["RENAME TABLE parent TO mother, child TO kid"]);
});

test("two tables swap their names in one statement", async () => {
  const to = family().replace(/parent|child/g, (name) => (name === "child" ? "parent" : "child"));
  const kept = ["SELECT * FROM child", "SELECT * FROM parent"];
  const { sql } = await change(family(), to, { ...related, kept, rename: "parent=child,child=parent" });
  expect(sql).toHaveLength(1);
});

test("the columns of a foreign key are renamed while their tables are copied", async () => {
  const to = `CREATE TABLE parent (pk INT PRIMARY KEY, n BIGINT);
    CREATE TABLE child (id BIGINT PRIMARY KEY, q INT, KEY p (q), FOREIGN KEY (q) REFERENCES parent (pk))`;
  const kept = ["SELECT id, p FROM child", "SELECT id, q FROM child"];
  const { sql } = await change(family(), to, { ...related, kept, rename: "parent.id=pk,child.p=q" });
  expect(sql.join()).not.toContain("FOREIGN");
});

test("a check takes the name of a foreign key that goes", async () => {
  await change(family(`p INT, CONSTRAINT f ${FK}`), family("p INT, CONSTRAINT f CHECK (p > 0)"), related);
});

test("a check stays, though an ALTER makes MySQL print its strings in the table's character set", async () => {
  const of = (more) => `${t(`${more}CHECK (x <> 'é')`)} CHARSET utf8`;
  expect((await change(of(""), of("z INT, "), filled)).sql).toEqual(["ALTER TABLE t ADD COLUMN z int DEFAULT NULL"]);
});

test.if(HAS.columnSrid)("a spatial index is made again for another reference system", async () => {
  const of = (srid) => `CREATE TABLE t (g GEOMETRY NOT NULL ${srid}, SPATIAL KEY (g))`;
  await change(of(""), of("SRID 4326"));
});
