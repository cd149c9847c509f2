/**
 * Provokes a deadlock, or kills the binary, at a known statement and without any timing.
 * A rival transaction holds a row of the table `contested`, and acts once the file waits for it.
 */
import { until } from "../project.ts";
import { number } from "./writes.ts";

/** The rival and a retry use up ids, so `id` is not compared. It still sets LAST_INSERT_ID(). */
export const CONTESTED_TABLE = [
  "CREATE TABLE contested (k INT PRIMARY KEY, n BIGINT, id INT NOT NULL AUTO_INCREMENT, KEY (id))",
  "INSERT INTO contested (k) VALUES (0)",
];

/** InnoDB rolls back the smaller transaction of a deadlock. These rows make the rival the larger one. */
export const BALLAST = `CREATE DATABASE rival; CREATE TABLE rival.ballast (n INT);
  INSERT INTO rival.ballast VALUES ${Array(200).fill("(0)")}`;

export function contestedStatements(draft, { allowsDdl }) {
  if (allowsDdl && draft.random.chance(0.3)) return [{ sql: "ALTER TABLE contested ADD c INT" }];
  const value = draft.random.pick([1, "LAST_INSERT_ID()", "(@a := COALESCE(@a, 0) + 1)", number(draft)]);
  return [
    { sql: `INSERT INTO contested (k, n) VALUES (1, ${value}), (2, ${value})` },
    // One or the other replaces the id that came from `contested`.
    { sql: draft.random.pick(["DO LAST_INSERT_ID(7)", "SET @b = LAST_INSERT_ID(7)"]) },
  ];
}

/** Runs `start()` against the rival. `wasDisturbed` is false if the run ended before it met the rival, or beat it. */
export async function disturb({ server, rival, ours }, disturbance, start) {
  await rival.query(`USE ${ours.project.database}; BEGIN; UPDATE rival.ballast SET n = n + 1;
    INSERT INTO contested (k) VALUES (2)`);
  const rowWaits = async () => (await server.sql("SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_waits'"))[0][1];
  const threads = async () => (await server.sql("SHOW PROCESSLIST")).filter(([, user]) => user === ours.project.user);
  const waitsBefore = await rowWaits();
  const run = start();
  let hasEnded = false;
  run.done.then(() => {
    hasEnded = true;
  });
  const isWaiting = async () =>
    (await rowWaits()) !== waitsBefore ||
    (await threads()).some(([, , , , , , state, sql]) => /metadata lock/.test(state) && /contested/.test(sql));
  try {
    await until(async () => hasEnded || (await isWaiting()));
    const wasDisturbed = !hasEnded && (disturbance !== "deadlock" || (await winsDeadlock(rival)));
    if (wasDisturbed && disturbance === "kill") {
      run.child.kill("SIGKILL");
      await run.done;
    }
    await rival.query("ROLLBACK");
    const result = await run.done;
    // The server finishes what a killed run had sent.
    await until(async () => (await threads()).length === 0);
    return { result, wasDisturbed };
  } finally {
    run.child.kill("SIGKILL");
    await rival.query("ROLLBACK");
  }
}

/** Whatever its size, InnoDB spares a transaction that has written to MyISAM. */
async function winsDeadlock(rival) {
  try {
    await rival.query("INSERT INTO contested (k) VALUES (1)");
    return true;
  } catch (error) {
    if (error.code === "ER_LOCK_DEADLOCK") return false;
    throw error;
  }
}
