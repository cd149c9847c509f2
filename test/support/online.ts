// For tests of online statements, which must end exactly as the plain ones do.

import { afterAll, beforeAll } from "bun:test";
import { numbers as numbersBetween } from "./numbers.ts";
import { Project, until } from "./project.ts";
import { isMariadb } from "./server.ts";

/** The directive, and an ALTER that every server could only run by blocking writes. */
export function copied(table, changes) {
  return `-- migrate:online\nALTER TABLE ${table} ALGORITHM=COPY, LOCK=SHARED, ${changes};\n`;
}

/** MySQL's binary log is on by default, and triggers then need this of an ordinary account. */
export function allowTriggers(server) {
  if (isMariadb) return;
  beforeAll(() => server.sql("SET GLOBAL log_bin_trust_function_creators = 1"));
  afterAll(() => server.sql("SET GLOBAL log_bin_trust_function_creators = 0"));
}

/** Every table's definition, counter and rows, and every trigger, with nothing that names the database or the account. */
export async function contentsOf(p) {
  const contents = {};
  for (const table of await p.tables()) {
    const [[, definition]] = await p.sql("SHOW CREATE TABLE ??", [table]);
    const columns = (await p.sql("SHOW COLUMNS FROM ??", [table])).map(([name]) => `HEX(CAST(\`${name}\` AS BINARY))`);
    const rows = (await p.sql(`SELECT ${columns} FROM ??`, [table])).map((row) => row.map(fromHex).join("|"));
    contents[table] = { definition, rows: rows.sort() };
  }
  const triggers = await p.sql(
    `SELECT trigger_name, event_object_table, action_timing, event_manipulation, action_order, action_statement, sql_mode,
      collation_connection FROM information_schema.triggers WHERE trigger_schema = DATABASE() ORDER BY 1`,
  );
  return { contents, triggers: triggers.map((row) => row.join(" ")) };
}

function fromHex(hex) {
  return hex === null ? "NULL" : Buffer.from(hex, "hex").toString("latin1");
}

/** Without this right, a copy learns that old transactions have ended from the server's purge, which takes a second. */
export function seeTransactions(p) {
  return p.server.sql(`GRANT PROCESS ON *.* TO ${p.user}@localhost`);
}

/** A SELECT of the numbers from 1 to `count`, as the column `i`, that every server takes. */
export function numbers(count) {
  return `${numbersBetween(1, count)} numbers`;
}

/** The table of most tests, and the change that they make to it. */
export const simpleTable = (count = 10) =>
  `CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL); INSERT INTO t SELECT i, i FROM ${numbers(count)};`;
export const WIDEN_N = copied("t", "MODIFY n BIGINT NOT NULL");

/** Runs SQL on a connection of its own, so that its settings reach nothing else. */
export async function asApplication(p, sql) {
  const connection = await p.server.connect(p.database);
  try {
    await connection.query(sql);
  } finally {
    await connection.end();
  }
}

/** A project whose database has had `setup`, and whose one pending migration is `sql`. */
export async function pending(server, setup, sql = WIDEN_N, options = {}) {
  const p = await Project.create(server, { "1_a.sql": sql }, options);
  await seeTransactions(p);
  await asApplication(p, setup);
  return p;
}

/** The contents that the SQL leaves when it goes to the server as written. */
export async function plainly(server, ...scripts) {
  const twin = await Project.create(server);
  for (const sql of scripts) await asApplication(twin, sql);
  return contentsOf(twin);
}

/** A transaction that holds no lock, and yet keeps a cutover waiting. */
export async function openSnapshot(server, database) {
  const connection = await server.connect(database);
  await connection.query("START TRANSACTION WITH CONSISTENT SNAPSHOT");
  return connection;
}

/** Fails at once, and with the run's output, if the run ends first. */
export function whileRunning(run, condition) {
  return until(
    async () => {
      if (run.child.exitCode === null) return condition();
      const { code, stdout, stderr } = await run.done;
      throw new Error(`The run ended early, with ${code}:\n${stdout}${stderr}`);
    },
    () => String(condition),
  );
}

/** The run's result. One that makes no progress is killed, so that it does not hold up the tests after it. */
export function endOf(run) {
  const limit = setTimeout(() => run.child.kill("SIGKILL"), 60_000);
  return run.done.finally(() => clearTimeout(limit));
}

/** A run that has copied and compared all rows, and waits for the snapshot `old`. `release` lets it run to its end. */
export async function held(p) {
  const old = await openSnapshot(p.server, p.database);
  const run = p.start("up");
  const isCompared = async () =>
    (await p.sql("SELECT batch FROM migrations_journal").catch(() => []))[0]?.[0]?.includes('"swap"');
  return holding(run, old, isCompared);
}

/** As `held`, but further on: the triggers write each change to both tables. */
export async function heldInDualWrite(p) {
  const { run, old } = await held(p);
  const younger = await openSnapshot(p.server);
  await old.end();
  return holding(run, younger, async () => {
    const names = await p.column(
      "SELECT trigger_name FROM information_schema.triggers WHERE trigger_schema = DATABASE()",
    );
    return names.some((name) => name.endsWith("__migrate_mirror_insert"));
  });
}

/** For `test.each`. */
export const HOLDS = [
  ["after the comparison", held],
  ["under the dual write", heldInDualWrite],
];

async function holding(run, old, isThere) {
  try {
    await whileRunning(run, isThere);
  } catch (error) {
    run.child.kill("SIGKILL");
    old.destroy();
    throw error;
  }
  const release = async () => {
    await old.end();
    return run.done;
  };
  // A snapshot that a failed test leaves open would hold up every later copy on the server.
  const dispose = () => {
    run.child.kill("SIGKILL");
    old.destroy();
  };
  return { run, old, release, [Symbol.dispose]: dispose };
}

export async function killed(p, hold = held) {
  const { run, old } = await hold(p);
  run.child.kill("SIGKILL");
  await Promise.all([run.done, old.end()]);
}
