// Which way an online statement takes, what is refused, and how a copy that has stopped goes on or is given up.
import { expect, test } from "bun:test";
import { numbers } from "../support/numbers.ts";
import { allowTriggers, contentsOf, copied, held, killed, seeTransactions } from "../support/online.ts";
import { hasRelease, releasedBinary } from "../support/released.ts";
import { isMariadb } from "../support/server.ts";
import { isMariadbFrom, project, server } from "../support/shared.ts";

allowTriggers(server);

const rows = (count) => `SELECT i, 1 FROM ${numbers(1, Math.max(1, count))} s WHERE i <= ${count}`;
const table = (count, columns = "id INT PRIMARY KEY, n INT", options = "") =>
  `CREATE TABLE t (${columns}) ${options}; INSERT INTO t ${rows(count)};`;
const WIDEN = copied("t", "MODIFY n BIGINT");
const ONLINE = { MIGRATE_ONLINE: "true" };
const typeOfN = async (p) => (await p.sql("SHOW COLUMNS FROM t LIKE 'n'"))[0][1];
const triggersMade = async () => Number((await server.sql("SHOW GLOBAL STATUS LIKE 'Com_create_trigger'"))[0][1]);

async function withTable(setup, files, env) {
  const p = await project(files, { env });
  await seeTransactions(p);
  await p.sql(setup);
  return p;
}

/** Whether `up` made a shadow copy, which shows in the triggers that it needs. */
async function copies(p) {
  const before = await triggersMade();
  await p.ok("up");
  return (await triggersMade()) > before;
}

test.each([
  ["-- migrate:online\nALTER TABLE t ADD c INT;", 10, {}, false],
  ["-- migrate:online\nCREATE INDEX i ON t (n);", 10, {}, false],
  ["-- migrate:online\nALTER TABLE t MODIFY n BIGINT;", 10, {}, !isMariadbFrom(11, 2)],
  ["-- migrate:online\nCREATE INDEX i ON t (n) ALGORITHM=COPY LOCK=SHARED;", 10, {}, true],
  ["ALTER TABLE t MODIFY n BIGINT, LOCK=SHARED;", 5000, {}, false],
  ["ALTER TABLE t MODIFY n BIGINT, LOCK=SHARED;", 5000, ONLINE, true],
  ["ALTER TABLE t MODIFY n BIGINT, LOCK=SHARED;", 10, ONLINE, false],
  ["PREPARE q FROM 'ALTER TABLE t MODIFY n BIGINT, LOCK=SHARED'; EXECUTE q;", 5000, ONLINE, true],
  ["-- migrate:online\nALTER TABLE t LOCK=SHARED PARTITION BY HASH (id) PARTITIONS 2;", 10, {}, true],
])("%s on %d rows with %j makes a copy: %p", async (sql, count, env, isCopied) => {
  const p = await withTable(table(count), { "1_a.sql": sql }, env);
  const before = await contentsOf(p);
  expect(await copies(p)).toBe(isCopied);
  const after = await contentsOf(p);
  expect(after.contents.t.definition).not.toBe(before.contents.t.definition);
  expect([Object.keys(after.contents), after.triggers, after.contents.t.rows.length]).toEqual([["t"], [], count]);
});

test("dropping and adding a partition of a range needs no copy", async () => {
  const ranges = "PARTITION BY RANGE (id) (PARTITION a VALUES LESS THAN (5), PARTITION b VALUES LESS THAN (99))";
  const sql = ["DROP PARTITION a", "ADD PARTITION (PARTITION c VALUES LESS THAN (200))"].map(
    (change) => `-- migrate:online\nALTER TABLE t ${change};\n`,
  );
  const p = await withTable(table(10, undefined, ranges), { "1_a.sql": sql.join("") });
  expect(await copies(p)).toBe(false);
  expect(await p.column("SELECT COUNT(*) FROM t")).toEqual([6]);
});

test.each([
  ["no key", table(10, "id INT, n INT"), WIDEN, "no usable key"],
  ["a key that may be NULL", table(10, "id INT UNIQUE, n INT"), WIDEN, "no usable key"],
  ["a key that it drops", table(10), copied("t", "DROP id"), "no usable key"],
  ["MyISAM", table(10, undefined, "ENGINE=MyISAM"), WIDEN, "MyISAM"],
  ["another statement", table(10), "-- migrate:online\nUPDATE t SET n = 2;", "must be followed by an ALTER TABLE"],
  ...(isMariadb
    ? [["IGNORE", table(10), "-- migrate:online\nALTER IGNORE TABLE t ADD UNIQUE (n), LOCK=SHARED;", "IGNORE"]]
    : []),
])("%s is refused before anything runs", async (_, setup, sql, reason) => {
  const p = await withTable(setup, { "1_a.sql": "CREATE TABLE first (id INT);", "2_b.sql": sql });
  expect(await p.fails("up")).toMatch(new RegExp(`2_b.sql:2: .*${reason}`));
  expect([await p.tables(), await p.history()]).toEqual([["t"], []]);
});

test("a missing right is named, and matters only for a copy", async () => {
  const p = await withTable(table(10), { "1_a.sql": "-- migrate:online\nALTER TABLE t ADD c INT;" });
  await p.sql(`REVOKE TRIGGER ON ${p.database}.* FROM ${p.user}@localhost`);
  await p.ok("up");
  p.write({ "2_b.sql": WIDEN });
  expect(await p.fails("up")).toMatch(/2_b.sql:2: .*lacks TRIGGER/);
});

test.each([
  [`CREATE TABLE u (n INT);\n${copied("u", "MODIFY n BIGINT")}`, "no usable key"],
  [copied("t", "ADD k INT AUTO_INCREMENT UNIQUE"), "AUTO_INCREMENT"],
  [copied("t", "MODIFY n BIGINT, RENAME TO u"), "renames the table"],
  [`LOCK TABLES t WRITE;\n${WIDEN}UNLOCK TABLES;`, "LOCK TABLES"],
  [`${WIDEN}SET @n = ROW_COUNT();`, "ROW_COUNT"],
])("%s is refused in its turn", async (sql, reason) => {
  const p = await withTable(table(10), { "1_a.sql": sql });
  const before = (await contentsOf(p)).contents.t;
  expect(await p.fails("up")).toContain(reason);
  expect((await contentsOf(p)).contents.t).toEqual(before);
  expect((await p.tables()).filter((name) => name.includes("migrate"))).toEqual([]);
});

test.each([true, false])("the swap waits for an older snapshot (PROCESS: %p)", async (maySee) => {
  const p = await project({ "1_a.sql": WIDEN });
  await p.sql(table(10));
  if (maySee) await seeTransactions(p);
  const { run, old } = await held(p);
  await Bun.sleep(maySee ? 400 : 2200);
  expect((await old.query(`SELECT COUNT(*) FROM ${p.database}.t`))[0]).toEqual([{ "COUNT(*)": 10 }]);
  await old.end();
  expect((await run.done).code).toBe(0);
});

test.each([
  ["a row that the new definition rejects", "INSERT INTO t VALUES (50, NULL)", /'n'/],
  ["a TRUNCATE", "TRUNCATE t", /TRUNCATE/],
  ["another ALTER", "ALTER TABLE t ADD c INT", /altered during the copy/],
])("%s during the copy fails the migration, and not the application", async (_, sql, message) => {
  const p = await withTable(table(10), { "1_a.sql": copied("t", "MODIFY n BIGINT NOT NULL") });
  const { run, old } = await held(p);
  await p.sql(sql);
  await old.end();
  expect(await run.done).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  expect([await typeOfN(p), await p.tables(), (await contentsOf(p)).triggers]).toEqual([
    expect.stringMatching(/^int/),
    ["t"],
    [],
  ]);
});

test("the comparison finds a row that is wrong in the shadow", async () => {
  const p = await withTable(table(10), { "1_a.sql": WIDEN });
  await killed(p);
  await p.sql(`UPDATE t__migrate_new SET n = 9 WHERE id = 3; DELETE FROM t__migrate_new WHERE id = 4;
    UPDATE migrations_journal SET batch = REPLACE(batch, '"swap"', '"compare"')`);
  await p.ok("up --resume");
  expect(await p.sql("SELECT COUNT(*), MAX(n) FROM t")).toEqual([[10, 1]]);
});

test("a killed copy goes on with what was written meanwhile, even without its directive", async () => {
  const p = await withTable(table(10), { "1_a.sql": `SET @a = 7;\n${WIDEN}INSERT INTO t VALUES (99, @a);` });
  await killed(p);
  await p.sql("DELETE FROM t WHERE id > 2; UPDATE t SET id = 5 WHERE id = 1");
  p.write({ "1_a.sql": `SET @a = 7;\n${copied("t", "MODIFY n TINYINT")}` });
  expect(await p.fails("up --resume")).toContain("Put it back");
  p.write({ "1_a.sql": `SET @a = 7;\n${WIDEN.replace("-- migrate:online", "")}INSERT INTO t VALUES (99, @a);` });
  await p.ok("up --resume");
  expect([await p.sql("SELECT * FROM t"), await p.tables()]).toEqual([
    [
      [2, 1],
      [5, 1],
      [99, 7],
    ],
    ["t"],
  ]);
  expect(await typeOfN(p)).toStartWith("bigint");
});

test.each(["resolve 1_a --pending", "resolve 1_a --statement-not-run", "resolve 1_a --applied", "by hand"])(
  "%s gives a copy up",
  async (line) => {
    const p = await withTable(table(10), { "1_a.sql": WIDEN });
    const before = await contentsOf(p);
    await killed(p);
    if (line === "by hand") await p.sql("UPDATE migrations SET dirty = 0");
    await p.ok(line === "by hand" ? "up" : line);
    expect(await contentsOf(p)).toEqual(before);
  },
);

test("SIGTERM keeps the work for a resume", async () => {
  const p = await withTable(table(10), { "1_a.sql": WIDEN });
  const { run, old } = await held(p);
  run.child.kill("SIGTERM");
  expect((await run.done).code).toBe(143);
  await old.end();
  expect(await copies({ ok: () => p.ok("up --resume") })).toBe(true);
  expect([await typeOfN(p), await p.tables()]).toEqual([expect.stringMatching(/^bigint/), ["t"]]);
});

test.skipIf(!hasRelease)("the first release refuses the journal of a copy", async () => {
  const p = await withTable(table(10), { "1_a.sql": WIDEN.replace("-- migrate:online\n", "") });
  await p.sql(`DELETE FROM t; INSERT INTO t ${rows(5000)}`);
  p.setEnv(ONLINE);
  await killed(p);
  p.setEnv({});
  expect(await p.fails("up --resume", { command: [releasedBinary()] })).toContain("newer release");
});

test("a code migration's statement is copied, and resumed", async () => {
  const code = `export async function up(db) {
    await db.raw("ALTER TABLE t MODIFY n BIGINT, LOCK=SHARED");
    await db("t").insert({ id: 0, n: 2 ** 40 });
  }`;
  const p = await withTable(table(5000), { "1_a.ts": code }, ONLINE);
  await killed(p);
  await p.ok("up --resume");
  expect([await p.sql("SELECT COUNT(*), MAX(n) FROM t"), await p.tables()]).toEqual([[[5001, 2 ** 40]], ["t"]]);
});

test("the checksum tells NULL from text, and a comma in a value from one between values", async () => {
  const schema = `CREATE TABLE t (id INT PRIMARY KEY, n INT, a VARCHAR(9), b VARCHAR(9));
    INSERT INTO t VALUES (1, 1, 'x,', 'y'), (2, NULL, NULL, 'e')`;
  for (const damage of ["a = 'x', b = ',y' WHERE id = 1", "a = 'null' WHERE id = 2", "b = 'E' WHERE id = 2"]) {
    const p = await withTable(schema, { "1_a.sql": WIDEN });
    await killed(p);
    await p.sql(`UPDATE t__migrate_new SET ${damage};
      UPDATE migrations_journal SET batch = REPLACE(batch, '"swap"', '"compare"')`);
    await p.ok("up --resume");
    expect(await p.sql("SELECT a, b FROM t ORDER BY id")).toEqual([
      ["x,", "y"],
      [null, "e"],
    ]);
  }
});
