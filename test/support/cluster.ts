// What the long tests of Galera and of Group Replication share. A cluster is its `nodes`, and `settle()`, which waits
// until each node shows what the others have committed.
import { expect, test } from "bun:test";
import { cpSync } from "node:fs";
import { Project } from "./project.ts";

export const TABLE = "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0);";

/** `on(2)` is the flag that sends a command to the third node. Without it, a command goes to the first. */
export async function clusterProject({ nodes, settle }, files, options = {}) {
  const p = await Project.create(nodes[0], files, options);
  await settle();
  for (const [at, node] of [...nodes.entries()].reverse()) {
    p.setEnv({ ...options.env, DB_SOCK: node.socket });
    cpSync(p.path(".env"), p.path(`node${at}.env`));
  }
  return { p, on: (node) => `--env node${node}.env` };
}

/** For three nodes that all take writes. */
export function testLease(cluster) {
  const { nodes, settle } = cluster;

  test("hooks that fire on three nodes at once run each migration once, and all exit 0", async () => {
    const files = { "0_log.sql": "CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, step INT);" };
    const steps = [1, 2, 3, 4, 5, 6, 7, 8];
    for (const step of steps) {
      files[`${step}_step.sql`] =
        `INSERT INTO log (step) VALUES (${step}); CREATE TABLE t${step} (id INT PRIMARY KEY); DO SLEEP(0.05);`;
    }
    for (let round = 0; round < 10; round++) {
      const { p, on } = await clusterProject(cluster, files);
      const runs = await Promise.all([0, 1, 2].map((node) => p.ok(`up --resume --json ${on(node)}`)));
      expect(runs.flatMap(({ stdout }) => JSON.parse(stdout).applied)).toHaveLength(9);
      await settle();
      for (const node of nodes) {
        expect((await node.sql(`SELECT step FROM ${p.database}.log ORDER BY step`)).flat()).toEqual(steps);
      }
    }
  });

  test("--resume on another node does not take over during a data statement that outlasts the lease", async () => {
    const { p, on } = await clusterProject(cluster, {
      "1_a.sql": `${TABLE} UPDATE t SET n = n + 1 + SLEEP(25); UPDATE t SET n = n + 10;`,
    });
    const first = p.start(`up ${on(0)}`);
    await p.running("n + 1 + SLEEP");
    await settle();
    expect((await p.json(`status ${on(2)}`)).migrations[0].running).toBe(true);
    expect((await p.json(`up --resume ${on(1)}`)).applied).toEqual([]);
    expect((await first.done).code).toBe(0);
    expect(await p.column("SELECT n FROM t")).toEqual([11]);
  });

  test("another node resumes a killed run, whose last statement counts once", async () => {
    const { p, on } = await clusterProject(cluster, {
      "1_a.sql": `${TABLE} SET @n = 10; UPDATE t SET n = n + 1 + SLEEP(20); UPDATE t SET n = n + @n;`,
    });
    const killed = p.start(`up ${on(0)}`);
    await p.running("n + 1 + SLEEP");
    killed.child.kill("SIGKILL");
    await p.ok(`up --resume ${on(1)}`);
    await settle();
    expect([await p.column("SELECT n FROM t"), await p.history()]).toEqual([[11], ["1_a"]]);
  });
}
