// Starts MySQL's Group Replication on loopback.
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { until } from "./project.ts";
import { freePort, isMysqlSince, Server } from "./server.ts";

const PLUGIN = "group_replication.so";
export const hasGroupPlugin =
  isMysqlSince(8, 0) &&
  ["plugin", "mysql/plugin"].some((dir) => existsSync(join(dirname(process.env.TEST_MYSQLD), "../lib", dir, PLUGIN)));

/** A multi-primary group, as a cluster of cluster.ts. */
export async function startGroup(size) {
  const name = crypto.randomUUID();
  const addresses = [];
  while (addresses.length < size) addresses.push(`127.0.0.1:${await freePort()}`);
  const start = async (address, at) =>
    Server.start([
      `--port=${await freePort()}`,
      `--server-id=${at + 1}`,
      "--report-host=127.0.0.1",
      "--gtid-mode=ON",
      "--enforce-gtid-consistency=ON",
      "--log-bin-trust-function-creators=1",
      `--plugin-load-add=${PLUGIN}`,
      `--group-replication-group-name=${name}`,
      `--group-replication-local-address=${address}`,
      `--group-replication-group-seeds=${addresses}`,
      "--group-replication-ip-allowlist=127.0.0.1",
      "--group-replication-single-primary-mode=OFF",
      "--group-replication-start-on-boot=OFF",
      "--group-replication-recovery-get-public-key=ON",
      // The weakest setting, under which a new primary takes writes before it has caught up.
      "--group-replication-consistency=EVENTUAL",
    ]);
  const nodes = await Promise.all(addresses.map(start));
  await nodes[0].withGlobal("group_replication_bootstrap_group", 1, () => joinGroup(nodes[0]));
  for (const node of nodes.slice(1)) await joinGroup(node);
  const settle = async (members = nodes) => {
    const sets = await Promise.all(members.map(async (node) => (await node.sql("SELECT @@gtid_executed"))[0][0]));
    for (const node of members) await node.sql("DO WAIT_FOR_EXECUTED_GTID_SET(?, 200)", [sets.join()]);
  };
  return { nodes, settle };
}

export async function joinGroup(node) {
  await node.sql("START GROUP_REPLICATION USER = 'root'");
  const state = "SELECT member_state FROM performance_schema.replication_group_members WHERE member_id = @@server_uuid";
  await until(async () => (await node.sql(state))[0]?.[0] === "ONLINE");
  const [[isSinglePrimary]] = await node.sql("SELECT @@group_replication_single_primary_mode");
  if (!isSinglePrimary) await until(async () => (await node.sql("SELECT @@super_read_only"))[0][0] === 0);
}
