import { expect, test } from "bun:test";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { isMariadbFrom, project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const privileged = { privileged: true };
const scratches = async (p) => (await server.sql(`SHOW DATABASES LIKE '${p.database}\\_migrate%'`)).flat();

const ALTERS = [
  "ADD z INT",
  "ADD z INT NOT NULL DEFAULT 1 FIRST",
  "DROP b",
  HAS.renameColumn ? "RENAME COLUMN b TO z" : "CHANGE b z INT",
  "ALTER b SET DEFAULT 5",
  "ALTER b DROP DEFAULT",
  "MODIFY b BIGINT",
  "MODIFY b INT NOT NULL",
  "MODIFY a INT NULL",
  "MODIFY s VARCHAR(30)",
  "MODIFY s VARCHAR(300)",
  "MODIFY s VARCHAR(10)",
  "MODIFY s TEXT",
  "MODIFY e ENUM('x', 'y', 'z')",
  "MODIFY e ENUM('z', 'x', 'y')",
  "MODIFY b INT AFTER s",
  "ADD INDEX (b)",
  "ADD UNIQUE (b)",
  "ADD FULLTEXT (s)",
  "DROP INDEX ia",
  "RENAME INDEX ia TO iz",
  "DROP PRIMARY KEY, ADD PRIMARY KEY (a)",
  "DROP PRIMARY KEY",
  "ADD z INT AS (a + 1) VIRTUAL",
  "ADD z INT AS (a + 1) STORED",
  "ADD FOREIGN KEY (a) REFERENCES parent (id)",
  "ADD CHECK (a > 0)",
  "CONVERT TO CHARACTER SET latin1",
  "ROW_FORMAT = COMPACT",
  "FORCE",
  "ENGINE = MyISAM",
  "COMMENT 'x'",
  "PARTITION BY HASH (id) PARTITIONS 2",
  "ADD z INT, ALGORITHM = COPY",
  "ADD INDEX (b), LOCK = SHARED",
];

test(`the reported algorithm is what the server does to a table with rows, for ${ALTERS.length + 2} kinds of change`, async () => {
  const statements = [
    ...ALTERS.map((change, at) => `ALTER TABLE t${at} ${change}`),
    `CREATE INDEX ib ON t${ALTERS.length} (b)`,
    `DROP INDEX ia ON t${ALTERS.length + 1}`,
  ];
  const p = await project({ "1_a.sql": statements.join(";\n") }, privileged);
  await p.sql("CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent VALUES (1), (2)");
  const make = (table) =>
    p.sql(
      `DROP TABLE IF EXISTS ${table}; CREATE TABLE ${table} (id INT PRIMARY KEY, a INT NOT NULL, b INT, s VARCHAR(20), e ENUM('x', 'y'), KEY ia (a)); INSERT INTO ${table} VALUES (1, 1, 1, 's', 'x'), (2, 2, 2, 's', 'y')`,
    );
  for (const at of statements.keys()) await make(`t${at}`);
  const reported = (await p.json("rehearse")).statements;
  expect(reported.map(({ table, line, rows }) => [table, line, rows])).toEqual(
    statements.map((_, at) => [`t${at}`, at + 1, 2]),
  );

  const tableId = async (table) =>
    (
      await p.column(
        `SELECT table_id FROM information_schema.${isMysqlSince(8, 0) ? "innodb_tables" : "innodb_sys_tables"} WHERE name = '${p.database}/${table}'`,
      )
    )[0];
  for (const [at, statement] of statements.entries()) {
    const { algorithm, blocksWrites, table } = reported[at];
    const before = await tableId(table);
    // Only a copy counts rows; a rebuild gives the table a new id; only a new index has to read the rows otherwise.
    const isCopy = (await p.sql(statement)).affectedRows > 0;
    const isHeavy = (await tableId(table)) !== before || /ADD (INDEX|UNIQUE)|CREATE INDEX/.test(statement);
    const allowed = isCopy ? ["copy"] : isHeavy ? ["inplace"] : ["instant", "inplace"];
    expect([statement, allowed.includes(algorithm) ? "right" : algorithm]).toEqual([statement, "right"]);
    // From 11.2 on, MariaDB makes most copies beside the writers, and refuses LOCK = NONE for the others.
    const copiesOnline = async () => {
      await make(table);
      return p
        .sql(statement.replace(table, `${table} LOCK = NONE${/PARTITION/.test(statement) ? "" : ","}`))
        .then(Boolean, () => false);
    };
    const copyBlocks = isCopy && !(isMariadbFrom(11, 2) && (await copiesOnline()));
    expect([statement, blocksWrites]).toEqual([statement, copyBlocks || /FULLTEXT|LOCK = SHARED/.test(statement)]);
    if (isCopy || isHeavy || !statement.startsWith("ALTER")) continue;
    await make(table);
    const isInstant = await p.sql(`${statement}, ALGORITHM = INSTANT`).then(Boolean, () => false);
    expect([statement, algorithm]).toEqual([statement, isInstant ? "instant" : "inplace"]);
  }
});

test("a failure is placed, and only --data finds what the rows cause", async () => {
  const p = await project({ "1_a.sql": "DO 1;\nALTER TABLE t ADD UNIQUE (a);" }, privileged);
  await p.sql(
    "CREATE TABLE t (id INT PRIMARY KEY, a INT, g INT AS (a + 1)); INSERT INTO t (id, a) VALUES (0, 1), (2, 1)",
  );
  expect((await p.ok("rehearse")).stdout).toContain("in place, writes go on; t has 2 rows");
  const writer = await server.connect(p.database);
  await writer.query("BEGIN; UPDATE t SET a = 5");
  const { stdout, stderr } = await p.exits(2, "rehearse --data");
  await writer.end();
  expect(stderr).toContain("Copying about");
  expect(stdout).toMatch(/1_a.sql:2: Duplicate entry/);
  p.write({ "1_a.sql": "SELEC 1;" });
  expect((await p.exits(2, "rehearse")).stdout).toContain("1_a.sql:1: You have an error");
  expect([await scratches(p), await p.column("SHOW TABLES")]).toEqual([[], ["t"]]);
});

const WAYS_OUT = [
  ["INSERT INTO REAL.t VALUES (9)", true],
  ["DROP TABLE `REAL` /* */ . `t`", true],
  ["RENAME TABLE t TO REAL.moved", true],
  ["SET sql_mode = 'ANSI_QUOTES'; DELETE FROM \"REAL\".t", true],
  ["/*!50000 DELETE FROM REAL.t */", true],
  ["USE REAL; DELETE FROM t", true],
  ["SET @s = CONCAT('DELETE FROM RE', 'AL.t'); PREPARE s FROM @s; EXECUTE s; DEALLOCATE PREPARE s", true],
  ["DELETE FROM real_view", true],
  ["INSERT INTO fires VALUES (5)", true],
  ["CALL writes_real()", true],
  ["CREATE PROCEDURE n() DELETE FROM REAL.t; CALL n()", true],
  ["CREATE EVENT n ON SCHEDULE AT NOW() DO DELETE FROM REAL.t; ALTER EVENT e ENABLE; DO SLEEP(0.2)", true],
  ["ALTER DATABASE REAL CHARACTER SET latin1", true],
  ["INSERT INTO OTHER.t VALUES (9)", false],
  ["USE OTHER; DELETE FROM t", false],
  ["RENAME TABLE t TO OTHER.moved", false],
  ["PREPARE s FROM 'DELETE FROM REAL.t WHERE id > ?'; SET @n = 0; EXECUTE s USING @n", true],
  ["PREPARE s FROM 'DELETE FROM OTHER.t WHERE id > ?'; SET @n = 0; EXECUTE s USING @n", false],
  ["DELETE FROM other_view", false],
  ["INSERT INTO fires_other VALUES (5)", false],
  ["CALL calls_dynamic()", false],
  ["SELECT writes_other()", false],
  ["CALL REAL.dynamic()", false],
  ["CREATE TRIGGER n AFTER INSERT ON t FOR EACH ROW DELETE FROM OTHER.t; INSERT INTO t VALUES (7)", false],
  ["CREATE TABLE n (id INT, FOREIGN KEY (id) REFERENCES OTHER.t (id))", false],
  ["CREATE USER intruder; GRANT SELECT ON t TO intruder", false],
  ["CREATE VIEW w AS SELECT 1 AS REAL, f.id * 100. FROM fires f, REAL.t; SELECT * FROM w", true],
  ["SELECT 1 AS OTHER, f.id * 100. FROM fires f, OTHER.t", false],
  ["SET @@global .max_connect_errors = 77", false],
  ["SET @@global.`max_connect_errors` = 77", false],
  ["UPDATE t AS REAL JOIN fires f ON REAL.id = f.id, REAL.t u SET u.id = u.id + 1", true],
  ["CREATE TRIGGER REAL BEFORE UPDATE ON REAL.t FOR EACH ROW SET @a = 1", true],
  ["DELETE FROM REAL.t WHERE id NOT IN (SELECT REAL.id FROM fires REAL)", true],
  ["SET @a = 1, GLOBAL max_connect_errors = 77", false],
  ["CREATE PROCEDURE n() BEGIN IF 1 THEN SET @@global.max_connect_errors = 77; END IF; END; CALL n()", false],
  ["CREATE DATABASE OTHER_new; CREATE TABLE OTHER_new.t (id INT); DROP DATABASE OTHER", false],
  ...(isMariadb
    ? [
        ["EXECUTE IMMEDIATE (SELECT 'DELETE FROM OTHER.t' FROM t LIMIT 1)", false],
        ["BEGIN NOT ATOMIC DELETE FROM OTHER.t; END", false],
      ]
    : []),
];

test("nothing outside the scratch database changes, whichever way a migration reaches for it", async () => {
  const [p, other] = [await project({}, privileged), await project({}, privileged)];
  const fill = (sql) =>
    sql.replace("RE', 'AL", `', '${p.database}`).replaceAll("REAL", p.database).replaceAll("OTHER", other.database);
  await other.sql("CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)");
  await p.sql(
    fill(`CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1); CREATE TABLE fires (id INT); CREATE TABLE fires_other (id INT);
    CREATE TABLE child (id INT, FOREIGN KEY (id) REFERENCES OTHER.t (id)); INSERT INTO child VALUES (1);
    CREATE VIEW real_view AS SELECT * FROM REAL.t; CREATE VIEW other_view AS SELECT * FROM OTHER.t;
    CREATE TRIGGER g AFTER INSERT ON fires FOR EACH ROW DELETE FROM REAL.t; CREATE TRIGGER h AFTER INSERT ON fires_other FOR EACH ROW DELETE FROM OTHER.t;
    CREATE PROCEDURE writes_real() DELETE FROM REAL.t; CREATE FUNCTION writes_other() RETURNS INT DETERMINISTIC BEGIN INSERT INTO OTHER.t VALUES (3); RETURN 1; END;
    CREATE PROCEDURE dynamic() BEGIN PREPARE s FROM 'DELETE FROM REAL.t'; EXECUTE s; END; CREATE PROCEDURE calls_dynamic() CALL dynamic();
    CREATE EVENT e ON SCHEDULE EVERY 1 SECOND DISABLE DO DELETE FROM REAL.t`),
  );
  const world = async () => [
    (await p.ok("schema")).stdout,
    await server.sql(
      fill(
        "SELECT * FROM REAL.t; SELECT * FROM OTHER.t; SHOW TABLES FROM OTHER; SHOW DATABASES; SHOW CREATE DATABASE REAL; SELECT user FROM mysql.user; SELECT @@max_connect_errors",
      ),
    ),
  ];
  const before = await world();
  await server.withGlobal("event_scheduler", "ON", async () => {
    for (const [sql, isRehearsed] of WAYS_OUT) {
      p.write({ "1_a.sql": fill(sql) });
      const { notRehearsed } = await p.json("rehearse --data");
      expect([sql, notRehearsed.every(({ migration }) => migration === null)]).toEqual([sql, isRehearsed]);
      expect([sql, await world()]).toEqual([sql, before]);
    }
  });
});

test("the scratch database goes after a signal, and after a kill with the next run", async () => {
  const p = await project({ "1_a.sql": "CREATE TABLE t (id INT); INSERT INTO t SELECT SLEEP(60);" }, privileged);
  for (const signal of ["SIGINT", "SIGKILL"]) {
    const run = p.start("rehearse");
    await p.running("SLEEP");
    run.child.kill(signal);
    await run.done;
    expect(await scratches(p)).toHaveLength(signal === "SIGKILL" ? 1 : 0);
  }
  await p.ok("drift");
  expect(await scratches(p)).toEqual([]);
});

test("the grant that is named is enough", async () => {
  const p = await project({ "1_a.sql": "CREATE TABLE t (id INT);" });
  await server.sql((await p.fails("rehearse")).match(/GRANT .*/)[0]);
  expect((await p.json("rehearse")).migrations).toHaveLength(1);
});

test("--down reports a down that does not restore the schema", async () => {
  const p = await project(
    { "1_a.sql": "CREATE TABLE t (id INT);\n-- DOWN\nDROP TABLE t;", "2_b.sql": "DO 1;" },
    privileged,
  );
  expect((await p.json("rehearse --down")).migrations.map(({ down }) => down)).toEqual(["restores", "none"]);
  p.write({ "3_c.sql": "ALTER TABLE t MODIFY id BIGINT;\n-- DOWN\nALTER TABLE t MODIFY id SMALLINT;" });
  expect((await p.exits(2, "rehearse --down")).stdout).toMatch(
    /does not restore[\s\S]*- +`id` int[\s\S]*\+ +`id` smallint/,
  );
});

test("a table may have the name of its database, or start with a digit", async () => {
  const sql = `CREATE TABLE blog (id INT PRIMARY KEY, title TEXT, posts INT, at DATE); CREATE TABLE posts (id INT); CREATE TABLE 2024_a (id INT);
    CREATE VIEW v AS SELECT blog.title, EXTRACT(YEAR FROM blog.at) y FROM blog JOIN blog.posts ON blog.posts = posts.id ORDER BY blog.id;
    INSERT INTO blog SET blog.id = 1; SELECT STRAIGHT_JOIN blog.id, POSITION('a' IN blog.title) FROM blog;
    UPDATE blog SET blog.posts = 1 WHERE blog.id > 0; DELETE blog.* FROM blog; DELETE FROM blog.2024_a;`;
  const p = await project({ "1_a.sql": sql }, { ...privileged, database: "blog" });
  expect((await p.json("rehearse")).notRehearsed).toEqual([]);
  await p.ok("up");
  await p.ok("drift");
  p.writeFile("schema.sql", (await p.ok("schema")).stdout);
  await p.ok("drift --against schema.sql");
});

test("what the statement, the connection and the table's counter force is not lost on the copy", async () => {
  const p = await project({ "1_a.sql": "ALTER TABLE t FORCE, ALGORITHM = NOCOPY;" }, privileged);
  await p.sql("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 1000");
  await p.exits(2, "rehearse");
  // Later MariaDB has no setting that forces a copy.
  if (!isMariadbFrom(11, 2)) {
    p.write({ "1_a.sql": "SET old_alter_table = 1; ALTER TABLE t ADD c INT;" });
    expect((await p.json("rehearse")).statements[0].algorithm).toBe("copy");
  }
  if (isMariadb && !isMariadbFrom(11, 2)) {
    p.write({ "1_a.sql": "SET STATEMENT alter_algorithm = 'COPY' FOR ALTER TABLE t ADD c INT;" });
    expect((await p.json("rehearse")).statements[0].algorithm).toBe("copy");
  }
  p.write({ "1_a.sql": "INSERT INTO t VALUES (); ALTER TABLE t MODIFY id TINYINT AUTO_INCREMENT;" });
  await p.exits(2, "rehearse --data");
});
