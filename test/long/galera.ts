import { expect, test } from "bun:test";
import { $ } from "bun";
import { clusterProject, TABLE, testLease } from "../support/cluster.ts";
import { until } from "../support/project.ts";
import { freePort, Server } from "../support/server.ts";

const nodes = await startCluster();
// Under wsrep_sync_wait, any read of a table waits for the cluster.
const settle = () => Promise.all(nodes.map((node) => node.sql("SELECT COUNT(*) FROM mysql.innodb_table_stats")));
const cluster = { nodes, settle };

testLease(cluster);

test("--resume on another node does not take over during DDL that stalls the cluster and outlasts the lease", async () => {
  const ddl = "ALTER TABLE slow ADD CHECK (SHA2(REPEAT(id, 1000000), 512) <> '')";
  const { p, on } = await clusterProject(cluster, { "1_a.sql": `${TABLE} ${ddl}; UPDATE t SET n = n + 10;` });
  await p.sql("CREATE TABLE slow (id INT PRIMARY KEY); INSERT INTO slow SELECT seq FROM seq_1000_to_2000");
  const first = p.start(`up ${on(0)}`);
  await p.running("ALTER TABLE slow");
  expect((await p.json(`up --resume ${on(1)}`)).applied).toEqual([]);
  expect((await first.done).code).toBe(0);
  expect(await p.column("SELECT n FROM t")).toEqual([10]);
});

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
