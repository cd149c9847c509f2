// A file that changes after it was checked: only the checked text runs, or the run stops.
import { expect, test } from "bun:test";
import { appendFileSync, renameSync, rmSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { gate, project } from "../support/shared.ts";

const ROWS = 600;
const PADDING = "x".repeat(10_000);
const TABLE = "CREATE TABLE t (id INT PRIMARY KEY, v CHAR(3), padding TEXT)";
const inserts = (value, count = ROWS) =>
  Array.from({ length: count }, (_, id) => `INSERT INTO t VALUES (${id}, '${value}', '${PADDING}');\n`).join("");

/** Leaves the inode, the size and the time as they were. */
function overwrite(path, text) {
  writeFileSync(path, text, { flag: "r+" });
  utimesSync(path, 1e9, 1e9);
}

const CHANGES = {
  overwritten: overwrite,
  truncated: (path, text) => truncateSync(path, text.indexOf("INSERT INTO t VALUES (500,")),
  "appended to": (path) => appendFileSync(path, "INSERT INTO t VALUES (-1, 'new', '');"),
  replaced: (path, text) => {
    writeFileSync(`${path}.next`, text);
    renameSync(`${path}.next`, path);
  },
  removed: (path) => rmSync(path),
};

async function changeAtGate(p, line, door, file, change) {
  utimesSync(p.path(`migrations/${file}`), 1e9, 1e9);
  const run = p.start(line);
  await p.running(door.name);
  change(p.path(`migrations/${file}`));
  await door.open();
  return run.done;
}

test.each(Object.keys(CHANGES))("a large file is %s while it runs", async (how) => {
  const door = await gate();
  const text = (value) => `DO ${door.sql};\n${inserts(value)}`;
  const p = await project({ "1_a.sql": text("old") });
  await p.sql(TABLE);
  const { code, stderr } = await changeAtGate(p, "up", door, "1_a.sql", (path) => CHANGES[how](path, text("new")));
  expect(await p.column("SELECT DISTINCT v FROM t")).toEqual(["old"]);
  // The open file is still the old one.
  expect(code).toBe(how === "replaced" || how === "removed" ? 0 : 1);
  if (code === 1) {
    expect(stderr).toContain("1_a.sql changed after it was checked");
    expect((await p.ok("status")).stdout).toContain("changed after it was checked");
    p.write({ "1_a.sql": text("old") });
    await p.ok("up --resume");
  }
  expect(await p.sql("SELECT v, COUNT(*) FROM t GROUP BY v")).toEqual([["old", ROWS]]);
});

test.each(["down", "up --resume"])("a large file is overwritten during %s", async (line) => {
  const door = await gate();
  const text = (value) =>
    `${line === "down" ? "DO 1;\n-- DOWN\n" : ""}DELETE FROM t; DO ${door.sql};\n${inserts(value)}`;
  const p = await project({ "1_a.sql": text("old") }, { env: { MIGRATE_ALLOW_DOWN: "true" } });
  await p.exits(line === "down" ? 0 : 1, "up");
  await p.sql(TABLE);

  const { code, stderr } = await changeAtGate(p, line === "down" ? "down --yes" : line, door, "1_a.sql", (path) =>
    overwrite(path, text("new")),
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining("changed after it was checked")]);
  expect(await p.column("SELECT DISTINCT v FROM t")).toEqual(["old"]);
});

test.each(Object.keys(CHANGES))("a small file is %s before its turn", async (how) => {
  const door = await gate();
  const p = await project({ "1_a.sql": `${TABLE}; DO ${door.sql}; DO 1; DO 2;`, "2_b.sql": inserts("old", 1) });
  const { code } = await changeAtGate(p, "up", door, "2_b.sql", (path) => CHANGES[how](path, inserts("new", 1)));
  expect([code, await p.column("SELECT v FROM t"), await p.history()]).toEqual([1, [], ["1_a"]]);
});

test("code runs as it was checked, and is recorded so", async () => {
  const door = await gate();
  const code = (value) => `exports.up = (db) => db("t").insert({ id: 1, v: "${value}" });`;
  const p = await project({ "1_a.sql": `${TABLE}; DO ${door.sql};`, "2_b.js": code("old") });
  await changeAtGate(p, "up", door, "2_b.js", (path) => overwrite(path, code("new")));
  expect(await p.column("SELECT v FROM t")).toEqual(["old"]);
  expect((await p.json("validate", 2)).findings[0].problem).toBe("edited");

  p.write({ "3_c.js": 'require("fs").appendFileSync("migrations/3_c.js", "0;"); exports.up = () => {};' });
  expect(await p.fails("up")).toContain("3_c.js changed after it was checked");
});
