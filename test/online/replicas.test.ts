// Copies and batches pause for a real replica, and what a paused copy has in the database is reported.
import { afterAll, expect, test } from "bun:test";
import { numbers } from "../support/numbers.ts";
import { contentsOf, copied, openSnapshot, seeTransactions, whileRunning } from "../support/online.ts";
import { Project, until } from "../support/project.ts";
import { freePort, isMariadb, isMysqlSince, Server } from "../support/server.ts";
import { HAS } from "../support/versions.ts";

const port = await freePort();
const TRUST = "--log-bin-trust-function-creators=1";
// MySQL 5.7 takes a second source only if it keeps its positions in tables.
const SEVERAL_SOURCES =
  isMariadb || isMysqlSince(8, 0) ? [] : ["--master-info-repository=TABLE", "--relay-log-info-repository=TABLE"];
const [primary, replica] = await Promise.all([
  Server.start([`--port=${port}`, "--server-id=1", "--log-bin=bin", TRUST]),
  Server.start(["--server-id=2", TRUST, ...SEVERAL_SOURCES]),
]);
afterAll(() => {
  primary.remove();
  replica.remove();
});
const [SOURCE, CHANGE] = isMysqlSince(8, 0) ? ["SOURCE", "CHANGE REPLICATION SOURCE"] : ["MASTER", "CHANGE MASTER"];
const REPLICA = HAS.replicaKeyword ? "REPLICA" : "SLAVE";
await primary.sql("CREATE USER feed@'%' IDENTIFIED BY 'feed'; GRANT REPLICATION SLAVE ON *.* TO feed@'%'");
await replica.sql(
  `${CHANGE} TO ${SOURCE}_HOST = '127.0.0.1', ${SOURCE}_PORT = ${port}, ${SOURCE}_USER = 'feed', ${SOURCE}_PASSWORD = 'feed'
  ${HAS.cachingSha2 ? ", GET_SOURCE_PUBLIC_KEY = 1" : ""}; START ${REPLICA}`,
);

const TABLE = `CREATE TABLE p (id INT PRIMARY KEY); INSERT INTO p VALUES (1);
  CREATE TABLE t (id INT PRIMARY KEY, n INT, p INT, CONSTRAINT up FOREIGN KEY (p) REFERENCES p (id) ON DELETE CASCADE);
  INSERT INTO t SELECT i, i, 1 FROM ${numbers(1, 900)} s;`;
const COPY = copied("t", "MODIFY n BIGINT");
const BATCH = "-- migrate:batch size=300 pause=0\nUPDATE t SET n = n + 1;";

async function caughtUp() {
  const [[file, position]] = await primary.sql(isMysqlSince(8, 2) ? "SHOW BINARY LOG STATUS" : "SHOW MASTER STATUS");
  const [[events]] = await replica.sql(`SELECT ${SOURCE}_POS_WAIT(?, ?, 30)`, [file, Number(position)]);
  expect(events ?? -1).toBeGreaterThanOrEqual(0);
}

async function prepared(files, env = {}, mayAsk = true) {
  await replica.sql(`START ${REPLICA}`);
  const p = await Project.create(primary, { "1_a.sql": TABLE }, { env: { MIGRATE_REPLICAS: replica.socket, ...env } });
  await seeTransactions(p);
  if (mayAsk) await p.sql(`GRANT ${isMariadb ? "SLAVE MONITOR" : "REPLICATION CLIENT"} ON *.* TO ${p.user}@localhost`);
  await p.ok("up");
  await caughtUp();
  p.write(files);
  return p;
}

async function expectSameOnReplica(p) {
  await caughtUp();
  const there = Object.assign(new Project(), p, { server: replica });
  expect(await contentsOf(there)).toEqual(await contentsOf(p));
}

test("a copy pauses for a stopped replica, is reported, stops on a signal, and ends the same on both", async () => {
  const p = await prepared({ "2_b.sql": COPY });
  const schema = (await p.ok("schema")).stdout;
  await replica.sql(`STOP ${REPLICA} SQL_THREAD`);
  const run = p.start("up");
  await run.says(`2_b.sql:2: paused: the replica ${replica.socket} is stopped`);
  expect((await p.json("status")).migrations[0]).toMatchObject({
    running: true,
    recovery: {
      copy: {
        phase: "copy",
        rows: 0,
        tables: ["t__migrate_new", "t__migrate_log"],
        triggers: ["delete", "insert", "update"].map((event) => `t__migrate_log_${event}`),
      },
    },
  });
  expect((await p.ok("status")).stdout).toContain("The shadow copy of t has copied 0 of about");
  expect((await p.ok("schema")).stdout).toBe(schema);
  const locker = await primary.connect(p.database);
  await locker.query("LOCK TABLES t WRITE");
  expect((await p.json("status")).migrations[0].recovery.copy.phase).toBe("copy");
  await locker.end();
  run.child.kill("SIGTERM");
  const { code, stderr } = await run.done;
  expect(code).toBe(143);
  for (const text of [stderr, (await p.ok("status")).stdout]) {
    expect(text).toContain("its work tables: t__migrate_new, t__migrate_log");
    expect(text).toContain("migrate up --resume");
    expect(text).toContain("--pending  (gives the copy up");
  }
  expect((await p.ok("up --resume --dry-run")).stdout).toContain("-- online: shadow copy");
  const resumed = p.start("up --resume");
  await resumed.says("is stopped");
  await p.sql("UPDATE t SET n = -n WHERE id < 10");
  await replica.sql(`START ${REPLICA}`);
  expect(await resumed.done).toMatchObject({ code: 0, stderr: expect.stringContaining("going on") });
  await expectSameOnReplica(p);
});

test.each([true, false])("the cutover waits for a snapshot on a replica (PROCESS: %p)", async (maySee) => {
  const p = await prepared({ "2_b.sql": COPY });
  if (!maySee) await p.sql(`REVOKE PROCESS ON *.* FROM ${p.user}@localhost`);
  await caughtUp();
  await replica.sql(`STOP ${REPLICA} SQL_THREAD`);
  const run = p.start("up");
  await run.says("is stopped");
  const reader = await openSnapshot(replica);
  try {
    await replica.sql(`START ${REPLICA}`);
    await whileRunning(run, () => /older than the copy .* on the replica/.test(run.stderr));
    await caughtUp();
    expect((await reader.query(`SELECT COUNT(*) AS n FROM ${p.database}.t`))[0]).toEqual([{ n: 900 }]);
  } finally {
    await reader.end();
  }
  expect(await run.done).toMatchObject({ code: 0, stderr: expect.not.stringContaining("cannot wait") });
  await expectSameOnReplica(p);
});

test("a snapshot that opens on a replica before it has applied the copy counts too", async () => {
  const p = await prepared({ "2_b.sql": COPY }, { MIGRATE_MAX_LAG: "100s" });
  const holder = await replica.connect(p.database);
  await holder.query("LOCK TABLES p WRITE");
  await p.sql("INSERT INTO p VALUES (2)");
  const run = p.start("up");
  await whileRunning(run, () => run.stderr.includes("to apply the copy")).catch(async (error) => {
    await holder.end();
    throw error;
  });
  const reader = await openSnapshot(replica);
  await holder.end();
  await caughtUp();
  // Time for a cutover that does not wait.
  await Bun.sleep(700);
  await caughtUp();
  const [seen] = await reader.query(`SELECT COUNT(*) AS n FROM ${p.database}.t`).finally(() => reader.end());
  expect(seen).toEqual([{ n: 900 }]);
  expect(await run.done).toMatchObject({ code: 0 });
});

test("an account that may only ask a replica for its lag gets one warning", async () => {
  const p = await prepared({ "2_b.sql": COPY });
  await replica.sql(`REVOKE ALL ON ${p.database}.* FROM ${p.user}@localhost`);
  expect((await p.ok("up")).stderr.match(/cannot wait for old transactions.*lacks SELECT/g)).toHaveLength(1);
  await expectSameOnReplica(p);
});

test("a replica that leaves the database out does not hold up the cutover", async () => {
  const p = await prepared({ "2_b.sql": COPY });
  const ignore = (pattern) => {
    const filter = isMariadb
      ? `SET GLOBAL replicate_wild_ignore_table = '${pattern}'`
      : `CHANGE REPLICATION FILTER REPLICATE_WILD_IGNORE_TABLE = (${pattern && `'${pattern}'`})`;
    return replica.sql(`STOP ${REPLICA}; ${filter}; START ${REPLICA}`);
  };
  await ignore(`${p.database}.%`);
  try {
    expect((await p.ok("up")).stderr).toContain("does not replicate the work tables");
  } finally {
    await caughtUp();
    await ignore("");
  }
});

test("a swap that the journal has not heard of is reported as having taken effect", async () => {
  const p = await prepared({ "2_b.sql": COPY }, { MIGRATE_REPLICAS: `${replica.dir}/none` });
  const run = p.start("up");
  await run.says("none is unreachable");
  run.child.kill("SIGTERM");
  await run.done;
  await p.sql(`UPDATE migrations_journal SET batch = REPLACE(batch, '"phase":"copy"', '"phase":"swap"')`);
  await p.sql("RENAME TABLE t TO t__migrate_old, t__migrate_new TO t");
  const { stdout } = await p.ok("status");
  expect(stdout).toContain("Statement 1 has taken effect.");
  expect(stdout).toContain("its work tables: t__migrate_log, t__migrate_old");
  expect(await p.fails("schema")).toContain("in the middle of its swap");
});

test("code with an unfinished copy is told how to keep its position", async () => {
  const code = `export async function up(db) { await db.raw("DELETE FROM t WHERE id = 1"); await db.raw(${JSON.stringify(COPY)}); }`;
  const p = await prepared({ "2_b.js": code }, { MIGRATE_REPLICAS: `${replica.dir}/none` });
  const run = p.start("up");
  await run.says("is unreachable");
  run.child.kill("SIGTERM");
  expect((await run.done).stderr).toMatch(/--statement-not-run .*its copy and its batches keep/);
});

test("a batch pauses while the replica is behind", async () => {
  const p = await prepared({ "2_b.sql": BATCH }, { MIGRATE_MAX_LAG: "10s" });
  const holder = await replica.connect(p.database);
  await holder.query("BEGIN; SELECT * FROM p FOR UPDATE");
  // A replica measures its lag by the time of the event that it is at.
  await p.sql("SET timestamp = UNIX_TIMESTAMP() - 100; INSERT INTO p VALUES (2); SET timestamp = DEFAULT");
  await until(async () => {
    const [[status]] = await replica.root.query(`SHOW ${REPLICA} STATUS`);
    return (status.Seconds_Behind_Master ?? status.Seconds_Behind_Source) > 10;
  });
  const run = p.start("up");
  await run.says("s behind (MIGRATE_MAX_LAG)");
  expect(await p.column("SELECT COUNT(*) FROM t WHERE n <> id")).toEqual([0]);
  await holder.end();
  expect((await run.done).code).toBe(0);
  expect(await p.column("SELECT COUNT(*) FROM t WHERE n = id + 1")).toEqual([900]);
  await expectSameOnReplica(p);
});

test("every source of a replica counts", async () => {
  const p = await prepared({ "2_b.sql": BATCH });
  const place = `TO ${SOURCE}_HOST = 'localhost', ${SOURCE}_PORT = ${await freePort()}`;
  await replica.sql(isMariadb ? `${CHANGE} 'other' ${place}` : `${CHANGE} ${place} FOR CHANNEL 'other'`);
  const run = p.start("up");
  await run.says("(source other) is stopped");
  await replica.sql(isMariadb ? "RESET REPLICA 'other' ALL" : `RESET ${REPLICA} ALL FOR CHANNEL 'other'`);
  expect((await run.done).code).toBe(0);
});

test.each([COPY, BATCH])("a server that cannot tell its lag is an error: %j", async (sql) => {
  const denied = await prepared({ "2_b.sql": sql }, {}, false);
  expect(await denied.fails("up")).toMatch(/may not ask\. Grant.*pending again/s);
  // The first migration has passed with this setting, so nothing asks without a copy or a batch.
  const p = await prepared({ "2_b.sql": sql }, { MIGRATE_REPLICAS: `${replica.socket},${primary.socket}` });
  expect(await p.fails("up")).toContain(`${primary.socket} (MIGRATE_REPLICAS): it is not a replica`);
  expect(await p.tables()).toEqual(["p", "t"]);
});

test.each(["a,,b", "a:0", "a:b", "mysql://u:hidden@a/b"])("MIGRATE_REPLICAS=%s is refused", async (value) => {
  const p = await Project.create(primary, {}, { env: { MIGRATE_REPLICAS: value } });
  const error = await p.fails("status");
  expect(error).toContain("MIGRATE_REPLICAS must be");
  expect(error).not.toContain("hidden");
});
