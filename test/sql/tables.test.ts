// The nodes for statements about tables. No server is needed.
import { expect, test } from "bun:test";
import { classify } from "../../src/sql/classify.ts";
import { modeOf } from "../../src/sql/mode.ts";
import { nodeOf } from "../../src/sql/syntax/node.ts";
import { Span } from "../../src/sql/syntax/span.ts";
import { sqlOf } from "../../src/sql/text.ts";

/** The node, with each span as its text. */
function read(text) {
  const node = nodeOf(classify(sqlOf(text, modeOf())));
  return JSON.parse(JSON.stringify(node, (_, value) => (value instanceof Span ? value.plainText : value)));
}
const clauses = (text) => read(`ALTER TABLE t ${text}`).clauses;
const column = (text) => clauses(`ADD c ${text}`)[0].column;

test.each([
  ["ADD COLUMN IF NOT EXISTS a INT", [{ type: "add-column", isConditional: true, column: { name: "a" } }]],
  ["ADD (a INT, KEY (a))", [{ type: "add-column" }, { type: "add-index", index: { kind: "KEY" } }]],
  ["CHANGE a `B` INT FIRST", [{ from: "a", column: { name: "B", place: {}, span: "`B` INT" } }]],
  ["MODIFY COLUMN a INT", [{ type: "change-column", from: "a", column: { name: "a" } }]],
  ["RENAME COLUMN a TO b, RENAME KEY i TO j", [{ type: "rename-column" }, { type: "rename-index", name: "j" }]],
  ["RENAME d.u", [{ type: "rename-table", to: { database: "d", name: "u" } }]],
  ["ALTER a SET DEFAULT 1, ALTER a SET INVISIBLE", [{ value: "1" }, { action: "SET INVISIBLE" }]],
  ["ALTER INDEX i NOT IGNORED, ALTER CHECK c NOT ENFORCED", [{ isHidden: false }, { isEnforced: false }]],
  ["DROP PRIMARY KEY, DROP FOREIGN KEY IF EXISTS f", [{ name: "PRIMARY" }, { type: "drop-foreign-key", name: "f" }]],
  [
    "ADD CONSTRAINT u UNIQUE USING HASH (a(3) DESC, (b + 1))",
    [{ index: { name: "u", using: "HASH", parts: [{ prefixLength: 3, descending: true }, { span: "(b + 1)" }] } }],
  ],
  [
    "ADD FOREIGN KEY f (a) REFERENCES d.p (id) ON UPDATE CASCADE ON DELETE SET NULL",
    [{ foreignKey: { name: "f", columns: ["a"], parentSpan: "d.p", onUpdate: "CASCADE", onDelete: "SET NULL" } }],
  ],
  ["ADD CHECK (a > 0) NOT ENFORCED", [{ check: { expression: "(a > 0)", isEnforced: false } }]],
  ["CONVERT TO CHARSET 'Latin1' COLLATE latin1_bin", [{ encoding: { charset: "latin1", collation: "latin1_bin" } }]],
  [
    "ENGINE 'MyISAM' DEFAULT CHARACTER SET = utf8 REMOVE PARTITIONING",
    [{ options: [{ value: "MYISAM" }, { name: "DEFAULT CHARSET" }] }, { type: "remove-partitioning" }],
  ],
  ["ORDER BY a, engine DESC, FORCE", [{ type: "order-by" }, { type: "force" }]],
  ["DROP PARTITION p, algorithm", [{ action: "DROP", names: ["p", "algorithm"] }]],
  [
    "REORGANIZE PARTITION a, b INTO (PARTITION c VALUES IN (1, -2), PARTITION d DEFAULT)",
    [{ names: ["a", "b"], partitions: [{ values: ["1", "-2"] }, { isDefault: true }] }],
  ],
  ["EXCHANGE PARTITION p WITH TABLE u WITHOUT VALIDATION", [{ table: { name: "u" }, skipsValidation: true }]],
  ["CONVERT TABLE u TO PARTITION p VALUES LESS THAN MAXVALUE", [{ partitions: [{ values: ["MAXVALUE"] }] }]],
  ["DROP a PARTITION BY LINEAR KEY ALGORITHM=2 (b)", [{ name: "a" }, { partitioning: { method: "KEY" } }]],
  ["ADD PERIOD FOR p (a, b), DROP SYSTEM VERSIONING", [{ type: "add-period", name: "p" }, { type: "drop-versioning" }]],
])("ALTER TABLE t %s", (text, expected) => expect(clauses(text)).toMatchObject(expected));

test.each([
  ["NATIONAL CHAR VARYING(9) BINARY", { dataType: { name: "NATIONAL CHAR VARYING", modifiers: ["BINARY"] } }],
  ["CHAR CHARACTER SET utf8 NULL", { dataType: { name: "CHAR" }, charset: "utf8", nullability: "NULL" }],
  ["SERIAL", { nullability: "NOT NULL", isAutoIncrement: true, constraints: [{ index: { kind: "UNIQUE" } }] }],
  ["INT KEY", { constraints: [{ index: { kind: "PRIMARY", parts: [{ column: "c" }] } }] }],
  ["INT DEFAULT -1.5 NOT NULL", { default: "-1.5", nullability: "NOT NULL" }],
  ["INT DEFAULT NEXT VALUE FOR comment COMMENT 'NULL'", { default: "NEXT VALUE FOR comment", comment: "'NULL'" }],
  ["INT AS (a IS NOT NULL) PERSISTENT", { generated: { expression: "(a IS NOT NULL)", isStored: true } }],
  ["DATETIME REFERENCES p ON DELETE SET NULL ON UPDATE NOW(3)", { onUpdate: "NOW(3)", constraints: [{}] }],
  ["POINT SRID 4326 COLUMN_FORMAT DEFAULT", { others: ["SRID 4326", "COLUMN_FORMAT DEFAULT"] }],
])("a column %s", (text, expected) => expect(column(text)).toMatchObject(expected));

test("ALGORITHM and LOCK are no clauses", () => {
  const both = { algorithm: { value: "COPY" }, lock: { value: "NONE" }, clauses: [{}] };
  expect(read("ALTER IGNORE TABLE t WAIT 5 LOCK NONE, FORCE, ALGORITHM=copy")).toMatchObject({
    ...both,
    isIgnore: true,
    head: "ALTER IGNORE TABLE t WAIT 5",
  });
  expect(read("CREATE UNIQUE INDEX i ON t (a) ALGORITHM COPY INVISIBLE LOCK=NONE")).toMatchObject(both);
  expect(read("DROP INDEX i ON t ALGORITHM=COPY LOCK=NONE")).toMatchObject(both);
});

test("CREATE TABLE, RENAME TABLE and DROP TABLE", () => {
  expect(read("CREATE TABLE IF NOT EXISTS t (LIKE u)")).toMatchObject({ ifNotExists: true, like: { name: "u" } });
  expect(read("CREATE TABLE t (SELECT 1)")).toMatchObject({ clauses: [], query: "(SELECT 1)" });
  expect(read("CREATE TABLE t (a INT) ENGINE=x, COMMENT 'y' WITH SYSTEM VERSIONING AS SELECT 1")).toMatchObject({
    clauses: [{ type: "add-column" }, { options: [{}, { valueSpan: "'y'" }] }, { type: "add-versioning" }],
    query: "AS SELECT 1",
  });
  expect(read("RENAME TABLES a NOWAIT TO b, c TO d").renames).toHaveLength(2);
  expect(read("DROP TABLE IF EXISTS a, b")).toMatchObject({ ifExists: true, tables: [{}, {}] });
});

const KEYWORDS =
  `serial algorithm engine first after comment period vector modify charset invisible remove partitioning online
  auto_increment storage tablespace discard enable truncate exchange versioning ascii byte end ignored hash`.split(
    /\s+/,
  );

test.each(KEYWORDS)("the name %s is only a name", (word) => {
  for (const text of [
    "ALTER TABLE zz ADD zz INT NOT NULL AFTER zz, DROP zz, MODIFY zz INT, CHANGE zz zz INT DEFAULT zz, RENAME zz",
    "ALTER TABLE zz ADD KEY zz (zz), ADD CONSTRAINT zz FOREIGN KEY (zz) REFERENCES zz (zz), ALTER zz DROP DEFAULT",
    "ALTER TABLE zz TRUNCATE PARTITION zz, zz",
    "ALTER TABLE zz ORDER BY zz, zz",
    "CREATE TABLE zz (zz VARCHAR(3) REFERENCES zz, CONSTRAINT zz CHECK (zz), UNIQUE zz (zz)) TABLESPACE `x`",
    "CREATE INDEX zz ON zz (zz)",
    "DROP INDEX zz ON zz",
  ])
    expect(JSON.stringify(read(text.replaceAll("zz", word)))).toBe(JSON.stringify(read(text)).replaceAll("zz", word));
});

test("a statement that is cut short is read without an error", () => {
  const text =
    "ALTER TABLE t ADD a INT DEFAULT (1) CONSTRAINT c CHECK (a), ADD FOREIGN KEY (a) REFERENCES p, DROP PARTITION p";
  for (let length = 0; length < text.length; length++) expect(read(text.slice(0, length)).type).toBeString();
});
