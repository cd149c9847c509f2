import { expect, test } from "bun:test";
import { definitionsOf } from "../support/schemas/definitions.ts";
import { project } from "../support/shared.ts";

const SCHEMA = `
  CREATE TABLE t (id INT PRIMARY KEY, a INT, KEY by_a (a));
  CREATE VIEW v AS SELECT id FROM t;
  CREATE PROCEDURE p() BEGIN SELECT 'é'; END;
  CREATE TRIGGER r BEFORE INSERT ON t FOR EACH ROW SET NEW.a = 1;
  CREATE EVENT e ON SCHEDULE EVERY 1 DAY STARTS '2037-01-01' DO SET @n = 1;`;

async function migrated(sql = SCHEMA, env = {}) {
  const p = await project({ "1_a.sql": sql }, { privileged: true, env });
  await p.ok("up");
  return p;
}

test("without a drift, stdout is empty", async () => {
  const p = await migrated();
  p.write({ "2_pending.sql": "DROP TABLE t;" });
  expect((await p.ok("drift --sql")).stdout).toBe("");
  expect(await p.json("drift --sql")).toMatchObject({ differences: [], sql: "", inexpressible: [] });
});

test("it runs nothing, and its output ends the drift and keeps the rows", async () => {
  const p = await migrated();
  const expected = await definitionsOf(p);
  await p.sql(`INSERT INTO t VALUES (7, 1); ALTER TABLE t ADD hotfix INT, DROP KEY by_a; CREATE TABLE extra (id INT);
    CREATE OR REPLACE VIEW v AS SELECT hotfix FROM t; DROP PROCEDURE p; DROP TRIGGER r;
    ALTER EVENT e ON SCHEDULE EVERY 1 DAY STARTS '2036-01-01' DISABLE`);
  const drifted = await definitionsOf(p);
  const { stdout } = await p.exits(2, "drift --sql");
  expect((await p.json("drift --sql", 2)).sql).toBe(stdout);
  expect(await definitionsOf(p)).toEqual(drifted);
  expect(stdout.match(/^-- This loses data: .*/gm).join()).toMatch(/hotfix.*extra|extra.*hotfix/);
  expect(stdout).toContain("the view v will run as the account that applies this");
  expect(stdout).not.toContain("migrations");

  p.client(stdout);
  await p.ok("drift");
  expect([await definitionsOf(p), await p.sql("SELECT * FROM t")]).toEqual([expected, [[7, 1]]]);
});

test("it puts back the database's character set", async () => {
  const p = await migrated("ALTER DATABASE COLLATE utf8mb4_bin; CREATE TABLE t (s TEXT);");
  await p.sql("ALTER DATABASE CHARACTER SET latin1");
  p.client((await p.exits(2, "drift --sql")).stdout);
  await p.ok("drift");
});

test("a history that cannot be replayed is exit 1, with nothing on stdout", async () => {
  const p = await migrated();
  p.writeFile("broken.sql", "CREATE TABLE t (id NONSENSE);");
  expect((await p.exits(1, "drift --sql --against broken.sql")).stdout).toBe("");
});

test("an object that was not replayed is named, and is neither made nor dropped", async () => {
  const p = await migrated(`CREATE TABLE t (id INT); CREATE VIEW kept AS SELECT user FROM mysql.db;
    CREATE PROCEDURE lost() SELECT user FROM mysql.db;`);
  await p.sql("DROP PROCEDURE lost; ALTER TABLE t ADD hotfix INT");
  const { stdout, stderr } = await p.exits(2, "drift --sql");
  expect(stdout).toContain("hotfix");
  expect(stdout).not.toMatch(/kept|lost/);
  expect(stderr).toContain("Not in the SQL: the procedure lost");
});

test("the value of a variable is not printed", async () => {
  const value = "very-private-value";
  const p = await migrated(`CREATE TABLE t (id INT); CREATE PROCEDURE p() SELECT '\${token}';`, {
    MIGRATE_VAR_token: value,
  });
  expect(
    await p.column("SELECT routine_definition FROM information_schema.routines WHERE routine_schema = DATABASE()"),
  ).toEqual([`SELECT '${value}'`]);
  await p.sql("DROP PROCEDURE p; DROP TABLE t");
  const { stdout, stderr } = await p.exits(2, "drift --sql");
  expect(stdout + stderr).not.toContain(value);
  expect(stdout).toContain("CREATE TABLE");
  expect(stdout).not.toContain("PROCEDURE");
  expect(stderr).toContain("Not in the SQL: the procedure p");
});
