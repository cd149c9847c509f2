// A change of type by a shadow copy ends as the plain statement does, or is refused. `scripts/online-types` tries all pairs.
import { afterAll, expect, test } from "bun:test";
import { Random } from "../support/differential/random.ts";
import { contentsOf, copied } from "../support/online.ts";
import { isMariadb } from "../support/server.ts";
import { project, server } from "../support/shared.ts";
import { pairsOf } from "../support/type-matrix/pairs.ts";
import { runMatrix } from "../support/type-matrix/run.ts";
import { Stage } from "../support/type-matrix/stage.ts";

const stage = await Stage.open(server);
afterAll(() => stage.close());

/** The everyday changes, and those that a bare INSERT gets wrong. */
const MUST_RUN = {
  INT: ["BIGINT", "TINYINT", "BIGINT UNSIGNED", "DECIMAL(5,2)", "VARCHAR(40)"],
  "INT(5) ZEROFILL": ["CHAR(5)"],
  TINYINT: ["ENUM('0','1','2')", "BIT(1)"],
  "DECIMAL(65,30)": ["DECIMAL(5,2)", "INT"],
  FLOAT: ["DOUBLE", "FLOAT(7,2)"],
  DOUBLE: ["FLOAT", "VARCHAR(5)"],
  "VARCHAR(40)": [
    "INT",
    "DECIMAL(5,2)",
    "VARCHAR(5)",
    "CHAR(5)",
    "TEXT",
    "VARCHAR(40) CHARSET latin1",
    "JSON",
    "ENUM('a','b','é')",
  ],
  TEXT: ["TINYTEXT", "MEDIUMBLOB"],
  MEDIUMBLOB: ["BINARY(5)", "TEXT"],
  DATETIME: ["DATETIME(6)", "TIMESTAMP", "DATE"],
  "TIMESTAMP(6)": ["TIMESTAMP", "DATETIME"],
  "ENUM('a','b','é')": ["ENUM('é','','B','a','it''s')", "VARCHAR(40)"],
  "SET('a','b','é')": ["SET('B','a','2')"],
  JSON: ["TEXT"],
};

test("everyday changes run, and end as the plain statement does", async () => {
  const pairs = pairsOf(stage).filter(
    ({ from, to, mode }) => mode === stage.modes[0] && MUST_RUN[from.sql]?.includes(to.sql),
  );
  expect(new Set(pairs.map(({ from, to }) => from.sql + to.sql)).size).toBe(Object.values(MUST_RUN).flat().length);
  expect(pairs.filter(({ conversion }) => !conversion).map(({ name }) => name)).toEqual([]);
  expect((await runMatrix(stage, pairs, { random: new Random(1), samples: 1 })).wrong).toEqual([]);
});

test("no type is refused while it stays as it is", () => {
  const unchanged = pairsOf(stage).filter(({ from, definition }) => definition === `${from.sql} NULL`);
  expect(unchanged.filter(({ conversion }) => !conversion).map(({ name }) => name)).toEqual([]);
});

test("a slice of the matrix ends as the plain statement does, or is refused", async () => {
  const random = new Random(1);
  const all = pairsOf(stage);
  const pairs = stage.modes.slice(0, 2).flatMap((mode) => {
    const sources = random.several(6, 6, () => random.pick(stage.types));
    return all.filter((pair) => pair.mode === mode && sources.includes(pair.from) && random.chance(0.3));
  });
  const { wrong, tally } = await runMatrix(stage, pairs, { random, samples: 2 });
  expect(wrong).toEqual([]);
  expect(tally["pairs that run"]).toBeGreaterThan(50);
});

test.each([
  [
    "members that are equal in their collation",
    "e ENUM('a', 'A'), s SET('a', 'A')",
    "(1, 2, 2), (2, 1, 3)",
    "MODIFY id BIGINT",
  ],
  [
    "a generated column that becomes a plain one",
    "n INT, g INT AS (n * 2) STORED",
    "(1, 7, DEFAULT)",
    "MODIFY g CHAR(1)",
  ],
])("it copies %s", async (_, columns, rows, changes) => {
  const contents = [];
  for (const alter of [copied("t", changes), `ALTER TABLE t ALGORITHM=COPY, ${changes};`]) {
    const sql = `SET sql_mode = ''; CREATE TABLE t (id INT PRIMARY KEY, ${columns}); INSERT INTO t VALUES ${rows};\n${alter}`;
    const p = await project({ "1_a.sql": sql }, { privileged: true });
    await p.ok("up");
    contents.push(await contentsOf(p));
  }
  expect(contents[0]).toEqual(contents[1]);
});

test.if(isMariadb)("a text with a fraction does not become an integer", async () => {
  const table = "CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(9)); INSERT INTO t VALUES (1, '2.5');";
  const p = await project({ "1_a.sql": `${table}\n${copied("t", "MODIFY v INT")}` });
  expect(await p.fails("up")).toContain("1292");
  expect(await p.column("SELECT v FROM t")).toEqual(["2.5"]);
});

test("a dry run refuses a pair that is not listed, and names a way out", async () => {
  const p = await project(
    { "1_a.sql": "CREATE TABLE t (id INT PRIMARY KEY, d DATE); INSERT INTO t VALUES (1, NOW());" },
    { privileged: true },
  );
  await p.ok("up");
  p.write({ "2_b.sql": copied("t", "MODIFY d DOUBLE") });
  const { stdout, stderr } = await p.exits(1, "up --dry-run");
  expect((stdout + stderr).replace(/\s+/g, " ")).toMatch(
    /convert d from date to double .* add a column of the new type/,
  );
});
