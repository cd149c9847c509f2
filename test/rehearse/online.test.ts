// A rehearsal and a dry run say which way an online statement takes, and refuse what `up` would.
import { expect, test } from "bun:test";
import { allowTriggers, contentsOf, copied } from "../support/online.ts";
import { project, server } from "../support/shared.ts";
import { HAS, LIGHTEST_ALGORITHM } from "../support/versions.ts";

allowTriggers(server);

const TABLES = `CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1); CREATE TABLE keyless (n INT);
  CREATE TABLE c (id INT PRIMARY KEY, t_id INT, CONSTRAINT up FOREIGN KEY (t_id) REFERENCES t (id));`;
const THREE = `-- migrate:online\nALTER TABLE t ADD m INT;\n-- migrate:online\nCREATE INDEX m ON t (m);\n${copied("t", "MODIFY m BIGINT")}`;

async function prepared(sql, options = {}) {
  const p = await project({ "1_a.sql": TABLES }, { privileged: true, ...options });
  await p.ok("up");
  p.write({ "2_b.sql": sql });
  return p;
}

test("each way is named, with its disk, and nothing changes", async () => {
  const p = await prepared(`${THREE}ALTER TABLE t ADD z INT;`);
  const before = await contentsOf(p);
  const { statements } = await p.json("rehearse");
  const { planned } = await p.json("up --dry-run");
  for (const list of [statements, planned[0].statements]) {
    expect(list.map(({ online }) => online?.way)).toEqual([LIGHTEST_ALGORITHM, "inplace", "shadow", undefined]);
    const { bytes } = statements[2];
    expect([list[0].online.diskBytes, list[2].online.diskBytes]).toEqual([HAS.instantAlgorithm ? 0 : bytes, bytes]);
  }
  expect(statements[2].blocksWrites).toBe(false);
  for (const line of ["rehearse", "up --dry-run"])
    expect((await p.ok(line)).stdout).toMatch(/online: shadow copy, needs about \d+ KB of disk/);
  expect(await contentsOf(p)).toEqual(before);
  expect((await p.exits(2, "lint")).stdout).not.toContain("blocking-alter");
});

test("under MIGRATE_ONLINE, a small table is altered directly", async () => {
  const p = await prepared("ALTER TABLE keyless MODIFY n BIGINT;", { env: { MIGRATE_ONLINE: "true" } });
  expect((await p.json("rehearse")).statements[0].online.way).toBe("direct");
  await p.sql("INSERT INTO keyless VALUES ?", [Array.from({ length: 3000 }, (_, n) => [n])]);
  p.write({ "2_b.sql": "ALTER TABLE keyless MODIFY n BIGINT, LOCK=SHARED;" });
  expect((await p.json("rehearse", 2)).failure.message).toContain("no usable key");
});

test.each([
  [copied("keyless", "MODIFY n BIGINT"), "no usable key"],
  [copied("t", "MODIFY id BIGINT"), "which the foreign key up uses"],
])("what up refuses is a failure: %j", async (sql, reason) => {
  const p = await prepared(sql);
  expect((await p.json("rehearse", 2)).failure).toMatchObject({ line: 2, message: expect.stringContaining(reason) });
  expect(await p.fails("up --dry-run")).toContain(reason);
  expect(await p.fails("up")).toContain(reason);
});

test("a dry run that may not ask the server says so", async () => {
  const p = await prepared(THREE, { privileged: false });
  const { stdout, stderr } = await p.ok("up --dry-run");
  expect(stdout).toMatch(
    /-- online: the server's own way if it has one, or else a shadow copy, which needs about \d+ KB/,
  );
  expect(stderr).toContain("GRANT ALL");
});

test("a dry run runs no code to find the way", async () => {
  const p = await prepared("SELECT 1;");
  p.write({ "3_c.js": "throw new Error('ran'); export function up() {}", "4_d.sql": THREE });
  expect((await p.json("up --dry-run")).planned[2].statements.map(({ online }) => online.way)).toEqual([
    null,
    null,
    null,
  ]);
});

test("drift and the scratch copy ignore work tables and our triggers", async () => {
  const p = await prepared(copied("t", "MODIFY n BIGINT"));
  await p.sql(`CREATE TABLE t__migrate_log (id INT); CREATE TABLE t__migrate_new LIKE t;
    CREATE TRIGGER t__migrate_log_insert AFTER INSERT ON t FOR EACH ROW INSERT INTO t__migrate_log VALUES (NEW.id)`);
  expect((await p.json("drift")).differences).toEqual([]);
  expect((await p.json("rehearse --data")).statements[0].online.way).toBe("shadow");
});
