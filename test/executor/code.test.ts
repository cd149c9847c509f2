import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { until } from "../support/project.ts";
import { project } from "../support/shared.ts";
import { LIGHTEST_ALGORITHM } from "../support/versions.ts";

const T =
  "CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL DEFAULT 0); INSERT INTO t (id) VALUES (1), (2), (3), (4);";

test("code runs in order among SQL files, in every module form, with helpers and no PATH", async () => {
  const p = await project({
    "1_a.sql": "CREATE TABLE log (n INT AUTO_INCREMENT PRIMARY KEY, what TEXT);",
    "2_b.ts":
      'import type { Knex } from "knex";\nimport { note } from "./helper";\nexport const description = "typed";\nexport async function up(db: Knex) { console.log("hello"); await note(db, "ts"); }',
    "3_c.js": 'const { note } = require("./lib/notes"); require("knex"); exports.up = (db) => note(db, "js");',
    "4_d.mjs":
      'import { basename } from "node:path"; export default { up: (db) => db("log").insert({ what: basename("/mjs") }) };',
    "5_e.cjs":
      'module.exports = { async up(db) { await db.raw("INSERT INTO log (what) VALUES (?); DO 1", ["c\'js?"]); } };',
    "helper.ts": 'export { note } from "./lib/notes.js";',
    "lib/notes.js": 'exports.note = (db, what) => db("log").insert({ what });',
  });
  const { stdout, stderr } = await p.ok("up --json", { env: { PATH: "" } });
  expect(JSON.parse(stdout).applied).toHaveLength(5);
  expect(stderr).toMatch(/2_b \(typed\)\nhello/);
  expect(await p.column("SELECT what FROM log ORDER BY n")).toEqual(["ts", "js", "mjs", "c'js?"]);
});

test("db is a real knex on the migration's connection", async () => {
  const p = await project({
    "1_a.js": `const assert = require("node:assert");
    exports.up = async (db) => {
      await db.schema.createTable("users", (t) => { t.increments(); t.string("name", 20); t.timestamp("at").defaultTo(db.fn.now()); });
      await db.schema.createTable("posts", (t) => { t.increments(); t.integer("user_id").unsigned().references("users.id").onDelete("CASCADE"); });
      await db.schema.alterTable("users", (t) => { t.string("name", 80).notNullable().alter(); t.index("name"); });
      await db.schema.alterTable("posts", (t) => t.renameColumn("user_id", "author_id"));
      assert.deepEqual([await db.schema.hasTable("users"), await db.schema.hasTable("no"), await db.schema.hasColumn("posts", "author_id")], [true, false, true]);
      assert.deepEqual(await db("users").insert({ name: "🦆" }), [1]);
      assert.equal(await db("users").where({ id: 1 }).update({ name: "🦆" }), 1);
      await db.transaction(async (trx) => { await trx("users").insert({ name: "kept" }); await trx.transaction((inner) => inner("users").insert({ id: 1 })).catch(() => {}); });
      await db.transaction(async (trx) => { await trx("users").insert({ name: "undone" }); throw new Error("no"); }).catch(() => {});
      await db("absent").select().catch((error) => assert.equal(error.code, "ER_NO_SUCH_TABLE"));
      await db.raw("SET @x = 5");
      assert.deepEqual((await db.raw("SELECT @x x, DATABASE() d"))[0], [{ x: 5, d: db.client.database() }]);
      assert.ok((await db("users").first()).at instanceof Date);
      assert.equal((await db("users").columnInfo()).name.maxLength, 80);
      for await (const row of db("users").stream()) await db("posts").insert({ author_id: row.id });
    };`,
  });
  await p.ok("up");
  expect(await p.column("SELECT name FROM users JOIN posts ON author_id = users.id ORDER BY users.id")).toEqual([
    "🦆",
    "kept",
  ]);
});

test.each([
  ['await db("t").update({ n: 1 });\nawait db("typo").insert({ secret: "hunter2" });', "2_b.ts:4: Table"],
  ['await db("t").update({ n: 1 });\nthrow new Error("boom");', "2_b.ts:4: boom"],
  ['await db("t").update({ n: 1 });\nawait db.schema.alterTable("typo", (t) => t.integer("x"));', "2_b.ts:4: Table"],
  ['await db("t").update({ n: 1 });\nprocess.exit(0);', "2_b.ts:4: the code called process.exit"],
  [
    'await db("t").update({ n: 1 }); }\nexport function validate() { throw new Error("wrong");',
    "2_b.ts:4: validate() failed: wrong",
  ],
])("a failure names the line, lists what ran, and points to resolve: %j", async (body, message) => {
  const p = await project({
    "1_a.sql": T,
    "2_b.ts": `interface Unused { a: 1 }\nexport async function up(db: any) {\n${body}\n}`,
  });
  const stderr = await p.fails("up");
  expect(stderr).toContain(`migrations/${message}`);
  expect(stderr).not.toContain("hunter2");
  expect(await p.fails("up --resume")).toMatch(
    /update `t` set `n` = \?\n.*cannot be resumed by statement[\s\S]*resolve 2_b --applied/,
  );
  expect(await p.history()).toEqual(["1_a", "2_b:dirty"]);
});

test("broken code is refused before the first file, and a dry run executes none", async () => {
  const p = await project({ "1_a.sql": T, "2_b.ts": "\nexport const up = (;" });
  expect(await p.fails("up")).toContain("2_b.ts:2: cannot load");
  p.write({ "2_b.ts": 'require("fs").writeFileSync("ran", "");' });
  expect((await p.ok("up --dry-run")).stdout).toContain("2_b is code");
  expect(readdirSync(p.dir)).not.toContain("ran");
  expect(await p.fails("up")).toContain("exports a function named up");
  expect(await p.history()).toEqual([]);
});

test("the template runs, and an edit to code shows", async () => {
  const p = await project();
  const { created } = await p.json("create first --ts");
  await p.ok("up");
  p.writeFile(created, `// more\n${await Bun.file(p.path(created)).text()}`);
  await p.ok("validate");
  p.writeFile(created, "export function up() {}");
  expect((await p.json("validate", 2)).findings[0].problem).toBe("edited");
});

test("a batch in code keeps its position across a kill", async () => {
  const code = (pause) =>
    `export async function up(db, { batch }) { await batch("UPDATE t SET n = n + 10", { pause: 0 }); await batch(db("t").increment("n", 1), { size: 2, pause: "${pause}" }); }`;
  const p = await project({ "1_a.sql": T });
  await p.ok("up");
  p.write({ "2_b.ts": code("1m") });
  const run = p.start("up");
  await until(async () => (await p.column("SELECT MAX(n) FROM t"))[0] === 11);
  run.child.kill("SIGKILL");
  p.write({ "2_b.ts": code("0ms") });
  await p.ok("up --resume");
  expect(await p.column("SELECT n FROM t")).toEqual([11, 11, 11, 11]);
});

test("code gets the lock retry, the policy and the rehearsal guard", async () => {
  const p = await project(
    { "1_a.js": 'exports.up = (db) => db.schema.alterTable("t", (t) => t.integer("x"));' },
    { privileged: true, env: { MIGRATE_ALLOW_DESTRUCTIVE: "false" } },
  );
  await p.sql(T);
  expect((await p.json("rehearse")).statements).toMatchObject([{ table: "t", algorithm: LIGHTEST_ALGORITHM, rows: 4 }]);
  const blocker = await p.blocker("t");
  const run = p.start("up");
  await run.says("will retry");
  await blocker.end();
  expect((await run.done).code).toBe(0);

  const drop = `exports.up = (db) => db.schema.withSchema("${p.database}").dropTable("t").catch(() => {});`;
  p.write({ "2_b.js": drop });
  expect((await p.json("rehearse", 2)).failure.message).toContain("loses data");
  expect(await p.fails("up")).toContain("loses data");
  expect([await p.tables(), await p.history()]).toEqual([["t"], ["1_a"]]);
  p.write({ "2_b.js": `${drop} exports.allow = ["drop-table"];` });
  await p.ok("rehearse");
  expect(await p.tables()).toEqual(["t"]);
  await p.ok("up");
  expect(await p.tables()).toEqual([]);
});

test("transactions that overlap take turns, and one inside another is part of it", async () => {
  const p = await project({
    "1_a.js": `exports.up = async (db) => {
      if (db.client.config.client === "mysql2") await db.raw("CREATE TABLE t (id INT)");
      const attempt = (work) => db.transaction(work).catch(() => {});
      await Promise.all([1, 2, 3].map((id) => attempt(async (trx) => {
        await trx("t").insert({ id });
        if (id === 1) throw new Error("skip");
      })));
      await attempt(async (outer) => {
        await outer("t").insert({ id: 4 });
        await db.transaction((inner) => inner("t").insert({ id: 5 }));
        throw new Error("undo both");
      });
      const handle = await db.transaction();
      await handle("t").insert({ id: 6 });
      await handle.commit();
    };`,
  });
  await p.ok("up");
  expect(await p.column("SELECT id FROM t ORDER BY id")).toEqual([2, 3, 6]);
});

test("code can neither write into the JSON nor end the process, even at its top level", async () => {
  const p = await project({
    "1_a.js": 'console.log("top"); exports.up = () => { console.dir("dir"); process.stdout.write("raw"); };',
  });
  expect((await p.json("up")).applied).toHaveLength(1);
  p.write({ "2_b.js": "process.exit(0);" });
  expect(await p.fails("up")).toContain("2_b.js:1: cannot load this code migration: the code called process.exit(0)");
});

test("code sees the env file, and its report says what was rolled back", async () => {
  const code = `exports.up = async (db) => {
    await db("t").insert({ id: process.env.FIRST_ID });
    await db.transaction(async (trx) => { await trx("t").delete(); await trx("typo").delete(); });
  };`;
  const p = await project({ "1_a.sql": T, "2_b.js": code }, { env: { FIRST_ID: 9 } });
  expect(await p.fails("up")).toMatch(/values \(\?\)\n.*delete from `t` +\(its transaction was rolled back\)/);
  expect(await p.column("SELECT MAX(id) FROM t")).toEqual([9]);
});
