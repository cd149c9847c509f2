// A dump of a database with an unfinished migration is loaded under another name. What goes on there leaves the original alone.
import { describe, expect, test } from "bun:test";
import { allowTriggers, contentsOf, HOLDS, killed, pending, plainly, simpleTable, WIDEN_N } from "../support/online.ts";
import { until } from "../support/project.ts";
import { clientPath, isMariadb } from "../support/server.ts";
import { project, server } from "../support/shared.ts";

allowTriggers(server);

const FAMILY = `CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent VALUES (1), (2);
  CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, parent INT, KEY (parent),
    CONSTRAINT up FOREIGN KEY (parent) REFERENCES parent (id) ON DELETE CASCADE);
  INSERT INTO t VALUES (1, 1, 1), (2, 2, 2);
  CREATE TABLE child (id INT PRIMARY KEY, t INT, KEY (t), CONSTRAINT down FOREIGN KEY (t) REFERENCES t (id));
  INSERT INTO child VALUES (1, 1)`;
const PRIVILEGED = { privileged: true };

/** Its account could change the original, so nothing but the journal keeps it away. */
async function restored(original, sql = WIDEN_N) {
  const program = Bun.which(isMariadb ? "mariadb-dump" : "mysqldump", { PATH: clientPath });
  const withoutGtids = isMariadb ? [] : ["--set-gtid-purged=OFF"];
  const dump = Bun.spawnSync([
    program,
    "--no-defaults",
    `--socket=${server.socket}`,
    "-uroot",
    ...withoutGtids,
    original.database,
  ]);
  expect(dump.exitCode, String(dump.stderr)).toBe(0);
  const p = await project({ "1_a.sql": sql }, PRIVILEGED);
  p.client(dump.stdout);
  return p;
}

const stateOf = async (p) => [await contentsOf(p), await p.sql("SELECT * FROM migrations_journal")];
const asEarlierRelease = (p) => p.sql("UPDATE migrations_journal SET header = JSON_REMOVE(header, '$.database')");

describe.each(HOLDS)("a copy that stopped %s", (_, hold) => {
  test.each([
    ["up --resume", "this release"],
    ["up --resume", "an earlier release"],
    ["resolve 1_a --pending", "this release"],
    ["resolve 1_a --pending", "an earlier release"],
  ])("%s on the journal of %s", async (line, release) => {
    const original = await pending(server, FAMILY, WIDEN_N, PRIVILEGED);
    await killed(original, hold);
    if (release !== "this release") await asEarlierRelease(original);
    const p = await restored(original);
    const before = await stateOf(original);
    await p.ok(line);
    expect(await stateOf(original)).toEqual(before);
    expect(await contentsOf(p)).toEqual(await plainly(server, FAMILY, ...(line === "up --resume" ? [WIDEN_N] : [])));
  });
});

test("status lists the restored work tables, after the original's are gone", async () => {
  const original = await pending(server, simpleTable(), WIDEN_N, PRIVILEGED);
  await killed(original);
  const p = await restored(original);
  await original.ok("up --resume");
  expect((await p.json("status")).migrations[0].recovery.copy.tables).toEqual(["t__migrate_new", "t__migrate_log"]);
});

test("a child in a third database stays with the original", async () => {
  const original = await pending(server, simpleTable(), WIDEN_N, PRIVILEGED);
  const third = await project();
  await third.sql(`CREATE TABLE child (t INT, KEY (t), FOREIGN KEY (t) REFERENCES ${original.database}.t (id))`);
  await killed(original);
  const p = await restored(original);
  const before = await contentsOf(third);
  await p.ok("up --resume");
  expect(await contentsOf(third)).toEqual(before);
  expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable(), WIDEN_N));
});

test.each(["this release", "an earlier release"])(
  "the copy of a table in another database goes on: %s",
  async (release) => {
    const other = await pending(server, simpleTable());
    const sql = WIDEN_N.replace("TABLE t", `TABLE ${other.database}.t`);
    const original = await pending(server, simpleTable(), sql, PRIVILEGED);
    await killed(original);
    if (release !== "this release") await asEarlierRelease(original);
    const p = await restored(original, sql);
    await p.ok("up --resume");
    expect(await contentsOf(other)).toEqual(await plainly(server, simpleTable(), WIDEN_N));
    expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable()));
  },
);

test("a statement that names the original is not resumed, and its restored copy can be given up", async () => {
  const original = await pending(server, simpleTable(), "", PRIVILEGED);
  const sql = WIDEN_N.replace("TABLE t", `TABLE ${original.database}.t`);
  original.write({ "1_a.sql": sql });
  await killed(original);
  const p = await restored(original, sql);
  const before = await stateOf(original);
  // The first refusal has put this database's name into the header.
  for (const _ of [1, 2]) expect(await p.fails("up --resume")).toContain(`names the database ${original.database}`);
  await p.ok("resolve 1_a --pending");
  expect(await stateOf(original)).toEqual(before);
  expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable()));
});

test("whether DDL that was cut off has run is judged by the restored table", async () => {
  const sql = "CREATE TABLE first (id INT);\nALTER TABLE t ADD c INT;";
  const original = await pending(server, simpleTable(), sql, PRIVILEGED);
  const blocker = await original.blocker("t");
  const run = original.start("up");
  await run.says("waiting for the metadata lock");
  run.child.kill("SIGKILL");
  await run.done;
  await until(async () => {
    const [[left]] = await server.sql("SELECT COUNT(*) FROM information_schema.processlist WHERE user = ?", [
      original.user,
    ]);
    return left === 0;
  });
  await blocker.end();
  const p = await restored(original, sql);
  await original.ok("up --resume");
  await p.ok("up --resume");
  expect(await contentsOf(p)).toEqual(await contentsOf(original));
});
