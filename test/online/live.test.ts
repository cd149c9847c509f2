// While a table is copied, the application sees no error and loses no write.
import { expect, test } from "bun:test";
import { LiveTable, SHAPES } from "../support/live-writers.ts";
import { allowTriggers, copied, seeTransactions } from "../support/online.ts";
import { until } from "../support/project.ts";
import { isMysqlSince } from "../support/server.ts";
import { project, server } from "../support/shared.ts";

allowTriggers(server);

async function underWriters(shape, change, work) {
  const live = await LiveTable.create(server, shape, change);
  try {
    await live.start(1);
    // By now, the prepared statements are in use.
    await live.keepsWorking(15);
    await work(live);
  } finally {
    await live.remove();
  }
}

test.each(Object.keys(SHAPES))("a table with %s is copied under writers", (name) =>
  underWriters(SHAPES[name], undefined, async (live) => {
    await live.p.ok("up");
    await live.keepsWorking(10);
    await live.requireExact();
  }),
);

test("a write that the new definition rejects fails the migration, and not the application", () =>
  underWriters(SHAPES["an integer key"], "MODIFY n SMALLINT NOT NULL", async (live) => {
    const { p, twin } = live;
    // An old snapshot holds the copy back from its mirror.
    const reader = await server.connect(p.database);
    await reader.query("START TRANSACTION WITH CONSISTENT SNAPSHOT");
    const run = p.start("up");
    await run.says("older than the copy");
    for (const each of [p, twin]) await each.sql("INSERT INTO t (id, n) VALUES (1, 100000)");
    const { code, stderr } = await run.done;
    await reader.end();
    expect(stderr).toContain("Out of range");
    expect(code).toBe(1);
    await live.requireExact({ isChanged: false });
  }));

test.if(isMysqlSince(9, 6))("MySQL cannot mirror a SET NULL key into the table itself, so that copy is refused", () =>
  underWriters({ key: "integer", self: "ON DELETE SET NULL" }, undefined, async (live) => {
    expect(await live.p.fails("up")).toContain("drop that key first");
    await live.requireExact({ isChanged: false });
  }),
);

test("REPLACE and DELETE act on the children as ever, once those point at the shadow", async () => {
  const children = Array.from({ length: 12 }, (_, i) => `c${i + 10}`);
  const schema = `CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1), (2, 2), (3, 3);
    ${children.map((name) => `CREATE TABLE ${name} (t INT, KEY (t), FOREIGN KEY (t) REFERENCES t (id) ON DELETE CASCADE)`).join(";")};
    INSERT INTO c10 VALUES (1), (2), (3)`;
  const [p, twin] = [await project({ "1_a.sql": copied("t", "MODIFY n BIGINT") }), await project()];
  await seeTransactions(p);
  for (const each of [p, twin]) await each.sql(schema);
  const run = p.start("up");
  await until(async () => (await p.sql("SHOW CREATE TABLE c10"))[0][1].includes("t__migrate_new"));
  run.child.kill("SIGKILL");
  await run.done;
  expect(await p.tables()).toContain("t__migrate_new");
  for (const each of [p, twin])
    await each.sql("REPLACE INTO t VALUES (1, 9); INSERT IGNORE INTO t VALUES (2, 9); DELETE FROM t WHERE id = 2");
  await p.ok("up --resume");
  for (const table of ["t", "c10"])
    expect(await p.sql(`SELECT * FROM ${table} ORDER BY 1`)).toEqual(
      await twin.sql(`SELECT * FROM ${table} ORDER BY 1`),
    );
});
