// A write that would succeed without a copy succeeds beside one, and after one that has stopped.
import { describe, expect, test } from "bun:test";
import {
  allowTriggers,
  asApplication,
  contentsOf,
  copied,
  endOf,
  HOLDS,
  killed,
  numbers,
  openSnapshot,
  pending,
  seeTransactions,
  simpleTable,
  whileRunning,
} from "../support/online.ts";
import { PASSWORD } from "../support/project.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

/** Runs `up` while each client repeats `act`. The first error stops them all, so that a failure does not take long. */
async function upBeside(p, clients, act) {
  const seen = { errors: [], done: 0 };
  let isOver = false;
  const connections = await Promise.all(Array.from({ length: clients }, () => server.connect(p.database)));
  const loops = connections.map(async (connection, number) => {
    try {
      while (!isOver && seen.errors.length === 0) {
        await act(connection, number);
        seen.done++;
      }
    } catch (error) {
      seen.errors.push(`${error.message} (${error.errno})`);
    } finally {
      await connection.end();
    }
  });
  const { code, stderr } = await endOf(p.start("up"));
  isOver = true;
  await Promise.all(loops);
  expect(seen.errors).toEqual([]);
  expect(code, stderr).toBe(0);
  return seen.done;
}

test.each([
  ["no trigger", ""],
  ["a trigger of its own", "CREATE TRIGGER own BEFORE INSERT ON t FOR EACH ROW SET NEW.n = 2"],
])("a procedure keeps inserting into a table with %s", async (_, trigger) => {
  // The fault is a race with each change of the triggers, so there are several copies.
  const copies = ["BIGINT", "INT", "BIGINT", "INT"].map((type) => copied("t", `MODIFY n ${type} NOT NULL`));
  const p = await pending(
    server,
    `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL); INSERT INTO t (n) VALUES (1);
    CREATE PROCEDURE add_one() INSERT INTO t (n) VALUES (1); ${trigger}`,
    copies.join(""),
    // Only such an account may make another's trigger again.
    { privileged: true },
  );
  const calls = await upBeside(p, 3, async (connection) => {
    await connection.query("CALL add_one()");
    await Bun.sleep(1);
  });
  expect(await p.column("SELECT COUNT(*) FROM t")).toEqual([1 + calls]);
});

test("transactions that update a row, and later its cascading parent, meet no deadlock", async () => {
  const p = await pending(
    server,
    `CREATE TABLE basket (id INT PRIMARY KEY, changes INT NOT NULL); INSERT INTO basket SELECT i, 0 FROM ${numbers(8)};
    CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, basket INT NOT NULL,
      FOREIGN KEY (basket) REFERENCES basket (id) ON DELETE CASCADE);
    INSERT INTO t SELECT i, 0, 1 + (i - 1) % 8 FROM ${numbers(4000)}`,
  );
  const commits = await upBeside(p, 8, async (connection, number) => {
    const id = 1 + number + 8 * Math.floor(Math.random() * 500);
    await connection.query(`BEGIN; UPDATE t SET n = n + 1 WHERE id = ${id}`);
    await Bun.sleep(30);
    await connection.query(`UPDATE basket SET changes = changes + 1 WHERE id = ${1 + number}; COMMIT`);
  });
  expect(await p.column("SELECT SUM(n) FROM t")).toEqual([String(commits)]);
});

describe.each(HOLDS)("%s", (_, hold) => {
  test.each(["id", "id, day"])("a lax session may write a zero date, with the key (%s)", async (key) => {
    const p = await pending(
      server,
      `CREATE TABLE t (id INT, day DATE NOT NULL, n INT NOT NULL, PRIMARY KEY (${key}));
      INSERT INTO t VALUES (1, '2020-02-02', 1), (2, '2020-02-02', 2)`,
    );
    using copy = await hold(p);
    await asApplication(
      p,
      "SET sql_mode = ''; INSERT INTO t VALUES (3, '0000-00-00', 3); UPDATE t SET day = '0000-00-00' WHERE id = 2",
    );
    // The plain statement passes before these writes, and in a strict mode fails after them. So either end is right.
    await copy.release();
    expect(await p.column("SELECT day FROM t ORDER BY id")).toEqual(["2020-02-02", "0000-00-00", "0000-00-00"]);
    expect([await p.tables(), (await contentsOf(p)).triggers]).toEqual([["t"], []]);
  });
});

test("the dry run says that triggers change what an upsert reports of LAST_INSERT_ID", async () => {
  const p = await pending(
    server,
    "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL UNIQUE); INSERT INTO t (n) VALUES (1)",
    undefined,
    { privileged: true },
  );
  const { stdout, stderr } = await p.ok("up --dry-run");
  expect(stdout + stderr).toContain("LAST_INSERT_ID");
});

describe.each([
  ["is dropped", ({ user }) => `DROP USER ${user}@localhost`],
  ["loses its rights", ({ user, database }) => `REVOKE ALL ON ${database}.* FROM ${user}@localhost`],
])("when the account of a stopped copy %s", (_, change) => {
  async function takenOver() {
    const p = await pending(server, simpleTable());
    await killed(p);
    await server.sql(change(p));
    p.user += "_heir";
    const account = `${p.user}@localhost`;
    await server.sql(`CREATE USER ${account} IDENTIFIED BY '${PASSWORD}'; GRANT ALL ON ${p.database}.* TO ${account}`);
    await seeTransactions(p);
    p.setEnv({});
    return p;
  }

  test("status names the triggers' definer", async () => {
    const p = await takenOver();
    expect((await p.ok("status")).stdout).toContain("definer");
  });

  test("a resume by another account lets writes through before it waits for anything", async () => {
    const p = await takenOver();
    const write = () => asApplication(p, "UPDATE t SET n = 50 WHERE id = 5");
    const old = await openSnapshot(server);
    const run = p.start("up --resume");
    try {
      const mayWrite = () =>
        write().then(
          () => true,
          () => false,
        );
      await whileRunning(run, async () => run.stderr.includes("older than the copy") || (await mayWrite()));
      await write();
    } finally {
      await old.end();
    }
    expect(await run.done).toMatchObject({ code: 0 });
    expect([await p.column("SELECT n FROM t WHERE id = 5"), await p.tables()]).toEqual([[50], ["t"]]);
  });
});
