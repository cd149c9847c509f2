// What statements about the connection say, and what is known of variables. None of it needs a server.
import { expect, test } from "bun:test";
import { classify } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { KnownVariables } from "../../src/sql/session/known-variables.ts";
import { SessionVariables } from "../../src/sql/session/session-variables.ts";
import { splitText } from "../../src/sql/splitting/splitter.ts";
import { nodeOf } from "../../src/sql/syntax/node.ts";
import { lockCallsIn, sequenceUsesIn, usesLastInsertId } from "../../src/sql/syntax/session/state-functions.ts";
import { assignmentsIn, statementSettings } from "../../src/sql/syntax/session/statements.ts";
import { inlineAssignmentsIn } from "../../src/sql/syntax/session/variable-uses.ts";
import { sqlOf } from "../../src/sql/text.ts";

const mode = modeOf();
const kindOf = (text) => classify(sqlOf(text, mode));
const expression = (text) => assignmentsIn(kindOf(`SET @x = ${text}`))[0].value;
const statementsOf = (text) => splitText(text, mode).map((each) => ({ ...each, kind: classify(each) }));

test.each([
  ["USE `a b`", { type: "use", database: "a b" }],
  ["DROP PREPARE S", { type: "dynamic-sql", action: "deallocate", name: "s" }],
  ["EXECUTE immediate USING @a", { action: "execute", name: "immediate", source: undefined }],
  ["LOCK TABLES a READ, d.b WRITE", { tables: [{ name: "a" }, { database: "d", name: "b" }] }],
  ["COMMIT AND CHAIN NO RELEASE", { action: "commit", chains: true, releases: false }],
  ["ROLLBACK AND NO CHAIN RELEASE", { action: "rollback", chains: false, releases: true }],
  ["SET SESSION TRANSACTION READ ONLY", { transaction: { isolation: false, accessMode: true } }],
])("%s", (text, node) => {
  expect(nodeOf(kindOf(text))).toMatchObject(node);
});

test("a scope holds for the bare names after it", () => {
  const assignments = assignmentsIn(kindOf("SET a = 1, GLOBAL b = ON, @C := 'x', @@d = DEFAULT, e = 1 + 1"));
  expect(assignments.map(({ scope, name, literal }) => `${scope} ${name} ${literal}`)).toEqual([
    "session a 1",
    "global b ON",
    "user c x",
    "session d DEFAULT",
    "global e undefined",
  ]);
  expect(statementSettings(kindOf("SET STATEMENT a = 1, b = 2 FOR DO 1")).map(({ name }) => name)).toEqual(["a", "b"]);
});

test.each([
  ["SELECT 1, 2 INTO @a, @B FROM t", "a,b"],
  ["UPDATE t SET c = (@a := @b + 1)", "a"],
  ["GET DIAGNOSTICS @a = NUMBER", "a"],
  ["SELECT '@a := 1' /* INTO @b */", ""],
])("what %s assigns", (text, names) => {
  expect(
    inlineAssignmentsIn(kindOf(text))
      .map(({ name }) => name)
      .join(),
  ).toBe(names);
});

test.each([
  ["SET @a = 'x' 'y'; SET @a = CONCAT(@a, (SELECT REPLACE('ab', 'b', 'c')))", "xyac"],
  ["SET @b = '1'; SET @b = '2', @a = @b", "1"],
  ["SET @a = 'x'; SELECT @a", "x"],
  ["SET @a = 007", undefined],
  ["SET @a = UPPER('ß')", undefined],
  ["SET @a = QUOTE(@unknown)", undefined],
  ["SET @a = CONCAT(@@sql_mode, 'x')", undefined],
  ["SET @a = 'x'; SELECT 'y' INTO @a WHERE FALSE", undefined],
  ["SET @a = 'x'; INSERT INTO t VALUES (@a := 'y')", undefined],
  ["SET @a = 'x'; CALL p(@a)", undefined],
  ["SET @a = 'x'; LOAD DATA INFILE 'f' INTO TABLE t (@a)", undefined],
  ["SET @a = 'x'; GET DIAGNOSTICS @a = NUMBER", undefined],
])("what @a surely holds after %s", (text, expected) => {
  const variables = new KnownVariables();
  for (const statement of statementsOf(text)) variables.follow(statement);
  expect(variables.textOf(expression("@a"), mode)).toBe(expected);
});

test.each([
  ["SET @a = IF(RAND(), 'x', 'y')", ["x", "y"]],
  ["SET @a = 'x'; SELECT 'y' INTO @a FROM t", ["y", "x"]],
  ["DO @a := CONCAT(DATABASE(), '.t')", ["d.t"]],
])("what @a may hold after %s", (text, expected) => {
  const variables = new SessionVariables("");
  for (const { kind } of statementsOf(text)) variables.observe(kind, { mode, database: "d", level: 0 });
  expect(variables.get("@a").map((each) => each.text)).toEqual(expected);
});

test("the functions that depend on the connection are found outside strings and comments", () => {
  const kind = kindOf("SELECT GET_LOCK(@A, 0), 'RELEASE_LOCK(1)', NEXTVAL(d.s), s.currval /* LAST_INSERT_ID() */");
  expect(lockCallsIn(kind)).toEqual([{ action: "GET_LOCK", name: "@a" }]);
  expect(sequenceUsesIn(kind)).toEqual([
    { sequence: { database: "d", name: "s" }, draws: true, isCertain: true },
    { sequence: { database: undefined, name: "s" }, draws: false, isCertain: true },
  ]);
  expect(sequenceUsesIn(kindOf("SELECT NEXT VALUE FOR s FROM t"))[0].isCertain).toBe(false);
  expect(usesLastInsertId(kind, true)).toBe(false);
  expect(usesLastInsertId(kindOf("DO @@session.last_insert_id"))).toBe(true);
  expect(usesLastInsertId(kindOf("SET @sql = 'DO LAST_INSERT_ID()'"), true)).toBe(true);
});
