// What the released versions have stored, accepted and printed must keep working.
import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { allowTriggers, copied } from "../support/online.ts";
import { binary, PASSWORD, root } from "../support/project.ts";
import { cases, fieldsOf } from "../support/release-cases.ts";
import { LAYOUTS } from "../support/release-layouts.ts";
import { hasRelease, RELEASES, releasedBinary } from "../support/released.ts";
import { isMariadb, isMysqlSince } from "../support/server.ts";
import { gate, project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

allowTriggers(server);

const today = { command: [binary] };
const versionOf = (release) => (hasRelease ? { command: [releasedBinary(release)] } : undefined);
const isSince = (release, first = RELEASES[0]) => RELEASES.indexOf(release) >= RELEASES.indexOf(first);
const log = (p) => p.column("SELECT what FROM log ORDER BY n");

test.if(process.env.GITHUB_ACTIONS === "true")("CI has the history that the releases are built from", () => {
  expect(hasRelease).toBe(true);
});

async function fromFixture(name) {
  const p = await project(cases[name].files, { env: cases[name].env });
  await p.sql(readFileSync(`${root}/test/fixtures/release/${name}.sql`, "utf8"));
  return p;
}

const fromRelease = (release) => async (name) => {
  const p = await project({}, { env: cases[name].env });
  await cases[name].make(p, versionOf(release));
  return p;
};

// On MySQL 8, the first release cannot write a file's user variables to its journal.
const running = RELEASES.filter(
  (release) => hasRelease && (isSince(release, "428cccf") || isMariadb || isMysqlSince(9, 0)),
);

describe.each([
  ["stored rows of a release", fromFixture, RELEASES.at(-1)],
  ...running.map((release) => [`a run of ${release}`, fromRelease(release), release]),
])("after %s", (_, open, release) => {
  test("the history opens, nothing runs again, and each checksum still tells an edit", async () => {
    const p = await open("history");
    const before = await log(p);
    expect((await p.json("status --check")).summary).toMatchObject({ applied: 5, pending: 0, dirty: 0, missing: 0 });
    expect((await p.json("validate")).findings).toEqual([]);
    p.write({ "5_new.sql": "INSERT INTO log (what) VALUES ('new');" });
    await p.ok("up");
    expect(await log(p)).toEqual([...before, "new"]);
    p.write({ "2_text.sql": "DO 2;", "3_code.ts": "export function up() {}", "4_code.js": "exports.up = () => 2;" });
    expect((await p.json("validate", 2)).findings).toMatchObject(
      ["2_text", "3_code", "4_code"].map((name) => ({ name, problem: "edited" })),
    );
  });

  test("a failed file resumes with its connection's state", async () => {
    const p = await open("failed");
    expect(await p.fails("up")).toMatch(/statement 9 of 12 failed[\s\S]*Statements 1-8 have taken effect/);
    p.write({ "1_state.sql": cases.failed.files["1_state.sql"].replace("'first'", "'other'") });
    expect(await p.fails("up --resume")).toContain("statement 2 has changed");
    p.write(cases.failed.files);
    await p.ok("up --resume");
    expect(await log(p)).toEqual(["first", "41 1.50 0.25 FF00 é latin1_bin 1 +05:00 0", "-7", "written"]);
    await p.ok("validate");
  });

  test("a killed batch goes on after its last step", async () => {
    const p = await open("batch");
    expect(await p.column("SELECT n FROM t ORDER BY id")).toEqual([1, 1, 1, 0, 0, 0, 0]);
    await p.ok("up --resume");
    expect(await p.column("SELECT n FROM t ORDER BY id")).toEqual([1, 1, 1, 1, 1, 1, 1]);
    await p.ok("validate");
  });

  test.if(isSince(release, cases.variables.since))("a file with variables resumes with their values", async () => {
    const p = await open("variables");
    const { env } = cases.variables;
    expect(await p.column("SELECT n FROM hidden_name ORDER BY id")).toEqual([1, 1, 0]);
    for (const word of [undefined, "another"]) {
      p.setEnv({ ...env, MIGRATE_VAR_word: word });
      expect(await p.fails("up --resume")).toContain("MIGRATE_VAR_word");
    }
    p.setEnv(env);
    await p.ok("up --resume");
    expect(await p.column("SELECT n FROM hidden_name ORDER BY id")).toEqual([1, 1, 1]);
    expect(await log(p)).toEqual([env.MIGRATE_VAR_word, `\${word}`, env.MIGRATE_VAR_word, "+03:17", "40"]);
    // The checksums are of the files as written, so they need no values.
    p.setEnv({});
    await p.ok("validate");
  });
});

const SETTINGS = {
  MIGRATE_DIR: "migrations",
  MIGRATE_TABLE: "migrations",
  MIGRATE_DDL_WAIT: "2s",
  MIGRATE_DDL_RETRY: "1m",
  MIGRATE_ALLOW_DOWN: "true",
  MIGRATE_ALLOW_DESTRUCTIVE: "true",
  MIGRATE_REQUIRE_APPROVAL: "true",
  MIGRATE_BEFORE: "echo before >> hooks",
  MIGRATE_AFTER: "echo after >> hooks",
};

/** A life of a project: exit code, command line, and files that are written first. */
const TOUR = [
  [2, "status --check"],
  [0, "up --dry-run"],
  [1, "up"],
  [0, "up --yes --step 1 --wait 5s --lock-timeout=1m"],
  [0, "rehearse --data --down"],
  [0, "up 2_b --yes --env .env --dir migrations --table migrations"],
  [0, "down --dry-run"],
  [0, "down --resume"],
  [0, "down 1 --yes"],
  [0, "baseline 2_b"],
  [0, "schema"],
  [2, "drift"],
  [2, "drift --against empty.sql"],
  [1, "up --yes", { "3_c.sql": "INSERT INTO t VALUES (1); INSERT INTO typo VALUES (1);" }],
  [0, "status"],
  [0, "resolve 3_c --statement-ran"],
  [0, "up --resume --yes"],
  [1, "up --yes", { "4_d.sql": "CREATE PROCEDURE p() INSERT INTO typo VALUES (1); CALL p();" }],
  [0, "resolve 4_d --statement-not-run"],
  [0, "resolve 4_d --pending"],
  [2, "validate", { "3_c.sql": "DO 1;", "4_d.sql": null }],
  [0, "resolve 3_c --applied"],
  [2, "lint migrations/5_e.sql", { "5_e.sql": "DROP TABLE t;" }],
  [1, "up --yes", { "5_e.sql": "DO '" }],
  [1, "up --no-such-flag"],
  [1, "status --env absent"],
  [0, "create next --ts"],
];

const SECOND_SETTINGS = {
  MIGRATE_RECURSIVE: "true",
  MIGRATE_ONLINE: "true",
  MIGRATE_MAX_LAG: "5s",
  MIGRATE_ALLOW_DOWN: "true",
  MIGRATE_VAR_id: "1",
  MIGRATE_AFTER: "echo $MIGRATE_COMMAND $MIGRATE_PLANNED $MIGRATE_COMPLETED $MIGRATE_OUTCOME >> hooks",
  DB_PASS: undefined,
  DB_PASS_FILE: "password",
};

/** What 428cccf added. `DB` stands for the project's database. */
const SECOND_TOUR = [
  [0, "up --dry-run --create-database --database DB_a"],
  [0, "up --create-database --databases DB,DB_a,DB_b --step 1"],
  [2, "status --check --databases DB_*"],
  [0, "baseline 2_b --dry-run --databases DB_*"],
  [0, "up --databases DB,DB_a"],
  [0, "validate --databases DB_*"],
  [1, "status --databases DB_none*"],
  [0, "up --dry-run", { "more/3_c.sql": `INSERT INTO t VALUES (\${id}, 1);\n${copied("t", "MODIFY n BIGINT")}` }],
  [0, "rehearse --check"],
  [0, "up"],
  [0, "lint --since 2_b"],
  [2, "drift --against empty.sql --sql"],
  // The release could rename only by RENAME COLUMN.
  [0, `create wanted --from wanted.sql ${HAS.renameColumn ? "--rename t.n=m" : ""}`],
  [1, "create wanted --from absent.sql"],
  [1, "up --databases DB_*", { "2_z.sql": "INSERT INTO typo VALUES (1);" }],
  [0, "status --database DB_a"],
  [0, "resolve 2_z --pending --database DB_a"],
  [1, "up", { "2_z.sql": `DO '\${unset}';` }],
  [1, "up", { "2_z.sql": null, "more/3_c.sql": null, "3_renamed.sql": "DO 1;" }],
  [1, "down --all --yes"],
  [1, "rollback"],
];

const TOURS = [
  { name: "one database", settings: SETTINGS, lines: TOUR },
  { name: "many databases, online and schema-first", settings: SECOND_SETTINGS, lines: SECOND_TOUR, since: "428cccf" },
];

async function travel({ settings, lines }, version) {
  const files = {
    "1_a.sql": "CREATE TABLE t (id INT PRIMARY KEY);",
    "2_b.sql": "ALTER TABLE t ADD n INT;\n-- migrate:down\nALTER TABLE t DROP n;",
  };
  const p = await project(files, { env: settings, privileged: true });
  p.writeFile("empty.sql", "CREATE TABLE other (id INT);");
  p.writeFile("wanted.sql", "CREATE TABLE t (id INT PRIMARY KEY, m BIGINT);");
  p.writeFile("password", `${PASSWORD}\n`);
  const fields = [];
  for (const [code, line, written = {}] of lines) {
    p.write(written);
    fields.push(...fieldsOf(await p.json(line.replaceAll("DB", p.database), code, version), `${line} `));
  }
  return { fields, hooks: readFileSync(p.path("hooks"), "utf8") };
}

/** Settings that must stop a run, and the first release that knows them. */
const WRONG_SETTINGS = [
  [{ MIGRATE_DDL_WAIT: "soon" }],
  [{ MIGRATE_ALLOW_DESTRUCTIVE: "false" }],
  [{ MIGRATE_BACKUP_DIR: ".env/backups" }],
  [{ MIGRATE_BEFORE: "false" }],
  [{ MIGRATE_ALOW_DOWN: "true" }],
  [{ DB_PASS: "wrong" }],
  [{ DB_NAME: undefined }],
  [{ MIGRATE_ONLINE: "perhaps" }, "428cccf"],
  [{ MIGRATE_RECURSIVE: "perhaps" }, "428cccf"],
  [{ MIGRATE_MAX_LAG: "little" }, "428cccf"],
  [{ DB_PASS: undefined, DB_PASS_FILE: "absent" }, "428cccf"],
];

describe.if(hasRelease).each(RELEASES)("beside %s", (release) => {
  const released = versionOf(release);

  const tours = TOURS.filter(({ since }) => isSince(release, since));
  test.each(tours)(
    "$name: each command line has the same exit code, and at least the same JSON fields",
    async (tour) => {
      const before = await travel(tour, released);
      tour.today ??= await travel(tour, today);
      const now = tour.today;
      expect(before.fields.filter((field) => !now.fields.includes(field))).toEqual([]);
      expect(now.hooks).toBe(before.hooks);
    },
  );

  test("the help of each command still has its flags", async () => {
    const p = await project();
    for (const command of "create up status resolve validate lint rehearse schema drift baseline down".split(" ")) {
      const flags = async (version) => (await p.ok(`${command} --help`, version)).stdout.match(/--[a-z-]+/g);
      expect(await flags(today)).toEqual(expect.arrayContaining(await flags(released)));
    }
  });

  const wrongSettings = WRONG_SETTINGS.filter(([, since]) => isSince(release, since)).map(([env]) => env);
  test.each(wrongSettings)("the settings %j stop a run with the same error code", async (env) => {
    const p = await project({ "1_a.sql": "DROP TABLE t;" }, { env });
    await p.sql("CREATE TABLE t (id INT)");
    const { error } = await p.json("up", 1, released);
    expect((await p.json("up", 1)).error.code).toBe(error.code);
    expect(await p.tables()).toEqual(["t"]);
  });

  describe.each([
    ["today's run waits for the release's", released, today],
    ["the release's run waits for today's", today, released],
  ])("%s", (_, first, second) => {
    test.each([
      ["while that is at work", false, "Waiting for another run"],
      ["statement, after a kill", true, "left running on the server"],
    ])("%s", async (_, isKilled, notice) => {
      const hold = await gate();
      const p = await project({ "1_a.sql": `CREATE TABLE t AS SELECT ${hold.sql} n; INSERT INTO t VALUES (5);` });
      const earlier = p.start("up", first);
      await p.running(hold.name);
      if (isKilled) {
        earlier.child.kill("SIGKILL");
        await earlier.done;
      }
      const later = p.start("up --resume", second);
      await later.says(notice);
      await hold.open();
      expect(await later.done).toMatchObject({ code: 0 });
      await earlier.done;
      expect([await p.column("SELECT n FROM t WHERE n = 5"), await p.history()]).toEqual([[5], ["1_a"]]);
    });
  });
});

describe.if(hasRelease)("what 428cccf added", () => {
  const released = versionOf("428cccf");

  test("DATABASE_URL and MIGRATE_REPLICAS are still read", async () => {
    const p = await project({ "1_a.sql": "CREATE TABLE t (id INT);" });
    const url = `mysql://${p.user}:${PASSWORD}@localhost/${p.database}?socket=${server.socket}`;
    p.writeFile(".env", `DATABASE_URL=${url}\nMIGRATE_REPLICAS=${server.socket}\n`);
    expect(await p.json("up --dry-run")).toMatchObject(await p.json("up --dry-run", 0, released));
  });

  test.each(Object.entries(LAYOUTS))("a folder of %s goes on, and imports the same", async (name, { files, table }) => {
    const p = await project(files, { privileged: true });
    if (table) {
      const line = `baseline --from ${name.split(",")[0]} --dry-run`;
      await p.sql(`CREATE TABLE theirs ${table}`);
      const before = await p.json(`${line} --from-table theirs`, 0, released);
      expect(before.recorded).toHaveLength(2);
      expect(await p.json(`${line} --from-table theirs`)).toMatchObject(before);
    }
    await p.ok("up --step 2", released);
    const listed = async (version) =>
      (await p.json("status", 0, version)).migrations.map(({ name, status, edited }) => [name, status, edited]);
    expect(await listed(today)).toEqual(await listed(released));
    await p.ok("up");
    expect(await log(p)).toEqual(["a", "b", "c"]);
  });
});

test.if(hasRelease && isMariadb)("a routine in Oracle's syntax that e36dae8 applied is not edited", async () => {
  const p = await project({ "1_a.sql": "SET sql_mode = ORACLE;\nCREATE PROCEDURE p AS BEGIN NULL; END;\n" });
  await p.ok("up", versionOf("e36dae8"));
  expect((await p.json("status")).migrations[0].edited).toBe(false);
});
