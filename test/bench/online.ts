// What a live application sees of an ALTER: behind an open transaction, and while its table is copied.
import { Project } from "../support/project.ts";
import { isMariadb, Server } from "../support/server.ts";
import { Application, OVERLAPPING } from "./application.ts";
import { settle } from "./live.ts";
import { median, TOOLS, timed } from "./tools.ts";

const CHANGE = "MODIFY n BIGINT NOT NULL";
/** MariaDB 11.2 and later could otherwise copy online by itself. */
const SHADOW_COPY = `-- migrate:online\nALTER TABLE t ALGORITHM=COPY, LOCK=SHARED, ${CHANGE};`;
const NO_MIGRATION = "no migration";

/** A copy that takes this many times as long beside overlapping transactions is left to finish alone. */
const HOPELESS_RATIO = 10;

let count = 0;

/** An ALTER meets a transaction that stays open for 6 s. */
export async function stall(server, { rounds = 3, tools }) {
  await allowTriggers(server);
  const addColumn = "-- migrate:up\nALTER TABLE t ADD extra INT;\n-- migrate:down\n";
  const ways = [
    ["migrate", "migrate", addColumn, "extra int"],
    ["migrate, online", "migrate", SHADOW_COPY, "n bigint"],
    ["dbmate", "dbmate", addColumn, "extra int"],
  ].filter(([, tool]) => tools.includes(tool));
  const runs = new Map();
  for (let round = 0; round < rounds; round++) {
    for (const [way, tool, sql, column] of [...ways, [NO_MIGRATION]]) {
      const project = await Project.create(server, tool ? { "1_a.sql": sql } : {});
      const application = await Application.create(project, 10_000);
      await settle(server);
      const blocker = await project.blocker("t LIMIT 1");
      const run = await application.during(async () => {
        const released = Bun.sleep(6000).then(() => blocker.end());
        const [result] = await Promise.all([tool && timed(project, TOOLS[tool](project, project.dir)), released]);
        return result;
      });
      if (tool) await requireColumn(project, way, run, column);
      runs.set(way, [...(runs.get(way) ?? []), run]);
      await server.sql("DROP DATABASE ??", [project.database]);
    }
  }
  report("a 6 s transaction in an ALTER's way", runs);
}

export const copy = (_, options) => copies(options, { hasIndex: false });
export const indexed = (_, options) => copies(options, { hasIndex: true });

/** Its buffer pool holds the tables at ten times the size too, and it has a redo log to match. */
function startBigServer() {
  const redoLog = isMariadb ? "--innodb-log-file-size=1G" : "--innodb-redo-log-capacity=1G";
  return Server.start(["--innodb-buffer-pool-size=3G", redoLog], { durable: true });
}

/** `migrate` adds a migration, and returns the command that applies it. */
async function bigTable(server, rows, shape) {
  await allowTriggers(server);
  const project = await Project.create(server);
  await server.sql(`GRANT PROCESS ON *.* TO ${project.user}@localhost`);
  const migrate = (sql) => {
    project.write({ [`${++count}_a.sql`]: sql });
    return TOOLS.migrate(project, project.dir);
  };
  return { project, migrate, application: await Application.create(project, rows, shape) };
}

/** The same copy beside brief transactions, and beside longer ones of which some are always open. */
export async function overlapping(_, { rounds = 3, scale }) {
  using server = await startBigServer();
  const rows = 1_000_000 * scale;
  const { project, migrate, application } = await bigTable(server, rows);
  const [brief, slow] = [0, 1].map(() => new Map(["migrate", NO_MIGRATION].map((way) => [way, []])));
  for (let round = 0; round < rounds; round++) {
    for (const runs of [brief, slow]) {
      const writers = { isOverlapping: runs === slow };
      await project.sql("ALTER TABLE t MODIFY n INT NOT NULL");
      await settle(server);
      let copying = Promise.resolve();
      const seen = await application.during(() => {
        copying = timed(project, migrate(SHADOW_COPY));
        if (runs === brief) return copying;
        return Promise.race([copying, givenUpAfter(HOPELESS_RATIO * brief.get("migrate").at(-1).ms)]);
      }, writers);
      const run = { ...seen, ...(await copying) };
      await requireColumn(project, "migrate", run, "n bigint");
      runs.get("migrate").push(run);
      await settle(server);
      runs.get(NO_MIGRATION).push(await application.during(() => Bun.sleep(brief.get("migrate").at(-1).ms), writers));
    }
  }
  const { writers, transactionMs } = OVERLAPPING;
  report(`${CHANGE} on ${rows} rows, with brief transactions`, brief);
  report(`the same, with ${writers} overlapping transactions of ${transactionMs} ms`, slow);
  const all = (runs, way, name) => runs.get(way).map((run) => run[name]);
  const ratio = median(all(slow, "migrate", "ms")) / median(all(brief, "migrate", "ms"));
  const usualWait = median(all(slow, NO_MIGRATION, "worstWaitMs"));
  const added = all(slow, "migrate", "worstWaitMs").map((ms) => Math.max(0, ms - usualWait));
  console.log(`\n  beside overlapping transactions, the copy takes ${ratio.toFixed(2)} x the time`);
  console.log(
    `  it adds ${median(added).toFixed(0)} ms to the worst wait, and at most ${Math.max(...added).toFixed(0)} ms`,
  );
  if (all(slow, "migrate", "isHopeless").includes(true)) {
    console.log(`  the writers were stopped after ${HOPELESS_RATIO} x the time, so the true ratio is higher`);
    process.exitCode = 1;
  }
}

function givenUpAfter(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms, { isHopeless: true }).unref());
}

async function copies({ rounds = 5, scale, tools }, shape) {
  using server = await startBigServer();
  const rows = 1_000_000 * scale;
  const { project, migrate, application } = await bigTable(server, rows, shape);
  const commands = {
    migrate: () => migrate(SHADOW_COPY),
    "pt-osc": () => [
      "pt-online-schema-change",
      // The first keeps it from calling its maker's server.
      ...["--no-version-check", "--recursion-method=none", "--execute", `--alter=${CHANGE}`],
      `F=/dev/null,h=localhost,S=${server.socket},u=root,D=${project.database},t=t`,
    ],
    plain: () => migrate(`ALTER TABLE t ${CHANGE};`),
  };
  const ways = Object.keys(commands).filter((way) => tools.includes(way));
  if (ways.length === 0) throw new Error(`A copy takes these tools: ${Object.keys(commands).join(", ")}.`);
  const runs = new Map([...ways, NO_MIGRATION].map((way) => [way, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [turn, way] of ways.map((_, at) => ways[(at + round) % ways.length]).entries()) {
      if (round + turn > 0) await project.sql("ALTER TABLE t MODIFY n INT NOT NULL");
      await settle(server);
      const command = commands[way]();
      const run = await application.during(() => timed(project, command));
      await requireColumn(project, way, run, "n bigint");
      runs.get(way).push(run);
    }
    await settle(server);
    runs.get(NO_MIGRATION).push(await application.during(() => Bun.sleep(runs.get(ways[0]).at(-1).ms)));
  }
  report(`${CHANGE} on ${rows} rows, ${shape.hasIndex ? "with" : "without"} a secondary index`, runs);
}

/** MySQL's binary log is on by default, and triggers then need this of an ordinary account. */
async function allowTriggers(server) {
  if (!isMariadb) await server.sql("SET GLOBAL log_bin_trust_function_creators = 1");
}

async function requireColumn(project, way, { ok }, column) {
  const columns = (await project.sql("SHOW COLUMNS FROM t")).map(([name, type]) => `${name} ${type}`);
  if (!ok || !columns.some((each) => each.startsWith(column))) throw new Error(`${way} did not do the work.`);
}

function report(title, runs) {
  console.log(`\n${title}, under live writers`);
  const spread = (values) => `(${Math.min(...values).toFixed(0)}-${Math.max(...values).toFixed(0)})`;
  const line = (way, cells) => console.log(`  ${way.padEnd(16)}${cells.map((cell) => cell.padStart(20)).join("")}`);
  const timeOf = (way) => median(runs.get(way).map(({ ms }) => ms));
  line("", ["ms", "worst wait, ms", "writes/s", "errors, rows differ", "MB"]);
  for (const [way, each] of runs) {
    const all = (name) => each.flatMap((run) => run[name]);
    const typical = (name) => `${median(all(name)).toFixed(0)} ${spread(all(name))}`;
    const isTimed = way !== NO_MIGRATION;
    line(way, [
      isTimed ? typical("ms") : "",
      typical("worstWaitMs"),
      median(all("writesPerSecond")).toFixed(0),
      `${all("errors").length}, ${Math.max(...all("differing"))}`,
      isTimed ? Math.max(...all("megabytes")).toFixed(0) : "",
    ]);
    for (const error of [...new Set(all("errors"))].slice(0, 3)) console.log(`      ${error}`);
    if (way.startsWith("migrate") && each.some(({ errors, differing }) => errors.length + differing > 0))
      process.exitCode = 1;
  }
  if (runs.has("migrate") && runs.has("pt-osc"))
    console.log(`  migrate takes ${(timeOf("migrate") / timeOf("pt-osc")).toFixed(2)} x the time of pt-osc`);
}
