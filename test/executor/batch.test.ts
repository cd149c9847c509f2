import { expect, test } from "bun:test";
import { numbers } from "../support/numbers.ts";
import { until } from "../support/project.ts";
import { isMariadb } from "../support/server.ts";
import { isMariadbFrom, project, server } from "../support/shared.ts";

const batch = (statement, options = "size=7 pause=0ms") => `-- migrate:batch ${options}\n${statement};`;

async function filled(definition, key, files) {
  const p = await project(files);
  await p.sql(`CREATE TABLE t (${definition}, n INT NOT NULL DEFAULT 0, odd INT);
    INSERT INTO t SELECT ${key}, 0, i % 2 FROM ${numbers(1, 100)} s`);
  return p;
}

test.each([
  ["id BIGINT UNSIGNED PRIMARY KEY", "18446744073709551615 - i"],
  ["id INT PRIMARY KEY", "i - 50"],
  ["id VARCHAR(20) PRIMARY KEY", "CONCAT(ELT(i % 5 + 1, 'a''', 'B\\\\', 'é', '🦆', 'Z'), i)"],
  ["id VARCHAR(20) CHARACTER SET latin1 PRIMARY KEY", "CONCAT(ELT(i % 3 + 1, 'ä', 'z', 'A'), i)"],
  ["id BINARY(20) PRIMARY KEY", "UNHEX(LEFT(SHA2(i, 256), 40))"],
  [
    "a ENUM('z', 'a', 'm'), b DATETIME(6), c DECIMAL(30, 20), PRIMARY KEY (a, b DESC, c)",
    "i % 3 + 1, '2020-01-01' + INTERVAL i % 4 MICROSECOND, i / 7",
  ],
  ...(isMariadbFrom(10, 7)
    ? [["id UUID PRIMARY KEY", "IF(i % 2, UUID(), CONCAT(LEFT(MD5(i), 12), '4000a', RIGHT(MD5(i), 15)))"]]
    : []),
  ...(isMariadb ? [["id INET6 PRIMARY KEY", "CONCAT('::', HEX(i * 300))"]] : []),
])("a batch touches each row once with the key %s", async (definition, key) => {
  const p = await filled(definition, key, {
    "1_a.sql":
      batch("UPDATE t AS x SET x.n = n + 1 WHERE odd = 1 OR odd = 0 -- all\n") + batch("DELETE FROM t WHERE odd"),
  });
  await p.ok("up");
  expect(await p.sql("SELECT n, odd, COUNT(*) FROM t GROUP BY n, odd")).toEqual([[1, 0, 50]]);
});

test.each([
  ["INT", "i + (i > 40) * 1000 + (i > 80) * 3"],
  ["TINYINT", "i + 27"],
  ["BIGINT UNSIGNED", "18446744073709551515 + i"],
  ["BIGINT", "9223372036854775707 + i"],
  ["BIGINT", "-9223372036854775807 + i"],
  ["INT ZEROFILL", "i"],
])("where the key has few gaps, each row is changed once and no step is too large: %s, %s", async (type, key) => {
  const p = await filled(`id ${type} PRIMARY KEY`, key, {
    "1_a.sql": batch("UPDATE t SET n = n + 1, odd = MICROSECOND(NOW(6))"),
  });
  await p.ok("up");
  expect(await p.sql("SELECT n, COUNT(*) FROM t GROUP BY n")).toEqual([[1, 100]]);
  expect(Math.max(...(await p.column("SELECT COUNT(*) FROM t GROUP BY odd")))).toBe(7);
});

test("a batch does not count past the last row, where it would skip the next rows to be added", async () => {
  const p = await filled("id INT PRIMARY KEY", "i", { "1_a.sql": batch("UPDATE t SET n = 1", "size=40 pause=400ms") });
  const run = p.start("up");
  await until(async () => (await p.column("SELECT n FROM t WHERE id = 100"))[0]);
  await p.sql("INSERT INTO t (id) SELECT id + 100 FROM t WHERE id <= 30");
  expect((await run.done).code).toBe(0);
  const changed = await p.column("SELECT n FROM t ORDER BY id");
  expect(changed.join("")).toMatch(/^1{100,}0*$/);
});

test("a batch goes on from its position after a kill, and must not change meanwhile", async () => {
  const file = batch("UPDATE t SET n = n + 1", "size=10 pause=1m");
  const p = await filled("id INT PRIMARY KEY", "i", { "1_a.sql": file });
  const run = p.start("up");
  await until(async () => (await p.column("SELECT MAX(n) FROM t"))[0]);
  run.child.kill("SIGKILL");
  p.write({ "1_a.sql": batch("UPDATE t SET n = n + 2") });
  expect(await p.fails("up --resume")).toContain("batch that has partly run");
  expect((await p.ok("status")).stdout).toContain("first 10 rows");
  p.write({ "1_a.sql": batch("UPDATE t SET n = n + 1") });
  await p.ok("up --resume");
  expect(await p.sql("SELECT n, COUNT(*) FROM t GROUP BY n")).toEqual([[1, 100]]);
});

test.each([
  ["UPDATE keyless SET n = 1", "no primary key"],
  ["UPDATE t JOIN keyless USING (n) SET odd = 1", "join"],
  ["DELETE t FROM t, keyless", "join"],
  ["UPDATE t SET n = 1 LIMIT 5", "LIMIT"],
  ["UPDATE t SET n = 1, t.`ID` = id + 1000", "changes the primary key column id"],
  ["UPDATE t SET n = (SELECT m FROM (SELECT MAX(n) m FROM t) x)", "subquery reads t"],
  ["UPDATE t SET n = (SELECT m FROM highest)", "highest reads t"],
  ["UPDATE plain SET n = 1", "MyISAM"],
  ["INSERT INTO t (id) VALUES (0)", "only an UPDATE or a DELETE"],
])("%s is refused beforehand", async (statement, reason) => {
  const p = await filled("id INT PRIMARY KEY", "i", { "1_a.sql": "DO 1;", "2_b.sql": batch(statement) });
  await p.sql(
    "CREATE TABLE keyless (n INT); CREATE TABLE plain (id INT PRIMARY KEY, n INT) ENGINE=MyISAM; CREATE VIEW highest AS SELECT MAX(n) m FROM t",
  );
  expect(await p.fails("up")).toMatch(new RegExp(`2_b.sql:2: cannot batch this statement: .*${reason}`));
  expect(await p.history()).toEqual([]);
});

test("a function or view of another database may not read the table, but may read its own of that name", async () => {
  const p = await filled("id INT PRIMARY KEY", "i", {});
  const other = `${p.database}_other`;
  await server.sql(`CREATE DATABASE ${other}; GRANT SELECT, EXECUTE ON ${other}.* TO '${p.user}'@'localhost';
    CREATE TABLE ${other}.t AS SELECT 5 n;
    CREATE FUNCTION ${other}.f() RETURNS INT READS SQL DATA RETURN (SELECT MAX(n) FROM ${p.database}.t);
    CREATE FUNCTION ${other}.indirect() RETURNS INT READS SQL DATA RETURN f();
    CREATE FUNCTION ${other}.own() RETURNS INT READS SQL DATA RETURN (SELECT MAX(n) FROM t);
    CREATE FUNCTION ${p.database}.near() RETURNS INT READS SQL DATA RETURN ${other}.f();
    CREATE VIEW ${other}.v AS SELECT MAX(n) m FROM ${p.database}.t`);
  p.write({ "0_hidden.sql": batch(`UPDATE t SET n = n + ${other}.own()`) });
  expect((await p.exits(0, "up")).stderr).toContain(`may not see the definition of ${other}.own; if it reads t, later`);
  await server.sql(`GRANT SELECT, SHOW VIEW ON *.* TO '${p.user}'@'localhost'`);
  for (const [value, reader] of [
    [`${other}.f()`, "f"],
    [`${other}.indirect()`, "f"],
    ["near()", "f"],
    [`(SELECT m FROM ${other}.v)`, "v"],
  ]) {
    p.write({ "1_a.sql": batch(`UPDATE t SET n = 1 + ${value}`) });
    expect(await p.fails("up")).toContain(`cannot batch this statement: ${other}.${reader} reads t`);
  }
  p.write({ "1_a.sql": batch(`UPDATE t SET n = n + ${other}.own()`) });
  await p.ok("up");
  expect(await p.sql("SELECT n, COUNT(*) FROM t GROUP BY n")).toEqual([[10, 100]]);
});

test("a column may have the name of its table or of a view", async () => {
  const p = await filled("t INT PRIMARY KEY", "i", {
    "1_a.sql": batch("UPDATE t SET n = COALESCE(NULL, t) - t + ROUND(n) + 1"),
  });
  await p.sql("CREATE VIEW n AS SELECT t FROM t");
  await p.ok("up");
  expect(await p.column("SELECT SUM(n) FROM t")).toEqual(["100"]);
});

test("a TIMESTAMP key is walked only in a time zone whose clocks do not change", async () => {
  await server.sql(`INSERT INTO mysql.time_zone VALUES (900, 'N'); INSERT INTO mysql.time_zone_name VALUES ('Shifting', 900);
    INSERT INTO mysql.time_zone_transition_type VALUES (900, 0, 3600, 0, 'W'), (900, 1, 7200, 1, 'S');
    INSERT INTO mysql.time_zone_transition VALUES (900, 1743296400, 1), (900, 1761440400, 0)`);
  const inZone = (zone) => ({ "1_a.sql": `SET time_zone = '${zone}';\n${batch("UPDATE t SET n = n + 1")}` });
  const p = await filled(
    "at TIMESTAMP DEFAULT NOW() PRIMARY KEY",
    "FROM_UNIXTIME(1761435000 + i * 100)",
    inZone("Shifting"),
  );
  expect(await p.fails("up")).toContain("this time zone changes its clocks");
  p.write(inZone("+00:00"));
  await p.ok("up");
  expect(await p.sql("SELECT n, COUNT(*) FROM t GROUP BY n")).toEqual([[1, 100]]);
});
