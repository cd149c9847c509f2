// Runs the binary on pairs of types. Many share one table, a column each, so that one copy tries them all.
import { contentsOf, copied } from "../online.ts";
import { Project, until } from "../project.ts";
import { TIMESTAMP, WRITER } from "./stage.ts";
import { stored } from "./types.ts";
import { isAsPlain } from "./verdict.ts";

/** Under InnoDB's limit for the part of a row that stays in its page. */
const ROW_BYTES = 7000;
const MOST_COLUMNS = 200;
/** The first id of the rows that take each way into the shadow. */
const FIRST_ID = { copy: 100, log: 200, "dual INSERT": 300, "dual UPDATE": 400 };

/** Groups of pairs that share a mode and fit one table. */
export function packsOf(pairs) {
  return [...Map.groupBy(pairs, ({ mode }) => mode).values()].flatMap((alike) => {
    const packs = [];
    let bytes = ROW_BYTES;
    for (const pair of alike) {
      const width = Math.max(widthOf(pair.from), widthOf(pair.to), ROW_BYTES / MOST_COLUMNS);
      bytes += width;
      if (bytes > ROW_BYTES) {
        packs.push([]);
        bytes = width;
      }
      packs.at(-1).push(pair);
    }
    return packs;
  });
}

/** Adds to each pair's `faults`. A pack that fails as a whole is halved, to find whose fault that is. */
export async function tryPack(stage, pairs, command) {
  const failure = await withProject(stage, (p, writer) => copyBesideTwin({ stage, p, writer, pairs, command }));
  if (!failure) return;
  if (pairs.length === 1) return void pairs[0].faults.push(failure);
  const half = pairs.length >> 1;
  await tryPack(stage, pairs.slice(0, half), command);
  await tryPack(stage, pairs.slice(half), command);
}

/** The run must fail with the message, and leave the table as it was. */
export function tryFailure(stage, pair, id, message, command) {
  return withProject(stage, async (p, writer) => {
    const value = pair.from.values[id].sql;
    await writer.query(
      `CREATE TABLE t (id INT PRIMARY KEY, v ${pair.from.sql} NULL); INSERT INTO t VALUES (1, ${value})`,
    );
    const untouched = await contentsOf(p);
    p.write({ "1_a.sql": `${stage.setSql(pair.mode)};\n${copied("t", `MODIFY v ${pair.definition}`)}` });
    const { code, stderr } = await p.run("up", { command });
    if (code !== 1 || !message.test(stderr)) pair.faults.push(`${value}: exit ${code} ${stderr.trim()}`);
    else if (!Bun.deepEquals(await contentsOf(p), untouched)) pair.faults.push(`${value}: the table has changed`);
  });
}

async function withProject({ server }, work) {
  const p = await Project.create(server, {}, { privileged: true });
  const writer = await server.connect(p.database);
  try {
    await writer.query(`SET NAMES utf8mb4; ${WRITER}, timestamp = ${TIMESTAMP}`);
    return await work(p, writer);
  } finally {
    await writer.end();
    await server.sql("DROP DATABASE ??", [p.database]);
  }
}

/** Returns what went wrong, if the run or a write failed. */
async function copyBesideTwin({ stage, p, writer, pairs, command }) {
  const rows = Array.from({ length: Math.max(...pairs.map(({ accepted }) => accepted.length)) }, (_, row) => row);
  const idOf = (pair, way, row) => {
    const ids = way.startsWith("dual") ? pair.writable : pair.accepted;
    return ids[row % ids.length];
  };
  const valuesOf = (way, row) => pairs.map((pair) => pair.from.values[idOf(pair, way, row)].sql);
  const insert = (table, way, shift = 0) =>
    `INSERT INTO ${table} VALUES ${rows.map((row) => `(${FIRST_ID[way] + row}, ${valuesOf(way, row + shift)})`)};`;
  const update = (table, row) =>
    `UPDATE ${table} SET ${valuesOf("dual UPDATE", row).map((value, at) => `c${at} = ${value}`)} WHERE id = ${FIRST_ID["dual UPDATE"] + row};`;
  const writeBoth = (sqlFor) => writer.query(sqlFor("t") + sqlFor("twin"));
  const columns = pairs.map(({ from }, at) => `c${at} ${from.sql} NULL`);
  const changes = pairs.map(({ definition }, at) => `MODIFY c${at} ${definition}`).join(", ");
  await writeBoth(
    (table) =>
      `CREATE TABLE ${table} (id INT PRIMARY KEY, ${columns}); ${insert(table, "copy")} ${insert(table, "dual UPDATE", 1)}`,
  );
  p.write({ "1_a.sql": `${stage.setSql(pairs[0].mode)};\n${copied("t", changes)}` });
  const failure = await runHeld(p, command, {
    afterComparison: () => writeBoth((table) => insert(table, "log")),
    underMirror: () =>
      writeBoth((table) => insert(table, "dual INSERT") + rows.map((row) => update(table, row)).join("")),
  });
  if (failure) return failure;
  await writer.query(`${stage.setSql(pairs[0].mode)}; ALTER TABLE twin ALGORITHM=COPY, ${changes}`);
  const read = (table) =>
    p.sql(`SELECT id, ${pairs.map(({ to }, at) => stored(to.column, `c${at}`))} FROM ${table} ORDER BY id`);
  const [online, twin] = [await read("t"), await read("twin")];
  if (online.length !== twin.length) return `${online.length} rows, not ${twin.length}`;
  for (const [at, [id, ...plains]] of twin.entries()) {
    const way = Object.keys(FIRST_ID).findLast((each) => FIRST_ID[each] <= id);
    for (const [column, pair] of pairs.entries()) {
      const valueId = idOf(pair, way, id - FIRST_ID[way]);
      const [plain, ours] = [plains[column], online[at][column + 1]];
      if (!isAsPlain(pair, { before: pair.from.stored.get(valueId), plain, ours, isDualWrite: way.startsWith("dual") }))
        pair.faults.push(`${pair.from.values[valueId].sql}: plain ${plain}, ${way} ${ours}`);
    }
  }
}

/** A copy waits for older snapshots twice: after its comparison, and under its mirror. */
async function runHeld(p, command, { afterComparison, underMirror }) {
  const [first, second] = [await p.server.connect(), await p.server.connect()];
  await first.query("START TRANSACTION WITH CONSISTENT SNAPSHOT");
  const run = p.start("up", { command });
  const reaches = async (isThere) => {
    await until(async () => run.child.exitCode !== null || (await isThere()));
    if (run.child.exitCode !== null) throw new Error("the run did not wait");
  };
  let failure = "";
  try {
    await reaches(async () => /"phase":"swap"/.test(await p.sql("SELECT * FROM migrations_journal").catch(() => "")));
    await afterComparison();
    await second.query("START TRANSACTION WITH CONSISTENT SNAPSHOT");
    await first.query("ROLLBACK");
    await reaches(async () => (await p.column("SHOW TRIGGERS")).some((name) => name.includes("mirror_insert")));
    await underMirror();
  } catch (error) {
    failure = error.message;
  }
  await Promise.all([first.end(), second.end()]);
  const { code, stderr } = await run.done;
  return code === 0 ? failure : `exit ${code} ${stderr.trim()}`;
}

/** A longer text leaves its page, but still counts towards the 64 KB of a row. */
function widthOf({ column: { type, fullType, charset } }) {
  const bytes = Number(/\d+/.exec(fullType)) * (charset && charset !== "latin1" ? 4 : 1);
  return /char|binary/.test(type) ? (bytes > 255 ? Math.max(45, bytes / 8) : bytes + 2) : 45;
}
