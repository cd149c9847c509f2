// What a code migration can get wrong without an error: work that it does not await, rounded values, the process.
import { expect, test } from "bun:test";
import { PASSWORD } from "../support/project.ts";
import { project, server } from "../support/shared.ts";

const T = "CREATE TABLE t (id BIGINT PRIMARY KEY);";
const INSERT = 'async () => { await db("t").insert({ id: 1 }); }';
const up = (body, top = "") => `${top}\nexport async function up(db, { batch }) {\n${body}\n}`;

test.each(
  [
    [`setTimeout(${INSERT}, 50);`],
    [`Bun.sleep(50).then(${INSERT});`],
    [`setTimeout(50).then(${INSERT});`, 'import { setTimeout } from "node:timers/promises";'],
    [`readFile(".env").then(() => readFile(".env")).then(${INSERT});`, 'import { readFile } from "node:fs/promises";'],
    [`fs.readFile(".env", ${INSERT});`, 'import fs from "node:fs";'],
    [`execFile("/bin/sleep", ["0.1"], ${INSERT});`, 'import { execFile } from "node:child_process";'],
    [`[1].forEach(async () => { await db("t").select(); await (${INSERT})(); });`],
  ].map(([body, top = ""]) => [body, top]),
)("work that is not awaited is waited for, with a warning: %s", async (body, top) => {
  const p = await project({ "1_a.sql": T, "2_b.js": up(body, top) });
  expect((await p.ok("up")).stderr).toMatch(/2_b.js:3: this statement came after the function had returned/);
  expect(await p.column("SELECT COUNT(*) FROM t")).toEqual([1]);
});

test.each(['Bun.password.hash("a")', "Bun.$`sleep 0.3`"])(
  "a statement after %s is not lost in silence",
  async (work) => {
    const p = await project({ "1_a.sql": T, "2_b.js": up(`${work}.then(${INSERT});`) });
    expect((await p.ok("up")).stderr).toMatch(/2_b.js:3: this statement came after/);
  },
);

test("work that outlives its migration runs no statement, and does not spoil the rest of the run", async () => {
  const late = `const timer = setInterval(() => {
    if (!globalThis.next) return;
    clearInterval(timer);
    console.log("late");
    (${INSERT})();
    Promise.reject(new Error("stray"));
    setTimeout(globalThis.next, 20);
    process.exit(0);
  }, 5);`;
  const p = await project(
    { "1_a.sql": T, "2_b.js": up(late), "3_c.js": up("await new Promise((end) => { globalThis.next = end; });") },
    { env: { MIGRATE_AFTER: "echo hook ran" } },
  );
  const { stdout, stderr } = await p.ok("up --json");
  expect(JSON.parse(stdout).applied).toHaveLength(3);
  for (const text of ["is still pending", "after the migration had ended", "stray", "process.exit"])
    expect(stderr).toMatch(new RegExp(`2_b.js.*${text}`));
  expect(await p.column("SELECT COUNT(*) FROM t")).toEqual([0]);
});

test("a failure of work that is not awaited fails the migration", async () => {
  const p = await project({ "1_a.js": up('setTimeout(async () => { await db("typo").delete(); }, 20);') });
  expect((await p.json("up", 1)).error.message).toMatch(/1_a.js:3: Table .*typo/);
});

test.each([
  'db("t").insert({ id: 1 });',
  'db.schema.dropTable("t");',
  'db.raw("DELETE FROM t");',
  'await db.transaction(async (trx) => { trx("t").increment("id"); });',
])("a statement that is never awaited gets a warning: %s", async (body) => {
  const p = await project({ "1_a.sql": T, "2_b.js": up(body) });
  expect((await p.ok("up")).stderr).toContain("2_b.js:3: this statement was built but never awaited");
});

test("code that awaits its work gets no warning, and its chdir ends with it", async () => {
  const body = `clearTimeout(setTimeout(() => {}, 1e6)); setInterval(() => {}, 1e6).unref();
    await require("node:util").promisify(setTimeout)(1);
    await db.schema.createTable("u", (t) => { t.increments(); t.integer("a"); t.timestamps(true, true); });
    await db.schema.alterTable("u", (t) => t.renameColumn("a", "b"));
    await db.batchInsert("t", [{ id: 1 }, { id: 2 }], 1);
    await db.transaction(async () => { throw new Error("undo"); }).catch(() => {});
    const template = db("t").delete();
    await template.clone().whereIn("id", db("u").select("id"));
    await batch(db.raw("DELETE FROM t WHERE id = ?", [1]), { pause: 0 });
    process.chdir("/");`;
  const p = await project({ "1_a.sql": T, "2_b.js": up(body), "3_c.sql": "INSERT INTO t VALUES (3);" });
  expect((await p.ok("up")).stderr).toBe("");
  expect(await p.column("SELECT COUNT(*) FROM t")).toEqual([2]);
});

const FOR_EVER = 'console.log("waiting"); await new Promise(() => {});';

test.each([up(FOR_EVER), up("", FOR_EVER)])("a signal ends code that waits for ever: %j", async (code) => {
  const run = (await project({ "1_a.js": code })).start("up --json");
  await run.says("waiting");
  run.child.kill("SIGTERM");
  const { code: exitCode, stdout } = await run.done;
  expect([exitCode, JSON.parse(stdout).error.code]).toEqual([143, "interrupted"]);
});

test("code whose only statement failed and changed nothing runs again", async () => {
  const p = await project({ "1_a.js": up('await db("t").insert({ id: 1 });') });
  expect(await p.fails("up")).toContain("migrate up --resume");
  await p.sql(T);
  await p.ok("up --resume");
  p.write({ "2_b.js": up('await db.schema.alterTable("u", (t) => t.integer("n"));') });
  await p.fails("up");
  await p.sql("CREATE TABLE u (id INT PRIMARY KEY) ENGINE=MyISAM");
  await p.ok("up --resume");

  p.write({ "3_c.js": up('await db("u").insert([{ id: 1 }, { id: 1 }]);') });
  await p.fails("up");
  expect(await p.fails("up --resume")).toContain("cannot be resumed");
});

test("the URL's options keep values exact, and without them a rounded one gets a warning", async () => {
  const p = await project();
  const copy = async (name, options) => {
    await p.sql(`DROP TABLE IF EXISTS a, b; CREATE TABLE a (n BIGINT, at DATETIME(6)); CREATE TABLE b LIKE a;
      INSERT INTO a VALUES (1234567890123456789, '2020-01-01 00:00:00.123456')`);
    p.write({ [name]: up('await db("b").insert(await db("a"));') });
    const url = `mysql://${p.user}:${PASSWORD}@localhost/${p.database}?socket=${server.socket}${options}`;
    p.writeFile(".env", `DATABASE_URL=${url}\n`);
    return (await p.ok("up")).stderr;
  };
  expect(await copy("1_a.js", "")).toMatch(
    /1_a.js:3: n holds an integer .*rounded[\s\S]*1_a.js:3: .* from at .*microseconds/,
  );
  expect(await copy("2_b.js", "&supportBigNumbers=true&bigNumberStrings=true&dateStrings=true")).toBe("");
  expect(await p.column("SELECT CONCAT(n, ' ', at) FROM b")).toEqual([
    "1234567890123456789 2020-01-01 00:00:00.123456",
  ]);
});

test("a rounded value is found in every form of result", async () => {
  const big = "9007199254740993";
  const p = await project({
    "1_a.sql": `CREATE PROCEDURE p() SELECT ${big} called; CREATE TABLE j (doc JSON); INSERT INTO j VALUES ('{"a": [${big}]}');`,
    "2_b.js": up(`await db.raw("CALL p()");
      await db.raw("SELECT -${big} listed").options({ rowsAsArray: true });
      await db.raw("SELECT ${big} nested").options({ nestTables: true });
      await db.raw("SELECT ${big} exact").options({ supportBigNumbers: true });
      await db.raw("SELECT 9007199254740991 safe, 1e19 approximate");
      await db("j");`),
  });
  const named = [...(await p.ok("up")).stderr.matchAll(/(\w+) holds an integer/g)].map(([, name]) => name);
  expect(named).toEqual(["called", "listed", "nested", "doc"]);
});
