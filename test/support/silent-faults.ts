// Faults after which neither side is told anything: a frozen runner, lost bytes, and an address that moves.
import { PASSWORD, until } from "./project.ts";

/** Short, so that many faults fit into a test. */
export const SHORT_TIMEOUT = { MIGRATE_NETWORK_TIMEOUT: "2s" };
const HANG_MS = 40_000;

/** Each says whether it has disturbed the run. `stage` has the relay, and a second server for `moved`. */
export const SILENT_FAULTS = {
  async frozen(run, project, next) {
    run.child.kill("SIGSTOP");
    await applicationWrites(project);
    if (next() < 0.5 && (await killSilentRun(project)) && next() < 0.5) await project.run("up --resume --step 1");
    run.child.kill("SIGCONT");
    await ends(run);
    return true;
  },

  async "drop-bytes"(run, project, next, { relay }) {
    relay.isSilent = true;
    if (next() < 0.25) run.child.kill("SIGTERM");
    await ends(run);
    await applicationWrites(project);
    // The network is back, and the server still has the dead run's connections.
    for (const link of relay.links) link.isSilent = true;
    relay.isSilent = false;
    await killSilentRun(project);
    await relay.reset();
    return true;
  },

  async "drop-answer"(run, _project, _next, { relay }) {
    const wasDropped = await Promise.race([relay.dropAnswerTo(/./).then(() => true), run.done.then(() => false)]);
    await ends(run);
    await relay.reset();
    return wasDropped;
  },

  /** The connections that are open stay, are cut, or go silent. */
  async moved(run, project, next, { relay, otherServer }) {
    await until(() => relay.links.length > 0 || run.child.exitCode !== null);
    await admit(otherServer, project);
    const before = await writesOn(otherServer);
    const choice = next();
    relay.route = () => otherServer.socket;
    for (const link of relay.links) {
      if (choice < 0.25) link.server.destroy();
      else if (choice < 0.5) link.isSilent = true;
    }
    await ends(run);
    await relay.reset();
    if ((await writesOn(otherServer)) !== before) throw new Error("The run wrote to the other server.");
    return true;
  },
};

/** Gives another server the project's account and an empty database of its name. */
export function admit(server, { database, user }) {
  return server.sql(
    `CREATE DATABASE IF NOT EXISTS ??; CREATE USER IF NOT EXISTS ${user}@localhost IDENTIFIED BY '${PASSWORD}';
      GRANT ALL ON *.* TO ${user}@localhost`,
    [database],
  );
}

/** Changes with each statement that tries to write, even one that fails. */
export async function writesOn(server) {
  const rows = await server.sql(
    "SHOW GLOBAL STATUS WHERE Variable_name REGEXP '^Com_(insert|update|delete|replace|create|alter|drop|lock|begin|commit)'",
  );
  return rows.join();
}

async function ends(run) {
  const timer = setTimeout(() => run.child.kill("SIGKILL"), HANG_MS);
  const { stderr } = await run.done;
  clearTimeout(timer);
  if (run.child.signalCode === "SIGKILL") throw new Error(`The run hangs:\n${stderr}`);
}

/** Locks every row of the history's tables, as far as they exist, and so fails if the run holds one for good. */
async function applicationWrites({ server, database }) {
  const connection = await server.connect(database);
  await connection.query("SET innodb_lock_wait_timeout = 20, lock_wait_timeout = 20");
  try {
    for (const table of ["counters", "notes", "parents"])
      await connection.query(`SELECT 1 FROM ${table} FOR UPDATE`).catch((error) => {
        if (!/NO_SUCH_TABLE|DEADLOCK/.test(error.code)) throw error;
      });
  } finally {
    connection.destroy();
  }
}

/** Does what `status` advises. False if the run holds no lock. */
async function killSilentRun(project) {
  const runLock = `migrate:run:${Bun.hash.xxHash64(project.database).toString(16)}`;
  const isHeld = async () => (await project.server.sql("SELECT IS_USED_LOCK(?)", [runLock]))[0][0] !== null;
  if (!(await isHeld())) return false;
  const advice = await until(async () => {
    await Bun.sleep(500);
    return (await project.ok("status")).stdout.match(/KILL \d+/g) ?? (!(await isHeld()) && []);
  });
  for (const kill of advice) await project.server.sql(kill).catch(() => {});
  return true;
}
