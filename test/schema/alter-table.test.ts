// Applying a statement to a table, and comparing two types. No server is needed.
import { expect, test } from "bun:test";
import { applyAlter, createdTable, tableLike } from "../../src/schema/model/alter-table.ts";
import { columnOfType } from "../../src/schema/model/column.ts";
import { holdsAllValues, lossesOf } from "../../src/schema/model/conversion.ts";
import { unlistedValues } from "../../src/schema/model/partitioning.ts";
import { encodingOf, engineOf, isIndexed, parseTable, unknownTable } from "../../src/schema/model/table.ts";
import { classify } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { nodeOf } from "../../src/sql/syntax/node.ts";
import { sqlOf } from "../../src/sql/text.ts";

const context = { mode: modeOf(), database: { charset: "latin2" } };
const node = (text) => nodeOf(classify(sqlOf(text, context.mode)));
const create = (text) => createdTable(node(`CREATE TABLE t ${text}`), context);
const alter = (table, text) => applyAlter(table, node(`ALTER TABLE t ${text}`), context);
const names = (parts) => parts.map(({ name }) => name);

test("every clause speaks of the old table", () => {
  const before = create("(a INT, b TEXT, c INT, d INT, KEY (a, c), KEY (a), KEY (c))");
  const { table, kept, added } = alter(before, "CHANGE a b BIGINT, RENAME COLUMN B TO a, DROP c, ADD c DATE FIRST");
  expect(table.columns.map(({ name, type }) => `${name} ${type}`)).toEqual(["c date", "b bigint", "a text", "d int"]);
  expect(table.indexes).toMatchObject([{ name: "a", parts: [{ column: "b" }] }, { name: "a_2" }]);
  expect(kept.map(({ old, next }) => old === next)).toEqual([false, false, true]);
  expect(names(added)).toEqual(["c"]);
});

test("IF EXISTS and IF NOT EXISTS", () => {
  const before = create("(a INT, KEY k (a))");
  const text = "ADD IF NOT EXISTS A TEXT UNIQUE, ADD KEY IF NOT EXISTS k (a), MODIFY IF EXISTS b INT";
  expect(alter(before, text).table).toEqual(before);
});

test("a table that is not known keeps what statements show", () => {
  const { table, added } = alter(unknownTable(), "MODIFY a INT, ADD b SERIAL, ADD PRIMARY KEY (a), ENGINE 'MyISAM'");
  expect(table).toMatchObject({ isWhole: false, columns: [{ isNullable: false }, { isUnsigned: true }] });
  expect([names(table.indexes), names(added), engineOf(table)]).toEqual([["b", "PRIMARY"], ["b"], "MYISAM"]);
  expect(create("(a INT) SELECT 1 AS b").isWhole).toBe(false);
});

test("character sets", () => {
  const charsets = ({ table }) => [encodingOf(table), ...table.columns].map(({ charset }) => charset);
  const before = create("(a TEXT, b NCHAR(1), c CHAR(1) COLLATE ascii_bin, d CHAR(1) BYTE, e INT) COLLATE latin1_bin");
  const own = ["utf8mb3", "ascii", "binary", undefined];
  expect(charsets({ table: before })).toEqual(["latin1", "latin1", ...own]);
  expect(charsets(alter(before, "MODIFY a TEXT, CHARSET DEFAULT"))).toEqual(["latin2", "latin2", ...own]);
  expect(charsets(alter(before, "CONVERT TO CHARSET gbk"))).toEqual(["gbk", "gbk", "gbk", "gbk", "binary", undefined]);
});

test("a foreign key and an index may share a name", () => {
  const before = create("(a INT, b INT, KEY f (a), CONSTRAINT f FOREIGN KEY (b) REFERENCES p (id))");
  expect(alter(before, "DROP KEY f").table).toMatchObject({ indexes: [], foreignKeys: [{}] });
  expect(alter(before, "DROP FOREIGN KEY F").table).toMatchObject({ indexes: [{}], foreignKeys: [] });
  expect(isIndexed(tableLike(before), "b")).toBe(true);
});

test("a printed table is altered like any other", () => {
  const before = parseTable(
    "CREATE TABLE `t` (\n  `a` int DEFAULT 1\n) PARTITION BY LIST (`a`) (PARTITION p VALUES IN (1,2))",
  );
  expect(alter(before, "ALTER a DROP DEFAULT").table.columns).toMatchObject([{ default: undefined }]);
  const [reorganize] = node("ALTER TABLE t REORGANIZE PARTITION P INTO (PARTITION q VALUES IN (1))").clauses;
  expect(unlistedValues(before.partitioning, reorganize)).toEqual(["2"]);
});

test.each([
  ["DOUBLE", "DOUBLE(8,2)", false],
  ["VARCHAR(10)", "CHAR(10)", false],
  ["BINARY(4)", "BINARY(16)", false],
  ["VARCHAR(20000)", "TEXT", false],
  ["TEXT", "TEXT CHARSET latin1", false],
  ["TEXT CHARSET latin1", "TEXT CHARSET utf8mb4", false],
  ["TEXT", "JSON", false],
  ["GEOMETRY", "POINT", false],
  ["INT", "INT UNSIGNED", false],
  ["INT", "DECIMAL(20,0)", true],
  ["ENUM('a','b')", "VARCHAR(20)", true],
  ["TEXT CHARSET utf8", "TEXT CHARSET utf8mb4", true],
  ["INTEGER UNSIGNED", "INT8", true],
  ["CHARACTER VARYING(5)", "VARCHAR(5)", true],
  ["POINT", "GEOMETRY", true],
])("%s to %s holds every value: %p", (from, to, holds) => {
  const [old, next] = [from, to].map((type) => columnOfType("c", type));
  expect(holdsAllValues(next, old)).toBe(holds);
  if (holds) expect(lossesOf(old, next)).toEqual([]);
});
