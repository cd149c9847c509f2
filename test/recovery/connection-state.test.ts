// A resume gives the rest of a file the connection state that it would have had, or refuses and says why.
import { describe, expect, test } from "bun:test";
import { until } from "../support/project.ts";
import { hasRelease, releasedBinary } from "../support/released.ts";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { project } from "../support/shared.ts";

const TABLES = "CREATE TABLE r (n INT AUTO_INCREMENT PRIMARY KEY, a VARCHAR(200)); CREATE TABLE t (a INT);";
const note = (value) => `INSERT INTO r (a) VALUES (${value});`;
const rows = (p) => p.column("SELECT a FROM r ORDER BY n");
const mariadbOnly = (cases) => (isMariadb ? cases : []);

/** `setup` is in place before the file runs, which stops between its two parts. `OTHER` is a second database. */
async function stopped(setup, before, after, options) {
  const p = await project({}, { privileged: true });
  const other = `${p.database}_other`;
  const named = (sql) => sql.replaceAll("OTHER", other).replaceAll("HOME", p.database);
  await p.sql(named(`CREATE DATABASE OTHER; ${TABLES} ${setup}`));
  p.write({ "1_a.sql": named(`${before}\nINSERT INTO typo VALUES (1);\n${after}`) });
  expect(await p.fails("up", options)).toMatch(/typo/);
  p.goOnWith = (rest) => p.write({ "1_a.sql": named(`${before}\n${rest}`) });
  p.goOnWith(after);
  return p;
}

const COUNT = "@n := IFNULL(@n, 0) + 1";
const TRIGGER = `CREATE TRIGGER g BEFORE INSERT ON r FOR EACH ROW SET NEW.a = (${COUNT});`;
const counter = (name) => `CREATE FUNCTION ${name}() RETURNS INT DETERMINISTIC RETURN (${COUNT});`;
const RUN = "CREATE PROCEDURE run(q TEXT) BEGIN SET @q = q; PREPARE s FROM @q; EXECUTE s; DEALLOCATE PREPARE s; END;";
const READ = `CREATE PROCEDURE reads_it() ${note("@hidden")}`;
const IS_NOW = note("ABS(TIMESTAMPDIFF(MICROSECOND, @then, NOW(6))) > 0 AND YEAR(NOW()) > 2020");
const TICKS = `SET @then = NOW(6); DO SLEEP(0.002); ${IS_NOW}`;
const charsetOf = (name) => `PREPARE ${name} FROM 'INSERT INTO r (a) VALUES (COLLATION(''a''))';`;
const SEQUENCES = "CREATE SEQUENCE a; CREATE SEQUENCE b START WITH 100;";

test.each([
  ["a trigger's variable", TRIGGER, note(0), note(0), ["1", "2"]],
  [
    "a trigger's variable, behind a view",
    `${TRIGGER} CREATE VIEW v AS SELECT a FROM r;`,
    "INSERT INTO v VALUES (0);",
    note(0),
    ["1", "2"],
  ],
  ["a function's variable", counter("f"), note("f()"), note("f()"), ["1", "2"]],
  [
    "a variable of another database's function",
    counter("OTHER.f"),
    note("1 + `OTHER`.f ()"),
    note("OTHER.f()"),
    ["2", "2"],
  ],
  [
    "a variable of a view's function",
    `${counter("f")} CREATE VIEW v AS SELECT f() a;`,
    "INSERT INTO r (a) SELECT a FROM v;",
    note("f()"),
    ["1", "2"],
  ],
  [
    "what another database's procedure sets",
    `CREATE PROCEDURE OTHER.p() SET @hidden = 'x', div_precision_increment = 1; ${READ}`,
    "CALL OTHER.p();",
    `CALL reads_it(); ${note("@@div_precision_increment")}`,
    ["x", "1"],
  ],
  ...mariadbOnly(
    ["SET div_precision_increment = 9", "IF 1 THEN div_precision_increment := 9; END IF"].map((setting) => [
      `what a packaged procedure sets with ${setting}`,
      "",
      `SET sql_mode = ORACLE;\nDELIMITER //\nCREATE PACKAGE k AS PROCEDURE p; END//
      CREATE PACKAGE BODY k AS PROCEDURE p AS BEGIN ${setting}; END; END//\nDELIMITER ;\nCALL k.p();`,
      note("@@div_precision_increment"),
      ["9"],
    ]),
  ),
  [
    "a function's setting",
    "CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN SET default_week_format = 3; RETURN 1; END;",
    "DO f();",
    note("@@default_week_format"),
    ["3"],
  ],
  [
    "what a procedure's dynamic SQL sets",
    RUN + READ,
    "CALL run('SET @hidden = 5'); SET @text = 'SET max_sort_length = 99'; CALL run(@text);",
    `CALL reads_it(); ${note("@@max_sort_length")}`,
    ["5", "99"],
  ],
  [
    "a variable whose name is computed",
    READ,
    "SET @q = CONCAT('SET @', 'hidden = 6'); PREPARE s FROM @q; EXECUTE s;",
    "CALL reads_it();",
    ["6"],
  ],
  [
    "what dynamic SQL from a table sets",
    `${READ} CREATE TABLE q AS SELECT 'SET @hidden = 7, time_zone = ''+03:00''' q;
      CREATE PROCEDURE p() BEGIN SELECT q INTO @q FROM q; PREPARE s FROM @q; EXECUTE s; END;`,
    "CALL p();",
    `CALL reads_it(); ${note("@@time_zone")}`,
    ["7", "+03:00"],
  ],
  ["a clock that 0 has started", "", "SET timestamp = 1000000000; SET timestamp = 0;", TICKS, ["1"]],
  [
    "a clock that a variable has started",
    "",
    "SET timestamp = 1000000000, @z = 0; SET @@TimeStamp = @z;",
    TICKS,
    ["1"],
  ],
  ["a stopped clock", "", "SET timestamp = 1000000000.5;", note("FLOOR(UNIX_TIMESTAMP())"), ["1000000000"]],
  [
    "a clock that a procedure has stopped",
    "CREATE PROCEDURE p() SET timestamp = 1000000000;",
    "CALL p();",
    note("UNIX_TIMESTAMP()"),
    ["1000000000"],
  ],
  [
    "a clock that a procedure has started",
    "CREATE PROCEDURE p() BEGIN SET timestamp = 5; SET timestamp = DEFAULT; END;",
    "CALL p();",
    TICKS,
    ["1"],
  ],
  [
    "settings that change each other",
    "",
    "SET sql_big_selects = 0; SET max_join_size = 1000; SET sql_big_selects = 1;",
    note("@@sql_big_selects + 0"),
    ["1"],
  ],
  [
    "a default that undoes a side effect",
    "",
    "SET max_join_size = 1000; SET sql_big_selects = DEFAULT;",
    note("@@sql_big_selects + 0"),
    ["1"],
  ],
  [
    "an isolation level that was set in two ways",
    "",
    `SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE; SET SESSION ${isMariadb ? "tx" : "transaction"}_isolation = 'READ-COMMITTED';`,
    note(`@@${isMariadb ? "tx" : "transaction"}_isolation`),
    ["READ-COMMITTED"],
  ],
  [
    "an insert_id that is not used yet",
    "",
    "SET insert_id = 50; DO 1;",
    note(1) + note("LAST_INSERT_ID()"),
    ["1", "50"],
  ],
  [
    "an insert_id that is used up",
    "",
    `SET insert_id = 50; ${note(1)}`,
    note(2) + note("LAST_INSERT_ID()"),
    ["1", "2", "51"],
  ],
  [
    "the character sets of prepared statements",
    "",
    `SET NAMES latin1; ${charsetOf("q")} SET collation_connection = 'ascii_bin'; ${charsetOf("s")} SET NAMES utf8mb4 COLLATE utf8mb4_bin;`,
    `EXECUTE Q; EXECUTE s; ${note("COLLATION('a')")}`,
    ["latin1_swedish_ci", "ascii_bin", "utf8mb4_bin"],
  ],
  [
    "a statement that only a procedure executes",
    "CREATE PROCEDURE p() EXECUTE q;",
    "PREPARE q FROM 'INSERT INTO r (a) VALUES (1)';",
    "CALL p();",
    ["1"],
  ],
  [
    "tables that were locked in another database",
    "CREATE TABLE OTHER.r (a INT);",
    "LOCK TABLES r WRITE; USE OTHER;",
    "INSERT INTO HOME.r (a) VALUES (1); UNLOCK TABLES;",
    ["1"],
  ],
  ["a lock that was released", "", "DO GET_LOCK('HOME', 5); DO RELEASE_LOCK(\"HOME\");", note(1), ["1"]],
  ["seeds that nothing uses", "", "SET rand_seed1 = 5, rand_seed2 = 7;", note("RAND(1) < 1"), ["1"]],
  ...mariadbOnly([
    [
      "a sequence that is drawn from again",
      SEQUENCES,
      "DO NEXTVAL(a);",
      `DO NEXT VALUE FOR HOME.a; ${note("LASTVAL(a)")}`,
      ["2"],
    ],
    [
      "a sequence that a default draws from again",
      `${SEQUENCES} CREATE TABLE d (id INT DEFAULT NEXTVAL(a), x INT);`,
      "DO NEXTVAL(a);",
      `INSERT INTO d (x) VALUES (1); ${note("LASTVAL(a)")}`,
      ["2"],
    ],
  ]),
])("a resume goes on with %s", async (_, setup, before, after, expected) => {
  const p = await stopped(setup, before, after);
  await p.ok("up --resume");
  expect(await rows(p)).toEqual(expected);
});

test.each(["", "SET div_precision_increment = 30;"])("variables keep their types, also when NULL %s", async (first) => {
  const values = [
    "5",
    "CAST(5 AS UNSIGNED)",
    "CAST(5 AS DECIMAL)",
    "5e0",
    "_latin1 'a'",
    "X'00'",
    "NULL",
    "NULL + 0e0",
  ];
  values.push(
    "CONVERT(NULL USING latin1)",
    ...["SIGNED", "UNSIGNED", "DECIMAL"].map((type) => `CAST(NULL AS ${type})`),
  );
  // In MySQL, reading a variable that was never set gives it a type, so each copy reads its own.
  const copy = (name) => `CREATE TABLE ${name} AS SELECT @unset_${name} u, ${values.map((_, at) => `@v${at} v${at}`)};`;
  const p = await stopped(
    "",
    `${first} SET ${values.map((value, at) => `@v${at} = ${value}`)}; ${copy("x")}`,
    copy("y"),
  );
  await p.ok("up --resume");
  // A column's width follows the digits of the expression, which the value does not show.
  const types = async (name) =>
    (await p.sql(`SHOW FULL COLUMNS FROM ${name}`)).map(([, type, collation]) => [
      type.replace(/^(big)?int\(\d+\)/, "int"),
      collation,
    ]);
  expect(await types("y")).toEqual(await types("x"));
  expect(await p.sql("SELECT * FROM y")).toEqual(await p.sql("SELECT * FROM x"));
});

test("an empty sql_mode is put back", async () => {
  const p = await stopped("", "SET sql_mode = '';", note("CONCAT('<', @@sql_mode, '>')"));
  await p.ok("up --resume");
  expect(await rows(p)).toEqual(["<>"]);
});

describe("a variable that is NULL", () => {
  const ROWS = "INSERT INTO r (a) VALUES (0), (0);";
  const NUMBERING = `UPDATE r SET a = (${COUNT}) ORDER BY n;`;
  const PERHAPS = "CREATE PROCEDURE perhaps(yes INT) IF yes THEN SET @n = NULL; END IF;";
  const undisturbed = async (setup, file) => {
    const p = await project({}, { privileged: true });
    await p.sql(`${TABLES} ${setup}`);
    const fresh = await p.server.connect(p.database);
    await fresh.query(file);
    await fresh.end();
    return rows(p);
  };

  test.each([
    ["set to NULL", "SET @n = NULL;"],
    ["set to one that was never set", "SET @other = 1, @n = @never;"],
    ["set in an expression", "DO (@n := NULL);"],
    ["set by a statement that meets no row", "UPDATE t SET a = (@n := NULL);"],
    ["set by a prepared statement", "PREPARE q FROM 'SET @n = NULL'; EXECUTE q;"],
    ["never set", "SET @other = NULL;"],
    ["only named in a definition", "CREATE PROCEDURE p() SET @n = NULL;"],
  ])("numbers rows as it would have, when %s", async (_, before) => {
    const p = await stopped(ROWS, before, NUMBERING);
    await p.ok("up --resume");
    expect(await rows(p)).toEqual(await undisturbed(ROWS, `${before} ${NUMBERING}`));
  });

  test.if(hasRelease && (isMariadb || isMysqlSince(9, 0)))("is set again from a journal of the release", async () => {
    const p = await stopped(ROWS, "SET @n = NULL;", NUMBERING, { command: [releasedBinary()] });
    await p.ok("up --resume");
    expect(await rows(p)).toEqual(await undisturbed(ROWS, `SET @n = NULL; ${NUMBERING}`));
  });

  // MySQL 8 shows whether a variable was ever set, so it has no need to refuse.
  test.if(!isMysqlSince(8, 0)).each([
    ["a procedure may have set it", "CALL perhaps(1);", NUMBERING],
    ["a query may have set it", "SELECT a INTO @n FROM t;", NUMBERING],
    ["a function assigns it", "CALL perhaps(1);", "UPDATE r SET a = CONCAT(IFNULL(@n, 0), f()) ORDER BY n;"],
  ])("is refused if %s, until the file sets it", async (_, before, after) => {
    const setup = `${ROWS} ${PERHAPS} CREATE FUNCTION f() RETURNS INT DETERMINISTIC BEGIN SET @n = 5; RETURN 1; END;`;
    const p = await stopped(setup, before, after);
    expect(await p.fails("up --resume")).toContain("reads and assigns @n");
    expect(await rows(p)).toEqual(["0", "0"]);
    p.goOnWith(`SET @n = NULL; ${after}`);
    await p.ok("up --resume");
    expect(await rows(p)).toEqual(await undisturbed(setup, `SET @n = NULL; ${after}`));
  });

  test("needs no certainty where it is read and assigned apart", async () => {
    const after = `CALL perhaps(0); ${note("IFNULL(@n, 'none')")} SET @n := IFNULL(@n, 0) + 1; ${note("@n")}`;
    const p = await stopped(PERHAPS, "CALL perhaps(0);", after);
    await p.ok("up --resume");
    expect(await rows(p)).toEqual(["none", "1"]);
  });
});

const lostSequence = (what, setup, after) => [
  `a sequence's value ${what}`,
  SEQUENCES + setup,
  "DO NEXTVAL(a);",
  after,
  "last value of a sequence, a,",
];

test.each([
  ["a lock", "", "DO GET_LOCK('HOME', 5);", note(1), "without the lock"],
  [
    "a lock that was taken twice",
    "",
    "DO GET_LOCK('HOME', 5), GET_LOCK('HOME', 5), RELEASE_LOCK('HOME');",
    note(1),
    "without the lock",
  ],
  ["a procedure's lock", "CREATE PROCEDURE p() DO GET_LOCK('HOME', 5);", "CALL p();", note(1), "without the lock"],
  ["a lock taken in an insert", "", "INSERT INTO t VALUES (GET_LOCK('HOME', 5));", note(1), "without the lock"],
  ["seeds", "", "SET rand_seed1 = 5, rand_seed2 = 7;", note("RAND()"), "RAND()"],
  [
    "seeds that a trigger uses",
    "CREATE TRIGGER g BEFORE INSERT ON r FOR EACH ROW SET NEW.a = RAND();",
    "SET @@rand_seed1 = 5;",
    note(1),
    "RAND()",
  ],
  ["a computed time", "", "SET timestamp = 1000000000 + 0.5;", note("NOW()"), "the timestamp"],
  [
    "a statement that a procedure has prepared anew",
    "CREATE PROCEDURE p() PREPARE q FROM 'INSERT INTO r (a) VALUES (2)';",
    "PREPARE q FROM 'INSERT INTO r (a) VALUES (1)'; CALL p();",
    "EXECUTE q;",
    "prepared statement q",
  ],
  [
    "a computed setting of a PREPARE",
    "",
    `SET @c = 'ascii_bin'; SET collation_connection = @c; ${charsetOf("q")} SET NAMES utf8mb4;`,
    "EXECUTE q;",
    "prepared statement q",
  ],
  [
    "a temporary table that a trigger writes to",
    "CREATE TRIGGER g AFTER INSERT ON r FOR EACH ROW INSERT INTO t VALUES (1);",
    "CREATE TEMPORARY TABLE t (a INT);",
    note(1),
    "temporary table t",
  ],
  [
    "a temporary table whose namesake was dropped",
    "CREATE TABLE OTHER.t (a INT);",
    "CREATE TEMPORARY TABLE t (a INT); DROP TABLE OTHER.t;",
    "DELETE FROM t;",
    "temporary table t",
  ],
  [
    "a temporary table of dynamic SQL",
    RUN,
    "CALL run('CREATE TEMPORARY TABLE t (a INT)');",
    "DELETE FROM t;",
    "temporary table t",
  ],
  ...mariadbOnly([
    lostSequence("beside another's", "", note("NEXTVAL(b) + LASTVAL(a)")),
    lostSequence("before its draw", "", note("PREVIOUS VALUE FOR a + NEXT VALUE FOR a")),
    lostSequence(
      "after a draw that may not happen",
      "",
      `INSERT INTO t SELECT NEXTVAL(a) FROM t; ${note("LASTVAL(a)")}`,
    ),
    lostSequence(
      "after a draw from its namesake",
      "CREATE SEQUENCE OTHER.a;",
      `DO NEXTVAL(OTHER.a); ${note("LASTVAL(a)")}`,
    ),
    lostSequence("in Oracle's spelling", "", `SET sql_mode = 'ORACLE'; ${note("a.currval")}`),
    lostSequence("in a default", "CREATE TABLE d (id INT DEFAULT LASTVAL(a), x INT);", "INSERT INTO d (x) VALUES (1);"),
    lostSequence("in a view", "CREATE VIEW v AS SELECT LASTVAL(a) x;", "INSERT INTO t SELECT x FROM v;"),
    lostSequence("in a trigger", "CREATE TRIGGER g BEFORE INSERT ON r FOR EACH ROW SET NEW.a = LASTVAL(a);", note(1)),
    lostSequence("in a new function", "", `CREATE FUNCTION f() RETURNS INT RETURN LASTVAL(a); ${note("f()")}`),
    lostSequence("in a new table", "", "CREATE TABLE c AS SELECT LASTVAL(a) x;"),
    lostSequence("in dynamic SQL", "", "SET @q = 'INSERT INTO t VALUES (LASTVAL(a))'; EXECUTE IMMEDIATE @q;"),
  ]),
])("a resume that needs %s is refused", async (_, setup, before, after, reason) => {
  const p = await stopped(setup, before, after);
  expect(await p.fails("up --resume")).toContain(reason);
  expect(await rows(p)).toEqual([]);
});

test("a refused resume goes on once the file takes its lock and sets its seeds again", async () => {
  const start = "DO GET_LOCK('HOME', 5); SET rand_seed1 = 5, rand_seed2 = 7;";
  const p = await stopped("", start + note("RAND()"), "");
  p.goOnWith(start + note("RAND()") + note("IS_USED_LOCK('HOME') = CONNECTION_ID()"));
  await p.ok("up --resume");
  const [first, ...rest] = await rows(p);
  expect(rest).toEqual([first, "1"]);
});

test("a killed batch goes on with its trigger's variable", async () => {
  const file = (pause) => ({ "1_a.sql": `-- migrate:batch size=2 pause=${pause}\nUPDATE r SET a = 0;` });
  const p = await project(file("1m"), { privileged: true });
  await p.sql(`${TABLES} ${note("NULL").repeat(4)} ${TRIGGER.replace("INSERT", "UPDATE")}`);
  const run = p.start("up");
  await until(async () => (await rows(p))[0]);
  run.child.kill("SIGKILL");
  p.write(file("0ms"));
  await p.ok("up --resume");
  expect(await rows(p)).toEqual(["1", "2", "3", "4"]);
});

describe.if(hasRelease)("a journal of the release, which has no variable of a trigger,", () => {
  test("is refused if the trigger has set one", async () => {
    const p = await stopped(TRIGGER, note(0), note(0), { command: [releasedBinary()] });
    expect(await p.fails("up --resume")).toContain("needs @n");
  });

  test("resumes if the trigger only reads one", async () => {
    const p = await stopped(TRIGGER.replace(COUNT, "IFNULL(@who, 'me')"), note(0), note(0), {
      command: [releasedBinary()],
    });
    await p.ok("up --resume");
    expect(await rows(p)).toEqual(["me", "me"]);
  });
});
