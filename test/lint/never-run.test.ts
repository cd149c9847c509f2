import { expect, test } from "bun:test";
import { project } from "../support/shared.ts";

const POSTGRES = "CREATE TABLE t (id INT PRIMARY KEY, doc JSONB);";
const MYSQL = "CREATE TABLE t (id INT PRIMARY KEY, doc JSON);";
const filesOf = ({ findings }) => [...new Set(findings.map(({ file }) => file.replace("migrations/", "")))];

test("a twin that runs on neither server is not linted, even by name", async () => {
  const files = { "1_a.up.sql": POSTGRES, "1_a.postgres.up.sql": POSTGRES, "1_a.mysql.up.sql": MYSQL };
  const p = await project(files);
  expect((await p.ok("lint")).stderr).toBe("");
  expect((await p.ok(["lint", ...Object.keys(files).map((name) => `migrations/${name}`)])).stderr).toBe("");
  p.write({ "2_b.up.sql": "TRUNCATE t;", "2_b.mariadb.up.sql": "TRUNCATE t;" });
  expect(filesOf(await p.json("lint", 2)).sort()).toEqual(["2_b.mariadb.up.sql", "2_b.up.sql"]);
});

test("an outdated snapshot is not linted, but a version that older databases run is", async () => {
  const p = await project({
    "B1__a.sql": POSTGRES,
    "V2__b.sql": "TRUNCATE t;",
    "B3__c.sql": MYSQL,
    "v4_d.sql": POSTGRES,
  });
  expect(filesOf(await p.json("lint", 2))).toEqual(["V2__b.sql"]);
  expect((await p.ok("lint migrations/v4_d.sql")).stderr).toContain("v4_d.sql is not run");
});
