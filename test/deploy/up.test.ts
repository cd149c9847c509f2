import { expect, test } from "bun:test";
import { isMariadb } from "../support/server.ts";
import { project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const create = (name) => `CREATE TABLE ${name} (id INT PRIMARY KEY);\n`;
const latin1 = (text) => Buffer.from(text, "latin1");

test("up applies in order, and status reports it", async () => {
  const p = await project({
    "20260101000000000_c.sql": create("c"),
    "10_b.sql": create("b"),
    "2_a.sql": create("a"),
    ".hidden.sql": "x",
    "#2_a.sql#": "x",
    "2_a.sql~": "x",
  });
  expect((await p.exits(2, "status --check")).stdout).toEndWith("0 applied, 3 pending\n");
  expect((await p.ok("up --step 1")).stdout).toBe("Running 1 migration(s)...\n  Applying: 2_a\nDone.\n");
  await p.ok("up 10");
  expect(await p.history()).toEqual(["2_a", "10_b"]);
  await p.ok("up");
  expect((await p.ok("up")).stdout).toBe("Nothing to run. All migrations are up to date.\n");
  expect((await p.json("status --check")).migrations[0]).toMatchObject({
    name: "2_a",
    status: "applied",
    edited: false,
    appliedBy: expect.any(String),
    host: expect.any(String),
    durationMs: expect.any(Number),
  });
  expect((await p.sql("SHOW COLUMNS FROM migrations")).map(([name]) => name)).toEqual([
    "id",
    "name",
    "dirty",
    "applied_at",
  ]);
});

test("no folder is no error", async () => {
  expect((await (await project()).ok("up")).stdout).toContain("No migrations directory found");
});

test("a late file is applied with a notice; edited and missing files do not block", async () => {
  const p = await project({ "2_b.sql": create("b"), "3_c.sql": create("c") });
  await p.ok("up");
  p.write({ "1_a.sql": create("a"), "2_b.sql": "'unclosed", "3_c.sql": null });
  expect((await p.ok("up")).stderr).toContain("1_a is late");
  expect((await p.ok("status")).stdout).toMatch(/2_b {2}\(edited\)[\s\S]*2 applied, 0 pending, 1 missing\n$/);
});

test("a dry run prints the statements, without passwords, and writes nothing", async () => {
  const p = await project({
    "1_a.sql": `${create("a")}CREATE USER u IDENTIFIED BY 'hunter2';\n-- DOWN\nDROP TABLE a;`,
  });
  const { stdout } = await p.ok("up --dry-run");
  expect(stdout).toContain(`${create("a")}CREATE USER u IDENTIFIED BY '***';`);
  expect(stdout).not.toContain("DROP");
  expect(await p.column("SHOW TABLES")).toEqual([]);
});

test.each(["", "-- todo", ";;", "/*!999998 DO 1 */;"])("the file %j is recorded as applied", async (text) => {
  const p = await project({ "1_a.sql": text });
  const { stderr } = await p.ok("up");
  expect(stderr.includes("has no statements")).toBe(!text.includes("DO"));
  expect(await p.history()).toEqual(["1_a"]);
});

test.each([
  ["DO 1;\nDO 'a;", ":2: unclosed quote"],
  ["source other.sql", ":1: `source`"],
  ["\n-- migrate:transation\nDO 1;", ":2: unknown directive -- migrate:transation. Did you mean migrate:transaction?"],
  ["-- migrate:allow drop-tabel\nDO 1;", "Did you mean drop-table?"],
  ["BEGIN;\nINSERT INTO a VALUES (1);", ":1: the file ends inside the open transaction"],
  ["UPDATE a SET id = 1\n-- down\nWHERE id = 2;", ":2: this comment starts a down section"],
  ["DROP TABLE IF EXISTS migrations;", "holds the history"],
  [latin1("CREATE TABLE b (c INT COMMENT 'caf\xe9');"), ":1: this statement holds text that is not UTF-8"],
])("%j in the last file is refused before the first one runs", async (text, message) => {
  const p = await project({ "1_a.sql": create("a"), "3_c.sql": text });
  expect(await p.fails("up")).toContain(message);
  expect(await p.column("SHOW TABLES")).toEqual([]);
});

test("max_allowed_packet limits a statement, not a file", async () => {
  await server.withGlobal("max_allowed_packet", 2 ** 20, async () => {
    const insert = (size) => `INSERT INTO t VALUES ('${"x".repeat(size)}');\n`;
    const p = await project({
      "1_a.sql": `CREATE TABLE t (a LONGTEXT);\n${insert(1000).repeat(3000)}${insert(2 ** 20 - 40)}`,
    });
    await p.ok("up");
    expect(await p.column("SELECT COUNT(*) FROM t")).toEqual([3001]);
    p.write({ "2_b.sql": `DO 1;\n${insert(2_000_000)}` });
    expect(await p.fails("up")).toMatch(/2_b.sql:2: this statement is 2000025 bytes.*max_allowed_packet/);
    expect(await p.history()).toEqual(["1_a"]);
  });
});

test("bytes in literals arrive unchanged, and legacy text in a comment does no harm", async () => {
  const p = await project({
    "1_a.sql": latin1(
      "-- caf\xe9\nCREATE TABLE t (a TEXT, b BLOB); CREATE PROCEDURE p() BEGIN /* caf\xe9 */ DO 1; END;\nINSERT INTO t (b) VALUES ('\xff\r\n\x00'), (_binary'\xfe');\n",
    ),
    "2_b.sql": latin1("SET NAMES latin1; INSERT INTO t (a) VALUES ('caf\xe9');"),
  });
  await p.ok("up");
  expect(await p.column("SELECT COALESCE(a, HEX(b)) FROM t")).toEqual(["FF0D0A00", "FE", "café"]);
});

test.each(["STRICT_ALL_TABLES", ""])("undeclared legacy text fails at its line with sql_mode=%j", async (mode) => {
  const p = await project({
    "1_a.sql": latin1(`SET sql_mode = '${mode}'; CREATE TABLE t (a TEXT);\nINSERT INTO t VALUES ('caf\xe9');`),
  });
  expect(await p.fails("up")).toMatch(/1_a.sql:2: statement 3 of 3 failed[\s\S]*save it as UTF-8/);
  expect(await p.column("SELECT a FROM t")).toEqual([]);
});

test("the server's warnings are shown with their line", async () => {
  const p = await project({
    "1_a.sql": `CREATE TABLE t (a CHAR(1)); DROP TABLE IF EXISTS u;\n${"INSERT INTO t VALUES ('a');\n".repeat(500)}INSERT IGNORE INTO t VALUES ('abc');\nINSERT INTO t VALUES ('a');`,
  });
  expect((await p.ok("up")).stderr).toMatch(/^Warning: migrations\/1_a.sql:502: Data truncated for column 'a'.*\n$/);
});

test("each file starts in fresh connection state", async () => {
  const other = await project();
  const p = await project(
    {
      "1_a.sql": `SET @n = 7, foreign_key_checks = 0, sql_mode = 'ANSI'; USE ${other.database};`,
      "2_b.sql": create("t"),
      "3_c.sql":
        "CREATE TABLE s AS SELECT @n + 0 n, @@foreign_key_checks f, LAST_INSERT_ID() i, @@sql_mode = @@global.sql_mode m;",
      "4_d.sql": "LOCK TABLES t WRITE; INSERT INTO t VALUES (1);",
    },
    { privileged: true },
  );
  await p.ok("up");
  expect(await p.sql("SELECT * FROM s, t")).toEqual([[null, 1, 0, 1, 1]]);
  expect(await other.column("SHOW TABLES")).toEqual([]);
});

test("a file means what it means to the client", async () => {
  const sql = `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, a INT); CREATE TABLE seen (n INT AUTO_INCREMENT PRIMARY KEY, v TEXT);
    INSERT INTO t (a) VALUES (1), (2), (2); SET @id = LAST_INSERT_ID(), @n = ROW_COUNT(); INSERT INTO seen (v) VALUES (@id), (@n);
    UPDATE t SET a = 2; INSERT INTO seen (v) VALUES (ROW_COUNT());
    SELECT SQL_CALC_FOUND_ROWS * FROM t LIMIT 1; SET @x = 1; INSERT INTO seen (v) VALUES (FOUND_ROWS());
    INSERT IGNORE INTO t VALUES (1, 1), (2, 2); SET @w = @@warning_count; INSERT INTO seen (v) VALUES (@w);
    ALTER TABLE t MODIFY a BIGINT; SET @n = ROW_COUNT(); INSERT INTO seen (v) VALUES (@n);
    SET insert_id = 50; INSERT INTO t (a) VALUES (9); INSERT INTO seen (v) SELECT MAX(id) FROM t;
    SET TRANSACTION READ ONLY; START TRANSACTION; SELECT COUNT(*) INTO @c FROM t; COMMIT; INSERT INTO seen (v) VALUES (@c);
    SET SESSION TRANSACTION READ ONLY; SELECT 1 INTO @d; SET SESSION TRANSACTION READ WRITE;
    FLUSH TABLES t WITH READ LOCK; SELECT COUNT(*) INTO @e FROM t; UNLOCK TABLES;
    SET sql_safe_updates = 1, sql_select_limit = 0, completion_type = 1; INSERT INTO seen (v) VALUES (@d + @e); SET sql_select_limit = DEFAULT;
    CREATE TABLE gone (id INT); LOCK TABLES gone WRITE; DROP TABLE gone; INSERT INTO seen (v) VALUES (@@lock_wait_timeout);
    CREATE VIEW v AS SELECT 'a' c; INSERT INTO seen (v) SELECT COLLATION(c) FROM v;
    SET sql_mode = '${isMariadb ? "ORACLE,EMPTY_STRING_IS_NULL" : "ANSI"},NO_BACKSLASH_ESCAPES'; INSERT INTO "seen" (v) VALUES ('a\\');`;
  const [ours, theirs] = [await project({ "1_a.sql": sql }, { privileged: true }), await project()];
  await ours.ok("up");
  theirs.client(sql);
  expect(await ours.sql("SELECT v FROM seen ORDER BY n")).toEqual(await theirs.sql("SELECT v FROM seen ORDER BY n"));
});

test("comments inside a body are kept", async () => {
  const p = await project({ "1_a.sql": "CREATE PROCEDURE p() BEGIN\n-- down\nDO 1; /* why */ END;" });
  await p.ok("up");
  expect((await p.sql("SHOW CREATE PROCEDURE p"))[0][2]).toEndWith("BEGIN\n-- down\nDO 1; /* why */ END");
});

test.each([
  ["sql_mode", "ANSI,NO_BACKSLASH_ESCAPES"],
  ["autocommit", 0],
  ...(HAS.requirePrimaryKey ? [["sql_require_primary_key", 1]] : []),
])("our own SQL works with global %s = %s", async (name, value) => {
  const p = await project({ "1_it's\\.sql": `${create("a")}INSERT INTO a VALUES (1);` });
  await server.withGlobal(name, value, () => p.ok("up"));
  expect([await p.history(), await p.column("SELECT id FROM a")]).toEqual([["1_it's\\"], [1]]);
});

test("the journal survives a character set that cannot spell the database", async () => {
  const sql = (last) =>
    latin1(
      `SET NAMES latin1; CREATE TABLE t (a TEXT); LOCK TABLES t WRITE; INSERT INTO t VALUES ('\xe9'); INSERT INTO ${last} VALUES ('\xe8');`,
    );
  const p = await project({ "1_a.sql": sql("typo") }, { database: "数据库" });
  await p.fails("up");
  p.write({ "1_a.sql": sql("t") });
  await p.ok("up --resume");
  expect(await p.column("SELECT a FROM t")).toEqual(["é", "è"]);
});

test.each([
  ["ran_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP", "1_a"],
  ["checksum CHAR(64) NOT NULL DEFAULT '', dirty TINYINT(1) NOT NULL DEFAULT 0, ran_at DATETIME", "1_a.up"],
])("a 1.x table with %s is upgraded in place", async (columns, name) => {
  const p = await project({
    "1_a.up.sql": create("a"),
    "1_a.down.sql": "DROP TABLE a",
    "2_b.up.sql": create("b"),
    "2_b.down.sql": "DROP TABLE b",
  });
  await p.sql(
    `CREATE TABLE migrations (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(255) NOT NULL UNIQUE, ${columns}); INSERT INTO migrations (name, ran_at) VALUES ('${name}', '2020-01-02 03:04:05')`,
  );
  expect((await p.ok("status")).stdout).toEndWith("1 applied, 1 pending\n");
  await p.ok("up");
  expect(await p.sql("SELECT * FROM migrations")).toEqual([
    [1, name, 0, "2020-01-02 03:04:05"],
    [2, "2_b.up", 0, expect.any(String)],
  ]);
  expect(await p.tables()).toEqual(["b"]);
});

test("a table of another shape is left alone", async () => {
  const p = await project({ "1_a.sql": create("a") });
  await p.sql("CREATE TABLE migrations (id INT PRIMARY KEY, migration TEXT, batch INT)");
  expect(await p.fails("up")).toContain("--table");
  expect(await p.column("SHOW TABLES")).toEqual(["migrations"]);
});

test("a stored program's body is stored as the client would store it", async () => {
  const bodies = [
    "DO 1",
    "l: BEGIN DO 1; END",
    "BEGIN DO 1; END",
    "DO CASE WHEN 1 THEN 2 END",
    "IF 1 THEN DO 1; END IF",
  ];
  const p = await project({ "1_a.sql": bodies.map((body, at) => `CREATE PROCEDURE p${at}() ${body};`).join("\n") });
  await p.ok("up");
  expect(
    await p.column(
      "SELECT routine_definition FROM information_schema.routines WHERE routine_schema = DATABASE() ORDER BY routine_name",
    ),
  ).toEqual(bodies);
});
