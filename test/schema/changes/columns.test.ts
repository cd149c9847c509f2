// The columns and options of a table change by the fewest clauses, and keep their values.
import { expect, test } from "bun:test";
import { isMariadb } from "../../support/server.ts";
import { change } from "../../support/table-changes.ts";
import { HAS } from "../../support/versions.ts";

const t = (body, tail = "") => `CREATE TABLE t (${body}) ${tail}`;
const ints = (names) => t([...names].map((name) => `${name} INT`).join());
const rows = "INSERT INTO t (a, b) VALUES (1, 2), (3, 4)";
const kept = "SELECT a, b FROM t ORDER BY a";

test("one ALTER holds only what changed", async () => {
  const { sql, loses } = await change(
    t("a INT, b INT DEFAULT 1, c INT, d INT NOT NULL DEFAULT 2"),
    t("n INT, a BIGINT, b INT DEFAULT 5, d INT NOT NULL, e INT"),
    { rows, kept },
  );
  expect(sql).toEqual([
    "ALTER TABLE t DROP COLUMN c, ADD COLUMN n int DEFAULT NULL FIRST, MODIFY COLUMN a bigint DEFAULT NULL, " +
      `ALTER COLUMN b SET DEFAULT ${isMariadb ? 5 : "'5'"}, ALTER COLUMN d DROP DEFAULT, ADD COLUMN e int DEFAULT NULL`,
  ]);
  expect(loses).toEqual(["the column t.c"]);
});

test.each([
  ["bcdea", 1],
  ["eabcd", 1],
  ["edcba", 4],
  ["xbyadzc", 2],
  ["bcaxy", 1],
])("the order %s takes %d moves", async (order, moves) => {
  const { sql } = await change(ints("abcde"), ints(order), { rows, kept });
  expect(sql.join().match(/MODIFY/g)).toHaveLength(moves);
});

test("every column can be replaced", async () => {
  expect((await change(ints("ab"), ints("xy"), { rows })).loses).toHaveLength(2);
});

test.each([
  ["a swap", "b INT, a INT", "t.a=b,t.b=a", "b, a"],
  ["a swap that also moves", "a INT, b INT", "t.a=b,t.b=a", "b, a"],
  ["a chain with a new type", "b BIGINT, c INT", "t.a=b,t.b=c", "b, c"],
  ["a new column under the old name", "a INT, c INT, b INT", "t.a=c", "c, b"],
  ["another case", "A INT, b INT", undefined, "a, b"],
])("renames keep the values: %s", async (_, body, rename, list) => {
  const [first, second] = list.split(", ");
  const rest = (a, b) =>
    `, g INT AS (${a} - ${b}), s INT AS (${a} * 2) STORED, KEY k (${a}, ${b}), CONSTRAINT c CHECK (${a} < ${b})`;
  const queries = ["a, b", list].map((columns) => `SELECT ${columns}, g, s FROM t ORDER BY 1`);
  const { sql, loses } = await change(t(`a INT, b INT${rest("a", "b")}`), t(body + rest(first, second)), {
    rows,
    rename,
    kept: queries,
  });
  expect(sql).toHaveLength(1);
  if (!body.includes("c INT, b")) expect(sql[0]).not.toContain("KEY");
  expect(loses).toEqual([]);
});

const KINDS = { plain: "", virtual: "AS (a + b) VIRTUAL", stored: "AS (a + b) STORED" };
for (const [from, to] of [
  ["plain", "virtual"],
  ["plain", "stored"],
  ["virtual", "stored"],
])
  test.if(HAS.dropUnderExpression || (to === "stored" && from === "plain"))(
    `a ${from} column becomes ${to} and back, with what depends on it`,
    async () => {
      const body = (kind) =>
        t(
          `a INT, g INT ${KINDS[kind]}, b INT, h INT AS (g * 2), KEY k (g, b), KEY (h), CONSTRAINT c CHECK (g > 0)`
            .replace("a INT, g", "a INT, b INT, g")
            .replace(", b INT, h", ", h"),
        );
      const filled = from === "plain" ? "INSERT INTO t (a, b, g) VALUES (1, 2, 3)" : rows;
      const { loses } = await change(body(from), body(to), { rows: filled, kept: "SELECT * FROM t ORDER BY a" });
      expect(loses).toEqual(from === "plain" ? ["in t.g, its values are replaced by computed ones"] : []);
    },
  );

test("an index on a generated column follows its new expression", async () => {
  const body = (sum) => t(`a INT, b INT, g INT AS (${sum}), s INT AS (${sum}) STORED, KEY k (g)`);
  const kept = [3, 2].map((value) => `SELECT a FROM t FORCE INDEX (k) WHERE g = ${value} AND s = ${value}`);
  await change(body("a + b"), body("a * b"), { rows, kept });
});

test.if(HAS.dropUnderExpression)("a column goes with all that uses it", async () => {
  const { loses } = await change(
    t("a INT, b INT, c INT CHECK (c > 0), g INT AS (c + 1), UNIQUE KEY k (a, c), CHECK (c > a)"),
    t("a INT, b INT, g INT AS (b + 1), UNIQUE KEY k (a)"),
    { rows, kept },
  );
  expect(loses).toEqual(["the column t.c"]);
});

test.each([
  ["INT", "INT NOT NULL COMMENT 'it''s; \\\\ é'", "NULLs are replaced"],
  ["BIGINT", "INT", "cut"],
  ["DECIMAL(6,2)", "DECIMAL(6,1)", "rounded"],
  ["VARCHAR(9)", "VARCHAR(9) CHARACTER SET latin1", "latin1 lacks"],
  ["ENUM('1','3','x')", "ENUM('1','3')", "'x' is lost"],
  ...(HAS.invisibleColumns ? [["INT", "INT INVISIBLE DEFAULT (1 + 1)", ""]] : []),
  ["VARCHAR(19) DEFAULT ' DEFAULT NULL'", "VARCHAR(19)", ""],
  ["VARCHAR(9)", "TEXT COLLATE utf8mb4_bin", ""],
  ["LONGTEXT", "JSON", undefined],
  ["INT CHECK (a > 0)", "INT", ""],
])("%s to %s says what it loses", async (from, to, loss) => {
  const { loses } = await change(t(`a ${from}, b INT`), t(`a ${to}, b INT`), {
    rows: "INSERT INTO t (a, b) VALUES ('1', 2)",
    kept: "SELECT a + 0e0, b FROM t",
  });
  if (loss !== undefined) expect(loses).toEqual(loss ? [expect.stringContaining(loss)] : []);
});

test("a table's new default leaves alone the columns that keep theirs", async () => {
  const { sql } = await change(
    t("a VARCHAR(9), b TEXT", "COLLATE latin1_bin"),
    t("a VARCHAR(9) COLLATE latin1_bin, b TEXT", "COLLATE utf8mb4_bin"),
    {
      rows: "INSERT INTO t VALUES ('é', 'ü')",
      kept,
    },
  );
  expect(sql).toEqual([
    `ALTER TABLE t MODIFY COLUMN b text${isMariadb ? " DEFAULT NULL" : ""}, DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin`,
  ]);
});

test.each([
  "COMMENT 'a''b'",
  "ENGINE=MyISAM PACK_KEYS=1 CHECKSUM=1 DELAY_KEY_WRITE=1 ROW_FORMAT=FIXED",
  "ROW_FORMAT=COMPRESSED KEY_BLOCK_SIZE=4",
  "STATS_PERSISTENT=1 STATS_AUTO_RECALC=0 STATS_SAMPLE_PAGES=9 MAX_ROWS=9 MIN_ROWS=1 AVG_ROW_LENGTH=50",
  "COLLATE utf8mb4_unicode_ci",
  ...(isMariadb
    ? ["page_compressed=1 PAGE_COMPRESSION_LEVEL=3", "ENGINE=Aria TRANSACTIONAL=1", "ENGINE=Aria"]
    : ["COMPRESSION='zlib'", ...(HAS.autoextendSize ? ["AUTOEXTEND_SIZE=4M"] : []), "TABLESPACE innodb_system"]),
])("%s is set and reset", async (options) => {
  const body = "a INT PRIMARY KEY, b INT, c CHAR(2), KEY (b)";
  expect((await change(t(body), t(body, options), { rows, kept })).sql).toHaveLength(1);
});

test.if(isMariadb).each([
  ["", "WITH SYSTEM VERSIONING"],
  [", s TIMESTAMP(6) AS ROW START, e TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME (s, e)", "WITH SYSTEM VERSIONING"],
  [", c INT WITHOUT SYSTEM VERSIONING", "WITH SYSTEM VERSIONING"],
  ["", "WITH SYSTEM VERSIONING PARTITION BY SYSTEM_TIME (PARTITION h HISTORY, PARTITION c CURRENT)"],
])("versioning ends and starts: %s %s", async (more, tail) => {
  const body = "a INT PRIMARY KEY, b INT";
  expect((await change(t(body + more, tail), t(body), { rows, kept })).loses).toContain("the history of t");
});

test.if(isMariadb)("a versioned table keeps its history, or the change is refused", async () => {
  const versioned = (more) => t(`a INT PRIMARY KEY, b INT${more}`, "WITH SYSTEM VERSIONING");
  const options = { rows: `${rows}; UPDATE t SET b = 9`, kept: "SELECT a, b FROM t FOR SYSTEM_TIME ALL ORDER BY a, b" };
  expect((await change(versioned(""), versioned(", c INT, UNIQUE (c)"), options)).loses).toEqual([]);
  const explicit = versioned(", s TIMESTAMP(6) AS ROW START, e TIMESTAMP(6) AS ROW END, PERIOD FOR SYSTEM_TIME (s, e)");
  expect((await change(versioned(""), explicit, options)).inexpressible).toEqual([
    expect.stringContaining("SYSTEM_TIME"),
  ]);
});

test
  .if(isMariadb)
  .each([
    "",
    ", PERIOD FOR p (s, f)",
    ", PERIOD FOR q (s, e), UNIQUE u (a, q WITHOUT OVERLAPS)",
    ", PERIOD FOR p (s, f), UNIQUE u (a, p WITHOUT OVERLAPS)",
  ])("a period changes to '%s'", async (period) => {
  const body =
    "a INT, b INT, s DATE NOT NULL DEFAULT '2020-01-01', e DATE NOT NULL DEFAULT '2021-01-01', f DATE NOT NULL DEFAULT '2022-01-01'";
  await change(t(`${body}, PERIOD FOR p (s, e), UNIQUE u (a, p WITHOUT OVERLAPS)`), t(body + period), { rows, kept });
});

test("a new table counts from where it was told to, and one that stays keeps its counter", async () => {
  const counting = (start) => t("a INT AUTO_INCREMENT PRIMARY KEY", `AUTO_INCREMENT=${start}`);
  expect((await change("DO 0", counting(500))).sql[0]).toContain("AUTO_INCREMENT=500");
  expect((await change(counting(9), counting(500))).sql).toEqual([]);
});

test.if(HAS.ownCollations)(
  "a column that names its table's collation is written so, which alone is no change",
  async () => {
    const own = "CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci";
    expect((await change(t("a CHAR(1)"), t(`a CHAR(1) ${own}, b CHAR(1) ${own}`))).sql).toEqual([
      `ALTER TABLE t ADD COLUMN b char(1) ${own} DEFAULT NULL`,
    ]);
  },
);

test("a renamed column keeps all of its definition, also where the server lacks RENAME COLUMN", async () => {
  const named = (name) => t(`${name} VARBINARY(4) NOT NULL DEFAULT X'FFFE' COMMENT 'it''s', b INT`);
  const { sql } = await change(named("a"), named("z"), {
    rows: "INSERT INTO t (b) VALUES (1)",
    kept: ["SELECT HEX(a) FROM t", "SELECT HEX(z) FROM t"],
    rename: "t.a=z",
  });
  expect(sql).toEqual([expect.stringContaining(HAS.renameColumn ? "RENAME COLUMN a TO z" : "CHANGE COLUMN a z")]);
});
