// What may run in a scratch database, decided without a server.
import { expect, test } from "bun:test";
import { Confinement } from "../../src/scratch/confinement/confinement.ts";
import { DynamicGate, REFUSED } from "../../src/scratch/confinement/dynamic-gate.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { sqlOf } from "../../src/sql/text.ts";

function confined(sql) {
  const outcome = new Confinement("shop", "tmp", new Set(["shop", "other"])).confine(sqlOf(sql, modeOf()));
  return outcome.reason ?? outcome.text.toString();
}

test("a column may have the name of a replication setting", () => {
  for (const sql of [
    "CREATE TABLE t (pseudo_id INT, gtid_next INT, s SET('a')) CHARACTER SET latin1",
    "UPDATE t SET sql_log_bin = 1, wsrep_on = 2",
    "CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.gtid_next = 1",
    "CREATE PROCEDURE p(pseudo_id INT) SET pseudo_id = 1",
  ])
    expect(confined(sql)).toBe(sql);
});

test("a replication setting is never set", () => {
  for (const sql of [
    "SET sql_log_bin = 1",
    "SET @a = 1, @@SESSION.`sql_log_bin` = 1",
    "SET NAMES utf8, LOCAL pseudo_thread_id = 1",
    "SET @saved = @@session.sql_log_bin",
    "SET STATEMENT gtid_domain_id = 1 FOR DELETE FROM t",
    "SET STATEMENT a = 1 FOR SET STATEMENT sql_log_bin = 1 FOR DELETE FROM t",
    "CREATE PROCEDURE p() BEGIN DECLARE EXIT HANDLER FOR 1062 SET wsrep_on = 1; END",
    "BEGIN NOT ATOMIC IF 1 THEN SET STATEMENT sql_log_bin = 1 FOR DELETE FROM t; END IF; END",
  ])
    expect([sql, confined(sql)]).toEqual([sql, "it changes how the connection replicates"]);
});

test("a body that cannot be read is not run", () => {
  for (const sql of ['CREATE PROCEDURE "p"() FLUSH LOGS', 'ALTER EVENT "e" DO FLUSH LOGS', "BEGIN DO 1; END"])
    expect([sql, confined(sql)]).toEqual([sql, "it is not a known kind of statement"]);
});

test("dynamic SQL behind SET STATEMENT is checked like any other", () => {
  const gate = new DynamicGate({ real: "shop", scratch: "tmp" }, new Set(), []);
  const sql = sqlOf("CREATE PROCEDURE p() SET STATEMENT a = 1 FOR EXECUTE IMMEDIATE @q", modeOf());
  expect(new Confinement("shop", "tmp", new Set(), gate).confine(sql).text.toString()).toContain(REFUSED);
});

test("every row of a long INSERT is confined", () => {
  const rows = "(1, 'a,b'), ".repeat(5000);
  const insert = (db) => `INSERT INTO ${db}.t VALUES ${rows}(${db}.f(), ''), ${rows}(2, ${db}.f())`;
  expect(confined(insert("shop"))).toBe(insert("`tmp`"));
  expect(confined(`INSERT INTO t VALUES ${rows}(other.f(), ''), ${rows}(1, '')`)).toBe("it names the database other");
});
