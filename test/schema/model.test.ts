// The model holds what the server prints, part by part.
import { expect, test } from "bun:test";
import { parseObject } from "../../src/schema/model/schema-object.ts";
import { tableSql } from "../../src/schema/model/table.ts";
import { isMariadb } from "../support/server.ts";
import { project } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const p = await project(
  {
    "1_a.sql": `
      CREATE TABLE t (
        id INT UNSIGNED AUTO_INCREMENT PRIMARY KEY,
        \`key\` VARCHAR(9) NOT NULL DEFAULT 'a, /* b' COMMENT 'NOT NULL, DEFAULT',
        bin VARCHAR(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin,
        e ENUM('a)', 'NULL') DEFAULT 'NULL',
        at TIMESTAMP(3) NULL DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3),
        n DECIMAL(5,2) NOT NULL DEFAULT -1.5,
        g INT AS (n + 1) STORED,
        hidden INT ${HAS.invisibleColumns ? "INVISIBLE" : ""},
        parent INT UNSIGNED,
        UNIQUE KEY \`u,1\` (\`key\`(3), n) COMMENT 'x',
        KEY k (n) ${HAS.invisibleIndexes ? "INVISIBLE" : ""},
        FULLTEXT KEY words (bin),
        CONSTRAINT fk FOREIGN KEY (parent) REFERENCES t (id) ON DELETE SET NULL,
        CONSTRAINT positive CHECK (n > -2) ${isMariadb || !HAS.checks ? "" : "NOT ENFORCED"}
      ) CHARSET latin1 ROW_FORMAT=DYNAMIC STATS_PERSISTENT=0 COMMENT 'ENGINE=x';
      CREATE TABLE parts (id INT) PARTITION BY RANGE (id) (PARTITION p0 VALUES LESS THAN (5), PARTITION p1 VALUES LESS THAN MAXVALUE);
      CREATE TABLE hashed (id INT) PARTITION BY HASH (id) PARTITIONS 3;
      CREATE VIEW v AS SELECT t.id FROM t JOIN parts USING (id);
      create trigger tr before update on t for each row SET NEW.n = 1;
      CREATE EVENT ev ON SCHEDULE EVERY 2 HOUR STARTS '2036-01-01 00:00:07' ON COMPLETION PRESERVE DISABLE COMMENT 'c' DO DO 1;
      ${isMariadb ? "CREATE SEQUENCE s START WITH 5 NOCACHE; CREATE TABLE timed (a DATE, b DATE, PERIOD FOR p (a, b)) WITH SYSTEM VERSIONING;" : ""}`,
  },
  { privileged: true },
);
await p.ok("up");
const objects = (await p.json("schema")).objects.map(({ type, name, sql }) =>
  parseObject({ type: type.toUpperCase(), name, sql, settings: {} }),
);
const named = (name, list = objects) => list.find((each) => each.name === name);

test("a table's parts give its text again", () => {
  for (const table of objects.filter(({ type }) => type === "TABLE"))
    expect(tableSql(table.name, table)).toBe(table.sql);
});

test("columns", () => {
  expect(named("t").columns).toMatchObject([
    {
      name: "id",
      type: "int",
      fullType: expect.stringMatching(/unsigned$/),
      isAutoIncrement: true,
      charset: undefined,
    },
    { name: "key", isNullable: false, default: "'a, /* b'", comment: "'NOT NULL, DEFAULT'", charset: "latin1" },
    { name: "bin", isNullable: true, default: "NULL", charset: "utf8mb4", collation: "utf8mb4_bin" },
    { fullType: "enum('a)','NULL')", default: "'NULL'" },
    {
      isNullable: true,
      default: expect.stringMatching(/^current_timestamp\(3\)$/i),
      onUpdate: expect.stringMatching(/\(3\)$/),
    },
    { fullType: "decimal(5,2)", default: expect.stringMatching(/^'?-1.50'?$/) },
    { generated: { expression: expect.stringContaining("`n` + 1"), isStored: true } },
    { isInvisible: HAS.invisibleColumns },
    { isInvisible: false, generated: undefined },
  ]);
  expect(named("t").columns.flatMap(({ others }) => others)).toEqual([]);
});

test("keys, constraints, options and partitions", () => {
  const { indexes: keys, foreignKeys, checks, options } = named("t");
  expect(keys.map(({ kind, name }) => `${kind} ${name}`)).toEqual([
    "PRIMARY PRIMARY",
    "UNIQUE u,1",
    "KEY k",
    "KEY fk",
    "FULLTEXT words",
  ]);
  expect(keys[1]).toMatchObject({
    parts: [{ column: "key", prefixLength: 3 }, { column: "n" }],
    options: "COMMENT 'x'",
  });
  expect(keys[2].isHidden).toBe(HAS.invisibleIndexes);
  expect(foreignKeys).toMatchObject([
    { name: "fk", columns: ["parent"], parent: { name: "t" }, onDelete: "SET NULL", onUpdate: "" },
  ]);
  expect(checks).toMatchObject(HAS.checks ? [{ name: "positive", isEnforced: isMariadb }] : []);
  expect(Object.fromEntries(options)).toMatchObject({
    ENGINE: "InnoDB",
    "DEFAULT CHARSET": "latin1",
    STATS_PERSISTENT: "0",
    COMMENT: "'ENGINE=x'",
  });
  expect(named("parts").partitioning.partitions.map(({ name }) => name)).toEqual(["p0", "p1"]);
  expect(named("hashed").partitioning).toMatchObject({
    scheme: expect.stringMatching(/PARTITIONS 3$/),
    partitions: [],
  });
});

test("views, triggers and events", () => {
  expect(named("v").reads).toEqual(["t", "parts"]);
  expect(named("tr")).toMatchObject({ table: "t", firesOn: "BEFORE UPDATE", body: "SET NEW.n = 1" });
  expect(named("ev")).toMatchObject({
    every: "2 HOUR",
    starts: "2036-01-01 00:00:07",
    isPreserved: true,
    status: "DISABLE",
    comment: "'c'",
    body: "DO 1",
  });
});

test.if(isMariadb)("sequences, periods and versioning", () => {
  expect(named("s").clauses).toEqual(expect.arrayContaining(["start with 5", "increment by 1", "nocache", "nocycle"]));
  expect(named("timed")).toMatchObject({ isVersioned: true, periods: [{ name: "p" }] });
});

test("a schema of more objects than fit in one packet is read whole", async () => {
  const names = Array.from({ length: 450 }, (_, at) => `v${1000 + at}`);
  const many = await project({}, { privileged: true });
  await many.sql(names.map((name) => `CREATE VIEW ${name} AS SELECT '${name}' AS x`).join(";"));
  const read = (await many.json("schema")).objects;
  expect(read.map(({ name, sql }) => sql.includes(`'${name}'`) && name)).toEqual(names);
});
