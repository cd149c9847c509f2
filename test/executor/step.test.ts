// What the executor concludes from a statement's text. No server is needed.
import { expect, test } from "bun:test";
import { programOf } from "../../src/analysis/walk/program.ts";
import { inheritsCounts } from "../../src/executor/steps/inherited-counts.ts";
import { waitPolicyOf } from "../../src/executor/steps/lock-needs.ts";
import {
  affectsIdleLimit,
  isRepeatable,
  seesOurSettings,
  stepOf,
  swallowsCancel,
} from "../../src/executor/steps/step.ts";
import { looseStatement } from "../../src/migrations/reading/script.ts";
import { modeOf } from "../../src/sql/mode.ts";

function step(sql, body) {
  const programs = body ? [programOf(/PROCEDURE/.test(body) ? "PACKAGE BODY" : "PROCEDURE", "d", "p", body)] : [];
  const reach = { programs, isUnseen: /EXECUTE/.test(body), isNonTransactional: false };
  return stepOf(looseStatement(sql, { mode: modeOf(), line: 1, number: 1 }), reach);
}

test.each([
  ["ALTER TABLE t ADD c INT COMMENT 'previous value'", "brief"],
  ["ALTER TABLE t /* GET_LOCK('a', 1) */ ADD lastval INT, ADD INDEX setval (lastval)", "brief"],
  ["ALTER TABLE nowait CHANGE a nowait INT", "brief"],
  ["CREATE INDEX i ON get_lock (a)", "brief"],
  ["SET STATEMENT sql_mode = '' /* lock_wait_timeout */ FOR ALTER TABLE t FORCE", "brief"],
  ["ALTER TABLE t ADD c INT DEFAULT (PREVIOUS /* */ VALUE FOR s)", "whole"],
  ["ALTER TABLE t NOWAIT ADD c INT", undefined],
  ["DROP TABLE t WAIT 5", undefined],
  ["SET STATEMENT lock_wait_timeout = 5 FOR ALTER TABLE t FORCE", undefined],
])("the lock wait of %s is %s", (sql, expected) => {
  expect(waitPolicyOf(step(sql), { settings: [] })).toBe(expected);
});

test.each(
  [
    [isRepeatable, "INSERT INTO t VALUES ('lastval(s)')", undefined, true],
    [isRepeatable, "INSERT INTO t VALUES (1), (s.currval)", undefined, false],
    [isRepeatable, "DO `get_lock`('a', 1)", undefined, false],
    [isRepeatable, "CALL p()", "INSERT INTO log VALUES ('a@example.com')", true],
    [isRepeatable, "CALL p()", "BEGIN IF 1 THEN SET SESSION sql_mode = ''; END IF; END", false],
    [isRepeatable, "CALL p()", "SELECT 1 INTO @a", false],
    [swallowsCancel, "CALL p()", "SELECT 'sleep(1)'", false],
    [swallowsCancel, "CALL p()", "EXECUTE IMMEDIATE CONCAT('DO ''', x, ''', SLEEP(1)')", true],
    [seesOurSettings, "CALL p()", "SELECT autocommit FROM t", false],
    [seesOurSettings, "CALL p()", "BEGIN DECLARE EXIT HANDLER FOR 1062 SET autocommit = 1; DO 1; END", true],
    [seesOurSettings, "CALL p()", "AS PROCEDURE q AS BEGIN SET unique_checks = 0; END; END", true],
    [seesOurSettings, "CALL p()", "PROCEDURE q() BEGIN SET unique_checks = 0; END; END", true],
    [seesOurSettings, "CALL p()", "SHOW VARIABLES LIKE 'wait_timeout'", true],
    [affectsIdleLimit, "SET wait_timeout = 5", undefined, true],
    [affectsIdleLimit, "UPDATE t SET wait_timeout = 5", undefined, false],
  ].map(([question, ...rest]) => [question.name, ...rest, question]),
)("%s: %s, running %s", (_, sql, body, expected, question) => {
  expect(question(step(sql, body))).toBe(expected);
});

test.each([
  ["RETURN ROW_COUNT()", true],
  ["BEGIN UPDATE t SET a = 1; IF ROW_COUNT() THEN DO 1; END IF; END", false],
  ["BEGIN IF a THEN UPDATE t SET a = 1; END IF; SELECT ROW_COUNT(); END", true],
  ["BEGIN IF a THEN UPDATE t SET a = 1; ELSE SELECT FOUND_ROWS(); END IF; END", true],
  ["BEGIN DECLARE c CURSOR FOR SELECT 1; SET n = @@warning_count; END", true],
  ["REPEAT DELETE FROM t LIMIT 1; UNTIL ROW_COUNT() = 0 END REPEAT", false],
])("whether %s reads the count of the statement before its call", (body, expected) => {
  expect(inheritsCounts(step("CALL p()", body).reach)).toBe(expected);
});
