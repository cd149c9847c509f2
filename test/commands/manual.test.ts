// The manual is run: its recipes under a live writer, its pipeline on pull requests, and its shell steps as printed.
import { expect, test } from "bun:test";
import { mkdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { random } from "../support/faults.ts";
import { allowTriggers, seeTransactions } from "../support/online.ts";
import { binary, root, until } from "../support/project.ts";
import { project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

allowTriggers(server);

/** The code blocks of a page, from a heading on. */
function blocksOf(page, language, heading = "# ") {
  const whole = readFileSync(`${root}/docs/${page}.md`, "utf8");
  const text = whole.slice(whole.indexOf(heading));
  return [...text.matchAll(new RegExp(`\`\`\`${language}\\n([\\s\\S]*?)\`\`\``, "g"))].map(([, block]) => block);
}

function shell(p, script, env = {}) {
  return p.run([], { command: ["sh", "-ec", script], env: { PATH: `${p.dir}:${process.env.PATH}`, ...env } });
}

async function withBinary(files) {
  const p = await project(files, { privileged: true });
  symlinkSync(binary, p.path("migrate"));
  return p;
}

const NAMES = ["rene", "Rene", "rené", "rene ", "zoë", null];

/** Inserts and updates through the columns that the running releases know, and remembers what each row must hold. */
class Writer {
  rows = new Map();
  nameColumns = ["name"];
  hasLocale = false;
  writes = 0;
  next = random(1);

  pick(list) {
    return list[Math.floor(this.next() * list.length)];
  }

  async writeUntilStopped(connection) {
    while (!this.isStopped) {
      const method = this.pick(["query", "execute"]);
      const [column, name] = [this.pick(this.nameColumns), this.pick(NAMES)];
      const locale = this.hasLocale ? [", locale", ", 'en'"] : ["", ""];
      const [{ insertId }] = await connection[method](
        `INSERT INTO users (${column}${locale[0]}) VALUES (?${locale[1]})`,
        [name],
      );
      this.rows.set(Number(insertId), { name, points: 0 });
      // The newest row is the one that a gap between two statements of a recipe can spoil.
      for (const id of [Number(insertId), this.pick([...this.rows.keys()])]) {
        const [through, renamed] = [this.pick(this.nameColumns), this.pick(NAMES)];
        await connection[method](`UPDATE users SET ${through} = ?, points = points + 1 WHERE id = ?`, [renamed, id]);
        this.rows.set(id, { name: renamed, points: this.rows.get(id).points + 1 });
      }
      this.writes++;
      await Bun.sleep(1);
    }
  }

  async during(p, work) {
    const connection = await server.connect(p.database);
    this.isStopped = false;
    const writing = this.writeUntilStopped(connection);
    const someWrites = (from = this.writes) => until(() => this.writes > from + 10);
    try {
      await Promise.race([
        writing,
        someWrites()
          .then(work)
          .then(() => someWrites()),
      ]);
    } finally {
      this.isStopped = true;
      await writing.finally(() => connection.destroy());
    }
  }

  async requireRows(p, column) {
    const found = await p.sql(`SELECT id, ${column}, points FROM users ORDER BY id`);
    expect(found.map(([id, name, points]) => [id, name, Number(points)])).toEqual(
      [...this.rows].map(([id, { name, points }]) => [id, name, points]),
    );
  }
}

test("each recipe passes the checks, and loses no write of the running release", async () => {
  const [start, ...recipes] = blocksOf("no-downtime", "sql", "## Recipes");
  expect(recipes.length).toBeGreaterThan(6);
  const p = await project({ "0_start.sql": start }, { privileged: true, env: { MIGRATE_ALLOW_DESTRUCTIVE: "false" } });
  await seeTransactions(p);
  await p.sql(`ALTER DATABASE ${p.database} CHARACTER SET utf8mb4`);
  await p.ok("up");
  const writer = new Writer();
  for (const [at, recipe] of recipes.entries()) {
    const sql = HAS.instantAlgorithm ? recipe : recipe.replaceAll("ALGORITHM=INSTANT", "LOCK=NONE");
    // A pause between the triggers lets the writer into the gap that is otherwise a matter of luck.
    p.write({ [`${at + 1}_recipe.sql`]: sql.replace(/(CREATE|DROP) TRIGGER/g, "DO SLEEP(0.1);\n$&") });
    if (sql.includes("DROP COLUMN name")) writer.nameColumns = ["full_name"];
    await p.ok("lint");
    await p.ok("rehearse --check");
    await writer.during(p, () => p.ok("up"));
    writer.hasLocale = true;
    if (sql.includes("ADD COLUMN full_name")) {
      await writer.requireRows(p, "full_name");
      writer.nameColumns = ["name", "full_name"];
      await writer.during(p, () => {});
    }
    for (const column of writer.nameColumns) await writer.requireRows(p, column);
  }
  expect(await p.column("SELECT DISTINCT locale FROM users")).toEqual(["en"]);
  expect((await p.sql("SHOW CREATE TABLE users"))[0][1]).toMatch(/`points` bigint\S* NOT NULL DEFAULT '?0/);
});

const BASE = "CREATE TABLE t (id INT PRIMARY KEY, c DECIMAL(5,2)); CREATE PROCEDURE clear_t() DELETE FROM t;";

test.each([
  ["ALTER TABLE t ADD d INT;\n-- migrate:down\nALTER TABLE t DROP d;", true],
  ["-- migrate:allow drop-column\nALTER TABLE t DROP c;", true],
  ["-- migrate:batch\nDELETE FROM t;", false],
  ["CALL clear_t();", false],
  ["ALTER TABLE t ADD c INT;", false],
])("the pipeline's check and its deploy agree on %j", async (sql, passes) => {
  const workflow = Bun.YAML.parse(blocksOf("deploying", "yaml")[0]);
  const policyOf = (env = {}) => Object.entries(env).filter(([name]) => name.startsWith("MIGRATE_"));
  const runs = async (p, job) => {
    for (const { run, env } of job.steps.filter(({ run }) => run)) {
      const settings = Object.fromEntries([workflow.env, job.env, env].flatMap((each) => policyOf(each)));
      if ((await shell(p, run, settings)).code !== 0) return false;
    }
    return true;
  };
  const [pullRequest, production] = [await withBinary(), await withBinary({ "1_base.sql": BASE })];
  await production.ok("up");
  mkdirSync(pullRequest.path("base/migrations"), { recursive: true });
  pullRequest.writeFile("base/migrations/1_base.sql", BASE);
  for (const p of [pullRequest, production]) p.write({ "1_base.sql": BASE, "2_change.sql": sql });
  expect([await runs(pullRequest, workflow.jobs.check), await runs(production, workflow.jobs.deploy)]).toEqual([
    passes,
    passes,
  ]);
});

test("a project with no files starts from its live schema", async () => {
  const p = await withBinary();
  rmSync(p.path("migrations"), { recursive: true, force: true });
  await p.sql("CREATE TABLE t (id INT PRIMARY KEY)");
  const steps = blocksOf("switching", "sh").find((block) => block.includes("migrate schema"));
  expect(await shell(p, steps)).toMatchObject({ code: 0 });
  expect((await p.ok("status")).stdout).toContain("1 applied, 0 pending");
  await p.ok("drift");
});
