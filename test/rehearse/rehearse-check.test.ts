// `rehearse --check` fails for what would block writes on a table with rows, and for what it cannot show to be harmless.
import { expect, test } from "bun:test";
import { isMariadb } from "../support/server.ts";
import { isMariadbFrom, project, server } from "../support/shared.ts";

// From 11.2 on, MariaDB changes a column's type beside the writers. A first FULLTEXT index blocks them on every server.
const blocking = (table) => `ALTER TABLE ${table} ADD FULLTEXT (v)`;
const WAIVER = "-- migrate:allow blocks-writes\n";
const COLUMNS = "(id INT PRIMARY KEY, c INT, v VARCHAR(20))";

async function prepared(more = "") {
  const p = await project({}, { privileged: true });
  await p.sql(`CREATE TABLE t ${COLUMNS}; CREATE TABLE e ${COLUMNS}; INSERT INTO t VALUES (1, 1, 'a'); ${more}`);
  return p;
}

/** The report on one pending file. The exit code must agree with the findings. */
async function checked(p, sql, flags = "") {
  p.write({ "1_a.sql": sql });
  const { code, stdout } = await p.run(`rehearse --check --json ${flags}`);
  const report = JSON.parse(stdout);
  expect([sql, report.error, code]).toEqual([sql, undefined, report.findings?.length > 0 ? 2 : 0]);
  return report;
}

/** Each case has the lines that must fail. */
async function expectFindings(p, cases, flags = "") {
  for (const [sql, lines] of cases)
    expect([sql, (await checked(p, sql, flags)).findings.map(({ line }) => line)]).toEqual([sql, lines]);
}

const brief = ({ statements }) => statements.map(({ table, blocksWrites }) => `${table} ${blocksWrites}`);

test("it fails for a blocking statement on rows, unless that is online or waived", async () => {
  const p = await prepared("CREATE TABLE u LIKE t; INSERT INTO u SELECT * FROM t");
  await expectFindings(p, [
    [`${blocking("e")};\nALTER TABLE t ADD x INT;\nCREATE INDEX c ON t (c);`, []],
    ["-- migrate:online\nALTER TABLE t MODIFY c BIGINT;", []],
    [`${WAIVER}PREPARE q FROM '${blocking("t")}';\nEXECUTE q;`, []],
    [`PREPARE q FROM '${blocking("t")}';\nEXECUTE q;`, [2]],
    [`${WAIVER}${blocking("t")};\n${blocking("u")};`, [3]],
  ]);
  await p.ok("rehearse");
  expect((await p.exits(2, "rehearse --check")).stdout).toContain("1_a.sql:3: blocks writes to u, which has rows");
  await p.ok("up");
});

test("a code migration is checked, and waives with its export", async () => {
  const p = await prepared(`CREATE PROCEDURE p() ${blocking("t")}`);
  for (const sql of [blocking("t"), "CALL p()"]) {
    const up = `export async function up(db) { await db.raw("${sql}"); }`;
    p.write({ "1_a.js": up });
    expect(brief(await p.json("rehearse --check", 2))).toEqual(["t true"]);
    p.write({ "1_a.js": `export const allow = ["blocks-writes"]; ${up}` });
    expect((await p.json("rehearse --check")).counts).toMatchObject({ blocking: 1, waived: 1 });
  }
  const spawns = `export function up() { Bun.spawnSync(["true"]); }`;
  p.write({ "1_a.js": spawns });
  expect((await p.json("rehearse --check", 2)).unchecked).toHaveLength(1);
  p.write({ "1_a.js": `export const allow = ["blocks-writes"]; ${spawns}` });
  await p.ok("rehearse --check");
});

test("the text ends with counts", async () => {
  const p = await prepared();
  p.write({
    "1_a.sql": `ALTER TABLE t ADD x INT; ${blocking("t")}; ${blocking("e")};\n${WAIVER}ALTER TABLE t ADD INDEX (c), LOCK = SHARED;`,
  });
  for (const line of ["rehearse", "rehearse --check"])
    expect((await p.run(line)).stdout).toEndWith(
      "Rehearsed 1 migration(s) on a copy. 3 of 4 table statement(s) block writes (2 on a table with rows, 1 of them waived).\n",
    );
});

test("rows are followed through the pending statements", async () => {
  const p = await prepared(`CREATE VIEW w AS SELECT * FROM t;
    CREATE TRIGGER g AFTER UPDATE ON t FOR EACH ROW INSERT INTO e VALUES (NEW.id, 1, 'a')`);
  const last = (before, table, fails) => [`${before};\n${blocking(table)};`, fails ? [2] : []];
  const cases = [
    last("RENAME TABLE t TO x, e TO t, x TO e", "e", true),
    last("RENAME TABLE t TO x, e TO t, x TO e", "t", false),
    last("DROP VIEW w; ALTER TABLE t RENAME x", "x", true),
    last(`DROP TABLE t; CREATE TABLE t ${COLUMNS}`, "t", false),
    last(`CREATE TABLE IF NOT EXISTS t ${COLUMNS}`, "t", true),
    last("TRUNCATE t", "t", false),
    last("DELETE FROM t", "t", false),
    last("BEGIN; DELETE FROM t; ROLLBACK", "t", true),
    last("INSERT INTO e VALUES (1, 1, 'a')", "e", true),
    last("INSERT INTO e SELECT * FROM w", "e", true),
    last("UPDATE t SET c = 2", "e", true),
    last("CREATE TABLE n AS SELECT * FROM t", "n", true),
    last("CREATE TABLE n AS SELECT * FROM e", "n", false),
    last("CREATE TABLE n LIKE t", "n", false),
    ["CREATE TEMPORARY TABLE t (id INT); INSERT INTO t VALUES (1); ALTER TABLE t MODIFY id BIGINT;", []],
  ];
  await expectFindings(p, cases);
  await expectFindings(p, [cases[0], cases[9], last("DELETE FROM t WHERE id = 1", "t", false)], "--data");
  p.write({ "0_fill.sql": "INSERT INTO e SELECT * FROM t WHERE id > 1;" });
  expect((await checked(p, blocking("e"))).findings[0].message).toContain("may have rows by then (--data");
  expect((await checked(p, blocking("e"), "--data")).findings).toEqual([]);
});

test("rows are read, and not taken from the server's statistics", async () => {
  const p = await prepared(`ALTER TABLE e STATS_PERSISTENT = 1, STATS_AUTO_RECALC = 0; ANALYZE TABLE e;
    UPDATE mysql.innodb_table_stats SET n_rows = 900000, clustered_index_size = 9000 WHERE database_name = DATABASE(); FLUSH TABLES t, e`);
  expect((await checked(p, blocking("e"))).statements[0]).toMatchObject({ hasRows: false, rows: 0 });
});

test("DDL in a procedure is listed where it runs", async () => {
  const p = await prepared(`CREATE PROCEDURE inner_one(table_name TEXT, engine INT) BEGIN
      IF engine THEN ${blocking("t")}; ELSE ALTER TABLE t ADD x INT COMMENT 'it''s a \\\\'; END IF;
    END`);
  const before = (await p.ok("schema")).stdout;
  const pending = await checked(p, `CREATE PROCEDURE p() ${blocking("t")};\nCALL p();`);
  expect(pending.statements).toMatchObject([
    { line: 2, procedure: "p", statement: blocking("t"), table: "t", blocksWrites: true, rows: 1, hasRows: true },
  ]);
  const procedure = (body) => `CREATE PROCEDURE p() BEGIN ${body} END;\nCALL p();`;
  for (const [sql, expected, fails] of [
    [`CREATE PROCEDURE p() ${blocking("t")};`, [], false],
    [procedure("CALL inner_one('', 0);"), ["t false"], false],
    [procedure(`CALL ${p.database}.INNER_ONE('', 1); SELECT 1;`), ["t true"], true],
    [`${WAIVER}CALL inner_one('', 1);`, ["t true"], false],
    ["PREPARE q FROM 'CALL inner_one(1, ?)'; SET @a = 1; EXECUTE q USING @a;", ["t true"], true],
    [
      procedure(`DECLARE CONTINUE HANDLER FOR 1060 DO 0; ALTER TABLE t ADD c INT; ${blocking("e")};`),
      ["e true"],
      false,
    ],
    [procedure(`RENAME TABLE t TO x; ${blocking("x")};`), ["x true"], true],
    [`${procedure("RENAME TABLE t TO x, e TO t;")} ${blocking("t")};`, ["t true"], false],
    [procedure(`INSERT INTO e SELECT * FROM t; ${blocking("e")};`), ["e true"], true],
    [procedure(`${blocking("t")}; OPTIMIZE TABLE e, t;`), ["t true", "e false", "t true"], true],
    [procedure(`IF EXISTS (SELECT 1 FROM t) THEN ${blocking("t")}; END IF;`), [], true],
    [procedure(`UPDATE t SET c = 1; IF EXISTS (SELECT 1 FROM e) THEN ${blocking("t")}; END IF;`), [], false],
    ...(isMariadb
      ? [
          [`BEGIN NOT ATOMIC ${blocking("e")}; CALL inner_one('', 1); END;`, ["e true", "t true"], true],
          [`IF 0 THEN ${blocking("t")}; ELSE ALTER TABLE t /*!50100 ADD x INT */; END IF;`, ["t false"], false],
        ]
      : []),
  ]) {
    const report = await checked(p, sql);
    expect([sql, brief(report), report.findings.length > 0]).toEqual([sql, expected, fails]);
  }
  p.write({ "1_a.sql": "CALL inner_one('', 0);\n-- DOWN\nALTER TABLE t DROP x;" });
  expect((await p.json("rehearse --down")).migrations[0].down).toBe("restores");
  p.write({ "1_a.sql": "CALL inner_one('', 0);\nCALL inner_one('', 0);" });
  expect((await p.json("rehearse", 2)).failure).toMatchObject({ line: 2, message: expect.stringContaining("1060") });
  expect((await p.ok("schema")).stdout).toBe(before);
});

test("a traced procedure runs wherever the plain one does, with no more than the grant", async () => {
  const p = await project({});
  await p.sql(
    `CREATE TABLE t ${COLUMNS}; CREATE TABLE größe ${COLUMNS}; INSERT INTO t (id) VALUES (1); INSERT INTO größe (id) VALUES (1)`,
  );
  const maybe = `CREATE PROCEDURE p(n INT) BEGIN IF n THEN ${blocking("t")}; END IF; UPDATE t SET c = 1; END;
    CREATE PROCEDURE q(n INT) CALL p(n);`;
  p.write({ "1_a.sql": "DO 0;" });
  await server.sql((await p.fails("rehearse")).match(/GRANT .*/)[0]);
  for (const [sql, expected] of [
    [`${maybe} BEGIN; CALL p(0); CALL q((SELECT 0)); COMMIT; CALL q(1);`, ["t true"]],
    [
      `${maybe} SET autocommit = 0; CALL q(0); DROP PROCEDURE p; CREATE PROCEDURE p(n INT) DO n; CALL q(1); COMMIT;`,
      [],
    ],
    [`${maybe} LOCK TABLES t WRITE; CALL q(1); UNLOCK TABLES;`, ["t true", "t true"]],
    [`${maybe} CALL q(1); SELECT ROW_COUNT();`, ["t true"]],
    [
      `SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'; CREATE PROCEDURE "Ä b"() ${blocking('"größe"')} COMMENT '\\'; CALL "Ä b"();`,
      ["größe true"],
    ],
    [
      `CREATE PROCEDURE p() COMMENT 'x' l: BEGIN DECLARE EXIT HANDLER FOR 1091 ${blocking("t")}; -- why
        ALTER TABLE t DROP missing; ALTER TABLE t ADD x INT; END l; CALL p;`,
      ["t true"],
    ],
  ])
    expect([sql, brief(await checked(p, sql))]).toEqual([sql, expected]);
});

test("DDL behind a guard that reads rows does not pass for want of them", async () => {
  const p = await prepared(`CREATE PROCEDURE p(n INT) IF n THEN ${blocking("t")}; END IF`);
  const guarded = (table) =>
    `SELECT COUNT(*) INTO @n FROM ${table}; SET @s = IF(@n, '${blocking("t")}', 'DO "it''s"'); PREPARE q FROM @s;\nEXECUTE q;`;
  const cases = [
    [guarded("t"), [2]],
    [guarded("e"), []],
    ["SET @n = (SELECT COUNT(*) FROM t);\nCALL p(@n);", [2]],
    ["SET @n = (SELECT COUNT(*) FROM t); SET @n = 0; CALL p(@n);", []],
  ];
  await expectFindings(p, cases);
  await expectFindings(p, cases.slice(0, 1), "--data");
});

test("rows that only a down part loses still count", async () => {
  const p = await prepared();
  p.write({
    "0_move.sql": `CREATE TABLE n AS SELECT * FROM t; DROP TABLE t;\n-- DOWN\nDROP TABLE n; CREATE TABLE t ${COLUMNS};`,
  });
  await expectFindings(p, [[blocking("n"), [1]]], "--data --down");
});

test("what was not rehearsed fails the check only if it may block", async () => {
  const other = (await prepared()).database;
  const p = await prepared(`CREATE PROCEDURE dynamic(s TEXT) BEGIN SET @s = s; PREPARE q FROM @s; EXECUTE q; END;
    CREATE PROCEDURE logs() INSERT INTO ${other}.e VALUES (1, 1, 'a')`);
  await expectFindings(p, [
    [`CALL dynamic('${blocking("t")}');`, [1]],
    [`${WAIVER}CALL dynamic('${blocking("t")}');`, []],
    [`CREATE PROCEDURE p() ${blocking(`${other}.t`)};\nCALL p();`, [2]],
    [`${blocking(`${other}.t`)};\n${blocking(`${other}.e`)};`, [1]],
    [`USE ${other};\n${blocking("e")};`, [2]],
    [`INSERT INTO e SELECT * FROM ${other}.t;\n${blocking("e")};`, [2]],
    ["CALL logs(); CREATE USER somebody; FLUSH PRIVILEGES;", []],
  ]);
  expect(await server.sql(`SELECT * FROM ${other}.e`)).toEqual([]);
});

test("maintenance, work on partitions and locks are listed like an ALTER", async () => {
  const p =
    await prepared(`CREATE TABLE f (id INT PRIMARY KEY, v TEXT, FULLTEXT (v)); CREATE TABLE m (id INT) ENGINE = MyISAM;
    CREATE TABLE h (id INT) PARTITION BY HASH (id) PARTITIONS 3; CREATE TABLE x (id INT);
    CREATE TABLE r (id INT) PARTITION BY RANGE (id) (PARTITION p0 VALUES LESS THAN (5), PARTITION p1 VALUES LESS THAN (9))`);
  const cases = [
    ["OPTIMIZE LOCAL TABLE t, f, m", "t false", "f true", "m true"],
    ["ANALYZE TABLE t, m", "t false", "m true"],
    ["REPAIR TABLE m, r, t", "m true", "r true", `t ${isMariadbFrom(11, 0)}`],
    ["ALTER TABLE m DISABLE KEYS", "m false"],
    ["ALTER TABLE m ENABLE KEYS", "m true"],
    ["ALTER TABLE t DISABLE KEYS", "t false"],
    ["ALTER TABLE t ENABLE KEYS", "t false"],
    ["CHECK TABLE m, t", "m true", "t false"],
    ["CHECKSUM TABLE t, m", "t false", "m true"],
    ["LOCK TABLES t WRITE, e AS a READ; UNLOCK TABLES", "t true", "e true"],
    ["ALTER TABLE r ADD PARTITION (PARTITION p2 VALUES LESS THAN (20))", "r false"],
    ["ALTER TABLE r TRUNCATE PARTITION p2", "r false"],
    ["ALTER TABLE r DROP PARTITION p2", "r false"],
    ["ALTER TABLE r ANALYZE PARTITION p0, p1", "r false"],
    ["ALTER TABLE r REBUILD PARTITION p0, p1", "r true"],
    ["ALTER TABLE r OPTIMIZE PARTITION p0", "r false"],
    ["ALTER TABLE r REORGANIZE PARTITION p0, p1 INTO (PARTITION p0 VALUES LESS THAN (9))", "r true"],
    ["ALTER TABLE r EXCHANGE PARTITION p0 WITH TABLE x", "r true"],
    ["ALTER TABLE h ADD PARTITION PARTITIONS 1", "h true"],
    ["ALTER TABLE h COALESCE PARTITION 2", "h true"],
  ];
  const { statements } = await checked(p, cases.map(([sql]) => sql).join(";\n"));
  expect(
    cases.map(([sql], at) => [sql, ...brief({ statements: statements.filter(({ line }) => line === at + 1) })]),
  ).toEqual(cases);
});
