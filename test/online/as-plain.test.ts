// A shadow copy ends exactly as the plain statement does, whether that succeeds or fails.
import { expect, test } from "bun:test";
import { numbers } from "../support/numbers.ts";
import { allowTriggers, contentsOf, copied, seeTransactions } from "../support/online.ts";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

allowTriggers(server);

const NUMBERS = numbers(1, 900);
const filled = (columns, values, options = "") =>
  `CREATE TABLE t (${columns}) ${options}; INSERT INTO t SELECT ${values} FROM ${NUMBERS} s;`;
const T = `${filled("id INT AUTO_INCREMENT PRIMARY KEY, n INT, v VARCHAR(20), KEY (n)", "i, i % 7, CONCAT('é', i)")} DELETE FROM t WHERE id > 890;`;
const keyed = (columns, key, values) => filled(`${columns}, n INT, ${key}`, `${values}, i`);
const PARENT = "CREATE TABLE p (id INT PRIMARY KEY); INSERT INTO p VALUES (0), (1), (2);";
const CHILD_OF_P = `${PARENT} ${filled(
  `id INT PRIMARY KEY, a INT, b INT, c INT, n INT, CONSTRAINT named FOREIGN KEY (a) REFERENCES p (id),
    FOREIGN KEY (b) REFERENCES p (id) ON DELETE CASCADE, FOREIGN KEY (c) REFERENCES p (id) ON DELETE SET NULL ON UPDATE CASCADE`,
  "i, i % 3, i % 2, 2, i % 3",
)} CREATE INDEX last ON t (n);`;
const PARENT_OF_C = `${T} CREATE TABLE c (id INT PRIMARY KEY, t_id INT, other INT, x INT, FOREIGN KEY (t_id) REFERENCES t (id) ON DELETE CASCADE,
  CONSTRAINT named FOREIGN KEY (other) REFERENCES t (id)); CREATE INDEX x ON c (x); INSERT INTO c VALUES (1, 1, 2, 3);`;
const TRIGGERS = `${T} CREATE TABLE audit (what VARCHAR(20));
  CREATE TRIGGER b BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n * 2;
  CREATE TRIGGER a BEFORE INSERT ON t FOR EACH ROW PRECEDES b SET NEW.n = NEW.n + 1;
  SET sql_mode = 'ANSI_QUOTES,PIPES_AS_CONCAT';
  CREATE TRIGGER "c d" AFTER INSERT ON "t" FOR EACH ROW one: BEGIN INSERT INTO "audit" VALUES ('é' || NEW.n); END one;
  CREATE TRIGGER e AFTER DELETE ON t FOR EACH ROW BEGIN INSERT INTO audit VALUES ('gone'); END;`;
const LONG = "a_table_whose_name_takes_nearly_all_of_the_room_that_there_is";

async function both(setup, changes, { before = "", after = "", table = "t" } = {}) {
  const statement = copied(table, changes);
  const results = [];
  for (const alter of [statement.replace("-- migrate:online", ""), statement]) {
    const p = await project({ "1_a.sql": setup });
    await seeTransactions(p);
    await p.ok("up");
    const untouched = await contentsOf(p);
    p.write({ "2_b.sql": before + alter + after });
    results.push({ ...(await p.run("up")), untouched, contents: await contentsOf(p), p });
  }
  return results;
}

test.each([
  ["a wider column", T, "MODIFY n BIGINT"],
  ["a renamed column", T, "CHANGE n m BIGINT FIRST"],
  ["swapped columns", T, "CHANGE n v VARCHAR(9), CHANGE v n VARCHAR(30)"],
  // MySQL 5.7 itself fails with error 1089 if that column has an index.
  [
    "a dropped column whose name comes again",
    T,
    `${isMariadb || isMysqlSince(8, 0) ? "" : "DROP KEY n, "}DROP n, ADD n INT DEFAULT 4`,
  ],
  [
    "new columns without defaults",
    T,
    "ADD a INT NOT NULL, ADD b TEXT NOT NULL, ADD c ENUM('x', 'y') NOT NULL, ADD d BIT(3) NOT NULL, ADD e TIME NOT NULL, ADD f BINARY(2) NOT NULL, ADD g SET('a') NOT NULL, ADD h YEAR NOT NULL",
  ],
  ["a new JSON column", T, isMariadb ? "ADD j JSON" : "ADD j JSON NOT NULL"],
  ["a new date", T, "ADD d DATE NOT NULL, ADD e DATETIME NOT NULL", { before: "SET sql_mode = '';\n" }],
  [
    "the time as a default",
    T,
    "ADD d DATETIME(6) DEFAULT NOW(6)",
    { before: "SET timestamp = 1000000000.5;\n", after: "CREATE TABLE z AS SELECT NOW(6) d;" },
  ],
  [
    "generated columns",
    `${T} ALTER TABLE t ADD g INT AS (n + 1) STORED, ADD h INT AS (n + 2) VIRTUAL, ADD k INT AS (n + 3) STORED;`,
    "MODIFY k BIGINT, ADD s INT AS (n * 2) STORED",
  ],
  [
    "a character set",
    filled("id VARCHAR(9) PRIMARY KEY, v TEXT, c CHAR(5)", "CONCAT('é', i), 'ü ', 'x'", "CHARSET latin1"),
    "CONVERT TO CHARACTER SET utf8mb4",
  ],
  [
    "a key's collation",
    keyed("k VARCHAR(9) COLLATE utf8mb4_general_ci", "PRIMARY KEY (k)", "CONCAT(IF(i % 2, 'a', 'B'), i)"),
    "MODIFY k VARCHAR(9) COLLATE utf8mb4_bin",
  ],
  ["a binary key", keyed("k BINARY(4)", "PRIMARY KEY (k)", "UNHEX(LPAD(HEX(i * 4000000), 8, '0'))"), "MODIFY n BIGINT"],
  [
    "a composite key",
    keyed(
      "a INT, b VARCHAR(9), d DATETIME",
      "PRIMARY KEY (a DESC, b, d)",
      "i % 5, i % 11, '2020-01-01' + INTERVAL i SECOND",
    ),
    "MODIFY a BIGINT",
  ],
  ["a unique key alone", keyed("k INT NOT NULL", "UNIQUE (k)", "i"), "MODIFY k VARCHAR(9) NOT NULL"],
  ["another primary key", keyed("k INT", "PRIMARY KEY (k)", "-i"), "DROP PRIMARY KEY, ADD PRIMARY KEY (n)"],
  ["no primary key", keyed("k INT", "PRIMARY KEY (k)", "i"), "DROP PRIMARY KEY"],
  ["a row with the id 0", `${T} UPDATE t SET id = 0 WHERE id = 1;`, "MODIFY id BIGINT AUTO_INCREMENT"],
  ["a counter", T, "AUTO_INCREMENT = 5"],
  ["a key that starts to count", keyed("k INT", "PRIMARY KEY (k)", "i"), "MODIFY k INT AUTO_INCREMENT"],
  [
    "rounding",
    filled("id INT PRIMARY KEY, d DECIMAL(9, 3), e DECIMAL(9, 3), f DOUBLE", "i, i / 7, i / 2, i / 3"),
    "MODIFY d DECIMAL(9, 1), MODIFY e INT, MODIFY f FLOAT",
  ],
  [
    "other kinds of value",
    filled(
      "id INT PRIMARY KEY, e ENUM('a', 'b'), f ENUM('a', 'b'), d DATETIME(3), s TIMESTAMP NULL, v VARCHAR(9)",
      "i, i % 2 + 1, 'b', '2020-01-01 10:00:00.6', '2020-01-01', CONCAT('0', i)",
    ),
    "MODIFY e ENUM('b', 'a'), MODIFY f INT, MODIFY d DATETIME, MODIFY s DATETIME, MODIFY v INT",
    { before: "SET time_zone = '+05:00';\n" },
  ],
  [
    "cut values outside strict mode",
    `${T} UPDATE t SET n = NULL WHERE id = 4;`,
    "MODIFY v VARCHAR(2), MODIFY n INT NOT NULL",
    { before: "SET sql_mode = '';\n" },
  ],
  [
    "text and spatial indexes, and a comment",
    `${T} ALTER TABLE t COMMENT 'it''s \\\\ é', ADD FULLTEXT (v);`,
    "MODIFY n BIGINT, ADD FULLTEXT f2 (v), ROW_FORMAT=COMPACT",
  ],
  ["partitions", filled("id INT PRIMARY KEY, n INT", "i, i", "PARTITION BY HASH (id) PARTITIONS 3"), "MODIFY n BIGINT"],
  ...(HAS.checks
    ? [
        [
          "check constraints",
          filled(
            "id INT PRIMARY KEY, n INT, CHECK (n > 0), CONSTRAINT t_chk_small CHECK (n < 1000), CONSTRAINT gone CHECK (n <> 0)",
            "i, i",
          ),
          "DROP CONSTRAINT gone, ADD CHECK (id > 0), ADD CONSTRAINT fresh CHECK (id <> 0), ADD CONSTRAINT t_chk_x CHECK (id < 1000)",
        ],
      ]
    : []),
  ["foreign keys", CHILD_OF_P, "MODIFY n BIGINT"],
  [
    "new and dropped foreign keys",
    CHILD_OF_P,
    "DROP FOREIGN KEY named, ADD FOREIGN KEY (n) REFERENCES p (id), ADD CONSTRAINT again FOREIGN KEY (a) REFERENCES p (id) ON DELETE CASCADE",
  ],
  ["an index that replaces a foreign key's", CHILD_OF_P, "ADD INDEX wider (a, n)"],
  [
    "an unchecked foreign key",
    PARENT + T,
    "ADD FOREIGN KEY (n) REFERENCES p (id)",
    { before: "SET foreign_key_checks = 0;\n" },
  ],
  ["children", PARENT_OF_C, "MODIFY n BIGINT", { after: "DELETE FROM t WHERE id = 1;" }],
  [
    "a foreign key into the table itself",
    `${filled(
      "id INT PRIMARY KEY, up INT, n INT, FOREIGN KEY (up) REFERENCES t (id) ON DELETE CASCADE",
      "i, NULLIF(i DIV 2, 0), i",
    )}${isMariadb ? "UPDATE t SET up = 900 WHERE id = 500;" : ""}`,
    "MODIFY n BIGINT",
    { after: "DELETE FROM t WHERE id = 449;" },
  ],
  ["a new one into the table itself", `${T} UPDATE t SET n = 1;`, "ADD FOREIGN KEY (n) REFERENCES t (id)"],
  ["triggers", TRIGGERS, "MODIFY n BIGINT", { after: "INSERT INTO t (n) VALUES (1); DELETE FROM t WHERE id = 1;" }],
  ["a long name", `${T} RENAME TABLE t TO ${LONG};`, "MODIFY n BIGINT", { table: LONG }],
  [
    "odd names",
    `${T} ALTER TABLE t CHANGE id \`i d\` INT AUTO_INCREMENT, RENAME \`tä b\`;`,
    "MODIFY n BIGINT",
    { table: "`tä b`" },
  ],
  [
    "the file's settings",
    T,
    "MODIFY \"n\" BIGINT COMMENT '\\'",
    {
      before:
        "SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES', NAMES latin1, sql_select_limit = 1, sql_safe_updates = 1, autocommit = 0; INSERT INTO t (n) VALUES (1);\n",
      after:
        "CREATE TABLE z AS SELECT CONCAT_WS(' ', @@sql_mode, @@character_set_client, @@sql_select_limit, @@autocommit, LAST_INSERT_ID(), @@lock_wait_timeout) v;",
    },
  ],
])("it handles %s", async (_, setup, changes, options = {}) => {
  const [plain, online] = await both(setup, changes, options);
  expect(plain.code, plain.stderr).toBe(0);
  expect(online.code, online.stderr).toBe(0);
  expect(online.contents).toEqual(plain.contents);
});

test.each([
  ["a duplicate", T, "ADD UNIQUE (n)", /Duplicate entry/],
  [
    "a duplicate under a new collation",
    `${keyed("k VARCHAR(9) COLLATE utf8mb4_bin", "PRIMARY KEY (k)", "CONCAT('a', i)")} INSERT INTO t VALUES ('A5', 0);`,
    "MODIFY k VARCHAR(9) COLLATE utf8mb4_general_ci",
    /Duplicate entry/,
  ],
  ["a NULL", `${T} UPDATE t SET n = NULL WHERE id = 800;`, "MODIFY n INT NOT NULL", /'n'/],
  ["a value that is too long", T, "MODIFY v VARCHAR(3)", /'v'/],
  ["spaces that do not fit", `${T} UPDATE t SET v = 'a        ' WHERE id = 800;`, "MODIFY v VARCHAR(5)", /'v'/],
  ...(HAS.checks ? [["a failing check", T, "ADD CHECK (n < 6)", /(?:check|constraint) /i]] : []),
  [
    "an orphan",
    PARENT + T,
    "ADD FOREIGN KEY (n) REFERENCES p (id) ON DELETE CASCADE",
    /foreign key constraint t_ibfk_1 fails/,
  ],
  ["an unknown column", TRIGGERS, "MODIFY nope INT", /Unknown column 'nope' in 't'/],
  [
    "a duplicate among foreign keys and triggers",
    `${PARENT_OF_C} CREATE TRIGGER b BEFORE INSERT ON t FOR EACH ROW SET NEW.n = 1;`,
    "ADD UNIQUE (n)",
    /Duplicate entry/,
  ],
  ["a column that a foreign key uses", PARENT_OF_C, "MODIFY id BIGINT", /foreign key/],
  ["an index that a foreign key needs", CHILD_OF_P, "DROP INDEX named", /foreign key named/],
])("%s fails it, and leaves nothing", async (_, setup, changes, message) => {
  const [plain, online] = await both(setup, changes);
  expect([plain.code, online.code]).toEqual([1, 1]);
  expect(online.stderr).toMatch(message);
  expect(online.contents).toEqual(online.untouched);
});

test("old orphans end as the server's own copy leaves them", async () => {
  const [plain, online] = await both(
    `${CHILD_OF_P} SET foreign_key_checks = 0; UPDATE t SET b = 9 WHERE id = 500;`,
    "MODIFY n BIGINT",
  );
  expect(online.code).toBe(plain.code);
  expect(online.contents).toEqual(plain.contents);
});
