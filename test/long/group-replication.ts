import { beforeAll, describe, expect, test } from "bun:test";
import { clusterProject, TABLE, testLease } from "../support/cluster.ts";
import { joinGroup, startGroup } from "../support/group.ts";
import { contentsOf, openSnapshot, seeTransactions, simpleTable, WIDEN_N, whileRunning } from "../support/online.ts";
import { Project, until } from "../support/project.ts";

const group = await startGroup(3);
const { nodes, settle } = group;
/** A migration waits at this statement for as long as `closeGate` holds the lock on its member. */
const GATE = "DO GET_LOCK('gate', 200), RELEASE_LOCK('gate');";
const GATED = `${TABLE} UPDATE t SET n = n + 1; ${GATE} UPDATE t SET n = n + 10;`;
const BATCH = "-- migrate:batch size=3 pause=0\nUPDATE t SET n = n + 1;";

describe("multi-primary", () => {
  testLease(group);

  test("a member that is behind neither repeats a migration nor resumes one from an old position", async () => {
    const { p, on } = await clusterProject(group, { "1_a.sql": `${TABLE} INSERT INTO later VALUES (1);` });
    await p.fails("up");
    await p.sql("CREATE TABLE later (id INT PRIMARY KEY)");
    const catchUp = await holdBack(p, nodes[1]);
    await p.ok("up --resume");
    expect(await p.fails(`up --resume --lock-timeout 1s ${on(1)}`)).toContain("this node to apply");
    const late = p.start(`up --resume --json ${on(1)}`);
    await late.says("Waiting for this node to apply");
    await catchUp();
    expect(JSON.parse((await late.done).stdout).applied).toEqual([]);
    await expectEverywhere(p, "SELECT id FROM later", [1]);
  });

  test("a member that gets no heartbeats because it is behind does not take a live run over", async () => {
    const { p, on } = await clusterProject(group, { "1_a.sql": GATED });
    await p.sql(`GRANT SELECT ON performance_schema.* TO ${p.user}@localhost`);
    const { run, open } = await startToGate(p);
    const catchUp = await holdBack(p, nodes[1]);
    const second = p.start(`up --resume --json ${on(1)}`);
    // The second run has now seen no heartbeat for longer than the lease lasts.
    const polls = `SELECT 1 FROM ${p.database}.migrations_lease WHERE id = 2 AND beats > 65`;
    for (let tries = 0; (await nodes[0].sql(polls)).length === 0 && tries < 600; tries++) await Bun.sleep(100);
    expect(await nodes[0].sql(polls)).toHaveLength(1);
    expect((await p.json(`status ${on(1)}`)).migrations[0].running).toBe(true);
    await open();
    expect((await run.done).code).toBe(0);
    await catchUp();
    expect(JSON.parse((await second.done).stdout).applied).toEqual([]);
    await expectEverywhere(p, "SELECT n FROM t", [11]);
  });

  test("a dead run's statement that ends while another member prepares the resume counts once", async () => {
    const waiting = "UPDATE t SET n = n + GET_LOCK('gate', 200) * RELEASE_LOCK('gate');";
    const { p, on } = await clusterProject(group, { "1_a.sql": `${TABLE} ${waiting} UPDATE t SET n = n + 10;` });
    const { run, open } = await startToGate(p);
    run.child.kill("SIGSTOP");
    const hook = "echo in the hook; until [ -e go ]; do sleep 0.05; done";
    const second = p.start(`up --resume ${on(1)}`, { env: { MIGRATE_BEFORE: hook } });
    await second.says("in the hook");
    await open();
    const busy = "SELECT 1 FROM information_schema.processlist WHERE user = ? AND command <> 'Sleep'";
    await until(async () => (await nodes[0].sql(busy, [p.user])).length === 0);
    run.child.kill("SIGKILL");
    await settle();
    p.writeFile("go", "");
    expect((await second.done).code).toBe(0);
    await expectEverywhere(p, "SELECT n FROM t", [11]);
  });

  test("a statement that loses a conflict with the application counts once", async () => {
    const waiting = "UPDATE t SET n = n + GET_LOCK('gate', 200) * RELEASE_LOCK('gate');";
    const { p } = await clusterProject(group, { "1_a.sql": `${TABLE} ${waiting}` });
    const { run, open } = await startToGate(p);
    await nodes[1].sql(`UPDATE ${p.database}.t SET n = n + 100`);
    await open();
    await run.done;
    await settle();
    await p.ok("up --resume");
    await expectEverywhere(p, "SELECT n FROM t", [101]);
  });

  test("a write to a table without a primary key fails, and resumes once it has one", async () => {
    const { p, on } = await clusterProject(group, { "1_a.sql": "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);" });
    expect(await p.fails("up")).toContain("does not comply with the requirements");
    await p.sql("ALTER TABLE t ADD PRIMARY KEY (n)");
    await settle();
    await p.ok(`up --resume ${on(1)}`);
    await expectEverywhere(p, "SELECT n FROM t", [1]);
  });

  test("DDL that was cut off on another member is in doubt", async () => {
    const { p, on } = await clusterProject(group, { "1_a.sql": TABLE }, { env: { MIGRATE_DDL_WAIT: "200s" } });
    await p.ok("up");
    p.write({ "2_b.sql": "ALTER TABLE t ADD b INT;" });
    const blocker = await p.blocker("t");
    const run = p.start("up");
    await p.running("ALTER TABLE t");
    run.child.kill("SIGKILL");
    expect(await p.fails(`up --resume ${on(1)}`)).toContain("another node");
    await blocker.end();
  });

  test("a run whose member leaves the group stops, and another member resumes it", async () => {
    const { p, on } = await clusterProject(group, { "1_a.sql": GATED });
    const { run, open } = await startToGate(p);
    await nodes[0].sql("STOP GROUP_REPLICATION");
    try {
      await open();
      expect((await run.done).code).toBe(1);
      expect(await p.fails("up --resume")).toContain("read-only");
      await p.ok(`up --resume ${on(1)}`);
    } finally {
      await joinGroup(nodes[0]);
    }
    await expectEverywhere(p, "SELECT n FROM t", [11]);
  });

  test("a batch pauses for a member that is behind or has left", async () => {
    const p = await withReplica(BATCH, nodes[2], { mayAsk: false });
    expect(await p.fails("up")).toContain("needs SELECT on performance_schema");
    await p.sql(`GRANT SELECT ON performance_schema.* TO ${p.user}@localhost`);
    const catchUp = await holdBack(p, nodes[2]);
    const lag = "SELECT 1 FROM information_schema.processlist WHERE state LIKE 'Waiting for table%' AND time > 2";
    await until(async () => (await nodes[2].sql(lag)).length > 0);
    const run = p.start("up --resume");
    await run.says("s behind (MIGRATE_MAX_LAG)");
    await catchUp();
    expect((await run.done).code).toBe(0);

    p.write({ "2_b.sql": BATCH });
    await nodes[2].sql("STOP GROUP_REPLICATION");
    const next = p.start("up");
    await next.says("is not online in its group (OFFLINE)").finally(() => joinGroup(nodes[2]));
    expect((await next.done).code).toBe(0);
    await expectEverywhere(p, "SELECT DISTINCT n - id FROM t", [2]);
  });
});

describe("single-primary", () => {
  beforeAll(async () => {
    await nodes[0].sql("SELECT group_replication_switch_to_single_primary_mode(@@server_uuid)");
  }, 120_000);

  test("the cutover of a copy waits for a snapshot on a secondary", async () => {
    const p = await withReplica(WIDEN_N, nodes[1]);
    const reader = await openSnapshot(nodes[1]);
    const run = p.start("up");
    await whileRunning(run, () => /older than the copy .* on the replica/.test(run.stderr)).finally(() => reader.end());
    expect(await run.done).toMatchObject({ code: 0, stderr: expect.not.stringContaining("cannot wait") });
    await settle();
    expect(await contentsOf(onNode(p, nodes[1]))).toEqual(await contentsOf(p));
  });

  test("a secondary refuses a run but shows one, and a new primary resumes what the old one began", async () => {
    const { p, on } = await clusterProject(group, { "1_a.sql": GATED });
    const { run } = await startToGate(p);
    expect(await p.fails(`up --resume ${on(1)}`)).toContain("read-only");
    expect((await p.json(`status ${on(1)}`)).migrations[0].running).toBe(true);
    await nodes[1].sql("SET GLOBAL group_replication_member_weight = 100");
    await nodes[0].sql("SET GLOBAL innodb_fast_shutdown = 2; SHUTDOWN");
    expect((await run.done).code).toBe(1);
    await until(async () => (await nodes[1].sql("SELECT @@read_only"))[0][0] === 0);
    await p.ok(`up --resume ${on(1)}`);
    await expectEverywhere(p, "SELECT n FROM t", [11], nodes.slice(1));
  });
});

/** Starts `up` on the first member, and waits until all members show it at the gate. */
async function startToGate(p) {
  const gate = await nodes[0].connect();
  await gate.query("DO GET_LOCK('gate', 200)");
  const run = p.start("up");
  await p.running("GET_LOCK('gate'");
  await settle();
  return { run, open: () => gate.end() };
}

/** Keeps a member from applying anything more, by a lock on a table that the first member writes to. */
async function holdBack(p, node) {
  await p.sql("CREATE TABLE held (id INT PRIMARY KEY)");
  await settle();
  const locker = await node.connect(p.database);
  await locker.query("LOCK TABLES held READ");
  await p.sql("INSERT INTO held VALUES (1)");
  return () => locker.end();
}

async function withReplica(sql, node, { mayAsk = true } = {}) {
  const env = { MIGRATE_REPLICAS: node.socket, MIGRATE_MAX_LAG: "1s" };
  const { p } = await clusterProject(group, { "1_a.sql": sql }, { env });
  await seeTransactions(p);
  await p.sql(`${simpleTable()} GRANT REPLICATION CLIENT ON *.* TO ${p.user}@localhost`);
  if (mayAsk) await p.sql(`GRANT SELECT ON performance_schema.* TO ${p.user}@localhost`);
  await settle();
  return p;
}

function onNode(p, server) {
  return Object.assign(new Project(), p, { server });
}

async function expectEverywhere(p, sql, values, members = nodes) {
  await settle(members);
  for (const node of members) expect(await onNode(p, node).column(sql)).toEqual(values);
}
