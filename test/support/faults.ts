import { Project } from "./project.ts";
import { Relay } from "./relay.ts";
import { isMariadb } from "./server.ts";
import { SHORT_TIMEOUT, SILENT_FAULTS } from "./silent-faults.ts";

/** A seeded generator of numbers from 0 to 1. */
export function random(seed) {
  let draws = 0;
  return () => Number(Bun.hash.xxHash64(String(draws++), BigInt(seed)) >> 11n) / 2 ** 53;
}

/**
 * Migrations in which every statement shows if it is lost or run twice. For each statement that commits
 * by itself, `probes` has a query that tells whether it ran, as a person would find out.
 */
export function history(next) {
  const files = {};
  const probes = new Map();
  const column = (name) =>
    `SELECT COUNT(*) FROM information_schema.columns WHERE table_schema = DATABASE() AND column_name = '${name}'`;
  const table = (name) =>
    `SELECT COUNT(*) FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = '${name}'`;
  const routine = (name) =>
    `SELECT COUNT(*) FROM information_schema.routines WHERE routine_schema = DATABASE() AND routine_name = '${name}'`;
  const note = (text) => `INSERT INTO notes VALUES (${text})`;
  const mix = (n) => `UPDATE counters SET n = (n * 31 + ${n}) % 1000003`;
  const blocks = [
    (n) => [
      [`CREATE TABLE t${n} (id INT PRIMARY KEY)`, table(`t${n}`)],
      `INSERT INTO t${n} SELECT n FROM counters WHERE id = 1`,
    ],
    (n) => [[`ALTER TABLE counters ADD c${n} INT DEFAULT ${n}, ADD INDEX (c${n})`, column(`c${n}`)], mix(`c${n}`)],
    (n) => [mix(n), mix(n + 1)],
    (n) => [[`CREATE FUNCTION f${n}() RETURNS INT DETERMINISTIC RETURN ${n}`, routine(`f${n}`)], mix(`f${n}()`)],
    (n) => Array.from({ length: 40 }, (_, row) => note(`'row ${n} ${row}'`)),
    (n) => ["START TRANSACTION", mix(n), note(`'committed ${n}'`), mix(n + 1), "COMMIT"],
    (n) => ["BEGIN", note(`'rolled back ${n}'`), mix(n), "ROLLBACK"],
    (n) => ["SET autocommit = 0", mix(n), "COMMIT", note(`'manual ${n}'`), "SET autocommit = 1"],
    (n) => ["BEGIN", mix(n), [`CREATE TABLE i${n} (id INT PRIMARY KEY)`, table(`i${n}`)], mix(n + 1)],
    (n) => ["LOCK TABLES counters WRITE, notes WRITE", mix(n), note(`'locked ${n}'`), "UNLOCK TABLES"],
    (n) => ["SELECT n INTO @before FROM counters WHERE id = 1", mix(n), mix(n + 1), note("CONCAT('was ', @before)")],
    (n) => [
      `SET @sql = CONCAT('${mix(n)} + ', (SELECT COUNT(*) FROM notes))`,
      "PREPARE s FROM @sql",
      "SET @sql = NULL",
      note("'between'"),
      "EXECUTE s",
      "EXECUTE s",
      "DEALLOCATE PREPARE s",
    ],
    (n) => [`PREPARE d FROM 'ALTER TABLE counters ADD d${n} INT'`, ["EXECUTE d", column(`d${n}`)]],
    (n) => [
      `INSERT INTO parents (name) VALUES ('p${n}')`,
      mix(n),
      note("(SELECT name FROM parents WHERE id = LAST_INSERT_ID())"),
    ],
    (n) => [
      mix(n),
      "SET @rows = ROW_COUNT()",
      "SET @i = 0",
      "UPDATE counters SET n = n + (@i := @i + 1) ORDER BY id",
      note("CONCAT(@rows, ' rows ', @i)"),
    ],
    (n) => [`SET time_zone = '+0${n % 10}:00'`, mix(n), note("FROM_UNIXTIME(86400)")],
    (n) => [`-- migrate:batch size=2 pause=0ms\n${mix(n)}`],
  ];
  const setup = [
    ["CREATE TABLE counters (id INT PRIMARY KEY, n BIGINT NOT NULL)", table("counters")],
    ["CREATE TABLE notes (text VARCHAR(100))", table("notes")],
    ["CREATE TABLE parents (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20))", table("parents")],
    "INSERT INTO counters VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 6), (7, 7)",
  ];
  const add = (statements, directive = "") => {
    const name = `${Object.keys(files).length + 1}_step`;
    for (const [at, statement] of statements.entries())
      if (Array.isArray(statement)) probes.set(`${name} ${at + 1}`, statement[1]);
    files[`${name}.sql`] = directive + statements.map((statement) => `${[statement].flat()[0]};\n`).join("");
  };
  add(setup);
  for (let file = 0, n = 0; file < 10; file++) {
    add(Array.from({ length: 8 }, () => blocks[Math.floor(next() * blocks.length)](++n)).flat());
    if (file % 3 === 0) add([mix(file), note(`'atomic ${file}'`), mix(file + 1)], "-- migrate:transaction\n");
    for (const twin of ["a", "b"])
      add([[`CREATE TABLE only${file}${twin} (id INT PRIMARY KEY)`, table(`only${file}${twin}`)]]);
  }
  return { files, probes };
}

/** Disturbs `up --resume` at random moments, and compares each history's end with that of an undisturbed run. */
export async function runFaults(server, fault, { kills, seed, otherServer }) {
  const next = random(seed);
  const tally = { kills: 0, histories: 0, doubts: 0 };
  while (tally.kills < kills) {
    const { files, probes } = history(next);
    // With MySQL's binary log on, only a privileged account may create the files' functions.
    const create = () => Project.create(server, files, { privileged: !isMariadb });
    const [calm, disturbed] = [await create(), await create()];
    const startedAt = performance.now();
    await calm.ok("up");
    const span = performance.now() - startedAt;
    await using relay = fault in SILENT_FAULTS ? await Relay.before(disturbed, SHORT_TIMEOUT) : undefined;
    for (;;) {
      const run = disturbed.start("up --resume");
      // Most kills land among the statements, and some while it starts or restores.
      if (next() < 0.85)
        await Promise.race([run.done, new Promise((resolve) => Object.assign(run, { onOutput: resolve }))]);
      await Promise.race([run.done, Bun.sleep((next() * span) / 8)]);
      const isDisturbed =
        run.child.exitCode === null &&
        tally.kills < kills &&
        (await FAULTS[fault](run, disturbed, next, { relay, otherServer }));
      if (isDisturbed) tally.kills++;
      const { code, stderr } = await run.done;
      if (code === 0) break;
      if (isDisturbed) continue;
      const doubt = fault !== "client" && (await disturbed.json("status")).migrations[0].recovery?.doubt;
      const { name } = (await disturbed.json("status")).migrations[0];
      const probe = doubt && probes.get(`${name} ${doubt.statement}`);
      if (!probe) throw new Error(`Seed ${seed}: the run needs a manual step that it should not:\n${stderr}`);
      tally.doubts++;
      const [ran] = await disturbed.column(probe);
      await disturbed.ok(`resolve ${name} --statement-${ran ? "ran" : "not-run"}`);
    }
    const [expected, actual] = [await contents(calm), await contents(disturbed)];
    if (expected !== actual) throw new Error(`Seed ${seed}: the result differs.\n${expected}\n\n${actual}`);
    await server.sql("DROP DATABASE ??; DROP DATABASE ??", [calm.database, disturbed.database]);
    tally.histories++;
  }
  return tally;
}

const FAULTS = {
  ...SILENT_FAULTS,
  async client(run) {
    run.child.kill("SIGKILL");
    return (await run.done).code !== 0;
  },
  async connection(_run, { server, user }, next) {
    const ids = (
      await server.sql("SELECT id FROM information_schema.processlist WHERE user = ? ORDER BY id", [user])
    ).flat();
    const choice = next();
    const victims = choice < 0.6 ? ids.slice(-1) : choice < 0.8 ? ids.slice(0, 1) : ids;
    for (const id of victims) await server.sql(`KILL ${id}`).catch(() => {});
    return victims.length > 0;
  },
  async server(run, { server }) {
    await server.crash();
    await run.done;
    await server.boot();
    return true;
  },
};

async function contents(project) {
  const parts = [(await project.ok("schema")).stdout, await project.history()];
  for (const table of await project.tables()) {
    // A rollback uses up auto-increment values, so their numbers are not compared.
    parts.push(
      table,
      (await project.sql(`SELECT ${table === "parents" ? "name" : "*"} FROM ${table}`)).map(String).sort(),
    );
  }
  return JSON.stringify(parts);
}
