import { expect, test } from "bun:test";
import { project, server } from "../support/shared.ts";

test.each(["+12:45", "-11:15"])("a blocker's age is in seconds where time_zone is %s", async (zone) => {
  const p = await project({ "1_a.sql": "ALTER TABLE t ADD b INT;" }, { privileged: true });
  await p.sql("CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)");
  await server.withGlobal("time_zone", zone, async () => {
    const blocker = await p.blocker("t");
    const run = p.start("up");
    await run.says("transaction open for").finally(() => blocker.end());
    expect((await run.done).stderr).toMatch(/transaction open for \d{1,3}s/);
  });
});
