// DDL steps aside long before the server's own timeout, whatever kind of lock it waits for.
import { expect, test } from "bun:test";
import { numbers } from "../support/numbers.ts";
import { until } from "../support/project.ts";
import { isMariadb } from "../support/server.ts";
import { project, server } from "../support/shared.ts";

const FAMILY = `CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1);
  CREATE TABLE child (t INT, FOREIGN KEY (t) REFERENCES t (id))`;
/** With this, only stepping aside can end a wait within a test's time. */
const PATIENT = { env: { MIGRATE_DDL_WAIT: "10m" } };

test.each([
  ["ALTER TABLE t ADD c INT", "SELECT * FROM t"],
  ["ALTER TABLE t ADD c INT", "INSERT INTO child VALUES (1)"],
  ["CREATE INDEX i ON t (n)", "INSERT INTO child VALUES (1)"],
  ["RENAME TABLE t TO u", "INSERT INTO child VALUES (1)"],
  ["OPTIMIZE TABLE t", "SELECT * FROM t"],
  ["LOCK TABLES t WRITE; UNLOCK TABLES", "SELECT * FROM t"],
  ["TRUNCATE child", "SELECT * FROM child"],
])("%s steps aside behind %s", async (sql, holding) => {
  const p = await project({ "1_a.sql": `${sql};` }, PATIENT);
  await p.sql(FAMILY);
  const holder = await server.connect(p.database);
  await holder.query(`BEGIN; ${holding}`);
  const run = p.start("up");
  // Some servers do not make it wait at all.
  await Promise.race([run.says("will retry"), run.done]);
  await holder.end();
  expect(await run.done).toMatchObject({ code: 0 });
});

test.each([
  ["a procedure, which cannot be tried again,", "CREATE PROCEDURE p() ALTER TABLE t ADD c INT; CALL p();", {}],
  ["the only try", "ALTER TABLE t ADD c INT;", { MIGRATE_DDL_RETRY: "0" }],
])("%s gets the whole wait", async (_, sql, env) => {
  const p = await project({ "1_a.sql": sql }, { env: { ...PATIENT.env, ...env } });
  await p.sql(FAMILY);
  const blocker = await p.blocker("t");
  const run = p.start("up");
  await waitedFor(p, 1);
  await blocker.end();
  expect(await run.done).toMatchObject({ code: 0, stderr: "" });
});

const LONG = "ALTER TABLE t ADD INDEX (n), FORCE;";
const MANY_ROWS = `INSERT INTO t SELECT a.i * 700 + b.i + 2, RAND() * 1e9 FROM ${numbers(0, 699)} a, ${numbers(0, 699)} b`;

test("a statement that has worked for long gets the whole wait for its last lock", async () => {
  const p = await project({ "1_a.sql": LONG }, PATIENT);
  await p.sql(`${FAMILY}; DROP TABLE child; ${MANY_ROWS}`);
  const run = p.start("up");
  await until(async () => (await statesOf(p)).some(([state]) => state === "altering table"));
  const blocker = await p.blocker("t");
  const stderr = await outputOnce(() => waitedFor(p, 0), run);
  await Bun.sleep(300);
  await blocker.end();
  expect(await run.done).toMatchObject({ code: 0, stderr });
});

test.skipIf(!isMariadb)("so it does for a foreign key's table lock", async () => {
  const p = await project({ "1_a.sql": LONG }, PATIENT);
  await p.sql(`${FAMILY}; ${MANY_ROWS}`);
  const holder = await server.connect(p.database);
  await holder.query("BEGIN; INSERT INTO child VALUES (1)");
  const run = p.start("up");
  const isCommitting = async () => (await statesOf(p)).some(([state]) => state?.startsWith("Committing alter table"));
  const stderr = await outputOnce(isCommitting, run);
  await Bun.sleep(300);
  expect(await isCommitting()).toBe(true);
  await holder.end();
  expect(await run.done).toMatchObject({ code: 0, stderr });
});

/** The server's own background work on the new rows can hold the table, so the start may have needed a retry. */
async function outputOnce(isWaiting, run) {
  await until(isWaiting);
  return run.stderr;
}

function statesOf(p) {
  return server.sql("SELECT state, time FROM information_schema.processlist WHERE user = ?", [p.user]);
}

function waitedFor(p, seconds) {
  return until(async () => (await statesOf(p)).some(([state, time]) => /metadata lock/.test(state) && time >= seconds));
}
