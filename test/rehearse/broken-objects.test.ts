// `rehearse` names the stored objects that work before the pending migrations and fail after them.
import { expect, test } from "bun:test";
import { project } from "../support/shared.ts";

const OBJECTS = [
  "CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT, c INT, d INT, e INT, f INT, g INT, h INT, unused INT)",
  "CREATE TABLE log (id INT, note INT)",
  "CREATE TRIGGER reads_a BEFORE UPDATE ON t FOR EACH ROW INSERT INTO log VALUES (NEW.id, OLD.a)",
  "CREATE VIEW reads_b AS SELECT b FROM t",
  "CREATE FUNCTION reads_c(a INT) RETURNS INT READS SQL DATA RETURN (SELECT c + a FROM t LIMIT 1)",
  `CREATE PROCEDURE reads_d(id INT, n INT) BEGIN DECLARE unused INT; DECLARE k CURSOR FOR SELECT d FROM t LIMIT n;
    CREATE TEMPORARY TABLE tmp (x INT); INSERT INTO tmp VALUES (unused); INSERT INTO log (id, note) VALUES (id, unused);
    IF (SELECT MAX(e) FROM t) > n THEN SELECT f INTO unused FROM t WHERE t.id = id; END IF; END`,
  "CREATE PROCEDURE caller() BEGIN DECLARE v INT; SET v = reads_c(1); CALL reads_d(v, 2); END",
  "CREATE PROCEDURE dynamic_g(g INT) BEGIN UPDATE t SET g = g; PREPARE s FROM @q; EXECUTE s; END",
  "CREATE EVENT reads_h ON SCHEDULE EVERY 1 DAY DISABLE DO DELETE FROM t WHERE h = 1",
  "CREATE PROCEDURE never_worked() SELECT nothing FROM t",
];

test("it names what a change breaks, and nothing else", async () => {
  const p = await project({}, { privileged: true });
  for (const sql of OBJECTS) await p.sql(sql);
  const drop = (column) => `ALTER TABLE t DROP ${column};`;
  for (const [sql, expected] of [
    [`${drop("unused")}\nALTER TABLE t ADD x INT;`, []],
    [
      [..."abcdgh"].map(drop).join("\n"),
      ["reads_a:1", "reads_b:2", "reads_c:3", "reads_d:4", "dynamic_g:5", "reads_h:6"],
    ],
    ["ALTER TABLE t CHANGE e e2 INT;\nALTER TABLE t ADD x INT;", ["reads_d:1"]],
    [drop("f"), ["reads_d:1"]],
    ["ALTER TABLE log ADD x INT;", ["reads_a:1"]],
    ["DROP PROCEDURE reads_d;", ["caller:1"]],
    ["DROP FUNCTION reads_c;", ["caller:1"]],
    [`${drop("a, DROP b")}\nDROP TRIGGER reads_a;\nCREATE OR REPLACE VIEW reads_b AS SELECT c FROM t;`, []],
    [`${drop("g")}\nDROP PROCEDURE dynamic_g;`, []],
  ]) {
    p.write({ "1_a.sql": sql });
    const { code, stdout } = await p.run("rehearse --check --json");
    const { broken = [], findings } = JSON.parse(stdout);
    expect([sql, broken.map(({ name, line }) => `${name}:${line}`).sort()]).toEqual([sql, expected.sort()]);
    expect([code, findings.length]).toEqual([expected.length > 0 ? 2 : 0, expected.length]);
  }
  p.write({ "1_a.sql": drop("a") });
  expect((await p.ok("rehearse")).stdout).toContain("1_a.sql:1: breaks the trigger reads_a: Unknown column 'a'");
});
