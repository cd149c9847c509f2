// MIGRATE_ALLOW_DESTRUCTIVE=false: what it refuses, when, and that the waiver which it names works.
import { expect, test } from "bun:test";
import { isMariadb } from "../support/server.ts";
import { isMariadbFrom, project } from "../support/shared.ts";

const env = { MIGRATE_ALLOW_DESTRUCTIVE: "false", MIGRATE_ALLOW_DOWN: "true" };
const T = `CREATE TABLE t (id INT PRIMARY KEY, c DECIMAL(5,2), v VARCHAR(9), n INT);
  INSERT INTO t VALUES (1, 1.75, 'abcdef', NULL), (2, 1.75, 'é', 5); CREATE TABLE u (id INT PRIMARY KEY);`;
const PARTITIONED = `CREATE TABLE r (id INT PRIMARY KEY) PARTITION BY LIST (id) (PARTITION p0 VALUES IN (1, 2), PARTITION p1 VALUES IN (3));
  INSERT INTO r VALUES (1), (2), (3);`;
const RUN = "CREATE PROCEDURE run(s TEXT) BEGIN SET @s = s; PREPARE q FROM @s; EXECUTE q; END";
const CHANGE = `CREATE PROCEDURE chg(tbl TEXT, what TEXT) BEGIN DECLARE s TEXT DEFAULT 'ALTER TABLE ';
  IF what = '' THEN SET s = 'DO 0'; ELSE SET s = CONCAT(s, tbl, ' COMMENT ''it''''s'', ', what); END IF;
  SET @s = s; PREPARE q FROM @s; EXECUTE q; DEALLOCATE PREPARE q; END`;

async function prepared(setup, files, options) {
  const p = await project(files, { env, privileged: true, ...options });
  await p.sql(T + setup);
  return p;
}

async function rowsOf(p) {
  return Promise.all((await p.tables()).map((table) => p.sql(`SELECT * FROM ${table}`)));
}

// What the database has, what runs before, the statement, and the waiver that it needs.
const REFUSED = [
  ["", "", "ALTER TABLE t MODIFY c INT", "narrow-column"],
  ["", "SET sql_mode = '';", "ALTER TABLE t MODIFY v VARCHAR(2)", "narrow-column"],
  ["", "SET sql_mode = '';", "ALTER TABLE t MODIFY n INT NOT NULL", "narrow-column"],
  ["", "SET sql_mode = '';", "ALTER TABLE t CONVERT TO CHARACTER SET ascii", "narrow-column"],
  [
    "",
    "ALTER TABLE t RENAME TO w, CHANGE c d DECIMAL(9,2);",
    "ALTER TABLE w MODIFY d INT, DROP v",
    "drop-column narrow-column",
  ],
  ["", "", "ALTER TABLE t MODIFY n INT AS (id + 1) STORED", "narrow-column"],
  ["", "", "ALTER TABLE t ENGINE = MEMORY", "drop-rows"],
  ["", "", "DELETE t FROM t LEFT JOIN u ON u.id = t.n", "delete-all"],
  ["", "CREATE TABLE x (id INT); DROP TABLE x; RENAME TABLE t TO x;", "DROP TABLE x", "drop-table"],
  ["", "CREATE VIEW w AS SELECT * FROM t;", "DELETE FROM w", "delete-all"],
  ["", "CREATE PROCEDURE p() BEGIN PREPARE q FROM 'ALTER TABLE t DROP c'; EXECUTE q; END;", "CALL p()", "drop-column"],
  ["CREATE PROCEDURE p() DELETE FROM t; CREATE PROCEDURE o() CALL p()", "", "CALL o()", "delete-all"],
  [CHANGE, "CALL chg('t', 'ADD d INT');", "CALL chg('t', 'MODIFY c INT')", "narrow-column"],
  [
    "SET sql_mode = ''; CREATE PROCEDURE p() ALTER TABLE t MODIFY v VARCHAR(2); SET sql_mode = DEFAULT",
    "",
    "CALL p()",
    "narrow-column",
  ],
  [
    "CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN DELETE FROM t; RETURN 1; END",
    "",
    "INSERT INTO u VALUES (f())",
    "delete-all",
  ],
  ["CREATE TRIGGER g AFTER INSERT ON u FOR EACH ROW DELETE FROM t", "", "INSERT INTO u VALUES (1)", "delete-all"],
  [
    "CREATE PROCEDURE p() BEGIN SELECT CONCAT('DO ', MAX(id)) INTO @s FROM t; PREPARE q FROM @s; EXECUTE q; END",
    "",
    "CALL p()",
    "unseen-sql",
  ],
  [
    PARTITIONED,
    "CREATE TABLE x (id INT PRIMARY KEY); ALTER TABLE r EXCHANGE PARTITION p0 WITH TABLE x;",
    "DROP TABLE x",
    "drop-table",
  ],
  [PARTITIONED, "", "ALTER TABLE r REORGANIZE PARTITION p0 INTO (PARTITION p0 VALUES IN (1))", "drop-partition"],
  ["", "", "CREATE EVENT e ON SCHEDULE AT NOW() + INTERVAL 1 DAY DO DROP TABLE t", "drop-table"],
  [
    "CREATE VIEW w AS SELECT * FROM u; CREATE TRIGGER g AFTER UPDATE ON u FOR EACH ROW IF NEW.id THEN DELETE FROM t; END IF",
    "",
    "UPDATE w SET id = 2 WHERE id = 1",
    "delete-all",
  ],
  [
    "",
    "CREATE TABLE x (id INT KEY); INSERT INTO x VALUES (5); ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES x (id) ON DELETE CASCADE;",
    "DELETE FROM x",
    "delete-all",
  ],
  [
    "CREATE PROCEDURE p(OUT s TEXT) SET s = 'TRUNCATE t'; CREATE PROCEDURE o() BEGIN CALL p(@s); PREPARE q FROM @s; END",
    "PREPARE q FROM 'DO 0'; CALL o();",
    "EXECUTE q",
    "truncate",
  ],
  ...(isMariadb
    ? [
        ["", "", "ALTER IGNORE TABLE t ADD UNIQUE (c)", "drop-rows"],
        ["", "ALTER IGNORE TABLE t MODIFY v VARCHAR(20);", "ALTER IGNORE TABLE t MODIFY v VARCHAR(2)", "narrow-column"],
        [
          "ALTER TABLE t MODIFY v VARCHAR(9) BINARY UNIQUE",
          "",
          "ALTER IGNORE TABLE t MODIFY v VARCHAR(9)",
          "drop-rows",
        ],
        ["", "", "CREATE OR REPLACE SEQUENCE t", "drop-table"],
        [
          "CREATE PROCEDURE step() DO 0",
          "CREATE OR REPLACE PROCEDURE step() BEGIN IF NOT EXISTS (SELECT 1 FROM u) THEN DROP TABLE t; END IF; END;",
          "CALL step()",
          "drop-table",
        ],
        ["", "", "SET STATEMENT sql_mode = '' FOR ALTER TABLE t MODIFY v VARCHAR(2)", "narrow-column"],
        ["", "", "BEGIN NOT ATOMIC DECLARE s TEXT DEFAULT 'TRUNCATE t'; EXECUTE IMMEDIATE s; END", "truncate"],
        [
          "ALTER TABLE t ADD SYSTEM VERSIONING",
          "SET system_versioning_alter_history = KEEP;",
          "ALTER TABLE t DROP SYSTEM VERSIONING",
          "drop-rows",
        ],
      ]
    : []),
  ...(isMariadbFrom(10, 7)
    ? [[PARTITIONED, "ALTER TABLE r CONVERT PARTITION p0 TO TABLE x;", "TRUNCATE x", "truncate"]]
    : []),
];

test.each(REFUSED.map(([setup, before, sql, rules]) => [before, sql, setup, rules]))(
  "refused before anything runs: %s %s",
  async (before, sql, setup, rules) => {
    const p = await prepared(setup, { "1_a.sql": "CREATE TABLE first (id INT);", "2_b.sql": `${before}\n${sql};` });
    const rows = await rowsOf(p);
    const stderr = await p.fails("up");
    expect(stderr).toContain("2_b.sql:2: MIGRATE_ALLOW_DESTRUCTIVE=false");
    expect(stderr).toEndWith(`-- migrate:allow ${rules}\n`);
    expect([await rowsOf(p), await p.history()]).toEqual([rows, []]);
    p.write({ "2_b.sql": `${before}\n-- migrate:allow ${rules}\n${sql};` });
    await p.ok("up");
  },
);

test("harmless changes run", async () => {
  const p = await prepared(
    `${PARTITIONED} ${RUN}; ${CHANGE}; CREATE PROCEDURE fill() INSERT INTO u VALUES (1);
     CREATE PROCEDURE redone() DELETE FROM t; CREATE TRIGGER g AFTER DELETE ON u FOR EACH ROW DELETE FROM t`,
    {
      "1_types.sql": `ALTER TABLE t MODIFY c DECIMAL(9,2), MODIFY v VARCHAR(8), ADD UNIQUE (n);
        SET @old = @@sql_mode, sql_mode = ''; ALTER TABLE t MODIFY v VARCHAR(20), MODIFY n BIGINT;
        ALTER TABLE t ADD e DECIMAL(5,2); ALTER TABLE t MODIFY e INT NOT NULL; ALTER TABLE t DROP e;
        SET sql_mode = @old; ALTER TABLE t MODIFY v VARCHAR(10);`,
      "2_tables.sql": `DROP TABLE IF EXISTS x; CREATE TABLE IF NOT EXISTS x LIKE t; INSERT INTO x SELECT * FROM t;
        RENAME TABLE x TO y; ALTER TABLE y MODIFY c INT; DELETE FROM y; DROP TABLE y;
        CREATE TEMPORARY TABLE t (id INT); DELETE FROM t; DROP TABLE t;
        DELETE t FROM t JOIN u ON u.id = t.n;
        ALTER TABLE r REORGANIZE PARTITION p0 INTO (PARTITION a VALUES IN (1), PARTITION b VALUES IN (2));`,
      "3_routines.sql": `CALL fill(); CALL chg('t', 'ADD d INT'); CALL run('ALTER TABLE t MODIFY d BIGINT');
        SELECT CONCAT('DO ', MAX(id)) INTO @text FROM t; CALL run(@text);
        DROP PROCEDURE redone; CREATE PROCEDURE redone() BEGIN CREATE TABLE z (id INT); DROP TABLE z; END; CALL redone();
        CREATE PROCEDURE unused() DROP TABLE t;
        SET @s = IF((SELECT COUNT(*) FROM t) = 0, 'DROP TABLE t', 'DO 0'); PREPARE q FROM @s; EXECUTE q;`,
    },
  );
  await p.ok("up");
  expect(await p.sql("SELECT c, v FROM t")).toEqual([
    ["1.75", "abcdef"],
    ["1.75", "é"],
  ]);
});

test("the columns and routines of earlier pending files count", async () => {
  const p = await prepared("", {
    "1_a.sql": "CREATE TABLE x (at DATETIME(6)); CREATE PROCEDURE p() DELETE FROM t;",
    "2_b.sql": "ALTER TABLE x MODIFY at DATETIME;",
  });
  expect(await p.fails("up")).toContain("x.at goes from DATETIME(6) to DATETIME: fractions of a second are dropped");
  p.write({ "2_b.sql": "CALL p();" });
  expect(await p.fails("up")).toContain("In the procedure p: DELETE FROM t");
  expect(await p.history()).toEqual([]);
});

test.each([
  ["SET sql_mode = (SELECT LEFT(MAX(v), 0) FROM t);", "ALTER TABLE t MODIFY v VARCHAR(2)", "narrow-column"],
  ["SET @s = IF(@x, 'DO 0', 'ALTER TABLE t DROP c'); PREPARE q FROM @s;", "EXECUTE q", "drop-column"],
  ["SELECT CONCAT('TRUNCATE t -- ', MAX(id)) INTO @x FROM t;", "CALL run(@x)", "truncate"],
])("what only the session can tell stops the file where it can be resumed: %s", async (before, sql, rule) => {
  const file = (waiver) =>
    `CREATE TABLE x (id INT); INSERT INTO u VALUES (1); ${before}\n${waiver}\n${sql}; DROP TABLE x;`;
  const p = await prepared(RUN, { "1_a.sql": file("") });
  const rows = await p.sql("SELECT * FROM t");
  if (!sql.startsWith("CALL")) expect((await p.json("rehearse --data", 2)).failure.message).toContain(`allow ${rule}`);
  expect(await p.fails("up")).toMatch(new RegExp(`1_a.sql:3: [^]*allow ${rule}[^]*up --resume`));
  expect(await p.fails("up --resume")).toContain(`allow ${rule}`);
  expect(await p.sql("SELECT * FROM t")).toEqual(rows);
  p.write({ "1_a.sql": file(`-- migrate:allow ${rule}`) });
  await p.ok("up --resume");
  expect([await p.tables(), await p.column("SELECT id FROM u")]).toEqual([["t", "u"], [1]]);
});

test("code, online statements and down parts are judged too", async () => {
  const p = await prepared("", {
    "1_a.js": `exports.up = async (db) => {
      await db.raw("CREATE TABLE t (id INT)").catch(() => {});
      await db.raw("ALTER TABLE t MODIFY c INT");
    };`,
  });
  expect(await p.fails("up")).toMatch(/1_a.js:3: [\s\S]*allow = \["narrow-column"\][\s\S]*pending again/);
  p.write({
    "1_a.js": `exports.up = (db) => db.raw("ALTER TABLE t MODIFY c DECIMAL(9,4)");`,
    "2_b.sql": "-- migrate:online\nALTER TABLE t MODIFY c DECIMAL(9,2);",
  });
  expect(await p.fails("up")).toMatch(/DECIMAL\(9,4\) to DECIMAL\(9,2\)[\s\S]*pending again/);
  p.write({ "2_b.sql": "ALTER TABLE t MODIFY c DECIMAL(12,6);\n-- DOWN\nALTER TABLE t MODIFY c DECIMAL(9,4);" });
  await p.ok("up");
  expect(await p.fails("down --yes")).toContain("2_b.sql:3: MIGRATE_ALLOW_DESTRUCTIVE");
  expect(await p.column("SELECT c FROM t")).toEqual(["1.750000", "1.750000"]);
});

test("a routine that the account may run but not read needs a waiver", async () => {
  const p = await prepared(
    "CREATE PROCEDURE p() INSERT INTO u VALUES (1)",
    { "1_a.sql": "CALL p();" },
    { privileged: false },
  );
  if (isMariadbFrom(11, 3)) await p.sql(`REVOKE SHOW CREATE ROUTINE ON ${p.database}.* FROM ${p.user}@localhost`);
  const stderr = await p.fails("up");
  expect(stderr).toMatch(/may not read its body[\s\S]*allow unseen-sql/);
  p.write({ "1_a.sql": "-- migrate:allow unseen-sql\nCALL p();" });
  await p.ok("up");
  expect(await p.column("SELECT id FROM u")).toEqual([1]);
});

test("a resume knows the text that was prepared before the stop", async () => {
  const p = await prepared("", {
    "1_a.sql": `SELECT CONCAT('ALTER TABLE t ADD c', MAX(id), ' INT') INTO @s FROM t; PREPARE q FROM @s;
      INSERT INTO later VALUES (1); EXECUTE q;`,
  });
  await p.fails("up");
  await p.sql("CREATE TABLE later (id INT)");
  await p.ok("up --resume");
  expect(await p.column("SELECT c2 FROM t")).toEqual([null, null]);
});

test("columns that the account may not see are not taken for absent", async () => {
  const p = await prepared("", {}, { privileged: false });
  const other = `${p.database}_other`;
  await p.sql(`CREATE DATABASE ${other}; CREATE TABLE ${other}.t AS SELECT * FROM t;
    GRANT ALTER, CREATE ON ${other}.* TO ${p.user}@localhost`);
  p.write({ "1_a.sql": `ALTER TABLE ${other}.t DROP c;` });
  expect(await p.fails("up")).toContain("allow drop-column");
  p.write({ "1_a.sql": `ALTER TABLE ${other}.t MODIFY c INT;` });
  expect(await p.fails("up")).toMatch(/allow (unseen-sql|narrow-column)/);
});
