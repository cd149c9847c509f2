import { expect, test } from "bun:test";
import { chmodSync, readdirSync, readFileSync, statSync } from "node:fs";
import { progressLine } from "../../src/output/progress.ts";
import { PASSWORD, Project } from "../support/project.ts";
import { gate, isMariadbFrom, project, server } from "../support/shared.ts";
import { onTerminal } from "../support/terminal.ts";
import { HAS } from "../support/versions.ts";

const T = "CREATE TABLE t (id INT PRIMARY KEY, a INT); INSERT INTO t VALUES (1, 1);";
const ALTER = "ALTER TABLE t ADD b INT;";

async function withTable(files, options) {
  const p = await project(files, options);
  await p.sql(T);
  return p;
}

test.each([
  [ALTER, {}],
  [ALTER, { MIGRATE_DDL_WAIT: "200ms" }],
  [`SET @s = '${ALTER}'; PREPARE s FROM @s; EXECUTE s;`, {}],
  [`LOCK TABLES t WRITE; ${ALTER}`, {}],
])("%s steps aside for the application, names the blocker, and goes on", async (sql, env) => {
  const p = await withTable({ "1_a.sql": sql }, { env, privileged: true });
  const blocker = await p.blocker("t");
  const run = p.start("up");
  await run.says(`connection ${blocker.threadId} (user root, transaction open for`);
  // This would wait for as long as the blocker stays, if the migration kept its place in the queue.
  expect(await p.column("SELECT a FROM t")).toEqual([1]);
  await blocker.query("COMMIT");
  expect((await run.done).code).toBe(0);
  expect(await p.column("SELECT b FROM t")).toEqual([null]);
});

test("when the tries run out, an untouched migration is pending and a started one is dirty", async () => {
  const p = await withTable(
    { "1_a.sql": `SET @n = (SELECT COUNT(*) FROM t); ${ALTER}` },
    { env: { MIGRATE_DDL_RETRY: "0s" } },
  );
  const blocker = await p.blocker("t");
  expect(await p.fails("up")).toMatch(/could not get the metadata lock on t[\s\S]*pending again/);
  expect(await p.history()).toEqual([]);
  p.write({ "1_a.sql": `INSERT INTO t VALUES (2, 2); ${ALTER}` });
  expect(await p.fails("up")).toContain("statement 2 of 2 failed");
  await blocker.end();
  await p.ok("up --resume");
});

test("a file's own lock_wait_timeout wins, and a CALL is not retried", async () => {
  const [own, call] = [
    await withTable({ "1_a.sql": `SET lock_wait_timeout = 1; ${ALTER}` }),
    await withTable({ "1_a.sql": `CREATE PROCEDURE p() BEGIN UPDATE t SET a = a + 1; ${ALTER} END; CALL p();` }),
  ];
  const blockers = [await own.blocker("t"), await call.blocker("t")];
  for (const stderr of await Promise.all([own.fails("up"), call.fails("up")]))
    expect(stderr).toContain("Lock wait timeout exceeded");
  expect(await call.column("SELECT a FROM t")).toEqual([2]);
  for (const blocker of blockers) await blocker.end();
});

test("the destructive policy refuses beforehand, unless the statement is waived or the table is new", async () => {
  const p = await withTable(
    { "1_a.sql": "CREATE TABLE n (id INT); DROP TABLE n;", "2_b.sql": "\nALTER TABLE t DROP a;" },
    { env: { MIGRATE_ALLOW_DESTRUCTIVE: "false" } },
  );
  expect(await p.fails("up")).toMatch(/2_b.sql:2: MIGRATE_ALLOW_DESTRUCTIVE=false[\s\S]*-- migrate:allow drop-column/);
  expect(await p.history()).toEqual([]);
  p.write({ "2_b.sql": "-- migrate:allow drop-column\nALTER TABLE t DROP a;" });
  await p.ok("up");
  for (const sql of [
    "-- migrate:batch\nDELETE FROM t;",
    "CREATE TABLE IF NOT EXISTS t (id INT); TRUNCATE t;",
    "CREATE PROCEDURE p() DROP TABLE t; CALL p();",
    "SET @s = CONCAT('DROP ', 'TABLE t'); PREPARE s FROM @s; EXECUTE s;",
  ]) {
    p.write({ "3_c.sql": sql });
    expect(await p.fails("up")).toContain("loses data");
  }
  expect(await p.column("SELECT id FROM t")).toEqual([1]);
});

test("approval shows the plan, and asks only on a terminal", async () => {
  const p = await withTable({ "1_a.sql": ALTER }, { env: { MIGRATE_REQUIRE_APPROVAL: "true" } });
  expect(await p.fails("up")).toMatch(/1_a \(1 statement[\s\S]*--yes/);
  expect((await onTerminal(p, "up", { answer: "y" })).code).toBe(1);
  expect(await p.history()).toEqual([]);
  expect((await onTerminal(p, "up", { answer: "yes" })).code).toBe(0);
  await p.ok("up");
  p.write({ "2_b.sql": "DO 1" });
  await p.ok("up --yes");
});

test("approval shows the SQL, and marks what loses data or blocks writes", async () => {
  const filler = Array.from({ length: 40 }, (_, i) => `INSERT INTO u VALUES (${i});`).join(" ");
  const p = await project(
    {
      "1_a.sql": `ALTER TABLE t MODIFY v VARCHAR(30);
ALTER TABLE t MODIFY n BIGINT;
-- migrate:online
ALTER TABLE t MODIFY id BIGINT;
ALTER TABLE t MODIFY d INT;
CREATE USER someone IDENTIFIED BY 'hush-hush';
CREATE TABLE u (id INT PRIMARY KEY); ALTER TABLE u MODIFY id BIGINT; ${filler}
-- migrate:allow drop-table
DROP TABLE t;`,
    },
    { privileged: true, env: { MIGRATE_REQUIRE_APPROVAL: "true" } },
  );
  await p.sql("CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(20), n INT, d DECIMAL(5,2))");
  const shown = await p.fails("up");
  expect(shown.match(/-- line.*/g)).toEqual([
    ...(isMariadbFrom(11, 2)
      ? ["-- line 5 loses data:"]
      : ["-- line 2 blocks writes:", "-- line 5 loses data and blocks writes:"]),
    "-- line 9 loses data:",
  ]);
  expect(shown).toMatch(/MODIFY v VARCHAR\(30\);[\s\S]*! DROP TABLE t;[\s\S]*17 more statement/);
  expect(shown).not.toContain("hush");
});

test.if(HAS.expressionDefaults)("approval and rehearse agree on what blocks writes", async () => {
  const p = await withTable(
    {
      "1_a.sql": `ALTER TABLE t ADD v VARCHAR(20) CHARSET latin1;
ALTER TABLE t ADD c INT DEFAULT (0);
ALTER TABLE t MODIFY v VARCHAR(300) CHARSET latin1;
ALTER TABLE t MODIFY a BIGINT;
ALTER TABLE t ADD FULLTEXT (v);`,
    },
    { privileged: true, env: { MIGRATE_REQUIRE_APPROVAL: "true" } },
  );
  const marked = [...(await p.fails("up")).matchAll(/-- line (\d+) blocks writes/g)].map(([, line]) => Number(line));
  const { statements } = await p.json("rehearse");
  expect(marked).toEqual(statements.filter(({ blocksWrites }) => blocksWrites).map(({ line }) => line));
  expect(marked).toContain(5);
  expect(JSON.stringify(await p.sql("SHOW TABLES"))).not.toContain("try");
});

test("hooks run around work, and the after hook is told the outcome", async () => {
  const env = {
    MIGRATE_BEFORE: "echo before | tee -a log",
    MIGRATE_AFTER: "echo $MIGRATE_OUTCOME $MIGRATE_COMPLETED >> log",
  };
  const p = await withTable({ "1_a.sql": ALTER }, { env });
  await p.json("up");
  await p.ok("up");
  p.write({ "2_b.sql": "DO nothing" });
  await p.fails("up");
  p.write({ "2_b.sql": "DO SLEEP(60); DO 1" });
  const run = p.start("up --resume");
  await p.running("SLEEP");
  run.child.kill("SIGTERM");
  expect((await run.done).code).toBe(143);
  p.setEnv({ ...env, MIGRATE_BEFORE: "exit 3" });
  expect(await p.fails("up --resume")).toContain("MIGRATE_BEFORE exited with status 3");
  expect(readFileSync(p.path("log"), "utf8")).toBe(
    "before\nsuccess 1\nbefore\nfailure 0\nbefore\ninterrupted 0\nfailure 0\n",
  );
});

test("a backup is one private file from before the change, and restores", async () => {
  const objects =
    "CREATE PROCEDURE p() DO 1; CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.a = 7; CREATE EVENT e ON SCHEDULE EVERY 1 DAY STARTS '2036-01-01' DISABLE DO DO 1;";
  const p = await project({ "1_a.sql": T + objects }, { privileged: true });
  await p.ok("up");
  const before = (await p.ok("schema")).stdout;
  p.setEnv({ MIGRATE_BACKUP_DIR: "backups" });
  p.write({ "2_b.sql": "DROP TABLE t;" });
  await p.ok("up");
  await p.ok("up");
  const files = readdirSync(p.path("backups")).map((file) => p.path(`backups/${file}`));
  expect(files.map((file) => statSync(file).mode & 0o777)).toEqual([0o600]);
  const restored = await Project.create(server, {}, { privileged: true });
  restored.client(Bun.gunzipSync(readFileSync(files[0])));
  expect([
    (await restored.ok("schema")).stdout,
    await restored.history(),
    await restored.column("SELECT a FROM t"),
  ]).toEqual([before, ["1_a"], [1]]);
});

test("an account with rights on its own database can take a backup", async () => {
  const p = await withTable({ "1_a.sql": ALTER }, { env: { MIGRATE_BACKUP_DIR: "backups" } });
  expect((await p.ok("up")).stderr).toMatch(/Backup: backups\/.*\.sql\.gz/);
});

test("a failed backup migrates nothing, leaves no file, and keeps the password out of its arguments", async () => {
  const p = await withTable({ "1_a.sql": ALTER }, { env: { MIGRATE_BACKUP_DIR: "backups" } });
  expect(await p.fails("up", { env: { PATH: "" } })).toContain("neither mariadb-dump nor mysqldump");
  p.writeFile("bin/mysqldump", '#!/bin/sh\necho "$@" > arguments; echo partial; echo disk on fire >&2; exit 2');
  chmodSync(p.path("bin/mysqldump"), 0o755);
  expect(await p.fails("up", { env: { PATH: p.path("bin") } })).toContain("disk on fire");
  expect(readFileSync(p.path("arguments"), "utf8")).not.toContain(PASSWORD);
  expect([readdirSync(p.path("backups")), await p.column("SHOW TABLES")]).toEqual([[], ["t"]]);
});

test("a terminal shows live progress with a bar, and colour unless NO_COLOR is set", async () => {
  const hold = await gate();
  const p = await withTable({
    "1_a.sql": `-- migrate:batch size=1 pause=0ms\nUPDATE t SET a = IF(id = 3, ${hold.sql}, 0);`,
  });
  await p.sql("INSERT INTO t VALUES (2, 2), (3, 3), (4, 4); ANALYZE TABLE t");
  const { output } = await onTerminal(p, "up", {
    until: (text) => text.includes("2 of about") && hold.open().catch(() => {}),
  });
  expect(output).toMatch(/1_a.sql:2 statement 1 of 1, \S+, \[#{10}-{10}\] 50%, 2 of about 4 rows/);
  expect(output).toContain("\x1b[32mDone.");
  expect((await onTerminal(p, "status", { env: { NO_COLOR: "1" } })).output).not.toContain("\x1b");
});

test("a log gets plain progress lines", () => {
  const progress = {
    file: "m/1.sql:4",
    statement: 2,
    total: 9,
    preview: "ALTER TABLE t",
    elapsedMs: 90_000,
    share: 0.25,
  };
  expect(progressLine(progress)).toBe("Still running m/1.sql:4, statement 2 of 9, 1m30s, 25%: ALTER TABLE t");
});

test.each(["OPTIMIZE TABLE t;", `${ALTER} SHOW WARNINGS;`])("%s is pending again if it gets no lock", async (sql) => {
  const p = await withTable({ "1_a.sql": sql }, { env: { MIGRATE_DDL_WAIT: "100ms", MIGRATE_DDL_RETRY: "0" } });
  const blocker = await p.blocker("t");
  expect(await p.fails("up")).toContain("pending again");
  await blocker.end();
  expect(await p.history()).toEqual([]);
});

test("a signal ends what the before hook started, before the after hook runs", async () => {
  const env = { MIGRATE_BEFORE: "sh child.sh && true", MIGRATE_AFTER: "echo after" };
  const p = await withTable({ "1_a.sql": ALTER }, { env });
  p.writeFile("child.sh", "trap 'echo ended; exit' TERM; echo started; sleep 60 & wait");
  const run = p.start("up");
  await run.says("started");
  run.child.kill("SIGTERM");
  expect((await run.done).stderr).toMatch(/ended\n[\s\S]*after\n/);
});

test("a backup says what the account cannot see", async () => {
  const p = await withTable({ "1_a.sql": ALTER }, { env: { MIGRATE_BACKUP_DIR: "backups" } });
  expect((await p.ok("up")).stderr).not.toContain("Warning");
  const newer = isMariadbFrom(11, 3) ? ", SHOW CREATE ROUTINE" : "";
  await p.sql(`REVOKE EXECUTE, CREATE ROUTINE, ALTER ROUTINE${newer} ON ${p.database}.* FROM ${p.user}@localhost`);
  p.write({ "2_b.sql": "DO 1;" });
  expect((await p.ok("up")).stderr).toContain("no right to see routines");
});
