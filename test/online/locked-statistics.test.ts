// InnoDB writes its statistics table in the background, and DDL needs that table. Meeting such a brief lock is no failure.
import { expect, test } from "bun:test";
import { allowTriggers, pending, WIDEN_N } from "../support/online.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

const TABLES = `CREATE TABLE parent (id INT PRIMARY KEY);
  CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, parent INT, FOREIGN KEY (parent) REFERENCES parent (id));`;

/** Each command gets several tries at meeting the lock. */
async function whileLockedByTurns(work) {
  const locker = await server.connect();
  let isOver = false;
  const locking = (async () => {
    for (; !isOver; await Bun.sleep(10)) {
      await locker
        .query("BEGIN; SELECT COUNT(*) FROM mysql.innodb_table_stats FOR UPDATE; DO SLEEP(0.01); COMMIT")
        .catch(() => {});
    }
  })();
  try {
    for (let round = 0; round < 3; round++) await work();
  } finally {
    isOver = true;
    await locking;
    await locker.end();
  }
}

test("a dry run passes", async () => {
  const p = await pending(server, TABLES, WIDEN_N, { privileged: true });
  await whileLockedByTurns(async () => {
    const { stdout, stderr } = await p.ok("up --dry-run");
    expect(stdout).toContain("-- online: shadow copy");
    expect(stderr).not.toContain("Lock wait timeout exceeded");
  });
});

test("create --from writes the directive", async () => {
  const p = await pending(server, "DO 0", TABLES, { privileged: true });
  p.writeFile("schema.sql", TABLES.replace("n INT", "n BIGINT"));
  await whileLockedByTurns(async () => {
    const { created } = await p.json("create widen --from schema.sql");
    const file = Bun.file(p.path(created));
    expect(await file.text()).toContain("-- migrate:online");
    await file.delete();
  });
});
