import { expect, test } from "bun:test";
import { classify } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { writtenTables } from "../../src/sql/syntax/data/written-tables.ts";
import { nodeOf } from "../../src/sql/syntax/node.ts";
import { sqlOf } from "../../src/sql/text.ts";

const kindOf = (text) => classify(sqlOf(text, modeOf()));

test.each([
  ["INSERT IGNORE INTO d.t (a) VALUES (1)", "INSERT t"],
  ["REPLACE t SELECT 1", "INSERT t, DELETE t"],
  ["INSERT t SET a = 1 ON DUPLICATE KEY UPDATE a = 2", "INSERT t, UPDATE t"],
  ["LOAD DATA INFILE 'f' REPLACE INTO TABLE t", "INSERT t, DELETE t"],
  ["UPDATE a JOIN b ON a.id = b.id SET b.n = 1", "UPDATE b"],
  ["WITH c AS (SELECT 1) DELETE FROM t WHERE 1 = 1", "DELETE all of t"],
  ["DELETE FROM t LIMIT 1", "DELETE t"],
  ["SELECT * FROM t FOR UPDATE", ""],
])("the tables that %s writes", (text, expected) => {
  const written = writtenTables(kindOf(text));
  expect(written.map((w) => `${w.event} ${w.isWhole ? "all of " : ""}${w.table.name}`).join(", ")).toBe(expected);
});

test("the clauses of an UPDATE", () => {
  const sql = sqlOf("UPDATE IGNORE user_join SET `A` = 1, b = (SELECT 1 LIMIT 1) WHERE c = 'limit'", modeOf());
  const node = nodeOf(classify(sql));
  expect(node).toMatchObject({ ignoresErrors: true, onlyTable: { name: "user_join" }, assignedColumns: ["a", "b"] });
  expect([node.where.textIn(sql), node.limit]).toEqual(["c = 'limit'", undefined]);
});

test("a long IN list takes few tokens, and hides nothing that is no constant", () => {
  const many = (item) => Array.from({ length: 20_000 }, (_, at) => item(at)).join(", ");
  const kind = kindOf(
    `DELETE FROM t WHERE (a, b) IN (${many((n) => `(-${n}.5, UNHEX('${n}'))`)}, (1, f(1)), (@v, d.unhex(1)), (1, 2))
      AND c IN (${many(String)}, (SELECT 1 FROM u), 1st, 0) LIMIT 1`,
  );
  expect(kind.tokens.length).toBeLessThan(20_000);
  expect(kind.tokens.map(({ text }) => text)).toEqual(expect.arrayContaining(["f", "@v", "d", "u", "1st"]));
  expect(nodeOf(kind).limit).toBeDefined();
});
