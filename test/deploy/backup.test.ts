import { expect, test } from "bun:test";
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { isMariadb } from "../support/server.ts";
import { project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const GENERATED = "CREATE TABLE t (a INT, b INT AS (a + 1), c INT AS (a + 2) STORED); INSERT INTO t (a) VALUES (1);";
const ORDINARY = `CREATE TABLE t (id INT PRIMARY KEY, j JSON, b BIT(9), v VARBINARY(9), s TEXT, g POINT, f DOUBLE, at TIMESTAMP(3) DEFAULT NOW(3), e INT DEFAULT ${HAS.expressionDefaults ? "(id + 1)" : 1});
  INSERT INTO t (id, j, b, v, s, g, f) VALUES (0, '{"a": "é😀"}', 257, x'00ff27', 'é😀\\\\', POINT(1, 2), 1e0 / 3);
  CREATE VIEW w AS SELECT id FROM t; CREATE PROCEDURE p() DO 1; CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.f = 7;`;
const mariadbDump = Bun.which("mariadb-dump");

async function withData(sql) {
  const p = await project({ "1_a.sql": "DO 1;" }, { privileged: true, env: { MIGRATE_BACKUP_DIR: "backups" } });
  await p.sql(sql);
  return p;
}

async function expectLoads(p) {
  const copy = await project({}, { privileged: true });
  copy.client(Bun.gunzipSync(readFileSync(p.path(`backups/${readdirSync(p.path("backups"))[0]}`))));
  expect(await copy.sql("SELECT * FROM t")).toEqual(await p.sql("SELECT * FROM t"));
  expect((await copy.ok("schema")).stdout).toBe((await p.ok("schema")).stdout);
}

function onlyMariadbDump(p) {
  mkdirSync(p.path("bin"));
  symlinkSync(mariadbDump, p.path("bin/mariadb-dump"));
  return { env: { PATH: p.path("bin") } };
}

test.each([GENERATED, ORDINARY])("a backup loads (%#)", async (sql) => {
  const p = await withData(sql);
  expect((await p.ok("up")).stderr).not.toContain("Warning");
  await expectLoads(p);
});

test.if(!isMariadb && !!mariadbDump)(
  "MariaDB's program dumps a MySQL database only if the dump will load",
  async () => {
    const refused = await withData(GENERATED);
    expect(await refused.fails("up", onlyMariadbDump(refused))).toMatch(/generated column t\.[bc].*mysqldump/);
    expect(await refused.history()).toEqual([]);
    const p = await withData(ORDINARY);
    await p.ok("up", onlyMariadbDump(p));
    await expectLoads(p);
  },
);

test.if(isMariadb)("a backup says that it lacks the past rows of a versioned table", async () => {
  const p = await withData(`CREATE TABLE t (a INT) WITH SYSTEM VERSIONING; INSERT INTO t VALUES (1); UPDATE t SET a = 2;
    CREATE TABLE u (a INT, s TIMESTAMP(6) AS ROW START, e TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME(s, e)) WITH SYSTEM VERSIONING;
    INSERT INTO u (a) VALUES (1)`);
  expect((await p.ok("up")).stderr).toMatch(/rows of t, but not .*SYSTEM VERSIONING/);
  await expectLoads(p);
});

test("a backup that sql_select_limit would cut short is refused", async () => {
  const p = await withData("CREATE TABLE t (a INT); INSERT INTO t VALUES (1), (2), (3)");
  await server.withGlobal("sql_select_limit", 2, async () => expect(await p.fails("up")).toContain("sql_select_limit"));
  expect(await p.history()).toEqual([]);
});

test("a backup says when loading it takes a higher max_allowed_packet", async () => {
  const p = await withData("CREATE TABLE t (a LONGBLOB); INSERT INTO t VALUES (REPEAT('a', 700000))");
  await server.withGlobal("max_allowed_packet", 2 ** 20, async () =>
    expect((await p.ok("up")).stderr).toContain("max_allowed_packet"),
  );
});
