// What the server does not print, or an empty table does not show, must not get past the proof in silence.
import { expect, test } from "bun:test";
import { isMariadb } from "../support/server.ts";
import { isMariadbFrom, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";
import { refused, wanting, written } from "../support/writing.ts";

test("an emoji in a member, a default or an expression stays one, through an online copy too", async () => {
  const table = (more, type, mood) => `CREATE TABLE t (id ${type} PRIMARY KEY, e ENUM('😀', 'it''s?'${more}),
    s SET('a', '🎉'${more}), d VARCHAR(9) NOT NULL DEFAULT '?${mood}', g VARCHAR(20) AS (CONCAT(d, '${mood}')) STORED,
    CONSTRAINT c CHECK (d <> '🎉')) COLLATE utf8mb4_bin;`;
  const p = await wanting(table("", "INT", "😀"), table(", '😎'", "BIGINT", "😎"));
  await p.ok("up");
  await p.sql("INSERT INTO t (id, e, s) VALUES (1, 1, 2)");
  await written(p);
  await p.ok("up");
  await p.sql("INSERT INTO t (id, e, s) VALUES (2, 3, 4)");
  const values = await p.column("SELECT HEX(CONCAT(e, s, g)) FROM t ORDER BY id");
  // MariaDB 10.5 itself stores an expression with a question mark.
  const computed = isMariadb && !isMariadbFrom(10, 11) ? "?" : "😎";
  expect(values.map((hex) => Buffer.from(hex, "hex").toString())).toEqual([`😀🎉?😀${computed}`, `😎😎?😎${computed}`]);
  await p.ok("drift");
  p.writeFile("schema.sql", (await p.ok("schema")).stdout);
  expect((await written(p)).created).toBeNull();
});

test("an account that may not read an emoji sees no drift in it", async () => {
  const p = await wanting("CREATE TABLE t (e ENUM('😀', 'x'));", "", { privileged: false });
  await p.ok("up");
  await server.sql("GRANT ALL ON ??.* TO ?@localhost", [`${p.database}\\_migrate\\_scratch\\_%`, p.user]);
  await server.sql("REVOKE CREATE TEMPORARY TABLES ON ??.* FROM ?@localhost", [p.database, p.user]);
  expect((await p.ok("schema")).stdout).toContain("enum('?','x')");
  await p.ok("drift");
});

test.if(!HAS.dropUnderExpression)(
  "a drop under a generated column is refused where the server cannot do it",
  async () => {
    const p = await wanting(
      "CREATE TABLE t (a INT, b INT, g INT AS (a + 1));",
      "CREATE TABLE t (b INT, g INT AS (b + 1));",
    );
    await p.ok("up");
    expect(await p.fails("create x --from schema.sql")).toMatch(/MySQL 5.7.* t.a while the generated column g/);
  },
);

test("a view keeps a constant that is no text", async () => {
  const p = await wanting({}, "CREATE VIEW v AS SELECT _binary 0xC328 AS b, _latin1 0xE9 AS l;");
  await written(p);
  await p.ok("up");
  expect(await p.column("SELECT CONCAT(HEX(b), ' ', HEX(l)) FROM v")).toEqual(["C328 E9"]);
});

test("a table can hand its name to a new one, and take it back in the down part", async () => {
  const table = (name) => `CREATE TABLE ${name} (id INT PRIMARY KEY);`;
  const p = await wanting(table("t"), table("t") + table("archive"), { env: { MIGRATE_ALLOW_DOWN: "true" } });
  await p.ok("up");
  await p.sql("INSERT INTO t VALUES (1)");
  expect((await written(p, "--from schema.sql --rename t=archive")).text).toMatch(/-- DOWN.*loses data/s);
  await p.ok("up");
  expect(await p.column("SELECT id FROM archive")).toEqual([1]);
  await p.ok("down --yes");
  expect([await p.tables(), await p.column("SELECT id FROM t")]).toEqual([["t"], [1]]);
});

test("a new column that the rows cannot fill gets a note", async () => {
  const added = "d DATE NOT NULL, u INT NOT NULL UNIQUE, f INT NOT NULL, ok INT NOT NULL, free INT UNIQUE";
  const p = await wanting(
    "CREATE TABLE t (id INT PRIMARY KEY);",
    `CREATE TABLE t (id INT PRIMARY KEY, ${added}, FOREIGN KEY (f) REFERENCES t (id));`,
  );
  const notes = (await written(p)).statements.flatMap(({ notes }) => notes);
  expect(notes.flatMap((note) => /(?:value in|the same) (\w+)/.exec(note)?.[1] ?? [])).toEqual(["d", "f", "u"]);
});

test("a definer or a mode alone is warned of, and a hint is a difference", async () => {
  const procedure = (definer, hint = "") => `CREATE ${definer} PROCEDURE p() SELECT ${hint} 1;`;
  const root = "DEFINER=root@localhost";
  const p = await wanting(procedure(root), `SET sql_mode = 'PIPES_AS_CONCAT'; ${procedure("DEFINER=other@x")}`);
  const { stdout, stderr } = await p.ok("create change --from schema.sql");
  expect(stdout).toContain("Nothing differs");
  expect(stderr).toMatch(/another DEFINER.*the procedure p.*\n.*another sql_mode.*the procedure p/);
  const account = `\`${p.user}\`@\`localhost\``;
  p.writeFile("schema.sql", procedure(`DEFINER=${account}`, "/*+ NO_ICP(t) */"));
  expect((await written(p)).text).toContain(`DEFINER=${account} PROCEDURE`);
});

test("the brief lock around a change of triggers passes the checks", async () => {
  const schema = (name) =>
    `CREATE TABLE t (id INT PRIMARY KEY); CREATE TRIGGER ${name} BEFORE INSERT ON t FOR EACH ROW SET @a = 1;`;
  const p = await wanting(schema("x"), schema("y"));
  await p.ok("up");
  await p.sql("INSERT INTO t VALUES (1)");
  const { text, created } = await written(p);
  expect(text).toContain("LOCK TABLES");
  await p.ok(`lint ${created}`);
  await p.ok("rehearse --check");
});

test("lint's view of a table follows its renames and copies", async () => {
  const start = "CREATE TABLE a (id INT PRIMARY KEY, n VARCHAR(5)); CREATE TABLE b LIKE a; RENAME TABLE b TO c;";
  const p = await wanting(start, `${start} ALTER TABLE c MODIFY n VARCHAR(6);`);
  expect((await written(p)).statements).toMatchObject([{ name: "c", online: false }]);
});

test.if(isMariadb)("packages may stay, are named when they change, and drift only by being gone", async () => {
  const one = (name, value) => `CREATE PACKAGE ${name} AS FUNCTION f RETURN INT; END//
    CREATE PACKAGE BODY ${name} AS FUNCTION f RETURN INT AS BEGIN RETURN ${value}; END; END//\n`;
  const both = (value) => `SET sql_mode = ORACLE;\nDELIMITER //\n${one("j", 1)}${one("k", value)}`;
  const p = await wanting(both(1), both(1));
  expect((await written(p)).created).toBeNull();
  p.writeFile("schema.sql", both(2));
  expect(await refused(p)).toMatch(/written:\n.*the package body k cannot be tried.*\nWrite/);
  await p.ok("up");
  p.writeFile("schema.sql", (await p.ok("schema")).stdout);
  expect((await written(p)).created).toBeNull();
  expect((await p.ok("drift --sql")).stdout).toBe("");
  await p.sql("SET sql_mode = ORACLE; DROP PACKAGE BODY j; SET sql_mode = DEFAULT");
  expect((await p.json("drift", 2)).differences).toMatchObject([{ type: "package body", name: "j" }]);
});
