// A batch gives the result of one statement, whatever the size of its steps, or it is refused.
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { allowTriggers } from "../support/online.ts";
import { root } from "../support/project.ts";
import { isMariadb } from "../support/server.ts";
import { isMariadbFrom, project, server } from "../support/shared.ts";

allowTriggers(server);

const TABLE = `CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t (id, n) VALUES (1, 0), (2, 0), (3, 0), (4, 0), (5, 0);
  CREATE TABLE log (id INT);`;
const CHILD = `CREATE TABLE c (t_id INT, FOREIGN KEY (t_id) REFERENCES t (id) ON DELETE CASCADE); INSERT INTO c VALUES (1), (2), (3);`;
const SET_N = "UPDATE t SET n = 1";
const trigger = (body, when = "BEFORE UPDATE") => `CREATE TRIGGER g ${when} ON t FOR EACH ROW ${body};`;
const routine = (body) => `CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN ${body}; END;`;

async function batched(statement, setup) {
  const p = await project({ "1_a.sql": `-- migrate:batch size=2 pause=0\n${statement};` }, { privileged: true });
  await p.sql(TABLE + setup);
  return p;
}

test.each([
  ["DELETE FROM t WHERE ROWNUM() <= 2", "", "ROWNUM()"],
  ["UPDATE t SET n = (rownum ())", "", "ROWNUM()"],
  ["UPDATE t SET n = RAND(7) * 100", "", "fixed seed"],
  ["UPDATE t SET n = ROW_COUNT()", "", "ROW_COUNT()"],
  ["UPDATE t SET n = LAST_INSERT_ID(LAST_INSERT_ID() + 1)", "", "LAST_INSERT_ID()"],
  ["UPDATE t SET n = n + 1 WHERE id IN (TABLE t)", "", "subquery reads t"],
  ["UPDATE t FOR PORTION OF p FROM '2020-01-01' TO '2021-01-01' SET n = 1", "", "adds rows"],
  ["UPDATE t x SET x._rowid = id + 10", "", "primary key column id"],
  [SET_N, trigger("SET NEW.n = 2, NEW.id := OLD.id + 10"), "primary key column id"],
  [SET_N, `CREATE PROCEDURE p(a INT, INOUT b INT) SET b = b + 10; ${trigger("CALL p(NEW.n, NEW.id)")}`, "column id"],
  [SET_N, `SET sql_mode = 'ANSI_QUOTES'; ${trigger('SET NEW."id" = 9')} SET sql_mode = DEFAULT`, "column id"],
  [
    SET_N,
    "ALTER TABLE t ADD k DATETIME DEFAULT NOW() ON UPDATE NOW(), DROP PRIMARY KEY, ADD PRIMARY KEY (k, id)",
    "column k",
  ],
  [SET_N, trigger("SET NEW.n = ROW_COUNT()"), "ROW_COUNT()"],
  ["DELETE FROM t WHERE id <= @n + 2", trigger("SET @n = @n + 1", "AFTER DELETE"), "assigns @n"],
  ["DELETE FROM t WHERE id <= f()", routine("SET @n = IFNULL(@n, 0) + 2; RETURN @n"), "WHERE calls f"],
  [
    "DELETE FROM t WHERE id <= f()",
    routine("RETURN (SELECT COUNT(*) + 2 FROM log)") + trigger("INSERT INTO log VALUES (1)", "AFTER DELETE"),
    "reads log, which a trigger writes",
  ],
  ["DELETE FROM t WHERE id <= (SELECT COUNT(*) FROM c)", CHILD, "cascade"],
  ["DELETE FROM t WHERE id IN (SELECT MIN(t_id) FROM c)", CHILD, "cascade"],
  [
    "DELETE FROM t WHERE n IS NULL",
    "UPDATE t SET n = 1; ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES t (id) ON DELETE SET NULL",
    "sets to NULL",
  ],
  ...(isMariadb
    ? [[SET_N, `SET sql_mode = 'ORACLE'; ${trigger("BEGIN :NEW.id := 9; END")} SET sql_mode = DEFAULT`, "column id"]]
    : []),
])("%s is refused: %s", async (statement, setup, reason) => {
  const p = await batched(statement, setup);
  expect(await p.fails("up")).toContain(reason);
  expect([await p.history(), await p.column("SELECT id FROM t ORDER BY id")]).toEqual([[], [1, 2, 3, 4, 5]]);
});

test.if(isMariadbFrom(10, 6))("in Oracle mode, ROWNUM needs no parentheses", async () => {
  const p = await batched("DO 0", "");
  p.write({ "1_a.sql": "SET sql_mode = 'ORACLE';\n-- migrate:batch size=2\nDELETE FROM t WHERE ROWNUM <= 2;" });
  expect(await p.fails("up")).toContain("it has ROWNUM");
});

test.each([
  ["UPDATE t SET n = RAND(id) * 1000 + RAND() * 0", ""],
  [SET_N, `CREATE PROCEDURE p(a INT, OUT b INT) SET b = a; ${trigger("CALL p(NEW.id, NEW.n)")}`],
  [SET_N, trigger("BEGIN INSERT INTO log VALUES (NEW.id); SET NEW.n = IF(TRUE, NEW.id = 2, 0); END")],
  ["DELETE FROM t WHERE NOT EXISTS (SELECT 1 FROM c WHERE c.t_id = t.id)", CHILD],
  ["DELETE FROM t WHERE t.id NOT IN (SELECT DISTINCT c.t_id FROM c WHERE t_id > 1)", CHILD],
  ["UPDATE t SET n = (SELECT COUNT(*) FROM c)", CHILD],
])("%s gives the result of one statement: %s", async (statement, setup) => {
  const [p, plain] = [await batched(statement, setup), await batched(statement, setup)];
  expect((await p.ok("up")).stderr).toBe("");
  await plain.sql(statement);
  expect(await p.sql("SELECT * FROM t ORDER BY id")).toEqual(await plain.sql("SELECT * FROM t ORDER BY id"));
});

test("a batch that would change an ON UPDATE column gets a warning, unless it assigns it", async () => {
  const p = await batched(SET_N, "ALTER TABLE t ADD Seen DATETIME ON UPDATE CURRENT_TIMESTAMP");
  for (const command of ["rehearse", "up"])
    expect((await p.ok(command)).stderr).toMatch(/1_a.sql:2: this batch sets Seen .* add Seen = Seen/);
  p.write({
    "2_b.sql": "-- migrate:batch\nUPDATE t SET n = 2, t.seen = seen;\n-- migrate:batch\nDELETE FROM t WHERE id = 1;",
  });
  expect((await p.ok("up")).stderr).toBe("");
});

test("the manual's recipes keep an ON UPDATE column as it was", async () => {
  const page = readFileSync(`${root}/docs/no-downtime.md`, "utf8").split("## Recipes")[1];
  const [start, ...recipes] = [...page.matchAll(/```sql\n([\s\S]*?)```/g)].map(([, sql]) => sql);
  const files = recipes
    .filter((sql) => /ADD COLUMN|UPDATE/.test(sql))
    .map((sql) => sql.replace(", ALGORITHM=INSTANT", ""));
  const p = await project(Object.fromEntries(files.map((sql, at) => [`${at + 1}_recipe.sql`, sql])), {
    privileged: true,
  });
  await p.sql(`${start} INSERT INTO users (name, updated_at) VALUES ('a', '2020-01-01')`);
  expect((await p.ok("up")).stderr).toBe("");
  expect(await p.sql("SELECT locale, full_name, YEAR(updated_at) FROM users")).toEqual([["en", "a", 2020]]);
});
