// What fires no trigger, or fires one for nothing, does not make the shadow differ when it takes the table's place.
import { describe, expect, test } from "bun:test";
import {
  allowTriggers,
  asApplication,
  contentsOf,
  copied,
  HOLDS,
  heldInDualWrite,
  killed,
  numbers,
  pending,
  plainly,
  simpleTable,
  WIDEN_N,
} from "../support/online.ts";
import { until } from "../support/project.ts";
import { isMariadb, isMysqlSince, Server } from "../support/server.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

const PARENT = "CREATE TABLE p (id INT PRIMARY KEY); INSERT INTO p VALUES (1), (2), (3);";
const child = (columns, actions) =>
  `${PARENT} CREATE TABLE t (${columns}, n INT NOT NULL, FOREIGN KEY (p) REFERENCES p (id) ${actions});`;
const PARTITIONED = `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL); CREATE TABLE other LIKE t;
  ALTER TABLE t PARTITION BY RANGE (id) (PARTITION low VALUES LESS THAN (5), PARTITION high VALUES LESS THAN MAXVALUE);
  INSERT INTO t VALUES (1, 1), (2, 2), (7, 7); INSERT INTO other VALUES (1, 1), (2, 99);`;

describe.each(HOLDS)("%s", (_, hold) => {
  test.each([
    [
      "a unique value that a cascade has freed is used again",
      `${child("id INT PRIMARY KEY, p INT, u INT UNIQUE", "ON DELETE CASCADE")} INSERT INTO t VALUES (1, 1, 5, 1), (2, 2, 6, 2)`,
      "DELETE FROM p WHERE id = 1; INSERT INTO t VALUES (3, 2, 5, 3)",
    ],
    [
      "a cascade moves a row's key",
      `${child("p INT, q INT, PRIMARY KEY (p, q)", "ON UPDATE CASCADE")} INSERT INTO t VALUES (1, 1, 1), (2, 1, 2)`,
      "UPDATE t SET n = 9 WHERE p = 1; UPDATE p SET id = 8 WHERE id = 1; UPDATE p SET id = 1 WHERE id = 2",
    ],
    [
      "UPDATE IGNORE passes over a row that it would move onto an equal one",
      "CREATE TABLE t (a INT, n INT NOT NULL, PRIMARY KEY (a, n)); INSERT INTO t VALUES (1, 1), (2, 1), (1, 2)",
      "UPDATE IGNORE t SET a = 2 WHERE a = 1",
    ],
    [
      "an insert that is ignored uses up an id",
      "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL UNIQUE); INSERT INTO t (n) VALUES (1)",
      "INSERT IGNORE INTO t (n) VALUES (1)",
    ],
    [
      "a partition is exchanged for one with the same keys",
      PARTITIONED,
      "ALTER TABLE t EXCHANGE PARTITION low WITH TABLE other",
    ],
    [
      "a column is narrowed and widened again",
      `${simpleTable()} UPDATE t SET n = 1000 WHERE id = 4`,
      "SET sql_mode = ''; ALTER TABLE t MODIFY n TINYINT NOT NULL; ALTER TABLE t MODIFY n INT NOT NULL",
    ],
  ])("%s", async (_, setup, writes) => {
    const p = await pending(server, setup);
    using copy = await hold(p);
    await asApplication(p, writes);
    expect(await copy.release()).toMatchObject({ code: 0 });
    expect(await contentsOf(p)).toEqual(await plainly(server, setup, writes, WIDEN_N));
  });

  test("a TRUNCATE stops the run, also if the first and the last row come back", async () => {
    const writes = "TRUNCATE t; INSERT INTO t VALUES (1, 1), (10, 10)";
    const p = await pending(server, simpleTable());
    using copy = await hold(p);
    await asApplication(p, writes);
    expect(await copy.release()).toMatchObject({ code: 1, stderr: expect.stringContaining("TRUNCATE") });
    expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable(), writes));
  });
});

test.each([
  ["MODIFY n TINYINT NOT NULL", 1000],
  ["MODIFY n ENUM('1', '2') NOT NULL", 7],
  ["ADD UNIQUE (n)", 1],
])("under the dual write, a row that %s rejects fails the migration and not its writer", async (change, value) => {
  const write = `INSERT INTO t VALUES (50, ${value})`;
  const p = await pending(server, simpleTable(2), copied("t", change));
  using copy = await heldInDualWrite(p);
  await asApplication(p, write);
  expect(await copy.release()).toMatchObject({ code: 1 });
  expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable(2), write));
});

test("a new column with the time as its default holds one instant, also in rows of the dual write", async () => {
  const sql = `SET timestamp = 1000000000.75, time_zone = '+05:00';
    ${copied("t", "ADD made TIMESTAMP(1) NOT NULL DEFAULT NOW(1) ON UPDATE NOW(1), ADD changed DATETIME ON UPDATE NOW()")}`;
  const writes = "INSERT INTO t VALUES (50, 1); UPDATE t SET n = 0 WHERE id = 1";
  const p = await pending(server, simpleTable(), sql);
  using copy = await heldInDualWrite(p);
  await asApplication(p, writes);
  expect(await copy.release()).toMatchObject({ code: 0 });
  expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable(), writes, sql));
});

test.if(isMysqlSince(9, 6))(
  "a default that reads another column is refused where the dual write would lose it",
  async () => {
    const setup = `${simpleTable()} ALTER TABLE t ADD next INT DEFAULT (n + 1); CREATE TABLE c (t INT, FOREIGN KEY (t) REFERENCES t (id))`;
    expect(await (await pending(server, setup)).fails("up")).toContain("drop that default first");
  },
);

test.if(isMariadb)("a cascade into an indexed virtual column is refused, since it can crash the server", async () => {
  const p = await pending(server, child("id INT PRIMARY KEY, p INT, v INT AS (n + 1), KEY (v)", "ON DELETE CASCADE"));
  expect(await p.fails("up")).toContain("drop that index first");
});

test("a new foreign key fails on an orphan, also if that row is written all the time", async () => {
  const setup = `${PARENT} ${simpleTable(3)} ALTER TABLE t ADD hits INT DEFAULT 0; INSERT INTO t VALUES (5, 99, 0)`;
  const p = await pending(server, setup, copied("t", "ADD FOREIGN KEY (n) REFERENCES p (id)"));
  const run = p.start("up");
  while (run.child.exitCode === null) await p.sql("UPDATE t SET hits = hits + 1 WHERE id = 5");
  expect(await run.done).toMatchObject({ code: 1, stderr: expect.stringContaining("error 1452") });
});

test.each(HOLDS)("a 0 that comes %s fails a change to AUTO_INCREMENT, which would number it", async (_, hold) => {
  const p = await pending(server, simpleTable(), copied("t", "MODIFY id INT AUTO_INCREMENT"));
  using copy = await hold(p);
  await asApplication(p, "INSERT INTO t VALUES (0, 77)");
  expect(await copy.release()).toMatchObject({ code: 1, stderr: expect.stringContaining("cannot number a row") });
});

test("a foreign key that someone renames on a child stays", async () => {
  const setup = `${PARENT} ${simpleTable()} CREATE TABLE c (t INT, p INT, FOREIGN KEY (t) REFERENCES t (id),
    CONSTRAINT g1 FOREIGN KEY (p) REFERENCES p (id))`;
  const change = "ALTER TABLE c DROP FOREIGN KEY g1, ADD CONSTRAINT g2 FOREIGN KEY (p) REFERENCES p (id)";
  const p = await pending(server, setup);
  using copy = await heldInDualWrite(p);
  await asApplication(p, change);
  const { code } = await copy.release();
  expect(await contentsOf(p)).toEqual(await plainly(server, setup, change, ...(code === 0 ? [WIDEN_N] : [])));
});

test("a parent in another database needs no right to lock it", async () => {
  const other = await pending(server, PARENT);
  const p = await pending(
    server,
    `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, FOREIGN KEY (id) REFERENCES ${other.database}.p (id));
    CREATE TABLE c (t INT, p INT, FOREIGN KEY (t) REFERENCES t (id), FOREIGN KEY (p) REFERENCES ${other.database}.p (id))`,
  );
  await server.sql(`GRANT SELECT, REFERENCES ON ${other.database}.* TO ${p.user}@localhost`);
  await p.ok("up");
  expect(await p.tables()).toEqual(["c", "t"]);
});

test.each([
  ["is large", `INSERT INTO t SELECT i, NULL FROM ${numbers(50_001)}`],
  ["has a child", "CREATE TABLE c (t INT, FOREIGN KEY (t) REFERENCES t (id))"],
])("a table that %s is refused if the statement drops a cascading foreign key", async (_, more) => {
  const setup = `${PARENT} CREATE TABLE t (id INT PRIMARY KEY, p INT, CONSTRAINT f FOREIGN KEY (p) REFERENCES p (id) ON DELETE CASCADE);
    ${more}`;
  const p = await pending(server, setup, copied("t", "DROP FOREIGN KEY f, MODIFY p BIGINT"));
  expect(await p.fails("up")).toContain("drop that key first, in a statement of its own");
  expect(await contentsOf(p)).toEqual(await plainly(server, setup));
});

test.if(isMariadb || isMysqlSince(8, 0))(
  "a child's indexes keep their order, stay implicit, and are not built again",
  async () => {
    const setup = `${simpleTable()} ${PARENT}
    CREATE TABLE c (id INT PRIMARY KEY, a INT, b INT, p INT, q INT, x INT, FOREIGN KEY (a) REFERENCES t (id),
      CONSTRAINT named FOREIGN KEY (b) REFERENCES t (id), CONSTRAINT other FOREIGN KEY (p) REFERENCES p (id),
      FOREIGN KEY (q) REFERENCES p (id));
    CREATE INDEX last ON c (x DESC, a) COMMENT 'declared'; INSERT INTO c VALUES (1, 1, 1, 1, 1, 1)`;
    const p = await pending(server, setup);
    const prefix = `information_schema.innodb_${isMariadb ? "sys_" : ""}`;
    const indexIds = () =>
      p.column(`SELECT index_id FROM ${prefix}indexes JOIN ${prefix}tables t USING (table_id)
      WHERE t.name = '${p.database}/c' ORDER BY 1`);
    const before = await indexIds();
    await p.ok("up");
    expect(before).toHaveLength(6);
    expect(await indexIds()).toEqual(before);
    expect(await contentsOf(p)).toEqual(await plainly(server, setup, WIDEN_N));
    const wider = "ALTER TABLE c ADD KEY w1 (a, x), ADD KEY w2 (b, x), ADD KEY w3 (p, x), ADD KEY w4 (q, x)";
    await p.sql(wider);
    expect(await contentsOf(p)).toEqual(await plainly(server, setup, WIDEN_N, wider));
  },
);

test.if(isMariadb || isMysqlSince(8, 0))(
  "a helper key that a kill has left on one child does not keep another from moving",
  async () => {
    const children = ["c", "d"].map((name) => `CREATE TABLE ${name} (t_id INT, FOREIGN KEY (t_id) REFERENCES t (id));`);
    const setup = simpleTable() + children.join("");
    const p = await pending(server, setup);
    await killed(p, heldInDualWrite);
    await asApplication(
      p,
      `SET foreign_key_checks = 0; ALTER TABLE c DROP FOREIGN KEY c_ibfk_1;
    ALTER TABLE c ADD CONSTRAINT c_ibfk_1 FOREIGN KEY (t_id) REFERENCES t__migrate_new (id);
    ALTER TABLE d ADD CONSTRAINT t_id FOREIGN KEY (t_id) REFERENCES t (id)`,
    );
    await p.ok("up --resume");
    expect(await contentsOf(p)).toEqual(await plainly(server, setup, WIDEN_N));
  },
);

test.if(isMysqlSince(8, 0)).each(["up --resume", "resolve 1_a --pending"])(
  "after a kill in the second copy, %s gives a CHECK its name back",
  async (line) => {
    const setup = `${simpleTable()} ALTER TABLE t ADD CONSTRAINT is_positive CHECK (n > 0)`;
    const p = await pending(server, setup);
    const run = p.start("up");
    await until(async () =>
      (await p.column("SELECT batch FROM migrations_journal").catch(() => []))[0]?.includes('"secondCopy"'),
    );
    run.child.kill("SIGKILL");
    await run.done;
    await p.run(line);
    expect(await contentsOf(p)).toEqual(await plainly(server, setup, WIDEN_N));
  },
);

test.if(isMariadb)("a file that turns the binary log off keeps the RENAME out of it too", async () => {
  using own = await Server.start(["--log-bin=log", "--server-id=1"]);
  const p = await pending(own, simpleTable(), `SET sql_log_bin = 0;\n${WIDEN_N}`, { privileged: true });
  await p.ok("up");
  const events = (await own.sql("SHOW BINLOG EVENTS")).join("\n");
  expect(events).toContain("CREATE TABLE t");
  expect(events).not.toContain("RENAME TABLE");
});
