// Keys, defaults and constraints of the less usual kinds do not fail a copy, and behave afterwards as they did before.
import { expect, test } from "bun:test";
import {
  allowTriggers,
  asApplication,
  contentsOf,
  copied,
  held,
  pending,
  plainly,
  WIDEN_N,
} from "../support/online.ts";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

async function expectAsPlain(setup, sql = WIDEN_N) {
  const p = await pending(server, setup, sql);
  await p.ok("up");
  expect(await contentsOf(p)).toEqual(await plainly(server, setup, sql));
  return p;
}

test("keys that differ only in case are two rows, also when one transaction changes both", async () => {
  const setup = `CREATE TABLE t (code VARCHAR(9) COLLATE utf8mb4_bin PRIMARY KEY, n INT NOT NULL);
    INSERT INTO t VALUES ('xy', 1), ('Xy', 2), ('z', 3)`;
  const write = "BEGIN; UPDATE t SET n = 10 WHERE code = 'xy'; UPDATE t SET n = 20 WHERE code = 'Xy'; COMMIT";
  const p = await pending(server, setup);
  using copy = await held(p);
  await asApplication(p, write);
  expect(await copy.release()).toMatchObject({ code: 0 });
  expect(await contentsOf(p)).toEqual(await plainly(server, setup, write, WIDEN_N));
});

test("a statement may remove a zero date as a default, which the present mode would not accept", async () => {
  await expectAsPlain(
    `SET sql_mode = ''; CREATE TABLE t (id INT PRIMARY KEY, day DATE NOT NULL DEFAULT '0000-00-00');
    INSERT INTO t VALUES (1, '2020-02-02')`,
    copied("t", "MODIFY day DATETIME NULL"),
  );
});

test.skipIf(isMariadb)("a primary key may hold a stored generated column", async () => {
  await expectAsPlain(
    `CREATE TABLE t (id INT, shard INT AS (id % 4) STORED, n INT NOT NULL, PRIMARY KEY (shard, id));
    INSERT INTO t (id, n) VALUES (1, 1), (2, 2), (5, 3)`,
  );
});

test.each([
  ["prefix", "k VARCHAR(50), PRIMARY KEY (k(4))", "('abcdef', 1), ('abd', 2)"],
  ["floating-point", "k FLOAT PRIMARY KEY", "(0.1, 1), (1234567.9, 2)"],
])("a %s primary key is copied, or is named as the reason", async (reason, key, rows) => {
  const setup = `CREATE TABLE t (${key}, n INT NOT NULL); INSERT INTO t VALUES ${rows}`;
  const p = await pending(server, setup);
  const { code, stderr } = await p.run("up");
  if (code !== 0) expect(stderr).toContain(reason);
  expect(await contentsOf(p)).toEqual(await plainly(server, setup, ...(code === 0 ? [WIDEN_N] : [])));
});

test.if(isMariadb || isMysqlSince(8, 0))("a CHECK constraint keeps a name of its own, and holds", async () => {
  const p = await expectAsPlain(
    `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, CONSTRAINT is_positive CHECK (n > 0));
    INSERT INTO t VALUES (1, 1)`,
    copied("t", "MODIFY n BIGINT NOT NULL, ADD CONSTRAINT is_small CHECK (n < 99), ADD CHECK (id > 0)"),
  );
  const refusal = await asApplication(p, "INSERT INTO t VALUES (2, 0)").catch((error) => error);
  expect(refusal?.message).toContain("is_positive");
});

test.if(isMariadb || isMysqlSince(8, 0)).each(["child", "parent"])(
  "the index that a foreign key made gives way after a copy of the %s",
  async (table) => {
    await expectAsPlain(
      `CREATE TABLE parent (a INT PRIMARY KEY, b INT, n INT, UNIQUE (a, b)); INSERT INTO parent VALUES (1, 1, 1);
    CREATE TABLE child (id INT PRIMARY KEY, a INT, b INT, n INT, CONSTRAINT link FOREIGN KEY (a) REFERENCES parent (a));
    INSERT INTO child VALUES (1, 1, 1, 1)`,
      `${copied(table, "MODIFY n BIGINT")}
    ALTER TABLE child DROP FOREIGN KEY link;
    ALTER TABLE child ADD CONSTRAINT link FOREIGN KEY (a, b) REFERENCES parent (a, b);`,
    );
  },
);
