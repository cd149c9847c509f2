// A shadow copy leaves the optimizer the statistics that the plain statement would.
import { expect, test } from "bun:test";
import { allowTriggers, copied, seeTransactions } from "../support/online.ts";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { isMariadbFrom, project, server } from "../support/shared.ts";

allowTriggers(server);

const ROWS = Array.from(
  { length: 50 },
  (_, n) => `(${n}, ${n % 7}, 'x${n % 3}', '2020-01-0${1 + (n % 9)}', 'a', 1.5, 1, '')`,
);
const TABLE = `CREATE TABLE t (id INT PRIMARY KEY, n INT, s VARCHAR(9) NOT NULL, d DATE NOT NULL, e ENUM('a', 'b') NOT NULL,
  f FLOAT, b BIT(3), body TEXT, g INT AS (n + 1) STORED, KEY by_s (s), KEY by_d (d));
  INSERT INTO t (id, n, s, d, e, f, b, body) VALUES ${ROWS}`;
const CHANGES = "MODIFY n BIGINT, CHANGE s name VARCHAR(9) NOT NULL, DROP f, ADD INDEX by_e (e)";

const STATISTICS = isMariadb
  ? `SELECT CONCAT(table_name, ' ', cardinality) FROM mysql.table_stats WHERE db_name = DATABASE()
    UNION SELECT CONCAT(table_name, '.', column_name) FROM mysql.column_stats WHERE db_name = DATABASE()
    UNION SELECT CONCAT(table_name, ' index ', index_name) FROM mysql.index_stats WHERE db_name = DATABASE() ORDER BY 1`
  : `SELECT CONCAT_WS(' ', table_name, column_name, histogram -> '$."number-of-buckets-specified"', histogram -> '$."auto-update"')
    FROM information_schema.column_statistics WHERE schema_name = DATABASE() ORDER BY 1`;

async function prepared(analyses, changes, options = {}) {
  const p = await project({ "1_a.sql": copied("t", changes) }, options);
  await seeTransactions(p);
  await p.sql([TABLE, ...analyses.map((clause) => `ANALYZE TABLE t ${clause}`)].join(";"));
  return p;
}

async function expectAsPlain(analyses, options = {}) {
  const twin = await prepared(analyses, CHANGES);
  await twin.sql(`ALTER TABLE t ALGORITHM=COPY, ${CHANGES}`);
  const p = await prepared(analyses, CHANGES, options);
  expect((await p.ok("up")).stderr).not.toContain("could not");
  const statistics = await p.column(STATISTICS);
  expect(statistics).toEqual(await twin.column(STATISTICS));
  expect(statistics.length > 0).toBe(analyses.length > 0);
}

test.if(isMariadb || isMysqlSince(8, 0))("a table without statistics gets none, and no warning", () =>
  expectAsPlain([]),
);

// MariaDB 10.5 itself leaves the statistics of a renamed column under the old name.
test.if(isMariadbFrom(10, 6)).each([
  ["ALL", false],
  ["COLUMNS (s, d) INDEXES ()", false],
  ["COLUMNS (s) INDEXES (by_d)", true],
  ["COLUMNS () INDEXES (by_s)", true],
])("persistent statistics for %s are rebuilt; privileged: %p", (what, privileged) =>
  expectAsPlain([`PERSISTENT FOR ${what}`], { privileged }),
);

test.if(isMysqlSince(8, 0))("histograms keep their buckets and AUTO UPDATE", () =>
  expectAsPlain([
    `UPDATE HISTOGRAM ON n, s, d WITH 4 BUCKETS ${isMysqlSince(8, 4) ? "AUTO UPDATE" : ""}`,
    "UPDATE HISTOGRAM ON e, f",
  ]),
);

test.if(isMysqlSince(8, 0))("a histogram that cannot be rebuilt is a warning", async () => {
  const p = await prepared(["UPDATE HISTOGRAM ON d"], "ADD UNIQUE (d)");
  await p.sql("DELETE FROM t WHERE id > 5");
  expect((await p.ok("up")).stderr).toContain("could not rebuild the histograms of t");
});
