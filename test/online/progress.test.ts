// A copy gets on beside any mix of open transactions, and says so when the application outruns it.
import { expect, test } from "bun:test";
import { Application } from "../bench/application.ts";
import {
  allowTriggers,
  asApplication,
  copied,
  endOf,
  held,
  pending,
  seeTransactions,
  simpleTable,
  WIDEN_N,
  whileRunning,
} from "../support/online.ts";
import { project, server } from "../support/shared.ts";

allowTriggers(server);

test("a copy ends although some transaction on its table is always open", async () => {
  const p = await project({ "1_a.sql": WIDEN_N });
  await seeTransactions(p);
  const application = await Application.create(p, 100_000);
  const up = () => endOf(p.start("up"));
  expect(await application.during(up, { isOverlapping: true })).toMatchObject({ code: 0, errors: [], differing: 0 });
});

test("one uncommitted write does not keep the committed ones from the shadow", async () => {
  const p = await pending(server, simpleTable(60));
  using copy = await held(p);
  const open = await server.connect(p.database);
  try {
    await open.query("BEGIN; UPDATE t SET n = 0 WHERE id = 60");
    const updates = Array.from({ length: 50 }, (_, at) => `UPDATE t SET n = -1 WHERE id = ${at + 1};`);
    await asApplication(p, `BEGIN; ${updates.join("")} COMMIT`);
    const arrived = async () => (await p.column("SELECT COUNT(*) FROM t__migrate_new WHERE n = -1"))[0];
    await whileRunning(copy.run, async () => (await arrived()) === 50);
    await open.query("COMMIT");
  } finally {
    await open.end();
  }
  expect(await copy.release()).toMatchObject({ code: 0 });
  expect(await p.column("SELECT COUNT(*) FROM t WHERE n <= 0")).toEqual([51]);
});

test("the run and status show a backlog that grows", async () => {
  // The new column makes a row far dearer to copy than to update, however fast the machine is.
  const alter = copied("t", "ADD digest CHAR(64) AS (SHA2(REPEAT(n, 50000), 256)) STORED");
  const p = await pending(server, simpleTable(1000), alter);
  using copy = await held(p);
  let isOver = false;
  const writing = (async () => {
    for (; !isOver; await Bun.sleep(20)) await asApplication(p, "UPDATE t SET n = n + 1");
  })();
  try {
    const tells = (text) => text.includes("backlog") && text.includes("growing");
    await whileRunning(copy.run, () => tells(copy.run.stdout + copy.run.stderr));
    await whileRunning(copy.run, async () => tells((await p.ok("status")).stdout));
    expect((await p.json("status")).migrations[0].recovery.copy.backlog).toBeTruthy();
  } finally {
    isOver = true;
    await writing;
  }
});
