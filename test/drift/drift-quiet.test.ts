// `drift` says nothing after any history that `up` applied, and still finds a change made by hand.
import { expect, test } from "bun:test";
import { isMariadb } from "../support/server.ts";
import { project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const TABLE = "CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(9));";
// A neighbour whose name has no ASCII letter must not be seen in every text.
await server.sql("CREATE DATABASE `商店`");
await server.sql("CREATE DATABASE drift_other; CREATE TABLE drift_other.u (id INT PRIMARY KEY)");

/** Each step is a file to apply, or `{ sql }` for what the application does. `$db` is the database's name. */
async function applied(...steps) {
  const p = await project({}, { privileged: true });
  for (const [at, step] of steps.entries()) {
    if (step.sql) await p.sql(step.sql.replaceAll("$db", p.database));
    else {
      p.write({ [`${at}_step.sql`]: step.replaceAll("$db", p.database) });
      await p.ok("up");
    }
  }
  return p;
}

async function expectQuiet(p, line = "drift") {
  const { code, stdout, stderr } = await p.run(line);
  expect({ code, stderr, stdout }).toEqual({
    code: 0,
    stderr: "",
    stdout: "No drift: the live schema is as expected.\n",
  });
}

async function changed(p, line = "drift") {
  return (await p.json(line, 2)).differences.map(({ type, name }) => `${type} ${name}`);
}

const guarded = (condition) =>
  `SET @s = IF(${condition}, 'DO 0', 'ALTER TABLE t ADD c INT'); PREPARE q FROM @s; EXECUTE q;`;
const hasColumn = (filter) =>
  `(SELECT COUNT(*) FROM information_schema.columns WHERE ${filter} AND table_name = 't' AND column_name = 'c')`;
const addColumn = `CREATE PROCEDURE add_column(schema_name VARCHAR(64), col VARCHAR(64)) BEGIN
  IF NOT EXISTS (SELECT 1 FROM information_schema.columns c WHERE c.table_schema = schema_name AND table_name = 't' AND column_name = col) THEN
    SET @s = CONCAT('ALTER TABLE \`', schema_name, '\`.t ADD ', col, ' INT'); PREPARE q FROM @s; EXECUTE q; DEALLOCATE PREPARE q;
  END IF; END;`;

test.each(
  Object.entries({
    "ALTER DATABASE": [`${TABLE} ALTER DATABASE CHARACTER SET latin1; CREATE TABLE later (v TEXT);`],
    "a database converted from latin1": [
      { sql: "ALTER DATABASE $db CHARACTER SET latin1" },
      `${TABLE} CREATE TABLE w (a TEXT, b VARCHAR(700), c VARCHAR(700), PRIMARY KEY (b, c)); ALTER TABLE w DROP PRIMARY KEY;`,
      "ALTER SCHEMA $db CHARSET utf8mb4; ALTER TABLE t CONVERT TO CHARSET utf8mb4; ALTER TABLE w CONVERT TO CHARSET utf8mb4;",
    ],
    "a guard by the database's name": [TABLE, guarded(hasColumn("table_schema = '$db'"))],
    "a guard by DATABASE()": [TABLE, guarded(hasColumn("table_schema = DATABASE()"))],
    "a guard by a variable": [TABLE, `SET @db = '$db'; ${guarded(hasColumn("@db = TABLE_SCHEMA"))}`],
    "a guard by an expression": [
      TABLE,
      guarded(hasColumn("(UPPER(table_schema), 1) = (UPPER(COALESCE(@unset, '$db')), 1)")),
    ],
    "a guard by a placeholder": [
      TABLE,
      `SET @db = '$db'; PREPARE g FROM "SET @n = ${hasColumn("table_schema = ?")}"; EXECUTE g USING @db; ${guarded("@n")}`,
    ],
    "a guard in a routine's dynamic SQL": [
      TABLE,
      `CREATE PROCEDURE p() BEGIN SET @g = "SELECT ${hasColumn("table_schema = '$db'")} INTO @n"; PREPARE g FROM @g; EXECUTE g;
        IF @n = 0 THEN ALTER TABLE t ADD c INT; END IF; END; CALL p();`,
    ],
    "a guard by a list": [TABLE, guarded(hasColumn("table_schema IN ('x', \"$db\")"))],
    "a guard on the database's name": [TABLE, guarded("DATABASE() <> '$db'")],
    "a guard that names no database": [
      `${TABLE} CREATE TABLE only_here (id INT);`,
      `CREATE PROCEDURE g() IF NOT EXISTS (SELECT 1 FROM information_schema.columns WHERE columns.table_name = 'only_here' AND column_name = 'c')
        THEN ALTER TABLE only_here ADD c INT; END IF; CALL g();`,
    ],
    "a guard by SHOW": [
      TABLE,
      `SHOW COLUMNS FROM t IN $db LIKE 'c'; SELECT 1 FROM information_schema.columns WHERE table_schema LIKE '$db' AND column_name = 'c'; ${guarded("FOUND_ROWS()")}`,
    ],
    "a routine that makes its DDL": [
      TABLE,
      `${addColumn} CALL add_column('$db', 'c'); CALL add_column(DATABASE(), 'd'); CALL add_column('$db', 'c');`,
    ],
    "a guard on the history": [TABLE, guarded("NOT EXISTS (SELECT 1 FROM migrations WHERE name = '0_step')")],
    warnings: [`${TABLE} INSERT IGNORE INTO t VALUES (1, 'a'), (1, 'b'); SELECT 1 / 0;`],
    "other tools' tables": [
      TABLE,
      {
        sql: `CREATE TABLE _sqlx_migrations (version BIGINT PRIMARY KEY, description TEXT, success BOOL);
          CREATE TABLE DATABASECHANGELOGLOCK (ID INT, LOCKED BIT); CREATE TABLE schema_migrations (version BIGINT, dirty BOOL);
          CREATE TABLE _prisma_migrations (id CHAR(36), migration_name TEXT)`,
      },
      "INSERT INTO schema_migrations VALUES (1, 0); DELETE FROM _prisma_migrations; DROP TABLE _prisma_migrations;",
    ],
    "writes that need the application's rows": [
      `${TABLE} CREATE TABLE child (id INT PRIMARY KEY, t INT NOT NULL, FOREIGN KEY (t) REFERENCES t (id));`,
      { sql: "INSERT INTO t VALUES (7, 'admin')" },
      `INSERT INTO t VALUES (1, 'a'); ${Array.from({ length: 30 }, (_, id) => `INSERT INTO child VALUES (${id}, 7);`).join("")}
        BEGIN; INSERT INTO child VALUES (99, (SELECT id FROM t WHERE v = 'admin')); COMMIT; ALTER TABLE child ADD x INT;`,
    ],
    "rows that the application has mended": [
      `${TABLE} INSERT INTO t VALUES (1, NULL), (2, NULL);`,
      { sql: "UPDATE t SET v = id" },
      "ALTER TABLE t MODIFY v VARCHAR(9) NOT NULL, ADD UNIQUE (v);",
    ],
    "an online change": [
      `${TABLE} CREATE TABLE child (id INT PRIMARY KEY, t INT, u INT, n INT CHECK (n > 0), FOREIGN KEY (t) REFERENCES t (id), CONSTRAINT fk FOREIGN KEY (u) REFERENCES t (id), KEY (n));
        CREATE TRIGGER b BEFORE INSERT ON child FOR EACH ROW SET NEW.n = 1; CREATE TRIGGER a BEFORE INSERT ON child FOR EACH ROW SET NEW.n = 2;
        INSERT INTO t VALUES (1, 'a'); INSERT INTO child VALUES (1, 1, 1, 1);`,
      "-- migrate:online\nALTER TABLE child MODIFY id BIGINT;\n-- migrate:online\nALTER TABLE t MODIFY v VARCHAR(5);",
      "ALTER TABLE child ADD KEY wide (t, n), ADD KEY wider (u, n);",
    ],
    "events and views on views": [
      `${TABLE} CREATE VIEW z AS SELECT * FROM $db.t; CREATE VIEW a AS SELECT v FROM z;
        CREATE VIEW catalog AS SELECT table_name FROM information_schema.tables WHERE table_schema = '$db';
        CREATE EVENT e ON SCHEDULE EVERY 1 DAY STARTS CURRENT_DATE + INTERVAL 1 DAY DO DO 1; ALTER EVENT e RENAME TO f;
        CREATE EVENT once ON SCHEDULE AT NOW() + INTERVAL 1 HOUR DO DO 1;`,
    ],
    "an event that has run, and a name made of the date": [
      `${TABLE} CREATE EVENT once ON SCHEDULE AT NOW() + INTERVAL 1 HOUR DO DO 1;
        SET @s = CONCAT('CREATE TABLE t_', YEAR(NOW()), ' LIKE t'); PREPARE q FROM @s; EXECUTE q;`,
      {
        sql: `UPDATE migrations SET applied_at = '2020-06-01'; DROP EVENT once;
          SET @s = CONCAT('RENAME TABLE t_', YEAR(NOW()), ' TO t_2020'); PREPARE q FROM @s; EXECUTE q`,
      },
    ],
  }).filter(([, steps]) => HAS.regexpReplace || !steps.some((step) => /PROCEDURE.*PREPARE/s.test(step))),
)("drift is quiet after %s, and finds an index added by hand", async (_, steps) => {
  const p = await applied(...steps);
  await expectQuiet(p);
  await p.sql("ALTER TABLE t ADD INDEX by_hand (v, id)");
  const { differences } = await p.json("drift", 2);
  expect(differences.map(({ name, diff }) => [name, diff.match(/^[-+].*/gm)])).toEqual([
    ["t", [expect.stringContaining("by_hand")]],
  ]);
});

test("an application's own table is drift, whatever it is called", async () => {
  const p = await applied(TABLE, {
    sql: "CREATE TABLE data_migrations (version BIGINT); CREATE TABLE schema_migrations (version INT, owner INT); CREATE TABLE _sqlx_migrations (id INT)",
  });
  expect(await changed(p)).toEqual(["table _sqlx_migrations", "table data_migrations", "table schema_migrations"]);
});

test("the order of keys does not count", async () => {
  const p = await applied(
    "CREATE TABLE t (id INT PRIMARY KEY, a INT UNIQUE, b INT UNIQUE, c INT, CONSTRAINT fk FOREIGN KEY (c) REFERENCES t (id), KEY i (a, b)); ALTER TABLE t MODIFY b INT NOT NULL;",
  );
  const { stdout } = await p.ok("schema");
  p.writeFile("schema.sql", stdout);
  await expectQuiet(p, "drift --against schema.sql");
  const again = "ALTER TABLE t DROP FOREIGN KEY fk; ALTER TABLE t ADD CONSTRAINT fk FOREIGN KEY (c) REFERENCES t (id);";
  const loaded = await applied(stdout, again);
  await p.sql(again);
  loaded.writeFile("schema.sql", (await p.ok("schema")).stdout);
  await expectQuiet(loaded, "drift --against schema.sql");
});

test("the order of columns and of triggers counts, and so do fixed dates and the database's character set", async () => {
  const trigger = (name) => `CREATE TRIGGER ${name} BEFORE INSERT ON t FOR EACH ROW SET NEW.v = '${name}';`;
  const p = await applied(
    `ALTER DATABASE CHARACTER SET latin1; ${TABLE} ${trigger("a")} ${trigger("b")} CREATE EVENT e ON SCHEDULE AT '2037-01-01 00:00:00' DO DO 1;`,
  );
  await expectQuiet(p);
  await p.sql(`ALTER TABLE t MODIFY v VARCHAR(9) FIRST; DROP TRIGGER a; ${trigger("a")}
    ALTER EVENT e ON SCHEDULE AT '2037-02-02 00:00:00'; ALTER DATABASE ${p.database} CHARACTER SET ascii`);
  expect(await changed(p)).toEqual([`database ${p.database}`, "table t", "trigger a", "trigger b", "event e"]);
});

test("what a statement that is not replayed names is unknown, and the rest of its table is compared", async () => {
  const p = await applied(
    `${TABLE} ALTER TABLE t ADD u INT, ADD FOREIGN KEY (u) REFERENCES drift_other.u (id);
      CREATE TABLE gone (id INT); CREATE TRIGGER g AFTER INSERT ON gone FOR EACH ROW DELETE FROM drift_other.u; DROP TABLE gone;
      CREATE TABLE old AS SELECT * FROM drift_other.u; RENAME TABLE old TO renamed;
      CREATE TABLE archived (id INT); RENAME TABLE archived TO drift_other.archived;
      CREATE PROCEDURE p() BEGIN CREATE VIEW v AS SELECT * FROM drift_other.u; ALTER TABLE t ADD w INT; END; CALL p();
      SET @s = IF(EXISTS (SELECT 1 FROM drift_other.u), 'DO 0', 'ALTER TABLE t ADD x INT'); PREPARE q FROM @s; EXECUTE q;
      CREATE VIEW on_v AS SELECT * FROM v;`,
  );
  expect((await p.ok("drift")).stdout).toContain("could not be checked in full");
  await p.sql("ALTER TABLE t MODIFY v TEXT");
  expect(await changed(p)).toEqual(["table t"]);
});

test.if(!HAS.regexpReplace)("a routine's dynamic SQL is not replayed where the server cannot check it", async () => {
  const p = await applied(`${TABLE} CREATE PROCEDURE p() BEGIN PREPARE q FROM 'DO 0'; EXECUTE q; END; CALL p();`);
  expect((await p.ok("drift")).stdout).toMatch(/Not replayed.*CALL p.*has dynamic SQL/);
});

test.if(HAS.regexpReplace)("a routine's dynamic SQL changes nothing outside the scratch database", async () => {
  const texts = ["drift_other.u", "`drift_other` . u", "drift_other/**/.u", "$db . t", "$db.t", "`$db`.`t`"];
  const p = await applied(
    `${TABLE} CREATE PROCEDURE run(s TEXT) BEGIN DECLARE CONTINUE HANDLER FOR 1062 DO 0; SET @s = s; PREPARE q FROM @s; EXECUTE q; END;
      ${texts.map((table, id) => `CALL run('INSERT INTO ${table} (id) VALUES (${id})');`).join("\n")}
      CALL run('CREATE USER drift_made');
      ${isMariadb ? "BEGIN NOT ATOMIC EXECUTE IMMEDIATE CONCAT('ALTER TABLE t ', 'ADD c INT DEFAULT ?') USING 1; END;" : ""}`,
    { sql: "DELETE FROM drift_other.u; DELETE FROM t; DROP USER drift_made" },
  );
  expect((await p.json("drift")).notReplayed.map(({ line }) => line)).toEqual([2, 3, 4, 5, 8]);
  expect(
    await p.column(
      "SELECT id FROM t UNION SELECT id FROM drift_other.u UNION SELECT 1 FROM mysql.user WHERE user = 'drift_made'",
    ),
  ).toEqual([]);
});
