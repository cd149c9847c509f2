/**
 * What a table may have beside its key. `sql` goes into its definition. `column` is one that writers fill, and `filled` one
 * that only the first rows have. A feature that `needsWholeTable` is not for a partitioned one, and one that `isUnfenced`
 * has an index in which the rows of all writers mix.
 */
import { isMariadb } from "../server.ts";
import { HAS } from "../versions.ts";

const column = (name, of, place) => ({ name, of, place });
const words = (i) => `${i} ${["café", "Über", "it's", "a\\b", ""][i % 5]} word`;

export const FEATURES = {
  "latin1 text": { sql: "label VARCHAR(40) CHARACTER SET latin1", column: column("label", words) },
  enum: {
    sql: "state ENUM('on', 'off', '1') NOT NULL DEFAULT 'off'",
    column: column("state", (i) => ["on", "off"][i % 2]),
  },
  "JSON in text": { sql: "doc TEXT", column: column("doc", (i) => (i % 7 ? `{"a": ${i}}` : null)) },
  blob: { sql: "bytes BLOB", column: column("bytes", (i) => `00ff${i}`, "UNHEX(?)") },
  double: { sql: "ratio DOUBLE", column: column("ratio", (i) => i, "? / 7e0") },
  datetime: { sql: "due DATETIME", column: column("due", (i) => `${i}-05-06 07:08:09`) },
  timestamp: { sql: "seen TIMESTAMP NULL", column: column("seen", (i) => `2021-03-28 0${i % 10}:30:00`) },
  "zero dates": {
    sql: "born DATE",
    column: column("born", (i) => (i % 4 ? "1999-12-31" : "0000-00-00")),
    hasZeroDates: true,
  },
  "unwritten column": { sql: "spare INT DEFAULT 7", filled: column("spare", (i) => i) },

  "zero date default": { sql: "since DATE NOT NULL DEFAULT '0000-00-00'", hasZeroDates: true },
  "expression default": { sql: "derived INT DEFAULT (u + 1)", isThere: HAS.expressionDefaults },
  "DEFAULT CURRENT_TIMESTAMP": { sql: "created DATETIME(6) DEFAULT CURRENT_TIMESTAMP(6)" },
  "ON UPDATE CURRENT_TIMESTAMP": {
    sql: "updated TIMESTAMP(6) NULL DEFAULT CURRENT_TIMESTAMP(6) ON UPDATE CURRENT_TIMESTAMP(6)",
  },
  "virtual column": { sql: "virt BIGINT AS (n + 1) VIRTUAL" },
  "indexed virtual column": { sql: "half BIGINT AS (u DIV 2) VIRTUAL, KEY by_half (half)" },
  "stored column": { sql: "kept BIGINT AS (n * 3) STORED" },
  "invisible column": {
    sql: "hidden INT INVISIBLE DEFAULT 3",
    column: column("hidden", (i) => i),
    isThere: HAS.invisibleColumns,
  },

  index: { sql: "KEY by_n (n) COMMENT 'plain'", isUnfenced: true },
  "descending index": { sql: "KEY downwards (u DESC)" },
  "prefix index": { sql: "title VARCHAR(60), KEY by_title (title(5))", column: column("title", words) },
  "second unique": {
    sql: "code CHAR(8), UNIQUE KEY by_code (code)",
    column: { ...column("code", (i) => `c${i}`), isUnique: true },
    needsWholeTable: true,
  },
  // It is in the order of a hash, where no fence would hold, so writers leave it alone.
  "long unique": {
    sql: "url VARCHAR(2000), UNIQUE KEY by_url (url)",
    filled: column("url", (i) => `/page/${i}`),
    needsWholeTable: true,
    isThere: HAS.longUniques,
  },
  fulltext: {
    sql: "body TEXT, FULLTEXT KEY by_body (body)",
    column: column("body", words),
    isUnfenced: true,
    needsWholeTable: true,
    isRare: true,
  },
  spatial: {
    sql: `spot POINT NOT NULL${HAS.functionalIndexes ? " SRID 0" : ""}, SPATIAL KEY by_spot (spot)`,
    column: column("spot", (i) => i, "POINT(?, 1)"),
    needsWholeTable: true,
    isRare: true,
  },
  "functional index": { sql: "KEY by_sum ((u + 2))", isThere: HAS.functionalIndexes },
  "invisible index": { sql: "KEY unseen (u) INVISIBLE", isThere: HAS.invisibleIndexes },

  CHECK: { sql: "CHECK (n <> 13)", isThere: HAS.checks },
  "named CHECK": { sql: "CONSTRAINT not_round CHECK (n % 50 <> 25)", isThere: HAS.checks },
  "column CHECK": { sql: "score INT DEFAULT 1 CHECK (score > 0)", isThere: HAS.checks },
  "unenforced CHECK": { sql: "CONSTRAINT wish CHECK (n < 0) NOT ENFORCED", isThere: HAS.checks && !isMariadb },
};

const audit = (what, row) => `INSERT INTO audit VALUES ('${what}', ${row}.u, ${row}.n)`;

/** In the order of making, which is the order of firing. */
export const TRIGGERS = {
  bump: "BEFORE UPDATE ON t FOR EACH ROW SET NEW.n = NEW.n + 1",
  fill: "BEFORE INSERT ON t FOR EACH ROW SET NEW.n = NEW.n * 2",
  double_up: "BEFORE UPDATE ON t FOR EACH ROW SET NEW.n = NEW.n * 2 % 1000",
  before_delete: `BEFORE DELETE ON t FOR EACH ROW ${audit("going", "OLD")}`,
  on_insert: `AFTER INSERT ON t FOR EACH ROW ${audit("insert", "NEW")}`,
  on_update: `AFTER UPDATE ON t FOR EACH ROW ${audit("update", "NEW")}`,
  on_delete: `AFTER DELETE ON t FOR EACH ROW ${audit("delete", "OLD")}`,
  veto: "AFTER UPDATE ON t FOR EACH ROW IF NEW.n % 20 = 7 THEN SIGNAL SQLSTATE '45000'; END IF",
};

export const PARTITIONS = {
  range:
    "PARTITION BY RANGE (id) (PARTITION p0 VALUES LESS THAN (1020), PARTITION p1 VALUES LESS THAN (3000), PARTITION p2 VALUES LESS THAN MAXVALUE)",
  list: "PARTITION BY LIST (id % 3) (PARTITION p0 VALUES IN (0), PARTITION p1 VALUES IN (1), PARTITION p2 VALUES IN (2))",
  hash: "PARTITION BY HASH (id) PARTITIONS 3",
  key: "PARTITION BY KEY (id) PARTITIONS 2",
  subpartitions:
    "PARTITION BY RANGE (id) SUBPARTITION BY HASH (id) SUBPARTITIONS 2 (PARTITION p0 VALUES LESS THAN (2000), PARTITION p1 VALUES LESS THAN MAXVALUE)",
};
