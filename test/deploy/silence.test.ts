import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { basename, dirname } from "node:path";
import { binary, until } from "../support/project.ts";
import { project } from "../support/shared.ts";

const create = (name) => `CREATE TABLE ${name} (id INT PRIMARY KEY);`;
const UP_TO_DATE = "Nothing to run. All migrations are up to date.\n";

test.each([
  ["", create("users")],
  ["--ts", `export const up = (db) => db.raw("${create("users")}");`],
  ["--js", `export const up = (db) => db.raw("${create("users")}");`],
])("a file of `create %s` that was recorded while empty can be made pending again", async (flag, text) => {
  const p = await project();
  const file = basename((await p.json(`create users ${flag}`)).created);
  p.write({ "99999999999999999_later.sql": "DO 1;" });
  await p.ok("up");
  expect((await p.ok("up")).stderr).toBe("");
  p.write({ [file]: text });
  const { stdout, stderr } = await p.ok("up");
  expect(stdout).toBe(UP_TO_DATE);
  const [command] = /resolve \w+ --pending/.exec(stderr);
  expect((await p.exits(2, "validate")).stdout).toContain(command);
  await p.ok(command);
  await p.ok("up");
  expect(await p.tables()).toEqual(["users"]);
  expect(await p.fails(command)).toContain("nothing to resolve");
});

test("up names an edit of the newest applied file, and applied files that are missing", async () => {
  const p = await project({ "1_a.sql": create("a"), "2_b.sql": create("b") });
  await p.ok("up");
  p.write({ "2_b.sql": `-- A comment is no edit.\n${create("b")}` });
  expect((await p.ok("up")).stderr).toBe("");
  for (const text of ["'unclosed", ""]) {
    p.write({ "2_b.sql": text });
    expect((await p.ok("up")).stderr).toMatch(/^Warning: migrations\/2_b.sql was edited.*2_b --applied\n$/);
  }
  await p.ok("resolve 2_b --applied");
  expect(await p.fails("resolve 2_b --pending")).toContain("nothing to resolve");
  p.write({ "1_a.sql": null });
  const missing = /^Warning: .*1_a is applied, but its file is missing.*\n$/;
  expect(await p.ok("up")).toMatchObject({ stdout: UP_TO_DATE, stderr: expect.stringMatching(missing) });
  p.write({ "3_c.sql": create("c") });
  expect((await p.ok("up --dry-run")).stderr).toMatch(missing);
  expect((await p.ok(`up --databases ${p.database}`)).stderr).toMatch(missing);
});

const hook = (name) => `'set -e; seq 50000; echo more >/dev/stderr; echo last >&2; touch ${name}'`;

test.each(["2>&1 | head -1", "2>&1 | true", ">/dev/full 2>&1"])(
  "hooks run to their end after `up %s`",
  async (rest) => {
    const p = await project(
      { "1_a.sql": create("a") },
      { env: { MIGRATE_BEFORE: hook("b"), MIGRATE_AFTER: hook("a") } },
    );
    await p.run([], { command: ["/bin/sh", "-c", `"$0" up ${rest}`, binary] });
    expect([existsSync(p.path("b")), existsSync(p.path("a")), await p.tables()]).toEqual([true, true, ["a"]]);
  },
);

test("a hook's output arrives whole, and what it leaves in the background does not hold the run", async () => {
  const env = {
    MIGRATE_BEFORE: hook("b"),
    MIGRATE_AFTER: "'(until [ -e go ]; do sleep 0.05; done; echo late) & kill -HUP $$'",
  };
  const p = await project({ "1_a.sql": create("a") }, { env });
  const run = p.start("up");
  await until(() => run.child.exitCode !== null);
  p.writeFile("go", "");
  expect(await run.done).toMatchObject({ code: 0, stderr: expect.stringMatching(/\n50000\nmore\nlast\nlate\n$/) });
});

test.each([
  ["TypeORM", "1700000000000-A.ts", "export class A implements MigrationInterface { async up(runner) {} }"],
  ["TypeORM", "1700000000000-A.js", "module.exports = class A { async up(queryRunner) {} }"],
  ["Sequelize", "20240101000000-a.js", "module.exports = { up: async (queryInterface, Sequelize) => {} };"],
  ["Sequelize", "20240101000000-a.js", "export async function up({ context: queryInterface }) {}"],
  ["Kysely", "2024_a.ts", "export async function up(db: Kysely<any>) {}"],
  ["Kysely", "2024_a.js", "export async function up(db) { await db.schema.dropTable('b').execute(); }"],
])("baseline warns of code for %s in %s, and its commands work", async (tool, file, text) => {
  const p = await project({ [file]: text });
  await p.sql(create("a"));
  const { stderr } = await p.ok("baseline");
  expect(stderr).toContain(`${file} is written for ${tool}`);
  const script = stderr.match(/^ {2}.*/gm).join("\n");
  await p.ok([], { command: ["/bin/sh", "-ec", `PATH="$0:$PATH"\n${script}`, dirname(binary)] });
  expect(await p.history()).toEqual([file.replace(/\.\w+$/, ""), "0001_schema"]);
});

test("baseline takes code that was ported to knex", async () => {
  const p = await project({
    "1_a.js": "// Was up(queryInterface, Sequelize).\nexport const up = (db) => db.raw('DO 1');",
  });
  expect((await p.ok("baseline")).stderr).toBe("");
});

test("an Atlas checkpoint counts in a file that has a name of ours", async () => {
  const name = "20260101000000000_checkpoint";
  const checkpoint = { [`${name}.sql`]: `-- atlas:checkpoint\n\n${create("a")}` };
  const files = { "atlas.sum": "", "1_a.sql": create("a") };
  const [fresh, old] = [await project({ ...files, ...checkpoint }), await project(files)];
  expect((await fresh.ok("up")).stderr).toBe("");
  expect(await fresh.history()).toEqual([name]);
  await old.ok("up");
  old.write(checkpoint);
  expect((await old.ok("up")).stdout).toBe(UP_TO_DATE);
});
