// What changes a table without firing our triggers, and what a table has beside its rows, is not lost at the cutover.
import { describe, expect, test } from "bun:test";
import {
  allowTriggers,
  asApplication,
  contentsOf,
  copied,
  HOLDS,
  heldInDualWrite,
  numbers,
  pending,
  plainly,
  simpleTable,
  WIDEN_N,
} from "../support/online.ts";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

describe.each(HOLDS)("%s", (_, hold) => {
  test.each([
    ["ON DELETE SET NULL", "DELETE FROM owner WHERE id = 1"],
    ["ON DELETE CASCADE", "DELETE FROM owner WHERE id = 1"],
    ["ON UPDATE CASCADE", "UPDATE owner SET id = 7 WHERE id = 1"],
  ])("a foreign key that the statement drops still acts: %s", async (action, write) => {
    const setup = `CREATE TABLE owner (id INT PRIMARY KEY); INSERT INTO owner VALUES (1), (2);
      CREATE TABLE t (id INT PRIMARY KEY, owner INT, CONSTRAINT owned FOREIGN KEY (owner) REFERENCES owner (id) ${action});
      INSERT INTO t VALUES (1, 1), (2, 2), (3, 1)`;
    const alter = copied("t", "DROP FOREIGN KEY owned, MODIFY owner BIGINT");
    const p = await pending(server, setup, alter);
    using copy = await hold(p);
    await asApplication(p, write);
    expect(await copy.release()).toMatchObject({ code: 0 });
    expect(await contentsOf(p)).toEqual(await plainly(server, setup, write, alter));
  });

  test.each([
    "ALTER TABLE t ADD remark INT; UPDATE t SET remark = id",
    "CREATE INDEX by_n ON t (n)",
    "CREATE TRIGGER doubles BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n * 2",
  ])("someone else's DDL stops the run, and is kept: %s", async (ddl) => {
    const p = await pending(server, simpleTable());
    using copy = await hold(p);
    await asApplication(p, ddl);
    expect(await copy.release()).toMatchObject({ code: 1 });
    expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable(), ddl));
  });
});

test("an UPDATE that changes nothing leaves the row's ON UPDATE time alone", async () => {
  const p = await pending(
    server,
    `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, changed DATETIME NOT NULL ON UPDATE CURRENT_TIMESTAMP);
    INSERT INTO t VALUES (1, 5, '2011-03-04 05:06:07')`,
  );
  using copy = await heldInDualWrite(p);
  await asApplication(p, "UPDATE t SET n = 5");
  expect(await copy.release()).toMatchObject({ code: 0 });
  expect(await p.column("SELECT changed FROM t")).toEqual(["2011-03-04 05:06:07"]);
});

test.if(isMysqlSince(8, 4))("a generated primary key that the server hides keeps its values", async () => {
  const p = await pending(
    server,
    `SET sql_generate_invisible_primary_key = ON; CREATE TABLE t (code INT UNIQUE, n INT NOT NULL);
    ALTER TABLE t MODIFY code INT NOT NULL;
    INSERT INTO t VALUES (30, 1), (20, 2), (10, 3); DELETE FROM t WHERE code = 20`,
  );
  await server.withGlobal("show_gipk_in_create_table_and_information_schema", 0, () => p.ok("up"));
  expect(await p.sql("SELECT my_row_id, code FROM t ORDER BY 1")).toEqual([
    [1, 30],
    [3, 10],
  ]);
});

describe.if(isMariadb || isMysqlSince(8, 0))("the optimizer's statistics on another column", () => {
  const setup = `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, kind INT, other INT);
    INSERT INTO t SELECT i, i, i % 3, i FROM ${numbers(100)};
    ANALYZE TABLE t ${isMariadb ? "PERSISTENT FOR COLUMNS (kind) INDEXES ()" : "UPDATE HISTOGRAM ON kind WITH 7 BUCKETS"}`;
  const statisticsOf = (p) =>
    p.sql(
      isMariadb
        ? "SELECT table_name, column_name, max_value FROM mysql.column_stats WHERE db_name = DATABASE()"
        : `SELECT table_name, column_name, histogram->>'$."number-of-buckets-specified"'
          FROM information_schema.column_statistics WHERE schema_name = DATABASE()`,
    );

  test("are there after the copy", async () => {
    const p = await pending(server, setup, WIDEN_N, { privileged: true });
    const before = await statisticsOf(p);
    expect(before).toHaveLength(1);
    await p.ok("up");
    expect(await statisticsOf(p)).toEqual(before);
  });

  test("are not lost in silence by an account with rights on one database", async () => {
    const p = await pending(server, setup);
    const { stderr } = await p.ok("up");
    const isKept = (await statisticsOf(p)).some(([table, column]) => table === "t" && column === "kind");
    if (!isKept) expect(stderr).toMatch(/statistics|histogram/);
  });
});
