import { expect, test } from "bun:test";
import { Project } from "../support/project.ts";
import { freePort, isMariadb, isMysqlSince, Server } from "../support/server.ts";
import { project, server } from "../support/shared.ts";

const FIRST = `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT) ENGINE=InnoDB; CREATE TABLE u (id INT PRIMARY KEY) ENGINE=InnoDB;
  INSERT INTO t VALUES (1, 0); INSERT INTO t VALUES (2, 0); INSERT INTO t VALUES (3, 0);`;
const second = (statement) => `SET @n = 5; ALTER TABLE t ADD b INT; ${statement}; UPDATE t SET n = @n WHERE id = 1;
-- migrate:batch size=2 pause=0ms
UPDATE t SET n = n + 1 WHERE id > 0;
-- DOWN
ALTER TABLE t DROP b;`;

const SETTINGS = [
  ["sql_mode", "ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH,TRADITIONAL,NO_AUTO_VALUE_ON_ZERO"],
  ["sql_mode", ""],
  ["sql_select_limit", 0],
  ["max_join_size", 3],
  ["sql_auto_is_null", 1],
  ["sql_safe_updates", 1],
  ["sql_quote_show_create", 0],
  ["lc_messages", "de_DE"],
  ["default_storage_engine", "MyISAM"],
  ["completion_type", "RELEASE"],
  ["completion_type", "CHAIN"],
  ["autocommit", 0],
  ["auto_increment_increment", 7],
  ["time_zone", "-11:30"],
  ["div_precision_increment", 0],
  ["group_concat_max_len", 4],
  ["innodb_default_row_format", "compact"],
  ["innodb_default_row_format", "redundant"],
  ["init_connect", "SET NAMES latin1, autocommit = 0, sql_mode = 'ANSI_QUOTES', sql_select_limit = 1"],
  ...(isMariadb
    ? [
        ["sql_mode", "ORACLE,EMPTY_STRING_IS_NULL"],
        ["old_mode", "ZERO_DATE_TIME_CAST,NO_PROGRESS_INFO"],
        ["innodb_snapshot_isolation", 1],
        ["tx_isolation", "SERIALIZABLE"],
      ]
    : [
        ["sql_generate_invisible_primary_key", 1],
        ["sql_require_primary_key", 1],
        ["max_execution_time", 1],
        ["transaction_isolation", "SERIALIZABLE"],
      ]),
];
const known = new Set((await server.sql("SHOW GLOBAL VARIABLES")).map(([name]) => name));

test.each(SETTINGS.filter(([name]) => known.has(name)))("every command works under %s = %p", async (name, value) => {
  const p = await project({ "1_a.sql": FIRST }, { env: { MIGRATE_ALLOW_DOWN: "true" } });
  await p.sql(`GRANT ALL ON \`${p.database}\\_migrate\\_scratch\\_%\`.* TO ${p.user}@localhost`);
  await server.withGlobal(name, value, async () => {
    await p.ok("up");
    p.write({ "2_b.sql": second("INSERT INTO u VALUES (1), (1)") });
    expect(await p.fails("up")).toContain("(error 1062)");
    expect((await p.ok("status")).stdout).toContain("1 applied, 0 pending, 1 dirty");
    p.write({ "2_b.sql": second("INSERT INTO u VALUES (1)") });
    for (const line of ["up --resume", "validate", "drift", "down --yes", "schema"]) await p.ok(line);
    await p.sql("DELETE FROM u");
    await p.ok("rehearse --data");
  });
  expect([await p.history(), await p.column("SELECT n FROM t")]).toEqual([["1_a"], [6, 1, 1]]);
});

test.each(["utf8mb4_unicode_ci", "utf8mb4_general_ci"])(
  "a file gets init_connect's collation %s",
  async (collation) => {
    const p = await project({ "1_a.sql": "CREATE TABLE t AS SELECT @@collation_connection c;" });
    await server.withGlobal("init_connect", `SET NAMES utf8mb4 COLLATE ${collation}`, () => p.ok("up"));
    expect(await p.column("SELECT c FROM t")).toEqual([collation]);
  },
);

test("a file is read in init_connect's sql_mode", async () => {
  const p = await project({ "1_a.sql": "CREATE TABLE t (s TEXT); INSERT INTO t VALUES ('\\'); DO 1;" });
  await server.withGlobal("init_connect", "SET sql_mode = 'NO_BACKSLASH_ESCAPES'", () => p.ok("up"));
  expect(await p.column("SELECT s FROM t")).toEqual(["\\"]);
});

test("two connections are enough, and a lower limit is named", async () => {
  const files = Array.from({ length: 100 }, (_, at) => [`${at + 1}_a.sql`, `SET @n = ${at};`]);
  const p = await project(Object.fromEntries(files), { privileged: true });
  await p.sql(`ALTER USER ${p.user}@localhost WITH MAX_USER_CONNECTIONS 2`);
  for (const line of ["rehearse", "up", "drift"]) await p.ok(line);
  await p.sql(`ALTER USER ${p.user}@localhost WITH MAX_USER_CONNECTIONS 1`);
  p.write({ "101_a.sql": "DO 1;" });
  expect(await p.fails("up")).toMatch(/needs 2 connections.*MAX_USER_CONNECTIONS/);
  expect(await p.history()).toHaveLength(100);
});

test("our own tables are no drift where the server folds their names", async () => {
  using own = await Server.start(["--lower-case-table-names=1"]);
  const p = await Project.create(
    own,
    { "1_a.sql": "CREATE TABLE Shop (n INT);" },
    { privileged: true, env: { MIGRATE_TABLE: "History" } },
  );
  await p.ok("up");
  await p.ok("drift");
  expect((await p.json("schema")).objects.map(({ name }) => name)).toEqual(["shop"]);
});

test("a trigger that the binary log forbids, and a generated certificate, come with remedies that work", async () => {
  const port = await freePort();
  using own = await Server.start([`--port=${port}`, "--log-bin=log", "--server-id=1"]);
  const p = await Project.create(own, {
    "1_a.sql": "CREATE TABLE t (n INT); CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.n = 1;",
  });
  expect(await p.fails("up")).toMatch(/error 1419.*SET GLOBAL log_bin_trust_function_creators = 1/);
  await own.sql("SET GLOBAL log_bin_trust_function_creators = 1");
  const tcp = { DB_SOCK: undefined, DB_HOST: "127.0.0.1", DB_PORT: port };
  p.setEnv({ ...tcp, DB_SSL: "true" });
  expect(await p.fails("status")).toContain("DB_SSL=false");
  // MariaDB generates no authority, and neither does MySQL 5.7 with yaSSL.
  if (isMysqlSince(8, 0)) {
    p.setEnv({ ...tcp, DB_SSL_CA: `${own.dir}/data/ca.pem` });
    expect(await p.fails("status")).toMatch(/the server generated it.*certificate of your own/);
  }
  p.setEnv({ ...tcp, DB_SSL: "false", MIGRATE_BACKUP_DIR: "backups" });
  await p.ok("up --resume");
});
