// What `status` tells of a stopped copy: its backlog, and whether its triggers can still run.
import { expect, test } from "bun:test";
import { allowTriggers, contentsOf, copied } from "../support/online.ts";
import { PASSWORD, until } from "../support/project.ts";
import { isMysqlSince } from "../support/server.ts";
import { project, server } from "../support/shared.ts";

allowTriggers(server);

/** A copy that was killed after its comparison. */
async function stopped(setup = "DO 0") {
  // Privileged, to make root's triggers again.
  const p = await project({ "1_a.sql": copied("t", "MODIFY n BIGINT") }, { privileged: true });
  await p.sql(`CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1), (2, 2), (3, 3); ${setup}`);
  const old = await server.connect(p.database);
  await old.query("START TRANSACTION WITH CONSISTENT SNAPSHOT");
  const run = p.start("up");
  await until(async () =>
    (await p.sql("SELECT batch FROM migrations_journal").catch(() => []))[0]?.[0]?.includes('"swap"'),
  ).finally(async () => {
    run.child.kill("SIGKILL");
    await Promise.all([run.done, old.end()]);
  });
  return p;
}

/** Returns the account that made the triggers. */
async function switchAccount(p) {
  const other = `${p.user}b`;
  await p.sql(
    `CREATE USER ${other}@localhost IDENTIFIED BY '${PASSWORD}'; GRANT ALL ON ${p.database}.* TO ${other}@localhost`,
  );
  p.setEnv({ DB_USER: other });
  return `${p.user}@localhost`;
}

const copyOf = async (p) => JSON.parse((await p.run("status --json")).stdout).migrations[0].recovery.copy;
const textOf = async (p) => (await p.run("status")).stdout.replace(/\s+/g, " ");

async function whileWriting(p, work) {
  const writer = await server.connect(p.database);
  let isDone = false;
  const writing = (async () => {
    for (; !isDone; await Bun.sleep(20)) await writer.query("UPDATE t SET n = n + 1 WHERE id = 2");
  })();
  await work().finally(() => {
    isDone = true;
  });
  await writing;
  await writer.end();
}

test("the backlog is counted, or estimated if it is long, and is seen to grow", async () => {
  const p = await stopped();
  await p.sql("UPDATE t SET n = n + 1");
  expect(await copyOf(p)).toMatchObject({ backlog: 3, backlogEstimated: false, backlogGrowing: false });
  expect(await textOf(p)).not.toMatch(/growing|definer/);
  await whileWriting(p, async () => expect(await textOf(p)).toMatch(/backlog: \d+ logged change\(s\), and growing/));

  const digits = `(${Array.from({ length: 50 }, (_, n) => `SELECT ${n} n`).join(" UNION ")})`;
  await p.sql(
    `INSERT INTO t__migrate_log (migrate_id) SELECT 1 + a.n * 2500 + b.n * 50 + c.n FROM ${digits} a, ${digits} b, ${digits} c`,
  );
  const long = await copyOf(p);
  expect(long).toMatchObject({ backlogEstimated: true, backlogGrowing: false });
  expect(long.backlog).toBeGreaterThanOrEqual(100_000);
  await whileWriting(p, async () => expect((await copyOf(p)).backlogGrowing).toBe(true));
});

test("a lock hides the backlog, and does not hold up status", async () => {
  const p = await stopped();
  const holder = await server.connect(p.database);
  await holder.query("LOCK TABLES t WRITE, t__migrate_log WRITE");
  expect(await copyOf(p)).toMatchObject({ backlog: null, backlogGrowing: null, definer: null });
  await holder.end();
});

test("another ordinary account sees what became of the definer, and changes nothing", async () => {
  const p = await stopped("CREATE TRIGGER own BEFORE UPDATE ON t FOR EACH ROW SET NEW.n = NEW.n + 1");
  const account = await switchAccount(p);
  const before = await contentsOf(p);
  const holder = await server.connect(p.database);
  await holder.query("BEGIN; SELECT * FROM t WHERE id = 1 FOR UPDATE");
  expect((await copyOf(p)).definer).toEqual({ account, state: "ok" });
  await holder.end();
  await p.sql(`REVOKE ALL ON *.* FROM ${account}`);
  expect((await copyOf(p)).definer.state).toBe("denied");
  await p.sql(`DROP USER ${account}`);
  expect(await textOf(p)).toMatch(/Writes to t fail, because the definer .* no longer exists .*up --resume/);
  expect(await contentsOf(p)).toEqual(before);
});

// MySQL 9 has GTIDs on, under which no statement may write to both InnoDB and MyISAM.
test.skipIf(isMysqlSince(9, 0))("a trigger of the table's own that writes is not fired", async () => {
  const p = await stopped(
    "CREATE TABLE audit (n INT) ENGINE=MyISAM; CREATE TRIGGER own BEFORE UPDATE ON t FOR EACH ROW INSERT INTO audit VALUES (1)",
  );
  expect((await copyOf(p)).definer.state).toBe("ok");
  const account = await switchAccount(p);
  await p.sql(`DROP USER ${account}`);
  expect(await textOf(p)).toContain("cannot tell whether the definer");
  await p.sql(`GRANT SELECT ON mysql.* TO ${p.env.DB_USER}@localhost`);
  expect((await copyOf(p)).definer.state).toBe("missing");
  expect(await p.column("SELECT n FROM audit")).toEqual([]);
});
