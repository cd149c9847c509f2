// These tests mostly wait for a timeout, so they run side by side, each with a connection of its own.
import { afterAll, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { createConnection } from "mysql2/promise";
import { binary, PASSWORD, Project } from "../support/project.ts";
import { Relay } from "../support/relay.ts";
import { Server } from "../support/server.ts";
import { project, server } from "../support/shared.ts";

const TIMEOUT = { MIGRATE_NETWORK_TIMEOUT: "4s" };
const TABLE = "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0);";
const impatient = await Server.start(["--wait-timeout=2"]);
afterAll(() => impatient.remove());

async function rows(p, table = "t") {
  return p.server.sql("SELECT * FROM ??.??", [p.database, table]);
}

/** Starts `up`, and holds it inside the statement that `textWith` makes of a gate. */
async function held(textWith, { on = server, env, withRelay = false, extension = "sql" } = {}) {
  const name = `gate-${crypto.randomUUID()}`;
  const keeper = await on.connect();
  await keeper.query("SET wait_timeout = 600; SELECT GET_LOCK(?, 0)", [name]);
  const text = textWith(`(GET_LOCK('${name}', 100) + RELEASE_LOCK('${name}'))`);
  const p = await Project.create(on, { "1_a.sql": TABLE, [`2_b.${extension}`]: text }, { env });
  const relay = withRelay && (await Relay.before(p));
  const run = p.start("up");
  await p.running(name);
  return { p, run, relay, open: () => keeper.end() };
}

const update = (hold) => `UPDATE t SET n = n + ${hold};`;
const inCode = (sql) => `export async function up(db) { ${sql.map((each) => `await db.raw("${each}");`).join(" ")} }`;

test.concurrent.each([
  ["the file's transaction", (hold) => `BEGIN; ${update(hold)} COMMIT;`, { on: impatient }],
  ["the file's LOCK TABLES", (hold) => `LOCK TABLES t WRITE; ${update(hold)} UNLOCK TABLES;`, { on: impatient }],
  ["a transaction of code", (hold) => inCode(["BEGIN", update(hold), "COMMIT"]), { on: impatient, extension: "js" }],
  ["-- migrate:transaction", (hold) => `-- migrate:transaction\n${update(hold)}`, { env: TIMEOUT }],
  ["our transaction around a write", update, { env: TIMEOUT }],
])("a runner that freezes in %s does not keep its locks", async (_, textWith, options) => {
  const { p, run, open } = await held(textWith, options);
  run.child.kill("SIGSTOP");
  await open();
  const application = await p.server.connect(p.database);
  await application.query("SET innodb_lock_wait_timeout = 30, lock_wait_timeout = 30; UPDATE t SET n = n + 10");
  await application.end();
  run.child.kill("SIGCONT");
  expect((await run.done).code).toBe(1);
  if (options.extension) return expect(await rows(p)).toEqual([[1, 10]]);
  await p.ok("up --resume");
  expect(await rows(p)).toEqual([[1, 12]]);
});

test.concurrent("a live runner outlasts wait_timeout, and code sees no sign of it", async () => {
  const p = await Project.create(impatient, {
    "1_a.sql": `${TABLE} INSERT INTO t VALUES (2, @@wait_timeout);\n-- migrate:batch size=1 pause=3s\nUPDATE t SET n = n + 1 WHERE id = 1;`,
    "2_b.js": `export async function up(db) {
      Bun.sleepSync(3000);
      await db.raw("BEGIN");
      await db.raw("UPDATE t SET n = n + 1");
      await Bun.sleep(3000);
      await db.raw("INSERT INTO t VALUES (3, ROW_COUNT())");
      await db.raw("COMMIT");
    }`,
  });
  await p.ok("up");
  expect((await rows(p)).map(([, n]) => n)).toEqual([2, 3, 2]);
});

test.concurrent("a file sees the server's wait_timeout, whatever we limit it to", async () => {
  const p = await project({
    "1_a.sql": `${TABLE} UPDATE t SET n = @@wait_timeout;`,
    "2_b.sql": "-- migrate:transaction\nUPDATE t SET n = n + @@wait_timeout;",
  });
  await p.ok("up");
  expect(await rows(p)).toEqual(await server.sql("SELECT 1, CAST(2 * @@global.wait_timeout AS UNSIGNED)"));
});

test.concurrent("an answer that arrives slowly is waited for", async () => {
  const p = await project({ "1_a.js": inCode(["SELECT REPEAT('slow', 15)"]) }, { env: TIMEOUT });
  await using relay = await Relay.before(p);
  const trickle = async (bytes, { client }) => {
    for (let at = 0; at < bytes.length; at += 10)
      await Bun.sleep(400).then(() => client.write(bytes.subarray(at, at + 10)));
  };
  relay.onAnswer = (bytes, link) => (link.request.includes("REPEAT('slow'") ? void trickle(bytes, link) : bytes);
  await p.ok("up");
});

test.concurrent("a statement that takes longer than the timeout is left to end, even under another definer", async () => {
  const p = await project({ "1_a.sql": "DO SLEEP(5); CALL slow();" }, { env: TIMEOUT });
  await server.sql("CREATE PROCEDURE ??.slow() DO SLEEP(5)", [p.database]);
  await p.ok("up");
});

test.concurrent("a run outwaits a lock on the history for longer than the timeout, and a signal ends that", async () => {
  const p = await project({ "1_a.sql": TABLE }, { env: TIMEOUT });
  await p.ok("up");
  const backup = await server.connect(p.database);
  await backup.query("LOCK TABLES migrations WRITE");
  const [patient, signalled] = [p.start("up"), p.start("up")];
  await Bun.sleep(2500);
  signalled.child.kill("SIGTERM");
  expect(await signalled.done).toMatchObject({ code: 143, stderr: expect.stringContaining("Stopped by SIGTERM") });
  await backup.end();
  expect((await patient.done).code).toBe(0);
});

test.concurrent("when all bytes are lost the run ends, and the next one is told what to kill", async () => {
  const { p, run, relay, open } = await held(update, { env: TIMEOUT, withRelay: true });
  relay.isSilent = true;
  await open();
  expect(await run.done).toMatchObject({ code: 1, stderr: expect.stringContaining("no answer from the server") });
  p.setEnv({});
  const { silentHolders } = await p.json("status");
  const [{ connection, idleSeconds }] = silentHolders;
  expect(idleSeconds).toBeGreaterThan(1);
  const advice = new RegExp(`connection ${connection} \\(.*, idle for \\d+s\\).*KILL ${connection};`, "s");
  expect((await p.ok("status")).stdout).toMatch(advice);
  expect(await p.fails("up --resume --lock-timeout 100ms")).toMatch(advice);
  for (const holder of silentHolders) await server.sql(`KILL ${holder.connection}`).catch(() => {});
  await p.ok("up --resume");
  expect(await rows(p)).toEqual([[1, 2]]);
  await relay[Symbol.asyncDispose]();
});

test.concurrent("one signal ends a run whose bytes are lost, and the after hook runs", async () => {
  const { run, relay, open } = await held(update, { env: { MIGRATE_AFTER: "echo after" }, withRelay: true });
  relay.isSilent = true;
  run.child.kill("SIGTERM");
  expect(await run.done).toMatchObject({ code: 143, stderr: expect.stringMatching(/^after\n.*interrupted/s) });
  await open();
  await relay[Symbol.asyncDispose]();
});

test.concurrent("a cancelled statement whose answer is lost ends", async () => {
  const { p, run, relay, open } = await held(update, { withRelay: true });
  relay.links.at(-1).isSilent = true;
  run.child.kill("SIGINT");
  expect((await run.done).code).toBe(130);
  await open();
  await p.ok("up --resume --lock-timeout 5s");
  expect(await rows(p)).toEqual([[1, 2]]);
  await relay[Symbol.asyncDispose]();
});

test.concurrent("a signal cancels the statement although the control connection is gone", async () => {
  const { p, run, relay, open } = await held(update, { withRelay: true });
  relay.links[0].server.destroy();
  run.child.kill("SIGINT");
  expect(await run.done).toMatchObject({ code: 130, stderr: expect.stringContaining("cancelled by SIGINT") });
  await open();
  await relay[Symbol.asyncDispose]();
  expect(await rows(p)).toEqual([[1, 0]]);
});

test.concurrent.each([
  ["the greeting's", undefined],
  ["a write's", /INSERT INTO t/],
  ["the run lock's", /GET_LOCK\('migrate:run/],
])("a run ends when %s answer is lost", async (_, pattern) => {
  const p = await project({ "1_a.sql": TABLE }, { env: TIMEOUT });
  await using relay = await Relay.before(p);
  if (pattern) relay.dropAnswerTo(pattern);
  else relay.isSilent = true;
  expect((await p.run("up")).code).toBe(1);
  await relay.reset();
  await p.ok("up --resume");
  expect(await rows(p)).toEqual([[1, 0]]);
});

test.concurrent("an answer with a packet missing is not read", async () => {
  const p = await project({ "1_a.sql": TABLE });
  await using relay = await Relay.before(p);
  relay.onAnswer = (bytes, link) => {
    if (!/INSERT INTO t/.test(link.request)) return bytes;
    link.request = "";
    return bytes.subarray(4 + bytes.readUIntLE(0, 3));
  };
  expect(await p.fails("up")).toContain("part of an answer is missing");
  await p.ok("up --resume");
  expect(await rows(p)).toEqual([[1, 0]]);
});

test.concurrent("a backup whose answer is lost ends", async () => {
  const p = await project({ "1_a.sql": TABLE }, { env: { ...TIMEOUT, MIGRATE_BACKUP_DIR: "backups" } });
  await using relay = await Relay.before(p);
  relay.dropAnswerTo(/SHOW FUNCTION STATUS/);
  const application = await createConnection({
    socketPath: server.socket,
    user: p.user,
    password: PASSWORD,
    database: p.database,
  });
  application.query("DO SLEEP(200)").catch(() => {});
  expect(await p.fails("up")).toMatch(/The backup .* failed.*no answer/);
  expect(readdirSync(p.path("backups"))).toEqual([]);
  await server.sql(`KILL ${application.threadId}`);
});

test.concurrent("a backup that cannot be written names the cause", async () => {
  const p = await project({ "1_a.sql": TABLE }, { env: { MIGRATE_BACKUP_DIR: "backups" } });
  const withNoRoom = ["sh", "-c", 'trap "" XFSZ; ulimit -f 0; exec "$0" "$@"', binary];
  expect(await p.fails("up", { command: withNoRoom })).toMatch(/The backup to backups .* failed.*: file too large/i);
  expect(readdirSync(p.path("backups"))).toEqual([]);
});
