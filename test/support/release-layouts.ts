// A folder of each other tool, as 428cccf reads it. Its three migrations log a, b and c, and `table` is that tool's
// history after the second. These stay as they are when the tests of a format change.
const LOG = "CREATE TABLE IF NOT EXISTS log (n INT AUTO_INCREMENT PRIMARY KEY, what TEXT)";
const insert = (what) => `INSERT INTO log (what) VALUES ('${what}')`;
const note = (what) => `${LOG};\n${insert(what)};\n`;
const NEVER = "DROP TABLE log;\n";
const TIMES = ["20240101000000", "20240102000000", "20240103000000"];

const three = (names, write = note) => Object.fromEntries(names.map((name, at) => [name, write("abc"[at])]));
const history = (columns, ...rows) => `(${columns}); INSERT INTO theirs VALUES (${rows.join("), (")})`;
const withBreakpoints = (what) => `${LOG}--> statement-breakpoint\n${insert(what)};\n`;

export const LAYOUTS = {
  "golang-migrate": {
    files: { ...three(["1_a.up.sql", "2_b.up.sql", "10_c.up.sql"]), "1_a.down.sql": NEVER },
    table: history("version BIGINT, dirty BOOL", "2, 0"),
  },
  dbmate: {
    files: three(
      TIMES.map((time) => `${time}_x.sql`),
      (what) => `-- migrate:up transaction:false\n${note(what)}-- migrate:down\n${NEVER}`,
    ),
    table: history("version VARCHAR(128)", TIMES[0], TIMES[1]),
  },
  goose: {
    files: three(
      ["00001_a.sql", "2_b.sql", "10_c.sql"],
      (what) => `-- +goose Up\n-- +goose StatementBegin\n${note(what)}-- +goose StatementEnd\n-- +goose Down\n${NEVER}`,
    ),
    table: history("id INT, version_id BIGINT, is_applied BOOL", "1, 0, 1", "2, 1, 1", "3, 2, 1"),
  },
  "sql-migrate": {
    files: three(
      ["2-a.sql", "10-b.sql", "last.sql"],
      (what) => `-- +migrate Down\n${NEVER}-- +migrate Up\n${note(what)}`,
    ),
    table: history("id VARCHAR(255), applied_at DATETIME", "'2-a.sql', NOW()", "'10-b.sql', NOW()"),
  },
  flyway: {
    files: {
      ...three(["V1__a.sql", "V1_9__b.sql", "V1.10__c.sql"], (what) => `${note(what)}DO '\${flyway:database}';\n`),
      "U1.10__c.sql": NEVER,
      "v3__ignored.sql": NEVER,
    },
    table: history(
      "installed_rank INT, version TEXT, type TEXT, script TEXT, success BOOL",
      "1, '1', 'SQL', '', 1",
      "2, '1.9', 'SQL', '', 1",
    ),
  },
  knex: {
    files: three(
      ["20240101_a.js", "20240102_b.cjs", "20240103_c.js"],
      (what) => `exports.up = async (db) => { await db.raw("${LOG}"); await db.raw("${insert(what)}"); };\n`,
    ),
    table: history("id INT, name TEXT, batch INT", "1, '20240101_a.js', 1", "2, '20240102_b.cjs', 1"),
  },
  prisma: {
    files: {
      ...three(["1_a/migration.sql", "10_b/migration.sql", "2_c/migration.sql"]),
      "migration_lock.toml": 'provider = "mysql"\n',
    },
    table: history(
      "migration_name TEXT, started_at DATETIME, finished_at DATETIME, rolled_back_at DATETIME",
      "'1_a', NOW(), NOW(), NULL",
      "'10_b', NOW(), NOW(), NULL",
    ),
  },
  drizzle: {
    files: {
      ...three(["0000_a.sql", "0001_z.sql", "0001_c.sql"], withBreakpoints),
      "0002_unlisted.sql": NEVER,
      "meta/_journal.json": JSON.stringify({
        dialect: "mysql",
        entries: ["0000_a", "0001_z", "0001_c"].map((tag, idx) => ({ idx, tag, when: 1000 * (idx + 1) })),
      }),
    },
    table: history("id INT, hash TEXT, created_at BIGINT", "1, '', 1000", "2, '', 2000"),
  },
  "drizzle, newer": {
    files: {
      ...three(
        TIMES.map((time) => `${time}_x/migration.sql`),
        withBreakpoints,
      ),
      [`${TIMES[0]}_x/snapshot.json`]: "{}",
    },
    table: history(
      "id INT, hash TEXT, created_at BIGINT, name TEXT",
      `1, '', 0, '${TIMES[0]}_x'`,
      `2, '', 0, '${TIMES[1]}_x'`,
    ),
  },
  diesel: {
    files: {
      ...three(["20240101000000_a/up.sql", "2024-01-02-000000_b/up.sql", "2024-01-03-000000_c/up.sql"]),
      "2024-01-02-000000_b/down.sql": NEVER,
    },
    table: history("version VARCHAR(50), run_on DATETIME", `${TIMES[0]}, NOW()`, `${TIMES[1]}, NOW()`),
  },
  sqlx: {
    files: three(["2_a.sql", "99999999_b.sql", "100000000_c.sql"], (what) => `-- no-transaction\n${note(what)}`),
    table: history(
      "version BIGINT, description TEXT, success BOOL, checksum BLOB",
      "2, 'a', 1, ''",
      "99999999, 'b', 1, ''",
    ),
  },
  atlas: {
    files: {
      "10_a.sql": `-- atlas:delimiter //\n\n${LOG}//\n${insert("a")}//\n`,
      "1_b.sql": `-- atlas:txtar\n\n-- checks.sql --\nSELECT 1;\n-- migration.sql --\n${note("b")}-- down.sql --\n${NEVER}`,
      "2.sql": note("c"),
      "atlas.sum": "",
    },
    table: history(
      "version VARCHAR(255), type BIGINT, applied BIGINT, total BIGINT, error TEXT",
      "'10', 2, 2, 2, NULL",
      "'1', 2, 2, 2, NULL",
    ),
  },
  liquibase: {
    files: three(
      ["1_a.sql", "2_b.sql", "3_c.sql"],
      (what) =>
        `--liquibase formatted sql\n--changeset me:1 endDelimiter:/\n${LOG}\n/\n${insert(what)}\n/\n--rollback ${NEVER}`,
    ),
  },
  "files for several dialects": {
    files: { ...three(["1_a.mysql.up.sql", "2_b.up.sql", "3_c.mysql.up.sql"]), "3_c.postgres.up.sql": NEVER },
  },
};
