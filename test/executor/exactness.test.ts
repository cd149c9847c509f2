import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { Project, until } from "../support/project.ts";
import { isMariadb, Server } from "../support/server.ts";
import { isMariadbFrom, project, server } from "../support/shared.ts";

const T = "CREATE TABLE t (id INT PRIMARY KEY);\n";
const CHECKS_OFF = "SET unique_checks = 0, foreign_key_checks = 0;\n";
const FAMILY = `CREATE TABLE parent (id INT AUTO_INCREMENT PRIMARY KEY, n INT) AUTO_INCREMENT = 50;
  CREATE TABLE child (id INT AUTO_INCREMENT PRIMARY KEY, p INT, x INT UNIQUE);`;
const CHILDREN = "INSERT INTO child (p, x) VALUES (LAST_INSERT_ID(), 1), (LAST_INSERT_ID(), 2);\n";
const IMPATIENT = { env: { MIGRATE_DDL_RETRY: "0" } };
const ids = (p, table = "t") => p.column(`SELECT id FROM ${table} ORDER BY id`);
const onMariadb = test.if(isMariadb);

async function prepared(setup, file, options) {
  const p = await project({ "1_a.sql": file }, options);
  await p.sql(setup);
  return p;
}

async function holding(p, sql) {
  const connection = await p.server.connect(p.database);
  await connection.query(sql);
  return { query: (more) => connection.query(more), [Symbol.asyncDispose]: () => connection.end() };
}

const waitsForLock = (p, pattern) =>
  until(async () => {
    const sql =
      "SELECT 1 FROM information_schema.processlist WHERE user = ? AND state LIKE 'Waiting for%' AND info LIKE ?";
    return (await p.server.sql(sql, [p.user, pattern])).length > 0;
  });

const SINGLES = [1, 2, 2, 3].map((id) => `INSERT IGNORE INTO t VALUES (${id});`).join("");
const PAIRS = "INSERT IGNORE INTO t VALUES (1), (2); INSERT IGNORE INTO t VALUES (2), (3);";
const BULK = "SET STATEMENT unique_checks = 0, foreign_key_checks = 0 FOR INSERT";

test.each([
  CHECKS_OFF + PAIRS,
  CHECKS_OFF + SINGLES,
  `-- migrate:transaction\n${CHECKS_OFF}${PAIRS}`,
  `-- migrate:transaction\n${CHECKS_OFF}${PAIRS.replace("(1)", "(1 + @@unique_checks)")}`,
  `${CHECKS_OFF}INSERT INTO t VALUES (1), (2), (3); INSERT IGNORE INTO u VALUES (1); INSERT IGNORE INTO u VALUES (1);`,
  `${CHECKS_OFF}INSERT INTO t VALUES (1), (2); INSERT IGNORE INTO t VALUES (ROW_COUNT()), (3);`,
  ...(isMariadb ? [`-- migrate:transaction\n${PAIRS.replaceAll("INSERT", BULK)}`] : []),
])("a duplicate undoes no earlier insert: %s", async (file) => {
  const p = await prepared(`${T}CREATE TABLE u LIKE t`, file);
  await p.ok("up");
  expect(await ids(p)).toEqual([1, 2, 3]);
});

test("nor does it with the checks off globally", async () => {
  const p = await prepared(T, PAIRS);
  await server.withGlobal("unique_checks", 0, () => server.withGlobal("foreign_key_checks", 0, () => p.ok("up")));
  expect(await ids(p)).toEqual([1, 2, 3]);
});

test("a dump that stops halfway and is resumed has every row", async () => {
  const file = (middle) => `/*!40014 SET @OLD_UNIQUE_CHECKS=@@UNIQUE_CHECKS, UNIQUE_CHECKS=0 */;
    /*!40014 SET @OLD_FOREIGN_KEY_CHECKS=@@FOREIGN_KEY_CHECKS, FOREIGN_KEY_CHECKS=0 */;
    DROP TABLE IF EXISTS t; ${T} LOCK TABLES t WRITE; /*!40000 ALTER TABLE t DISABLE KEYS */;
    INSERT INTO t VALUES (1); INSERT INTO t VALUES (2); INSERT INTO t VALUES (${middle}); INSERT INTO t VALUES (4), (5);
    INSERT INTO t VALUES (6 + @@unique_checks); /*!40000 ALTER TABLE t ENABLE KEYS */; UNLOCK TABLES;
    /*!40014 SET UNIQUE_CHECKS=@OLD_UNIQUE_CHECKS */;`;
  const p = await project({ "1_a.sql": file(1) });
  expect(await p.fails("up")).toContain("Statements 1-8 have taken effect");
  expect(await ids(p)).toEqual([1, 2]);
  p.write({ "1_a.sql": file(3) });
  await p.ok("up --resume");
  expect(await ids(p)).toEqual([1, 2, 3, 4, 5, 6]);
});

test.each(["INSERT INTO parent (n) SELECT 1;", "INSERT INTO parent (n) VALUES (1);"])(
  "a retry after a deadlock starts from the same LAST_INSERT_ID(): %s",
  async (parent) => {
    const p = await prepared(`${FAMILY} ${T}`, parent + CHILDREN);
    const weight = Array.from({ length: 200 }, (_, id) => `(${id})`).join();
    await using other = await holding(p, `BEGIN; INSERT INTO t VALUES ${weight}; INSERT INTO child (x) VALUES (2)`);
    const run = p.start("up");
    await until(async () => {
      await Bun.sleep(110);
      return (await server.sql("SELECT 1 FROM information_schema.innodb_trx WHERE trx_state = 'LOCK WAIT'")).length;
    });
    await other.query("INSERT INTO child (x) VALUES (1); ROLLBACK");
    expect((await run.done).code).toBe(0);
    const [id] = await ids(p, "parent");
    expect(await p.column("SELECT p FROM child")).toEqual([id, id]);
  },
);

test.each(["", "SET @unrelated = 1;", "DO 1;"])(
  "a resume has LAST_INSERT_ID() as before the failure: %s",
  async (gap) => {
    const p = await prepared(
      `${FAMILY} INSERT INTO child (x) VALUES (2)`,
      `INSERT INTO parent (n) VALUES (1);${gap}${CHILDREN}`,
    );
    await p.fails("up");
    await p.sql("DELETE FROM child");
    await p.ok("up --resume");
    expect(await p.column("SELECT p FROM child")).toEqual([50, 50]);
  },
);

test("a resume has a trigger's variable as before the failure", async () => {
  const p = await prepared(
    `CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (2, 0);
    CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.n = (@n := @n + 1)`,
    "SET @n = 0; INSERT INTO t (id) VALUES (1); INSERT INTO t (id) VALUES (2);",
  );
  await p.fails("up");
  await p.sql("DELETE FROM t WHERE id = 2");
  await p.ok("up --resume");
  expect(await p.column("SELECT n FROM t")).toEqual([1, 2]);
});

test.each([
  ["INSERT INTO t VALUES (1), (2), (3); CALL note();", 3],
  ["INSERT INTO t VALUES (9); INSERT INTO t VALUES (1), (2), (3); CALL outer_note();", 3],
  ["INSERT INTO t VALUES (1), (2), (3); SET @a = 1; CALL note();", 0],
  ["PREPARE q FROM 'INSERT INTO r VALUES (ROW_COUNT())'; INSERT INTO t VALUES (1), (2), (3); EXECUTE q;", 3],
  ["CREATE TABLE c (a INT) ENGINE=MyISAM; INSERT INTO c VALUES (1), (2); CREATE INDEX i ON c (a); CALL note();", 2],
  [
    "CREATE TABLE c (a INT, KEY i (a)) ENGINE=MyISAM; INSERT INTO c VALUES (1), (2); DROP INDEX i ON c; CALL note();",
    2,
  ],
  ["INSERT INTO t VALUES (1), (2); INSERT INTO r VALUES (counted());", 2],
])("what reads ROW_COUNT() out of sight gets the client's value: %s", async (file, count) => {
  const p = await prepared(
    `${T}CREATE TABLE r (id INT); CREATE PROCEDURE note() INSERT INTO r VALUES (ROW_COUNT());
    CREATE PROCEDURE outer_note() CALL note(); CREATE FUNCTION counted() RETURNS INT NO SQL RETURN ROW_COUNT()`,
    file,
    { privileged: true },
  );
  await p.ok("up");
  expect(await ids(p, "r")).toEqual([count]);
});

test("a swap whose checkpoint a backup keeps out is not run twice", async () => {
  const p = await project({ "1_a.sql": "CREATE TABLE a AS SELECT 1 id; CREATE TABLE b AS SELECT 2 id;" });
  await p.ok("up");
  // One long try, so that the kill cannot fall between two brief ones.
  p.setEnv({ MIGRATE_DDL_WAIT: "30s", MIGRATE_DDL_RETRY: "0" });
  p.write({ "2_b.sql": "RENAME TABLE a TO x, b TO a, x TO b; DO 1;" });
  const blocker = await p.blocker("a");
  const run = p.start("up");
  await waitsForLock(p, "RENAME%");
  {
    await using _backup = await holding(p, "LOCK TABLES migrations_journal READ");
    run.child.kill("SIGKILL");
    await blocker.end();
    await waitsForLock(p, "UPDATE%journal%");
    await server.sql(`KILL ${await p.running("UPDATE%journal")}`);
  }
  expect(await p.fails("up --resume")).toMatch(/Statement 1 of 2 .* is in doubt/);
  expect(await ids(p, "a")).toEqual([2]);
});

test.each(["", "SET lock_wait_timeout = 1;"])("a journal write outwaits a backup's lock: %s", async (setting) => {
  using own = await Server.start();
  const p = await Project.create(own, { "1_a.sql": `${setting}CREATE TABLE a AS SELECT SLEEP(0.5) n; ${T}` });
  const run = p.start("up");
  await p.running("SLEEP(0.5)");
  {
    await using _backup = await holding(p, "FLUSH TABLES WITH READ LOCK");
    await Bun.sleep(2300);
  }
  expect(await run.done).toMatchObject({ code: 0 });
  expect(await p.tables()).toEqual(["a", "t"]);
});

const KEYED =
  "CREATE TABLE parent (id INT PRIMARY KEY); INSERT INTO parent VALUES (1); CREATE TABLE child (p INT, FOREIGN KEY (p) REFERENCES parent (id));";

test("DDL steps aside from a write to a child table", async () => {
  const p = await prepared(KEYED, "ALTER TABLE parent ADD c INT;");
  await using other = await holding(p, "BEGIN; INSERT INTO child VALUES (1)");
  const run = p.start("up");
  await Promise.race([run.done, run.says("will retry")]);
  await other.query("COMMIT");
  expect((await run.done).code).toBe(0);
});

onMariadb("a table that was dropped before the timeout is in doubt", async () => {
  const p = await prepared(
    `${T}CREATE TABLE source LIKE t; INSERT INTO source VALUES (1)`,
    "SET innodb_lock_wait_timeout = 1; CREATE OR REPLACE TABLE t AS SELECT * FROM source;",
    IMPATIENT,
  );
  await using _other = await holding(p, "BEGIN; UPDATE source SET id = 2");
  expect(await p.fails("up")).toMatch(/Statement 2 of 2 .* is in doubt/);
});

test("a DROP that times out is in doubt exactly if it dropped something", async () => {
  const p = await prepared(
    `${KEYED} CREATE TABLE a (id INT)`,
    "SET foreign_key_checks = 0; DROP TABLE a, parent;",
    IMPATIENT,
  );
  await using _other = await holding(p, "BEGIN; INSERT INTO child VALUES (1)");
  const { code, stderr } = await p.run("up");
  expect(stderr.includes("in doubt")).toBe(code === 1 && !(await p.tables()).includes("a"));
});

test.each([
  "LOAD INDEX INTO CACHE t",
  "CACHE INDEX t IN default",
  ...(isMariadb ? ["CREATE TEMPORARY SEQUENCE q"] : []),
])("%s is refused in a transaction beforehand", async (statement) => {
  const p = await prepared(T, `-- migrate:transaction\nINSERT INTO t VALUES (1);\n${statement};`);
  expect(await p.fails("up")).toMatch(/1_a.sql:3: \w+ commits implicitly/);
  expect(await ids(p)).toEqual([]);
});

// MySQL, with its default GTID consistency, refuses a write to both engines outright.
onMariadb.each([
  ["a trigger, in another database", "INSERT INTO t VALUES (1); INSERT INTO t VALUES (2), (2);", false],
  ["a function among the values", "INSERT INTO u VALUES (1); INSERT INTO u VALUES (f());", true],
  ["a function of a CREATE", "DO 0; CREATE TABLE c (n INT PRIMARY KEY) SELECT f() n UNION ALL SELECT f();", true],
])("a failed write to MyISAM through %s is in doubt", async (_, file, privileged) => {
  const other = await prepared("CREATE TABLE m (id INT) ENGINE=MyISAM", "");
  const write = `INSERT INTO ${other.database}.m VALUES (1)`;
  const p = await prepared(
    `${T}CREATE TABLE u LIKE t; CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW ${write};
    CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN ${write}; RETURN 1; END`,
    file,
    { privileged },
  );
  expect(await p.fails("up")).toMatch(/Statement 2 of 2 .* is in doubt/);
});

test("an ALTER that fails is in doubt exactly if its table has changed", async () => {
  const archive = await project();
  const p = await prepared(
    `${T}CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET @a = 1`,
    `ALTER TABLE t ADD c INT, RENAME TO ${archive.database}.t;`,
    { privileged: true },
  );
  const report = await p.fails("up");
  expect(report.includes("in doubt")).toBe((await p.column("SHOW COLUMNS FROM t")).includes("c"));
});

onMariadb("a REVOKE that fails at its second column is in doubt", async () => {
  const reader = await project();
  const account = `${reader.user}@localhost`;
  const p = await prepared(
    `CREATE TABLE t (a INT, b INT); GRANT SELECT (a) ON t TO ${account}`,
    `REVOKE SELECT (a, b) ON t FROM ${account};`,
  );
  await p.sql(`GRANT ALL ON *.* TO ${p.user}@localhost WITH GRANT OPTION`);
  expect(await p.fails("up")).toContain("in doubt");
});

test("a procedure that rolls the file's transaction back and goes on is in doubt", async () => {
  const p = await prepared(
    `${T}CREATE PROCEDURE p() BEGIN ROLLBACK; INSERT INTO t VALUES (1); INSERT INTO t VALUES (1); END`,
    "BEGIN; CALL p(); COMMIT;",
    { privileged: true },
  );
  expect(await p.fails("up")).toMatch(/Statement 2 of 3 .* is in doubt/);
});

test("a cancelled SLEEP does not count as done", async () => {
  const p = await prepared(
    "CREATE TABLE nap AS SELECT 60 n",
    `${T}SET @cut = SLEEP((SELECT n FROM nap)); INSERT INTO t VALUES (@cut);`,
  );
  const run = p.start("up");
  await p.running("SLEEP(");
  run.child.kill("SIGINT");
  expect((await run.done).code).toBe(130);
  await p.sql("UPDATE nap SET n = 0");
  await p.ok("up --resume");
  expect(await ids(p)).toEqual([0]);
});

test("a timeout of OPTIMIZE is known in any language, and is not recorded as done", async () => {
  const p = await prepared(
    `${T}CREATE TABLE r (a TEXT)`,
    "SET lc_messages = 'de_DE'; OPTIMIZE TABLE t; INSERT INTO r VALUES (@@lc_messages);",
  );
  const blocker = await p.blocker("t");
  await p.fails("up", IMPATIENT);
  expect(await p.history()).toEqual([]);
  const run = p.start("up");
  await run.says("will retry");
  await blocker.end();
  expect((await run.done).code).toBe(0);
  expect(await p.column("SELECT a FROM r")).toEqual(["de_DE"]);
});

test("code counts matched rows in any language, and runs again if it failed before its first change", async () => {
  const p = await project({
    "1_a.js": `exports.up = async (db) => {
      await db.raw("SET lc_messages = 'de_DE'");
      await db("later").select();
      await db("t").insert({ id: 10 + (await db("t").update({ id: 1 })) });
    };`,
  });
  await p.sql(`${T}INSERT INTO t VALUES (1)`);
  expect(await p.fails("up")).toContain("up --resume");
  await p.sql("CREATE TABLE later (id INT)");
  await p.ok("up --resume");
  expect(await ids(p)).toEqual([1, 11]);
});

test.each(['db.raw("CALL p()")', 'db.raw("SELECT f()").then(() => db("absent"))'])(
  "code that may have changed something does not run again: %s",
  async (work) => {
    const p = await project({ "1_a.js": `exports.up = (db) => ${work};` }, { privileged: true });
    await p.sql(`${T}CREATE PROCEDURE p() BEGIN INSERT INTO t VALUES (1); INSERT INTO t VALUES (1); END;
      CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN INSERT INTO t VALUES (1); RETURN 1; END`);
    await p.fails("up");
    expect(await p.fails("up --resume")).toContain("Code cannot be resumed");
  },
);

test("our writes suit a binary log of statements", async () => {
  const gtids = isMariadb ? [] : ["--enforce-gtid-consistency=ON", "--log-error-verbosity=2"];
  using own = await Server.start(["--log-bin=binlog", "--server-id=1", "--binlog-format=STATEMENT", ...gtids]);
  const files = {
    "1_a.sql": T,
    "2_b.sql":
      "SET @n = 1, time_zone = '+01:00'; CREATE TEMPORARY TABLE x (id INT); INSERT INTO t VALUES (@n); DROP TEMPORARY TABLE x;",
  };
  await (await Project.create(own, files)).ok("up");
  await (await Project.create(own, files)).ok("baseline");
  expect(readFileSync(`${own.dir}/log.err`, "utf8")).not.toContain("Unsafe statement");

  await own.sql("SET GLOBAL TRANSACTION ISOLATION LEVEL READ COMMITTED");
  const p = await Project.create(own, {
    "1_a.sql": T,
    "2_b.sql": `SELECT COUNT(*) INTO @n FROM t; BEGIN; SELECT * FROM t; COMMIT; BEGIN; SELECT * FROM t;
      CREATE TABLE m (a TEXT) ENGINE=MyISAM; INSERT INTO m VALUES (@n); INSERT INTO t VALUES (1);`,
  });
  expect(await p.fails("up")).toContain("Statements 1-8 have taken effect");
  expect(await p.column("SELECT a FROM m")).toEqual(["0"]);
  await (await Project.create(own, { "1_a.sql": "-- migrate:transaction\nSET @n = 1;" })).ok("up");
  const calling = "CREATE PROCEDURE p() BEGIN SET @n = 1; END; BEGIN; CALL p(); COMMIT;";
  await (await Project.create(own, { "1_a.sql": calling })).ok("up");
  const locking = await Project.create(own, { "1_a.sql": `${T} LOCK TABLES t WRITE; ALTER TABLE t ADD n INT;` });
  expect(await locking.fails("up")).toContain("Under LOCK TABLES, it takes REPEATABLE READ");
  await own.sql("SET GLOBAL TRANSACTION ISOLATION LEVEL REPEATABLE READ");
  await locking.ok("up --resume");
});

test("an insert id that a failed statement may have changed is not guessed", async () => {
  const children = (last) => `INSERT INTO child (p, x) VALUES (LAST_INSERT_ID(), ROW_COUNT()), (0, ${last});`;
  const p = await prepared(FAMILY, `INSERT INTO parent (n) VALUES (1);\n${children(1)}`);
  await p.fails("up");
  p.write({ "1_a.sql": `INSERT INTO parent (n) VALUES (1);\n${CHILDREN}` });
  expect(await p.fails("up --resume")).toContain("needs the LAST_INSERT_ID()");
});

test.each(["", "LOCK TABLES t WRITE; COMMIT;"])("a savepoint that opens a transaction stays: %s", async (lock) => {
  const p = await prepared(
    T,
    `SET autocommit = 0; ${lock} SAVEPOINT here; SET @n = 1; INSERT INTO t VALUES (@n); ROLLBACK TO here;
    INSERT INTO t VALUES (2); RELEASE SAVEPOINT here; COMMIT;`,
  );
  await p.ok("up");
  expect(await ids(p)).toEqual([2]);
});

test("a SIGNAL fails without doubt", async () => {
  const p = await prepared(T, "INSERT INTO t VALUES (1); SIGNAL SQLSTATE '45000';");
  await p.fails("up");
  p.write({ "1_a.sql": "INSERT INTO t VALUES (1); INSERT INTO t VALUES (2);" });
  await p.ok("up --resume");
  expect(await ids(p)).toEqual([1, 2]);
});

test("with the checks off globally, many-row inserts use up the ids that they do alone", async () => {
  const rows = (table) =>
    [1, 2].map(() => `INSERT INTO ${table} VALUES (NULL), (NULL), (NULL), (NULL), (NULL);`).join("");
  const p = await prepared("CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY); CREATE TABLE u LIKE t", rows("t"));
  await server.withGlobal("unique_checks", 0, () => server.withGlobal("foreign_key_checks", 0, () => p.ok("up")));
  await using _alone = await holding(p, CHECKS_OFF + rows("u"));
  expect(await ids(p)).toEqual(await ids(p, "u"));
});

test("a table that an insert only reads need not be able to roll back", async () => {
  const p = await prepared(
    `${T}CREATE TABLE m (id INT) ENGINE=MyISAM; INSERT INTO m VALUES (1)`,
    "-- migrate:transaction\nINSERT INTO t SELECT id FROM m;",
  );
  await p.ok("up");
  expect(await ids(p)).toEqual([1]);
  p.write({ "2_b.sql": "-- migrate:transaction\nDO 0;\nINSERT INTO m SELECT ROW_COUNT() FROM t;" });
  expect(await p.fails("up")).toContain("2_b.sql:3: this statement writes to a table whose engine cannot roll back");
});

test("the first of several joined statements reads the count of the one before", async () => {
  const p = await prepared(
    "CREATE TABLE t (id INT) ENGINE=MyISAM",
    "BEGIN; PREPARE q FROM 'INSERT INTO t VALUES (ROW_COUNT())'; EXECUTE q; EXECUTE q; COMMIT;",
  );
  await p.ok("up");
  expect(await ids(p)).toEqual([0, 1]);
});

test.if(!isMariadb)("under GTIDs, a MyISAM table is locked with the journal and the log stays on", async () => {
  using own = await Server.start(["--log-bin=binlog", "--server-id=1", "--enforce-gtid-consistency=ON"]);
  const file = (middle) => ({
    "1_a.sql": `CREATE TABLE t (id INT) ENGINE=MyISAM; LOCK TABLES t WRITE; INSERT INTO t VALUES (@@sql_log_bin);
      ${middle}; INSERT INTO t VALUES (1 + @@sql_log_bin); UNLOCK TABLES;`,
  });
  const p = await Project.create(own, file("SELEC 1"), { privileged: true });
  expect(await p.fails("up")).toContain("Statements 1-3 have taken effect");
  p.write(file("DO 0"));
  await p.ok("up --resume");
  expect(await ids(p)).toEqual([1, 2]);
  expect(await (await Project.create(own, file("DO 0"))).fails("up")).toContain("SESSION_VARIABLES_ADMIN");
});

test("a failure before a joined write to MyISAM leaves no doubt", async () => {
  const file = (id) => `INSERT INTO t VALUES (1), (${id}); INSERT INTO m VALUES (ROW_COUNT());`;
  const p = await prepared(`${T}CREATE TABLE m (id INT) ENGINE=MyISAM`, file(1));
  expect(await p.fails("up")).not.toContain("in doubt");
  p.write({ "1_a.sql": file(2) });
  await p.ok("up --resume");
  expect(await ids(p, "m")).toEqual([2]);
});

describe("before a procedure that stores ROW_COUNT() in MyISAM", () => {
  const setup = `${T}CREATE TABLE m (id INT UNIQUE) ENGINE=MyISAM`;
  const file = (first) =>
    `CREATE PROCEDURE store_count() INSERT INTO m VALUES (ROW_COUNT()); ${first}; CALL store_count();`;

  test.each(["INSERT INTO nope VALUES (1)", "INSERT INTO t VALUES (1), (1)", "ALTER TABLE m ADD a INT, ADD id INT"])(
    "a failure leaves no doubt: %s",
    async (failing) => {
      const p = await prepared(setup, file(failing));
      expect(await p.fails("up")).not.toContain("in doubt");
      p.write({ "1_a.sql": file("INSERT INTO t VALUES (1), (2)") });
      await p.ok("up --resume");
      expect([await ids(p), await ids(p, "m")]).toEqual([[1, 2], [2]]);
    },
  );

  test("a write to MyISAM that fails halfway is in doubt", async () => {
    const p = await prepared(setup, file("INSERT INTO m VALUES (7), (7)"));
    expect(await p.fails("up")).toContain("in doubt");
    expect(await ids(p, "m")).toEqual([7]);
  });
});

describe("a procedure that another account defined", () => {
  const setup = `${T}CREATE TABLE m (id INT); CREATE PROCEDURE store_count() INSERT INTO m VALUES (ROW_COUNT())`;
  const TWICE = "INSERT INTO t VALUES (1), (2); CALL store_count(); INSERT INTO t VALUES (3); CALL store_count();";

  async function unableToRead(file) {
    const p = await prepared(setup, file);
    if (isMariadbFrom(11, 3)) await p.sql(`REVOKE SHOW CREATE ROUTINE ON ${p.database}.* FROM ${p.user}@localhost`);
    return p;
  }

  test("is named once, where it would miss a count", async () => {
    const p = await unableToRead(TWICE);
    const { stderr } = await p.exits(0, "up");
    expect(stderr.match(/may not read procedure store_count/g)).toHaveLength(1);
  });

  test("gets the counts once the account may read it", async () => {
    const p = await prepared(setup, TWICE, { privileged: true });
    expect((await p.exits(0, "up")).stderr).toBe("");
    expect(await ids(p, "m")).toEqual([1, 2]);
  });

  test.each(["", "START TRANSACTION;"])("gets a count of 0 without a warning: %s", async (start) => {
    const p = await unableToRead(`${start} INSERT INTO t VALUES (1), (2); DO 0; CALL store_count(); COMMIT;`);
    expect((await p.exits(0, "up")).stderr).toBe("");
    expect(await ids(p, "m")).toEqual([0]);
  });
});

test("an insert is committed before one into another table can wait, so no retry changes its id", async () => {
  const p = await prepared(T + FAMILY, "INSERT INTO parent (n) VALUES (1); INSERT INTO t VALUES (1);");
  await using rival = await holding(p, "BEGIN; INSERT INTO t VALUES (1)");
  const run = p.start("up");
  await until(async () => (await ids(p, "parent")).length > 0);
  await rival.query("ROLLBACK");
  expect((await run.done).code).toBe(0);
  expect(await ids(p, "parent")).toEqual([50]);
});

onMariadb(
  "in Oracle's syntax, a stored program without DELIMITER does not swallow the statements after it",
  async () => {
    const programs = [
      "CREATE TRIGGER g AFTER INSERT ON t FOR EACH ROW SET @n = :NEW.id",
      "CREATE TRIGGER h BEFORE INSERT ON t FOR EACH ROW FOLLOWS f DECLARE n INT; BEGIN n := 1; END",
      `CREATE PROCEDURE p AS n INT := CASE WHEN 1 THEN 2 END;
      BEGIN IF n > 1 THEN BEGIN NULL; END; END IF; FOR i IN 1..2 LOOP NULL; END LOOP; END p`,
      "CREATE PACKAGE k AS FUNCTION f RETURN INT; END",
      "CREATE PACKAGE BODY k AS n INT; FUNCTION f RETURN INT AS m INT; BEGIN RETURN n; END; BEGIN n := 1; END",
      "DECLARE n INT; BEGIN n := 1; END",
    ];
    const file = programs.map((sql, at) => `${sql};\nINSERT INTO t VALUES (${at});\n`).join("");
    const p = await prepared(
      `${T}CREATE TRIGGER f BEFORE INSERT ON t FOR EACH ROW SET @n = 0`,
      `SET sql_mode = ORACLE;\n${file}INSERT INTO nope VALUES (1);`,
      { privileged: true },
    );
    expect(await p.fails("up")).toContain("statement 14 of 14 failed");
    expect(await ids(p)).toEqual([0, 1, 2, 3, 4, 5]);
  },
);

test("a write that fails beside one to MyISAM is not in doubt", async () => {
  const p = await prepared(
    `${T}CREATE TABLE m (id INT) ENGINE=MyISAM; INSERT INTO t VALUES (1)`,
    "INSERT INTO m VALUES (7); INSERT INTO t VALUES (ROW_COUNT());",
  );
  const { recovery } = (await p.json("up", 1)).error;
  expect([recovery.done, Boolean(recovery.doubt)]).toEqual([1, false]);
});

test("a kill does not change the ROW_COUNT() that the next statement stores", async () => {
  const p = await prepared(
    `${T}CREATE TABLE u LIKE t`,
    "INSERT INTO t VALUES (1), (2); INSERT INTO u VALUES (ROW_COUNT());",
  );
  {
    await using rival = await holding(p, "BEGIN; INSERT INTO t VALUES (2)");
    const run = p.start("up");
    await p.running("INSERT INTO t VALUES (1), (2)");
    run.child.kill("SIGKILL");
    await run.done;
    await rival.query("ROLLBACK");
  }
  await p.ok("up --resume");
  expect(await ids(p, "u")).toEqual([2]);
});

// A series is sized by how long the last one took, so a busy moment can end it early.
const SERIES_MAY_BE_SHORT = { retry: 4 };

test.each([
  ["plain VALUES (#, 0)", true],
  ["counted VALUES (0, #)", true],
  ["counted (id, n) VALUES ('#', 0)", true],
  ["counted VALUES (#, NULL)", false],
  ["counted VALUES (#, 0)", false],
  ["counted VALUES (#, 1 - 1)", false],
  ["counted (n) VALUES (#)", false],
  ["counted VALUES (0, #), (0, NULL)", false],
  ["seen (n) VALUES (#)", false],
])(
  "inserts into two tables share a commit only if they draw no ids: %s",
  async (insert, shares) => {
    const rows = [10, 20, 30, 40, 50].map(
      (id) => `INSERT INTO t VALUES (${id}); INSERT INTO ${insert.replace("#", id)};`,
    );
    const p = await prepared(
      `${T}CREATE TABLE plain (id INT, n INT); CREATE TABLE counted (n INT, id INT AUTO_INCREMENT PRIMARY KEY);
      CREATE VIEW seen AS SELECT n FROM counted`,
      `${rows.join("")} INSERT INTO t VALUES (99);`,
    );
    await using rival = await holding(p, "BEGIN; INSERT INTO t VALUES (99)");
    const run = p.start("up");
    await p.running("INSERT INTO t VALUES (99)");
    const committed = await ids(p);
    await rival.query("ROLLBACK");
    expect((await run.done).code).toBe(0);
    expect(committed.includes(50)).toBe(!shares);
  },
  SERIES_MAY_BE_SHORT,
);
