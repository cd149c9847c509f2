import { expect, test } from "bun:test";
import { project } from "../support/shared.ts";

const privileged = { privileged: true };
const objects = (database) => `
  CREATE TABLE z (id INT AUTO_INCREMENT PRIMARY KEY, s VARCHAR(9) COMMENT 'AUTO_INCREMENT=5 é', b VARCHAR(9) COLLATE utf8mb4_bin) COLLATE utf8mb4_unicode_ci;
  CREATE TABLE a (id INT PRIMARY KEY, z INT, FOREIGN KEY (z) REFERENCES z (id));
  INSERT INTO z () VALUES (), ();
  CREATE FUNCTION f() RETURNS INT DETERMINISTIC RETURN 1;
  CREATE VIEW y AS SELECT id, f() one FROM ${database}.z; CREATE VIEW b AS SELECT y.* FROM y JOIN a USING (id);
  CREATE TRIGGER second BEFORE INSERT ON a FOR EACH ROW SET NEW.z = NEW.z + 1;
  CREATE TRIGGER zeroth BEFORE INSERT ON a FOR EACH ROW PRECEDES second BEGIN SET NEW.z = 1; END;
  CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO BEGIN DO 1; END;
  CREATE PROCEDURE dynamic() BEGIN PREPARE s FROM @sql; EXECUTE s; END;
  SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES';
  CREATE PROCEDURE p() BEGIN SELECT "id", '\\' FROM ${database}.a; -- it's ;;\n END;`;

async function migrated() {
  const p = await project({}, privileged);
  p.write({ "1_a.sql": objects(p.database) });
  await p.ok("up");
  return p;
}

test("the schema is stable, and loads through the client or as a migration to the same again", async () => {
  const p = await migrated();
  const { stdout } = await p.ok("schema");
  expect(stdout).not.toMatch(new RegExp(`DEFINER=|AUTO_INCREMENT=3|STARTS|migrations|${p.database}`));
  expect(stdout.indexOf("zeroth")).toBeLessThan(stdout.search(/TRIGGER `?second/));
  const [viaClient, viaMigration] = [
    await project({}, privileged),
    await project({ "1_schema.sql": stdout }, privileged),
  ];
  viaClient.client(stdout);
  await viaMigration.ok("up");
  expect([(await viaClient.ok("schema")).stdout, (await viaMigration.ok("schema")).stdout]).toEqual([stdout, stdout]);
});

test("drift shows each object that differs from the migrations, or from a file", async () => {
  const p = await migrated();
  p.write({ "2_pending.sql": "DROP TABLE a;" });
  p.writeFile("schema.sql", (await p.ok("schema")).stdout);
  for (const line of ["drift", "drift --against schema.sql"]) expect((await p.ok(line)).stdout).toContain("No drift");
  await p.sql(
    "ALTER TABLE a ADD hotfix INT; DROP VIEW b; CREATE TABLE extra (id INT); ALTER EVENT e DISABLE; DROP PROCEDURE dynamic; CREATE PROCEDURE dynamic() BEGIN DO 1; END",
  );
  for (const line of ["drift", "drift --against schema.sql"]) {
    const { differences } = await p.json(line, 2);
    expect(differences.map(({ name, change }) => `${name} ${change}`).sort()).toEqual([
      "a changed",
      "b missing",
      "dynamic changed",
      "e changed",
      "extra extra",
    ]);
  }
  expect((await p.exits(2, "drift")).stdout).toMatch(/table a differs[\s\S]*\+ +`hotfix` int/);
});

test("a binary default survives the round trip", async () => {
  const p = await project({
    "1_a.sql": "CREATE TABLE t (a VARBINARY(9) DEFAULT 0xFF005C27FE COMMENT 'é', b BINARY(2) NOT NULL DEFAULT 0xFF3F);",
  });
  await p.ok("up");
  const copy = await project({ "1_a.sql": `${(await p.ok("schema")).stdout}INSERT INTO t VALUES ();` });
  await copy.ok("up");
  expect(await copy.sql("SELECT HEX(a), HEX(b) FROM t")).toEqual([["FF005C27FE", "FF3F"]]);
});

test("so do the members of a binary ENUM", async () => {
  const p = await project({ "1_a.sql": "CREATE TABLE t (e ENUM('a?', 0xFF) CHARACTER SET binary DEFAULT 0xFF);" });
  await p.ok("up");
  const copy = await project({ "1_a.sql": `${(await p.ok("schema")).stdout}INSERT INTO t VALUES (1), (DEFAULT);` });
  await copy.ok("up");
  expect(await copy.column("SELECT HEX(e) FROM t")).toEqual(["613F", "FF"]);
});

const view = (columns) => `CREATE OR REPLACE VIEW v AS SELECT ${columns} FROM a;`;

test.each([
  ["INSERT INTO a (x) SELECT x FROM v;", "a.*"],
  ["", "x, y"],
])("drift replays a repeatable file where it ran (%#)", async (reader, columns) => {
  const p = await project(
    {
      "1_a.sql": "CREATE TABLE a (x INT);",
      "R__v.sql": view("*"),
      "R__w.sql": "CREATE OR REPLACE VIEW w AS SELECT x FROM v;",
    },
    privileged,
  );
  for (const files of [
    {},
    { "2_b.sql": `ALTER TABLE a ADD y INT; ${reader}` },
    { "R__v.sql": view(columns) },
    { "3_c.sql": "ALTER TABLE a ADD z INT;" },
  ]) {
    p.write(files);
    await p.ok("up");
    expect((await p.json("drift")).differences).toEqual([]);
  }
});

test("drift compares the body of a routine that it may not create", async () => {
  const procedure = (column) => `CREATE PROCEDURE p() SELECT ${column} FROM mysql.db`;
  const p = await project({ "1_a.sql": procedure("user") }, privileged);
  await p.ok("up");
  expect((await p.ok("drift")).stdout).toContain("could not be checked in full");
  await p.sql(`DROP PROCEDURE p; ${procedure("host")}`);
  await p.exits(2, "drift");
});
