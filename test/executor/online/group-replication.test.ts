// Where several members take writes, one member's table locks do not keep the others' writes from a cutover.
import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { contentsOf, pending, simpleTable } from "../../support/online.ts";
import { until } from "../../support/project.ts";
import { freePort, isMysqlSince, Server } from "../../support/server.ts";

const PLUGIN = "group_replication.so";
const hasPlugin =
  isMysqlSince(8, 0) &&
  ["plugin", "mysql/plugin"].some((dir) => existsSync(join(dirname(process.env.TEST_MYSQLD), "../lib", dir, PLUGIN)));

test.if(hasPlugin)("multi-primary Group Replication refuses a shadow copy", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  using server = await Server.start([
    `--port=${await freePort()}`,
    "--report-host=127.0.0.1",
    "--gtid-mode=ON",
    "--enforce-gtid-consistency=ON",
    "--log-bin-trust-function-creators=1",
    `--plugin-load-add=${PLUGIN}`,
    `--group-replication-group-name=${crypto.randomUUID()}`,
    `--group-replication-local-address=${address}`,
    `--group-replication-group-seeds=${address}`,
    "--group-replication-ip-allowlist=127.0.0.1",
    "--group-replication-single-primary-mode=OFF",
    "--group-replication-start-on-boot=OFF",
    "--group-replication-bootstrap-group=ON",
  ]);
  await server.sql("START GROUP_REPLICATION");
  await until(async () => (await server.sql("SELECT @@super_read_only"))[0][0] === 0);
  const p = await pending(server, simpleTable());
  const before = await contentsOf(p);
  expect(await p.fails("up")).toMatch(/cannot alter this table online: .*Group Replication/);
  expect([await contentsOf(p), await p.history()]).toEqual([before, []]);
});
