import { expect, test } from "bun:test";
import { project } from "../support/shared.ts";

const MALFORMED = [
  "CREATE USER a IDENTIFED BY 'hunter2'",
  "CREATE USER 'a'@'%' INDENTIFIED BY \"hunter2\"",
  "CREATE USER IF NOT EXISTS a BY 'hunter2'",
  "CREATE USER a 'hunter2'",
  "CREATE USER a IDENTIFIED BY hunter2",
  "CREATE USER a IDENTIFIED BY `hunter2`",
  "CREATE USER a IDENTIFIED BY 'x'hunter2'y'",
  "CREATE USER a WITH PASSWORD 'hunter2'",
  "CREAT USER a IDENTIFED BY 'hunter2'",
  "ALTER USER a IDENTIFED WITH mysql_native_password AS 'hunter2'",
  "GRANT ALL ON x.* TO a IDENTIFY BY 'hunter2'",
  "SET PASWORD FOR a = 'hunter2'",
  "SET PASSWORD FOR a = hunter2",
  "CHANGE MASTER TO MASTER_PASWORD = 'hunter2'",
  "START SLAVE USR = 'a' PASSWORD = 'hunter2'",
  "CREATE SERVER s FOREIGN DATA WRAPER mysql OPTIONS (PASSWORD 'hunter2')",
  "CREATE TABLE t (a INT) oops CONNECTION = 'DSN=x;PWD=hunter2'",
  "SET GLOBL wsrep_sst_auth = 'a:hunter2'",
  "SET lc_messages = 'de_DE'; CREATE USER a IDENTIFED BY 'hunter2-that-is-cut-short-by-the-server-because-it-is-far-longer-than-what-it-quotes'",
  "SET @s = 'CREATE USER a IDENTIFED BY ''hunter2'''; PREPARE s FROM @s; EXECUTE s",
  "SET @p = 'hunter2'; SET @s = CONCAT('CREATE USER a IDENTIFIED BY ', @p); PREPARE s FROM @s; EXECUTE s",
];

test.each([
  ...MALFORMED.map((sql) => ["sql", `${sql};`]),
  ["js", `export const up = (db) => db.raw("CREATE USER a IDENTIFED BY ?", ["hunter2"]);`],
])("the password is neither shown nor stored: %s %s", async (extension, text) => {
  const p = await project({ [`1_a.${extension}`]: text });
  const shown = [await p.run("up --dry-run"), await p.exits(1, "up --json"), await p.ok("status --json")];
  const stored = await p.sql("SELECT * FROM migrations_journal");
  expect(JSON.stringify(shown) + stored.flat().join()).not.toMatch(/hunter2|68756E74657232/i);
});

test("accounts, and errors that have nothing to do with a password, stay readable", async () => {
  const p = await project({ "1_a.sql": "GRANT SELECT ON x.* TO 'ann'@'%', 'bob'; SELEC user AS 'name';" });
  expect((await p.ok("up --dry-run")).stdout).toContain("TO 'ann'@'%', 'bob'");
  p.write({ "1_a.sql": "SELEC user AS 'name' ORDER BY 'x';" });
  expect(await p.fails("up")).toContain("near 'SELEC user AS 'name'");
});
