import { expect, test } from "bun:test";
import { isMariadb } from "../support/server.ts";
import { project } from "../support/shared.ts";

async function migrated(sql) {
  const p = await project({ "1_a.sql": sql }, { privileged: true });
  await p.ok("up");
  return p;
}

async function printsTheSameOnceLoaded(p) {
  const { stdout } = await p.ok("schema");
  expect((await (await migrated(stdout)).ok("schema")).stdout).toBe(stdout);
  return stdout;
}

test("a second history of ours is no part of the schema", async () => {
  const p = await migrated("CREATE TABLE t (id INT PRIMARY KEY); CREATE TABLE t_events (id INT, name TEXT);");
  p.writeFile("seeds/1_s.sql", "INSERT INTO t VALUES (1);");
  await p.ok("up --dir seeds --table seeds");
  p.write({ "2_b.sql": "DELETE FROM t WHERE id IN (SELECT id FROM seeds);" });
  for (const line of ["rehearse", "up"]) await p.ok(line);
  expect((await p.ok("drift --sql")).stdout).toBe("");
  const { objects, schema } = await p.json("schema");
  expect(objects.map(({ name }) => name)).toEqual(["t", "t_events"]);

  p.writeFile("dump.sql", `${schema}${(await p.sql("SHOW CREATE TABLE seeds"))[0][1]};`);
  await p.ok("drift --against dump.sql");
  expect((await p.json("create x --from dump.sql")).created).toBeNull();

  await p.sql("DROP TABLE seeds_events, seeds_journal; CREATE TABLE seeds_journal (id INT)");
  expect((await p.json("drift", 2)).differences.map(({ name }) => name)).toEqual(["seeds_journal"]);
});

test.if(isMariadb)("a column's REF_SYSTEM_ID is printed, compared and written", async () => {
  const table = (id) => `CREATE TABLE t (id INT PRIMARY KEY, g POINT ${id} NOT NULL, h POLYGON, SPATIAL KEY (g));`;
  const p = await migrated(table(""));
  await p.sql("ALTER TABLE t MODIFY g POINT REF_SYSTEM_ID=4326 NOT NULL");
  expect(await printsTheSameOnceLoaded(p)).toContain("`g` point REF_SYSTEM_ID=4326 NOT NULL");
  p.client((await p.exits(2, "drift --sql")).stdout);
  await p.ok("drift");
  for (const id of ["REF_SYSTEM_ID=3857", ""]) {
    p.writeFile("wanted.sql", table(id));
    await p.ok("create x --from wanted.sql");
    await p.ok("up");
    expect((await p.ok("schema")).stdout.match(/REF_SYSTEM_ID=\d+/)?.[0] ?? "").toBe(id);
  }
});

test("keys print in the order that they have once loaded", async () => {
  const long =
    "CREATE TABLE h (a TEXT, b TEXT, c TEXT NOT NULL, n INT, UNIQUE (c), UNIQUE (b), UNIQUE (a), UNIQUE (n));";
  await printsTheSameOnceLoaded(
    await migrated(`
      CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, UNIQUE (a), UNIQUE (b));
      ALTER TABLE t MODIFY b INT NOT NULL;
      CREATE TABLE u (id INT PRIMARY KEY, a INT NOT NULL, b INT NOT NULL, UNIQUE (a), UNIQUE (b));
      ALTER TABLE u MODIFY a INT NULL;
      CREATE TABLE v (id INT PRIMARY KEY, a VARCHAR(9), b VARCHAR(20), UNIQUE (a), UNIQUE (b), FULLTEXT (b));
      ALTER TABLE v MODIFY a VARCHAR(20), ADD KEY (a, b);
      CREATE TABLE w (id INT PRIMARY KEY, a VARCHAR(20), b INT, UNIQUE (a(9)), UNIQUE (b));
      ALTER TABLE w MODIFY a VARCHAR(9);
      ${isMariadb ? `${long} ALTER TABLE h ADD m INT;` : ""}`),
  );
});
