// The nodes for stored programs, and the names that a span uses. No server is needed.
import { expect, test } from "bun:test";
import { classify, headOf } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { nodeOf } from "../../src/sql/syntax/node.ts";
import { nameUses } from "../../src/sql/syntax/programs/name-uses.ts";
import { Span } from "../../src/sql/syntax/span.ts";
import { sqlOf } from "../../src/sql/text.ts";

function read(text) {
  const sql = sqlOf(text, modeOf());
  const kind = classify(sql);
  return { kind, node: nodeOf(kind), textOf: (span) => span.textIn(sql) };
}

test.each([
  ["CREATE PROCEDURE p(a INT) COMMENT 'BEGIN' READS SQL DATA ", "data: BEGIN SELECT 1; END"],
  ["CREATE DEFINER = event@x FUNCTION IF NOT EXISTS f() RETURNS CHAR(3) NO SQL ", "l: BEGIN RETURN 1; END"],
  ["CREATE TRIGGER g AFTER UPDATE ON `on` FOR EACH ROW FOLLOWS h ", "SET @a = 1"],
  ["ALTER EVENT do ON SCHEDULE EVERY 1 DAY DO ", "DO 1"],
  ["CREATE VIEW v (a) AS ", "SELECT 1 AS b"],
])("the body starts after %s", (header, body) => {
  const { node, textOf } = read(header + body);
  expect(textOf(node.body.span)).toBe(body);
});

test("a definition has its name, parameters and firing", () => {
  expect(
    read("CREATE OR REPLACE PROCEDURE d.p(a INT, OUT `B` TEXT) IF NOT EXISTS (SELECT 1) THEN DO 1; END IF").node,
  ).toMatchObject({
    name: { database: "d", name: "p" },
    replaces: true,
    ifNotExists: false,
    parameters: [
      { name: "a", isOutput: false },
      { name: "b", isOutput: true },
    ],
  });
  expect(read("CREATE TRIGGER g BEFORE INSERT OR DELETE ON d.t FOR EACH ROW DO 1").node.firing).toMatchObject({
    timing: "BEFORE",
    events: ["INSERT", "DELETE"],
    table: { database: "d", name: "t" },
  });
});

test("a body is a tree of its branches and loops", () => {
  const { node, textOf } = read("BEGIN NOT ATOMIC WHILE a DO IF b THEN DO 1; ELSE DO 2; END IF; END WHILE; END");
  const shape = (each) =>
    each.type === "block" ? [each.form, ...each.arms.map((arm) => arm.map(shape))] : textOf(each.span);
  expect(node.body.statements.map(shape)).toEqual(["DO 1", "DO 2"]);
  expect(shape(node.body.nodes[0])[1][0]).toEqual(["loop", ["a DO", ["branch", ["b THEN", "DO 1"], ["DO 2"]], "IF"]]);
});

test("the statements of a package are found behind its declarations and conditions", () => {
  const { node } = read(`CREATE PACKAGE BODY k AS PROCEDURE p(a INT) AS BEGIN SET a = 1;
    IF CASE a WHEN 1 THEN 2 END THEN <<l>> DELETE FROM t; ELSE b := 2; END IF; END; END`);
  expect(node.body.statements.map(({ kind }) => headOf(kind))).toEqual(["SET", "DELETE", "SET"]);
});

test("a name is used as a procedure, a function or a table", () => {
  const usesIn = (text) => Object.fromEntries(nameUses(new Span(read(text).kind.tokens)).map((use) => [use.name, use]));
  expect(usesIn("CALL d.k.p(f(1), 'g(')")).toMatchObject({
    k: { as: "qualifier" },
    p: { as: "procedure" },
    f: { as: "function" },
  });
  expect(usesIn("INSERT INTO t (a) SELECT b, c FROM v")).toMatchObject({
    t: { as: "table", writes: ["INSERT"] },
    c: { as: "other" },
    v: { as: "table", writes: [] },
  });
});
