// The way out is open before a row is copied: the cutover works for the table and its children, and so does giving up.
import { describe, expect, test } from "bun:test";
import {
  allowTriggers,
  asApplication,
  contentsOf,
  HOLDS,
  killed,
  pending,
  plainly,
  simpleTable,
  WIDEN_N,
} from "../support/online.ts";
import { isMariadb } from "../support/server.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

/** MariaDB keeps such a key as a hash in a hidden column, and then copies the table for nearly any ALTER. */
const LONG_UNIQUE = "url VARCHAR(2000), UNIQUE (url)";
const WITH_LONG_UNIQUE = `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, ${LONG_UNIQUE});
  INSERT INTO t VALUES (1, 1, 'a'), (2, 2, REPEAT('b', 2000))`;
const withChild = (columns) => `${simpleTable()} SET sql_mode = '';
  CREATE TABLE child (id INT PRIMARY KEY, t INT, ${columns}, FOREIGN KEY (t) REFERENCES t (id));
  INSERT INTO child (id, t) VALUES (1, 1)`;

test("a child with a zero date as a default follows the table", async () => {
  const setup = withChild("seen DATE NOT NULL DEFAULT '0000-00-00'");
  const p = await pending(server, setup);
  await p.ok("up");
  expect(await contentsOf(p)).toEqual(await plainly(server, setup, WIDEN_N));
});

const OWN_TRIGGER = `${simpleTable()} CREATE TRIGGER own AFTER INSERT ON t FOR EACH ROW SET @added = NEW.id`;

test.each([
  ["a trigger of its own", OWN_TRIGGER],
  ...(isMariadb
    ? [
        ["a long unique key", WITH_LONG_UNIQUE],
        ["a child that has a long unique key", withChild(LONG_UNIQUE)],
      ]
    : []),
])("a table with %s is altered, or refused as early as the dry run", async (_, setup) => {
  const p = await pending(server, setup, WIDEN_N, { privileged: true });
  const foretold = await p.run("up --dry-run");
  const { code, stderr } = await p.run("up");
  expect(code, stderr).toBe(foretold.code);
  if (code !== 0) expect(stderr).toContain("cannot alter this table online");
  expect(await contentsOf(p)).toEqual(await plainly(server, setup, ...(code === 0 ? [WIDEN_N] : [])));
});

describe.each(HOLDS)("%s", (_, hold) => {
  test.if(isMariadb).each(["--pending", "--statement-not-run"])(
    "resolve %s gives up the copy of a table that has gained a long unique key",
    async (flag) => {
      const p = await pending(server, simpleTable());
      const [change, write] = [`ADD ${LONG_UNIQUE.replace(",", ", ADD")}`, "INSERT INTO t VALUES (50, 1, 'a')"];
      await killed(p, hold);
      await p.sql(`ALTER TABLE t ${change}`);
      await p.ok(`resolve 1_a ${flag}`);
      await p.sql(write);
      expect(await contentsOf(p)).toEqual(await plainly(server, `${simpleTable()} ALTER TABLE t ${change}; ${write}`));
    },
  );

  const RENAME = "RENAME TABLE t TO moved";
  const WRITES =
    "INSERT INTO moved VALUES (50, 1); UPDATE moved SET n = 0 WHERE id = 1; DELETE FROM moved WHERE id = 2";

  test("a table that someone renames stops the run, and takes writes", async () => {
    const p = await pending(server, simpleTable());
    using copy = await hold(p);
    await asApplication(p, RENAME);
    expect(await copy.release()).toMatchObject({ code: 1 });
    await asApplication(p, WRITES);
    expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable(), RENAME, WRITES));
  });

  test("a stopped copy can be given up after someone has renamed its table", async () => {
    const p = await pending(server, simpleTable());
    await killed(p, hold);
    await asApplication(p, RENAME);
    await p.ok("resolve 1_a --pending");
    await asApplication(p, WRITES);
    expect(await contentsOf(p)).toEqual(await plainly(server, simpleTable(), RENAME, WRITES));
  });
});
