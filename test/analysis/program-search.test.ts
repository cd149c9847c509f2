// Which stored programs a statement reaches, in a catalog that holds only what earlier statements define. No server is needed.
import { expect, test } from "bun:test";
import { StoredCode } from "../../src/analysis/walk/stored-code.ts";
import { classify } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { sqlOf } from "../../src/sql/text.ts";

const kindOf = (text) => classify(sqlOf(text, modeOf()));
const F = "CREATE FUNCTION f() RETURNS INT RETURN 1";
const G = "CREATE TRIGGER g AFTER UPDATE ON t FOR EACH ROW SET @a = f()";

test.each([
  [[F, G], "UPDATE t SET a = 1", ["g", "f"]],
  [[F, G], "DELETE FROM t", []],
  [[F, G], "SELECT f, 'f()' FROM t /* f() */", []],
  [[G, "CREATE VIEW v AS SELECT a FROM t"], "UPDATE v SET a = 1", ["v", "g"]],
  [[G, "RENAME TABLE t TO u"], "UPDATE u SET a = 1", ["g"]],
  [[G, "DROP TABLE t"], "UPDATE t SET a = 1", []],
  [[F, "CREATE PROCEDURE p() CALL p(f())"], "CALL p()", ["p", "f"]],
  [[F, "CREATE PROCEDURE p() DO 0", "CREATE PROCEDURE IF NOT EXISTS p() DO f()"], "CALL p()", ["p"]],
  [[F, "CREATE PROCEDURE p() DO f()", "CREATE OR REPLACE PROCEDURE p() DO 0"], "CALL p()", ["p"]],
])("after %j, %s reaches %j", async (earlier, statement, expected) => {
  const code = new StoredCode({});
  code.ignoresServer = true;
  for (const text of earlier) await code.apply(kindOf(text), modeOf(), "d", true);
  expect((await code.reachedBy(kindOf(statement), "d")).map(({ header }) => header.ownName)).toEqual(expected);
});
