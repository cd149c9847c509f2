// An in-place ALTER can report a duplicate that is only an upsert's first try. That must not fail it, and a true one must.
import { expect, test } from "bun:test";
import { allowTriggers, contentsOf, numbers, pending } from "../support/online.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

const table = (rows, key = "PRIMARY KEY") => `CREATE TABLE t (id INT ${key}, code INT UNIQUE, n INT);
  INSERT INTO t SELECT i, i, 0 FROM ${numbers(rows)}`;
const ADD_UNIQUE = "-- migrate:online\nALTER TABLE t ADD UNIQUE by_n (n)";

test("a rebuild succeeds while the application upserts on a unique key", async () => {
  const p = await pending(server, table(20_000), "-- migrate:online\nALTER TABLE t MODIFY n INT NOT NULL;");
  const writer = await server.connect(p.database);
  const run = p.start("up");
  let upserts = 0;
  for (; run.child.exitCode === null; await Bun.sleep(2))
    await writer.query("INSERT INTO t VALUES (?, ?, 0) ON DUPLICATE KEY UPDATE n = n + 1", [-1, 1 + (upserts++ % 100)]);
  await writer.end();
  expect(await run.done).toMatchObject({ code: 0 });
  expect(await p.sql("SELECT COUNT(*), SUM(n) FROM t")).toEqual([[20_000, String(upserts)]]);
  expect([(await p.sql("SHOW COLUMNS FROM t LIKE 'n'"))[0][2], await p.tables()]).toEqual(["NO", ["t"]]);
});

test.each([
  ["can be copied", table(10), ADD_UNIQUE],
  ["has no key for a copy", table(10, ""), ADD_UNIQUE],
  ["is refused once its shadow is built", table(10), `${ADD_UNIQUE}, CHANGE code renamed INT`],
])("a true duplicate fails with the server's error, in a table that %s", async (_, setup, sql) => {
  const p = await pending(
    server,
    `${setup}; CREATE TABLE child (code INT, FOREIGN KEY (code) REFERENCES t (code))`,
    sql,
  );
  const before = await contentsOf(p);
  expect(await p.fails("up")).toMatch(/Duplicate entry '0' for key '(t\.)?by_n' \(error 1062\)/);
  expect(await contentsOf(p)).toEqual(before);
});

test("code can catch a true duplicate", async () => {
  const p = await pending(server, table(10));
  p.write({
    "1_a.sql": null,
    "1_a.js": `export async function up(db) {
      const errno = await db.raw(${JSON.stringify(ADD_UNIQUE)}).catch((error) => error.errno);
      await db("t").update({ n: errno });
    }`,
  });
  await p.ok("up");
  expect([await p.column("SELECT DISTINCT n FROM t"), await p.tables()]).toEqual([[1062], ["t"]]);
});
