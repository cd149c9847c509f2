import { expect, test } from "bun:test";
import { mkdirSync } from "node:fs";
import { client, clientPath } from "../support/server.ts";
import { gate, project, server } from "../support/shared.ts";
import { refused, scratchDatabases, wanting, written } from "../support/writing.ts";

const OBJECTS = [
  "CREATE TABLE parent (id INT PRIMARY KEY)",
  "CREATE TABLE child (id INT AUTO_INCREMENT PRIMARY KEY, p INT, CONSTRAINT up FOREIGN KEY (p) REFERENCES parent (id))",
  "CREATE INDEX both_ ON child (id, p)",
  "CREATE FUNCTION single() RETURNS INT DETERMINISTIC RETURN 1",
  "CREATE VIEW z AS SELECT id, single() n FROM child",
  "CREATE VIEW a AS SELECT n FROM z",
  "CREATE TRIGGER early BEFORE INSERT ON child FOR EACH ROW SET NEW.p = NULL",
  "CREATE TRIGGER late BEFORE INSERT ON child FOR EACH ROW FOLLOWS early SET NEW.p = NEW.p",
].map((sql) => `${sql};\n`);
const START = OBJECTS.join("");

test("the order of objects does not matter, in a file or a folder, and the real database stays empty", async () => {
  const p = await wanting(START, OBJECTS.toReversed().join(""));
  expect((await p.ok("create change --from schema.sql")).stdout).toContain("Nothing differs");
  for (const [at, sql] of OBJECTS.entries()) p.writeFile(`schema/${at % 2 ? "sub/" : ""}${9 - at}.sql`, sql);
  expect((await written(p, "--from schema")).created).toBeNull();
  p.write({ "1_start.sql": null });
  await written(p, "--from schema");
  expect(await p.column("SHOW TABLES")).toEqual([]);
  expect(await scratchDatabases(p)).toEqual([]);
  await p.ok("up");
  expect(await p.tables()).toEqual(["a", "child", "parent", "z"]);
  expect((await written(p)).created).toBeNull();
});

test("an edited output of schema, and a dump, give just the edit", async () => {
  const p = await wanting(`${START}INSERT INTO child () VALUES ();`, "");
  await p.ok("up");
  const dumper = [client.replace(/mariadb$/, "mariadb-dump").replace(/mysql$/, "mysqldump"), "--no-defaults"];
  const dump = Bun.spawnSync([...dumper, `--socket=${server.socket}`, "-uroot", "--no-data", p.database], {
    env: { PATH: clientPath },
  });
  const routine = OBJECTS.find((sql) => sql.includes("FUNCTION"));
  for (const schema of [(await p.ok("schema")).stdout, `${dump.stdout}${routine}`]) {
    p.writeFile("schema.sql", schema.replace(/(CREATE TABLE `parent` \(\n.*\n)/, "$1  name TEXT,\n"));
    const { created, text } = await written(p);
    expect(text).toMatch(/^ALTER TABLE `parent`\s+ADD COLUMN `name` text[^;]*;\n$/);
    p.write({ [created.replace("migrations/", "")]: null });
  }
});

test("a table of the same text is another table under other settings", async () => {
  const table = "CREATE TABLE t (a REAL);";
  expect((await written(await wanting(table, `SET sql_mode = 'REAL_AS_FLOAT';\n${table}`))).text).toContain("float");
  const engine = await written(await wanting(table, `SET default_storage_engine = MyISAM;\n${table}`));
  expect(engine.text).toContain("MyISAM");
  expect((await written(await wanting(`SET sql_mode = 'REAL_AS_FLOAT';\n${table}`, table))).text).toContain("double");
  expect((await written(await wanting(`${table} ALTER TABLE t ADD b INT;`, table))).text).toContain("DROP COLUMN");
});

test.each([
  ["a syntax error", "CREATE TABLE t (id INT);\nCREATE TABLE u (id INT,);", /schema.sql:2: .*syntax/],
  ["an unknown statement", "CREATE TABLE t (id INT);\nCRATE TABLE u (id INT);", /schema.sql:2: .*syntax/],
  ["a missing parent", "CREATE TABLE t (id INT,\n FOREIGN KEY (id) REFERENCES gone (id));", /schema.sql:2: .*gone/],
  [
    "a broken view",
    "CREATE VIEW a AS SELECT * FROM b;\nCREATE VIEW b AS SELECT no FROM t;\nCREATE TABLE t (id INT);",
    /schema.sql:2: .*'no'/,
  ],
  [
    "a parent without an index",
    "CREATE TABLE c (a INT, FOREIGN KEY (a) REFERENCES t (id));\nCREATE TABLE t (id INT);",
    /schema.sql:[12]: /,
  ],
  ["a duplicate", "CREATE TABLE t (id INT);\nCREATE TABLE IF NOT EXISTS t (a INT);", /schema.sql:2: .*schema.sql:1/],
  ["a down marker", "CREATE TABLE u (id INT);\n-- down\nCREATE TABLE t (id INT);", /schema.sql:3: .*down/],
  ["another database", "USE other;\nCREATE TABLE t (id INT);", /schema.sql:1: .*another database/],
  ["a table elsewhere", "CREATE TABLE mysql.t (id INT);", /schema.sql:1: .*database mysql/],
])("%s is refused with its place", async (_, schema, message) => {
  expect(await refused(await wanting("CREATE TABLE t (id INT);", schema))).toMatch(message);
});

test("bad arguments are refused, and plain create needs no server", async () => {
  const p = await wanting("CREATE TABLE t (id INT);", "");
  mkdirSync(p.path("empty"));
  p.setEnv({ DB_SOCK: p.path("no.sock") });
  expect(await refused(p, "--from gone.sql")).toContain("gone.sql");
  expect(await refused(p, "--from empty")).toContain("no .sql file");
  expect(await refused(p, "--from migrations")).toContain("holds the migrations");
  expect(await refused(p, "--from schema.sql --ts")).toContain("--ts");
  expect(await refused(p, "--rename a=b")).toContain("--from");
  await p.ok("create plain");
});

test("a signal leaves no scratch database and no file", async () => {
  const { sql, name, open } = await gate();
  const p = await wanting("CREATE TABLE t (id INT);", `CREATE TABLE u AS SELECT ${sql} a;`);
  const run = p.start("create change --from schema.sql");
  await p.running(name);
  expect(await scratchDatabases(p)).toHaveLength(2);
  run.child.kill("SIGTERM");
  const { code } = await run.done;
  await open();
  expect([code, await scratchDatabases(p), (await p.json("status")).migrations.length]).toEqual([143, [], 1]);
});

test("a definer takes no privilege until its object is written", async () => {
  const view = (name) => `CREATE DEFINER = root@localhost VIEW ${name} AS SELECT 1 a;`;
  const p = await project({ "1_a.sql": "CREATE VIEW v AS SELECT 1 a;" });
  p.writeFile("schema.sql", view("v"));
  expect(await refused(p)).toContain("GRANT ALL");
  await server.sql(`GRANT ALL ON \`${p.database}_migrate_scratch_%\`.* TO ${p.user}@localhost`);
  expect((await written(p)).created).toBeNull();
  expect((await written(await wanting("", view("w")))).text).toMatch(/DEFINER=.?root.?@.?localhost/);
});
