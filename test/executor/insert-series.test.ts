import { expect, test } from "bun:test";
import { until } from "../support/project.ts";
import { isMariadb } from "../support/server.ts";
import { project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const ROWS = 600;
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);
const KEYED = "CREATE TABLE t (id INT PRIMARY KEY, n TINYINT)";
const COUNTED = "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n TINYINT)";

/** One insert a line. The lines in `odd` have that text instead. */
async function prepared(setup, odd = {}, idOf = (line) => line) {
  const lines = range(ROWS).map((line) => odd[line] ?? `INSERT IGNORE INTO t VALUES (${idOf(line)}, 1);`);
  const p = await project({ "1_a.sql": lines.join("\n") });
  await p.sql(setup);
  return p;
}

const ids = (p, table = "t") => p.column(`SELECT id FROM ${table} ORDER BY id`);
const tooLarge = (id) => `INSERT IGNORE INTO t VALUES (${id}, 999);`;

test("a long series that gives no warning does not ask for them after each insert", async () => {
  const p = await prepared(KEYED);
  const asked = async () => Number((await server.sql("SHOW GLOBAL STATUS LIKE 'Com_show_warnings'"))[0][1]);
  const before = await asked();
  await p.ok("up");
  expect((await asked()) - before).toBeLessThan(ROWS / 2);
  expect(await ids(p)).toEqual(range(ROWS));
});

test.each([
  ["no counter", KEYED, (line) => line],
  ["ids that are given", COUNTED, (line) => line],
  ["ids that are drawn", COUNTED, () => "NULL"],
])("a warning deep in a series is shown with its line, and each row is there once: %s", async (_, setup, idOf) => {
  const p = await prepared(setup, { 200: tooLarge(idOf(200)), 500: tooLarge(idOf(500)) }, idOf);
  const { stderr } = await p.ok("up");
  expect(stderr.match(/1_a.sql:\d+: Out of range/g)).toEqual([
    "1_a.sql:200: Out of range",
    "1_a.sql:500: Out of range",
  ]);
  expect(await ids(p)).toEqual(range(ROWS));
});

test.each([
  ["alone", {}],
  ["after a warning", { 190: tooLarge(190) }],
])("an error in a series keeps the rows before it, and a resume adds the rest: %s", async (_, warning) => {
  const p = await prepared(KEYED, { ...warning, 200: "INSERT INTO t VALUES (200, 1);" });
  await p.sql("INSERT INTO t VALUES (200, 0)");
  const stderr = await p.fails("up");
  expect(stderr).toMatch(/1_a.sql:200.*Duplicate/s);
  expect(stderr.includes("1_a.sql:190: Out of range")).toBe(190 in warning);
  expect(await ids(p)).toEqual(range(200));
  await p.sql("DELETE FROM t WHERE id = 200");
  await p.ok("up --resume");
  expect(await ids(p)).toEqual(range(ROWS));
});

test("a series is not run twice where the account cannot see the triggers", async () => {
  const p = await prepared(`${KEYED}; CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY)`, { 200: tooLarge(200) });
  await p.sql("CREATE TRIGGER logs AFTER INSERT ON t FOR EACH ROW INSERT INTO log VALUES ()");
  await server.sql(`REVOKE TRIGGER ON ??.* FROM ${p.user}@localhost`, [p.database]);
  expect((await p.ok("up")).stderr).toContain("1_a.sql:200: Out of range");
  expect(await ids(p, "log")).toEqual(range(ROWS));
});

test("inserts that only start alike are each read for what they are", async () => {
  const odd = { 300: "INSERT IGNORE INTO t2 VALUES (1, 1);", 301: "INSERT IGNORE INTO t SELECT 301, ROW_COUNT() + 6;" };
  const p = await prepared(`${KEYED}; CREATE TABLE t2 LIKE t`, odd);
  await p.ok("up");
  expect(await ids(p, "t2")).toEqual([1]);
  expect(await p.column("SELECT n FROM t WHERE id = 301")).toEqual([7]);
});

test.if(isMariadb).each([
  ["a default that assigns", "n INT DEFAULT (@n := @n + 1)", "(?, 1, DEFAULT)", "t"],
  ["a virtual column that assigns", "n INT, v INT AS (@n := @n + 1) INVISIBLE", "(?, 1, 1)", "counted"],
  ["a sequence behind a comment", "n INT", "(?, 1, NEXT /* id */ VALUE FOR s)", "t"],
  ["a function in a versioned comment", "n INT", "(?, 1, /*!50000 noted */ ())", "log"],
  ["a function after RETURNING", "n INT", "(?, 1, 1) RETURNING noted()", "log"],
])("a series with a warning is not run twice if it counts by %s", async (_, column, row, table) => {
  const insert = (id) => `INSERT IGNORE INTO t VALUES ${row.replace("?, 1", `${id}, ${id === 200 ? 999 : 1}`)};`;
  const lines = ["SET @n = 0;", ...range(ROWS).map(insert), "CREATE TABLE counted AS SELECT @n n;"];
  const p = await project({ "1_a.sql": lines.join("\n") });
  await p.sql(`CREATE SEQUENCE s; CREATE TABLE t (id INT PRIMARY KEY, small TINYINT, ${column});
    CREATE TABLE log (n INT AUTO_INCREMENT PRIMARY KEY);
    CREATE FUNCTION noted() RETURNS INT DETERMINISTIC BEGIN INSERT INTO log VALUES (); RETURN 1; END`);
  expect((await p.ok("up")).stderr).toContain("1_a.sql:201: Out of range");
  expect(await p.column(`SELECT MAX(n) FROM ${table}`)).toEqual([ROWS]);
});

test("the catalog shows the file the counter that its inserts have left", async () => {
  const read = `CREATE TABLE seen AS SELECT auto_increment id FROM information_schema.tables
    WHERE table_schema = DATABASE() AND table_name = 't';`;
  const p = await prepared(COUNTED, { [ROWS]: read });
  await p.ok("up");
  expect(await ids(p, "seen")).toEqual([ROWS]);
});

test("KILL QUERY stops a series that has warned, and a resume shows the warning", async () => {
  const p = await prepared(KEYED, { 209: tooLarge(209), 210: "INSERT INTO t VALUES (210, 1);" });
  const holder = await server.connect(p.database);
  await holder.query("BEGIN; INSERT INTO t VALUES (210, 0)");
  const run = p.start("up");
  const waiting =
    "SELECT id FROM information_schema.processlist WHERE user = ? AND info LIKE 'INSERT INTO t VALUES (210%'";
  const [id] = await until(async () => (await server.sql(waiting, [p.user]))[0]);
  await server.sql(`KILL QUERY ${id}`);
  const { code, stderr } = await run.done;
  await holder.end();
  expect([code, stderr]).toEqual([1, expect.stringContaining("error 1317")]);
  expect(stderr + (await p.ok("up --resume")).stderr).toContain("1_a.sql:209: Out of range");
  expect(await ids(p)).toEqual(range(ROWS));
});

test.if(HAS.tableStatement)("a series is not run twice if its subquery is written with TABLE", async () => {
  const rows = range(ROWS).map((id) => [
    id,
    `INSERT IGNORE INTO t VALUES (${id}, (TABLE v) + ${id === 200 ? 999 : 0});`,
  ]);
  const setup = `${KEYED}; CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY);
    CREATE FUNCTION noted() RETURNS INT DETERMINISTIC BEGIN INSERT INTO log VALUES (); RETURN 1; END;
    CREATE VIEW v AS SELECT noted() n`;
  const p = await prepared(setup, Object.fromEntries(rows));
  await p.ok("up");
  const drawn = await ids(p, "log");
  expect(drawn.at(-1)).toBe(drawn.length);
});
