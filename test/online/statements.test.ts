// What the online change reads in a statement, without a server.
import { expect, test } from "bun:test";
import { partitionWork } from "../../src/online/algorithms.ts";
import { forShadow } from "../../src/online/shadow/shadow-statement.ts";
import { workNamesOf } from "../../src/schema/work-names.ts";
import { capabilitiesOf } from "../../src/server/capabilities.ts";
import { classify } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { sqlOf } from "../../src/sql/text.ts";

function alter(clauses) {
  const sql = sqlOf(`ALTER TABLE t ${clauses}`, modeOf());
  return { ...sql, kind: classify(sql) };
}

function inShadow(clauses) {
  const original = { foreignKeys: [{ name: "c" }], checks: [{ name: "c" }] };
  return forShadow(alter(clauses), original, { database: "d", name: "t" }, workNamesOf("t"), capabilitiesOf("8.4.2"));
}

test.each([
  ["DROP PARTITION p, q", "quick"],
  ["DROP partition_id", undefined],
  ["DROP `partition`", undefined],
  ["EXCHANGE PARTITION p WITH TABLE u", "blocking"],
  ["EXCHANGE PARTITION p WITH TABLE u WITHOUT VALIDATION", "quick"],
  ["WITHOUT VALIDATION, EXCHANGE PARTITION p WITH TABLE u", "quick"],
  ["DISCARD TABLESPACE", "blocking"],
])("the partition work of %s is %s", (clauses, work) => {
  expect(partitionWork(alter(clauses).kind, { parts: {} })).toBe(work);
});

test("a foreign key stays when a CHECK of its name is dropped", () => {
  expect(inShadow("DROP CHECK c").droppedForeignKeys).toEqual([]);
  expect(inShadow("DROP FOREIGN KEY c").droppedForeignKeys).toEqual(["c"]);
});

test("the partitioning after a dropped foreign key reaches the shadow", () => {
  expect(String(inShadow("DROP FOREIGN KEY c PARTITION BY HASH (id)").bytes)).toEndWith(" PARTITION BY HASH (id)");
});

test("a reference to the table itself points at the shadow", () => {
  expect(String(inShadow("ADD p INT REFERENCES t (id)").bytes)).toEndWith("REFERENCES `d`.`t__migrate_new` (id)");
});
