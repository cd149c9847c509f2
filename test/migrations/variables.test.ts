// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the placeholders of SQL files
import { expect, test } from "bun:test";
import { random } from "../support/faults.ts";
import { allowTriggers } from "../support/online.ts";
import { until } from "../support/project.ts";
import { project, server } from "../support/shared.ts";

allowTriggers(server);

const TABLE = "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v VARCHAR(200) COLLATE utf8mb4_bin);\n";
const NASTY = "it's \"a\" `b` \\'); DROP TABLE t; -- é😀\n${other} $$ \\";
const SECRET = "Zq7hunter2Xw9kLmPv";
const withVars = (values) => ({
  env: Object.fromEntries(Object.entries(values).map(([name, value]) => [`MIGRATE_VAR_${name}`, value])),
});
const rows = (p) => p.column("SELECT v FROM t ORDER BY id");

/** All that our tables hold, with what is in hex decoded. */
async function stored(p) {
  const text = JSON.stringify([
    await p.sql("SELECT * FROM migrations_journal"),
    await p.sql("SELECT * FROM migrations_events"),
  ]);
  return text + text.replace(/\b([\da-f]{2}){4,}\b/gi, (hex) => Buffer.from(hex, "hex").toString());
}

test("without a setting files are sent as written; with one, an undefined name stops the run before it starts", async () => {
  const p = await project({ "1_a.sql": `${TABLE}INSERT INTO t (v) VALUES ('\${a}'), ('$\${a}');` });
  await p.ok("up");
  p.write({
    "2_b.sql": "INSERT INTO t (v) VALUES /* ${no} */ ('${a}'), ('$${a}'); -- ${no}",
    "3_c.sql": "DO 1,\n'${b}';",
  });
  p.setEnv({ MIGRATE_VAR_a: "file" });
  expect(await p.fails("up")).toContain("3_c.sql:2: ${b} has no value; set MIGRATE_VAR_b");
  expect(await p.history()).toEqual(["1_a"]);
  for (const command of ["validate", "status", "lint"]) await p.ok(command);
  await p.ok("up", withVars({ a: "environment", b: "" }));
  expect(await rows(p)).toEqual(["${a}", "$${a}", "file", "${a}"]);
  for (const env of [{ MIGRATE_VAR_a: "other" }, {}]) {
    p.setEnv(env);
    await p.ok("validate");
  }
  p.setEnv({ MIGRATE_VAR_a: "ab#cd" });
  expect(await p.fails("up")).toContain("Put it in quotes");
});

test("any value arrives as it is, in every kind of string and mode", async () => {
  const next = random(7);
  const pieces = ["'", '"', "`", "\\", ";", "\n", "\r\n", "--", "%", "é", "a", " ", "$", "\x1a", "#"];
  const made = Array.from({ length: 30 }, () =>
    Array.from({ length: next() * 6 }, () => pieces[Math.floor(next() * pieces.length)]).join(""),
  );
  const values = [NASTY, ...made];
  const inserts = (form) =>
    values.map((_, at) => `INSERT INTO t (v) VALUES (${form.replaceAll("?", () => `\${v${at}}`)});\n`).join("");
  const forms = ["'?'", '"?"', "_utf8mb4'?'", "/*!40101 '?' */"];
  const p = await project({
    "1_a.sql": TABLE + forms.map(inserts).join(""),
    "2_b.sql": `SET sql_mode = CONCAT(@@sql_mode, ',NO_BACKSLASH_ESCAPES');\n${forms.map(inserts).join("")}`,
    "3_c.sql": `CREATE PROCEDURE \${end}_p() BEGIN ${inserts("'?'")} END;\nCALL \${end}_p();\n${inserts("'??'")}`,
  });
  await p.ok("up", withVars({ end: "my", ...Object.fromEntries(values.map((value, at) => [`v${at}`, value])) }));
  expect(await rows(p)).toEqual([...Array(9).fill(values).flat(), ...values.map((value) => value + value)]);
});

test("names, numbers, accounts and other character sets", async () => {
  const name = 'a`b"c\\d';
  const p = await project(
    {
      "1_a.sql": `${TABLE}CREATE TABLE \`\${name}\` (c VARCHAR(\${n}) DEFAULT \${minus});
        SET sql_mode = 'ANSI_QUOTES';
        CREATE TABLE "\${name}2" (c INT);
        CREATE TABLE \${none}plain\${n} (c INT);
        CREATE USER '\${user}'@'\${host}' IDENTIFIED BY '\${name}';
        CREATE DEFINER = \${user}@\${host} TRIGGER \${user}_t BEFORE INSERT ON plain\${n} FOR EACH ROW BEGIN DO 1; DO 2; END;
        SET NAMES gbk;
        INSERT INTO t (v) VALUES ('\${name}'), (N'\${name}'), (x'\${n}');`,
    },
    { privileged: true },
  );
  const values = { name, n: "41", minus: "-1.5", none: "", user: `${p.user}v`, host: "localhost" };
  expect(new Set((await p.json("lint", 2)).findings.map(({ rule }) => rule))).toEqual(new Set(["no-primary-key"]));
  await p.ok("validate");
  await p.ok("up", withVars(values));
  expect(await p.tables()).toEqual([name, `${name}2`, "plain41", "t"]);
  expect(await rows(p)).toEqual([name, name, "A"]);
});

test("a value that cannot stay text is refused before anything runs", async () => {
  const p = await project({ "1_a.sql": TABLE });
  for (const [sql, x, reason] of [
    ["DELETE FROM t WHERE id = ${x}", "1 OR 1", "outside quotes"],
    ["DELETE FROM t ${x}", "", "is empty"],
    ["DROP TABLE t${x}", "-1", "outside quotes"],
    ["DO 'a\\${x}'", "n", "follows a backslash"],
    ["DO x'${x}'", "4g", "digits"],
    ["DO /*!40101 '*${x}' */", "/", "comment"],
    ["DO /*!${x} 1 */", "99999", "comment"],
    ["SET NAMES gbk; DO '${x}'", "é", "read as gbk"],
    ["DO _latin1 '${x}'", "é", "read as latin1"],
    ["SET sql_mode = IF(1, 'ANSI_QUOTES', ''); DO \"${x}\"", "a\\", "not known here"],
    ["PREPARE s FROM 'SET sql_mode = ANSI'; EXECUTE s; DO \"${x}\"", "a\\", "not known here"],
    ["SET sql_mode = '${x}'", "NO_BACKSLASH_ESCAPES", "how the rest of the file is read"],
    ["CREATE PROCEDURE p() BEGIN ${x}; DROP TABLE t; END", "END", "end this statement early"],
    [
      "SET sql_mode = NO_BACKSLASH_ESCAPES; SET @q = CONCAT('DO ', QUOTE('${x}')); PREPARE s FROM @q",
      "a'b",
      "dynamic SQL",
    ],
    ["PREPARE s FROM 'DO ''${x}'''", "a'b", "dynamic SQL"],
    ["SET @a = '${x}'; SET @b := CONCAT('DO ', @a); PREPARE s FROM @b", "1 OR 1", "dynamic SQL"],
    ["SELECT CONCAT('DO ', '${x}') INTO @b; PREPARE s FROM @b", "1 OR 1", "dynamic SQL"],
    ["CALL run('DO 1', 2); CALL run('ALTER TABLE t COMMENT ''${x}''')", "a'b", "dynamic SQL"],
    [
      "CREATE PROCEDURE p() BEGIN DECLARE q TEXT DEFAULT 'DO ${x}'; IF 1 THEN SET @q = q; END IF; PREPARE s FROM @q; END",
      "a b",
      "dynamic SQL",
    ],
  ]) {
    p.write({ "2_b.sql": `\n${sql};` });
    expect(await p.fails("up", withVars({ x }))).toMatch(new RegExp(`2_b.sql:2: .*${reason}`));
  }
  expect(await p.tables()).toEqual([]);
});

test("dynamic SQL takes a value that is passed, quoted or harmless", async () => {
  const p = await project({
    "1_a.sql": `${TABLE}SET @v = '\${x}';
      PREPARE s FROM 'INSERT INTO t (v) VALUES (?)'; EXECUTE s USING @v;
      SET @q = CONCAT('INSERT INTO t (v) VALUES (', QUOTE(@v), ')'); PREPARE s FROM @q; EXECUTE s;
      SET @q = IF((SELECT COUNT(*) FROM t WHERE v = '\${x}'), 'INSERT INTO t (v) VALUES (''\${mail}'')', 'DO 0');
      PREPARE s FROM @q; EXECUTE s;`,
  });
  await p.ok("up", withVars({ x: NASTY, mail: "a b@c.de" }));
  expect(await rows(p)).toEqual([NASTY, NASTY, "a b@c.de"]);
});

test("Flyway's built-in names work without a setting, and a warning names the setting for the others", async () => {
  const p = await project(
    {
      "V1__a.sql": `${TABLE}INSERT INTO \${flyway:defaultSchema}.t (v) VALUES ('\${flyway:database}'), ('\${flyway:user}'),
      ('\${flyway:filename}'), ('\${owner}');`,
    },
    { privileged: true },
  );
  expect((await p.ok("up")).stderr).toMatch(/V1__a.sql:3: .*MIGRATE_VAR_owner/);
  expect(await rows(p)).toEqual([p.database, p.user, "V1__a.sql", "${owner}"]);
  await p.ok("drift");
});

test("no error, warning, dry run or plan shows a value or a piece of it", async () => {
  const p = await project(
    {
      "1_a.sql": "CREATE TABLE u (v VARCHAR(200), n INT, l VARCHAR(50) CHARSET latin1, UNIQUE (v(9)));",
    },
    { privileged: true },
  );
  await p.ok("up");
  const vars = withVars({ x: `Zq7'hun\\ter2${SECRET.repeat(6)}`, y: `😀${SECRET}` });
  for (const sql of [
    "INSERT INTO u (v) VALUES ('${x}'), ('${x}')",
    "INSERT INTO u (n) VALUES ('${x}')",
    "INSERT INTO u (l) VALUES ('${y}')",
    "DO '${x}' + 0; DO nonsense nonsense '${x}'",
    "DO `${x}`",
    "SET @q = CONCAT('DO a b ', QUOTE('${x}')); PREPARE s FROM @q",
    "SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = '${x}'",
  ]) {
    p.write({ "2_b.sql": `${sql};` });
    const approval = { env: { ...vars.env, MIGRATE_REQUIRE_APPROVAL: "true" } };
    const results = [
      await p.ok("up --dry-run", vars),
      await p.run("rehearse --json", vars),
      await p.exits(1, "up --yes --json", approval),
    ];
    expect(results[0].stdout).toMatch(/\$\{[xy]\}/);
    expect(JSON.stringify(results) + (await stored(p))).not.toMatch(/Zq7|ter2|kLmPv|xF0/);
    await p.ok("resolve 2_b --pending");
  }
});

test("a resume restores variables, settings and prepared texts from the values, and needs them", async () => {
  const p = await project({
    "1_a.sql": `${TABLE}SET @v = '\${x}', @pin = \${pin}; SET time_zone = '\${zone}';
      SET @q = 'INSERT INTO t (v) VALUES (''\${x}'')'; PREPARE s FROM @q;
      INSERT INTO t (v) VALUES ('first'); SET @id = LAST_INSERT_ID();
      INSERT INTO later VALUES (1);
      EXECUTE s; INSERT INTO t (v) VALUES (@v), (@pin), (@@time_zone), (@id), ('\${x}');`,
  });
  const vars = withVars({ x: SECRET, pin: "80417265", zone: "+03:17" });
  await p.fails("up", vars);
  expect(await stored(p)).not.toMatch(/hunter|80417265|\+03:17/);
  await p.sql("CREATE TABLE later (a INT)");
  await p.run("status");
  expect(await p.fails("up --resume")).toContain("MIGRATE_VAR_x");
  await p.ok("up --resume", vars);
  expect(await rows(p)).toEqual(["first", SECRET, SECRET, "80417265", "+03:17", "1", SECRET]);
});

test("rehearse, drift, down and the policy see the filled-in statement", async () => {
  const p = await project(
    {
      "1_a.sql":
        "CREATE TABLE ${t} (v VARCHAR(99) DEFAULT '${x}');\nALTER TABLE ${t} ADD n INT;\n-- DOWN\nDROP TABLE ${t};",
    },
    { env: { MIGRATE_ALLOW_DOWN: "true" }, privileged: true },
  );
  const vars = withVars({ t: "hidden_name", x: `it's ${SECRET}` });
  const results = [await p.ok("rehearse --json", vars), await p.ok("up", vars), await p.ok("drift", vars)];
  await p.sql("ALTER TABLE hidden_name MODIFY v VARCHAR(98) DEFAULT ?; INSERT INTO hidden_name () VALUES ()", [
    `it's ${SECRET}`,
  ]);
  results.push(await p.exits(2, "drift", vars), await p.exits(2, "drift --json", vars));
  p.write({ "2_b.sql": "TRUNCATE ${t};" });
  results.push(await p.exits(1, "up", { env: { ...vars.env, MIGRATE_ALLOW_DESTRUCTIVE: "false" } }));
  expect(JSON.stringify(results)).not.toMatch(/hunter|hidden_name/);
  expect(results[3].stdout).toContain("DEFAULT '${x}'");
  await p.ok("down --yes", vars);
  expect(await p.tables()).toEqual([]);
});

test("a batch that has partly run keeps no value in its position, and goes on only with the same values", async () => {
  const p = await project({
    "1_a.sql": `CREATE TABLE b (k VARCHAR(40), id INT, v VARCHAR(40), u INT, PRIMARY KEY (k, id), UNIQUE stop (v, u));
      INSERT INTO b (k, id, u) VALUES ('\${k}', 1, 1), ('\${k}', 2, 2), ('\${k}', 3, 2);
      -- migrate:batch size=1 pause=0ms
      UPDATE b SET v = '\${v}';`,
  });
  await p.fails("up", withVars({ k: SECRET, v: "one" }));
  expect(await stored(p)).not.toContain("hunter");
  await p.sql("ALTER TABLE b DROP INDEX stop");
  expect(await p.fails("up --resume", withVars({ k: SECRET, v: "two" }))).toContain("or a value in it has changed");
  expect(await p.fails("up --resume", withVars({ k: "other", v: "one" }))).toContain("Set MIGRATE_VAR_k");
  await p.ok("up --resume", withVars({ k: SECRET, v: "one" }));
  expect(await p.column("SELECT v FROM b")).toEqual(["one", "one", "one"]);
});

test("an online copy keeps no value in its position or its plan, and resumes", async () => {
  const p = await project(
    {
      "1_a.sql": `CREATE TABLE parent (id INT PRIMARY KEY);
      -- The cascade keeps newer MariaDB from copying online by itself.
      CREATE TABLE \${t} (id INT PRIMARY KEY, n INT, p INT, CONSTRAINT up FOREIGN KEY (p) REFERENCES parent (id) ON DELETE CASCADE);
      INSERT INTO \${t} (id, n) VALUES (1, 1), (2, 2);`,
    },
    { privileged: true },
  );
  const vars = withVars({ t: "hidden_name", x: `it's ${SECRET}` });
  await p.ok("up", vars);
  p.write({ "2_b.sql": "-- migrate:online\nALTER TABLE ${t} MODIFY n VARCHAR(60) NOT NULL DEFAULT '${x}';" });
  const logOf = async () => (await p.tables()).find((name) => /log/.test(name));
  // The reader keeps the copy from making its triggers.
  const blocker = await p.blocker("hidden_name");
  const run = p.start("up", vars);
  const plan = await until(
    async () =>
      (await logOf()) && (await p.column(`SELECT migrate_plan FROM ${await logOf()} WHERE migrate_id = 0`))[0],
  );
  run.child.kill("SIGKILL");
  const killed = await run.done;
  await blocker.end();
  const shown = [killed, await p.run("status", vars), await p.run("status --json")];
  expect(plan + (await stored(p)) + JSON.stringify(shown)).not.toMatch(/hunter|hidden_name/);
  expect(await p.fails("resolve 2_b --pending")).toContain("Set MIGRATE_VAR_t");
  await p.ok("up --resume", vars);
  await p.sql("INSERT INTO hidden_name (id) VALUES (3)");
  expect(await p.column("SELECT n FROM hidden_name ORDER BY id")).toEqual(["1", "2", `it's ${SECRET}`]);
  expect(await p.tables()).toEqual(["hidden_name", "parent"]);
});

test("advice stays usable when a value is a word in it, and a corrected value resumes", async () => {
  const p = await project({
    "1_users.sql": "CREATE TABLE ${t} (n INT); DO '${owner}'; INSERT INTO ${t} VALUES ('${n}');",
  });
  const stderr = await p.fails("up", withVars({ t: "users", owner: "migrate", n: "many" }));
  expect(stderr).toContain("migrations/1_users.sql:1: statement 3");
  expect(stderr).toContain("Incorrect integer value: '${n}'");
  expect(stderr).toContain("migrate up --resume");
  await p.ok("up --resume", withVars({ t: "users", owner: "migrate", n: "7" }));
  expect((await p.column("SELECT n FROM users")).map(Number)).toEqual([7]);
});

test("each of many databases gets its own name for Flyway's built-in", async () => {
  const p = await project(
    { "V1__a.sql": `${TABLE}INSERT INTO t (v) VALUES ('\${flyway:database}');` },
    { privileged: true, env: { DB_NAME: undefined } },
  );
  const other = `${p.database}_other`;
  await server.sql("CREATE DATABASE ??", [other]);
  await p.ok(`up --databases ${p.database},${other}`);
  expect([...(await rows(p)), ...(await p.column(`SELECT v FROM ${other}.t`))]).toEqual([p.database, other]);
});

test("a guard that only compares a value resumes at its EXECUTE", async () => {
  const p = await project({
    "1_a.sql": `${TABLE}SET @q = IF((SELECT COUNT(*) FROM t WHERE v = '\${x}'), 'DO 0', 'ALTER TABLE later ADD n INT');
      PREPARE s FROM @q; EXECUTE s;`,
  });
  await p.fails("up", withVars({ x: SECRET }));
  await p.sql("CREATE TABLE later (a INT)");
  await p.ok("up --resume", withVars({ x: SECRET }));
  expect(await p.column("SHOW COLUMNS FROM later")).toEqual(["a", "n"]);
});
