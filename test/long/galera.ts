import { expect, test } from "bun:test";
import { cpSync } from "node:fs";
import { $ } from "bun";
import { Project, until } from "../support/project.ts";
import { freePort, Server } from "../support/server.ts";

const TABLE = "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0);";
const nodes = await startCluster();

test("hooks that fire on three nodes at once run each migration once, and all exit 0", async () => {
  const files = { "0_log.sql": "CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, step INT);" };
  const steps = [1, 2, 3, 4, 5, 6, 7, 8];
  for (const step of steps) {
    files[`${step}_step.sql`] =
      `INSERT INTO log (step) VALUES (${step}); CREATE TABLE t${step} (id INT PRIMARY KEY); DO SLEEP(0.05);`;
  }
  for (let round = 0; round < 10; round++) {
    const { p, on } = await clusterProject(files);
    const runs = await Promise.all([0, 1, 2].map((node) => p.ok(`up --resume --json ${on(node)}`)));
    expect(runs.flatMap(({ stdout }) => JSON.parse(stdout).applied)).toHaveLength(9);
    for (const node of nodes) {
      expect((await node.sql(`SELECT step FROM ${p.database}.log ORDER BY step`)).flat()).toEqual(steps);
    }
  }
});

test.each([
  ["a data statement", "UPDATE t SET n = n + 1 + SLEEP(25)"],
  ["DDL", "ALTER TABLE slow ADD CHECK (SHA2(REPEAT(id, 1000000), 512) <> '')"],
])("--resume on another node does not take over during %s that outlasts the lease", async (_, statement) => {
  const { p, on } = await clusterProject({ "1_a.sql": `${TABLE} ${statement}; UPDATE t SET n = n + 10;` });
  await p.sql("CREATE TABLE slow (id INT PRIMARY KEY); INSERT INTO slow SELECT seq FROM seq_1000_to_2000");
  const first = p.start(`up ${on(0)}`);
  await p.running(statement.slice(0, 20));
  if (statement.startsWith("UPDATE")) expect((await p.json(`status ${on(2)}`)).migrations[0].running).toBe(true);
  expect((await p.json(`up --resume ${on(1)}`)).applied).toEqual([]);
  expect((await first.done).code).toBe(0);
  expect(await p.column("SELECT n FROM t")).toEqual([statement.startsWith("UPDATE") ? 11 : 10]);
});

test("another node resumes a killed run, whose last statement counts once", async () => {
  const { p, on } = await clusterProject({
    "1_a.sql": `${TABLE} SET @n = 10; UPDATE t SET n = n + 1 + SLEEP(20); UPDATE t SET n = n + @n;`,
  });
  const killed = p.start(`up ${on(0)}`);
  await p.running("n + 1 + SLEEP");
  killed.child.kill("SIGKILL");
  await p.ok(`up --resume ${on(1)}`);
  expect([await p.column("SELECT n FROM t"), await p.history()]).toEqual([[11], ["1_a"]]);
});

async function clusterProject(files) {
  const p = await Project.create(nodes[0], files);
  for (const [at, node] of nodes.entries()) {
    await node.sql("SELECT COUNT(*) FROM mysql.innodb_table_stats");
    p.setEnv({ DB_SOCK: node.socket });
    cpSync(p.path(".env"), p.path(`node${at}.env`));
  }
  return { p, on: (node) => `--env node${node}.env` };
}

async function startCluster() {
  const servers = [];
  const seeds = [];
  for (let at = 0; at < 3; at++) {
    const server = await Server.start();
    const [group, incremental, snapshot] = [await freePort(), await freePort(), await freePort()];
    await server.sql("SHUTDOWN");
    await server.process.exited;
    // Started by root, the receiving rsync writes as nobody.
    await $`chmod -R a+rwX ${server.dir}`;
    server.options.push(
      "--wsrep-on=ON",
      "--wsrep-provider=/usr/lib/galera/libgalera_smm.so",
      "--binlog-format=ROW",
      "--innodb-autoinc-lock-mode=2",
      `--wsrep-node-name=node${at}`,
      `--wsrep-node-address=127.0.0.1:${group}`,
      `--wsrep-sst-receive-address=127.0.0.1:${snapshot}`,
      `--wsrep-cluster-address=gcomm://${seeds}`,
      `--wsrep-provider-options=gmcast.listen_addr=tcp://127.0.0.1:${group};ist.recv_addr=127.0.0.1:${incremental};gcache.size=16M`,
    );
    await server.boot();
    await until(async () => (await server.sql("SHOW STATUS LIKE 'wsrep_ready'"))[0][1] === "ON");
    await server.sql("SET wsrep_sync_wait = 15");
    servers.push(server);
    seeds.push(`127.0.0.1:${group}`);
  }
  expect((await servers[0].sql("SHOW STATUS LIKE 'wsrep_cluster_size'"))[0][1]).toBe("3");
  return servers;
}
