import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { binary, root } from "../support/project.ts";
import { isMariadbFrom, project } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";
import { refused, wanting, written } from "../support/writing.ts";

const USERS = "CREATE TABLE users (id INT PRIMARY KEY, mail VARCHAR(50), age INT);";
const withDown = { env: { MIGRATE_ALLOW_DOWN: "true" } };

test("only what would block writes runs online, and where that cannot work a note says why", async () => {
  const schema = (type, more = "") =>
    `CREATE TABLE a (id INT PRIMARY KEY, n ${type}); CREATE TABLE b (id INT PRIMARY KEY${more}); CREATE TABLE c (n ${type}) ENGINE=MyISAM;`;
  const p = await wanting(schema("INT"), schema("BIGINT", ", n INT"));
  const { text, statements, created } = await written(p);
  // These servers copy a table of any engine while it is written to.
  const copiesOnline = isMariadbFrom(11, 2);
  expect(statements.filter(({ online }) => online).map(({ name }) => name)).toEqual(copiesOnline ? ["a", "c"] : ["a"]);
  expect(text).toContain("-- migrate:online\nALTER TABLE `a`");
  expect(/blocks writes.*MyISAM.*\nALTER TABLE `c`/.test(text)).toBe(!copiesOnline);
  const { findings } = JSON.parse((await p.run(`lint ${created} --json`)).stdout);
  expect(findings.filter(({ rule }) => rule === "blocks-writes")).toHaveLength(copiesOnline ? 0 : 1);
  await p.ok("up");
  expect((await written(p)).created).toBeNull();
});

test.if(HAS.checks)("a table with a named CHECK runs online, and a wider character set loses nothing", async () => {
  const schema = (type, charset) =>
    `CREATE TABLE a (id INT PRIMARY KEY, n ${type}, body TEXT CHARSET ${charset}, CONSTRAINT positive CHECK (n > 0));`;
  const p = await wanting(schema("INT", "utf8mb3"), schema("BIGINT", "utf8mb4"));
  await p.ok("up");
  await p.sql("INSERT INTO a VALUES (1, 1, 'x')");
  const { text, created } = await written(p);
  expect(text).toContain("-- migrate:online\nALTER TABLE `a`");
  expect(text).not.toMatch(/cannot run online|loses data/);
  await p.ok(`lint ${created}`);
  await p.ok("up");
  expect((await written(p)).created).toBeNull();
});

test("a drop and an add lose data under a comment, and the hint keeps the rows, there and back", async () => {
  const p = await wanting(USERS, USERS.replace("users", "people").replace("mail", "email"), withDown);
  await p.ok("up");
  await p.sql("INSERT INTO users VALUES (1, 'a@b', 3)");
  const before = (await p.ok("schema")).stdout;
  const guessed = await written(p);
  expect(guessed.text).toMatch(/-- This loses data.*users.*\nDROP TABLE `users`/);
  expect(guessed.text).not.toContain("migrate:allow");
  expect(guessed.renameHint).toBe("users=people,users.mail=email");
  p.write({ [guessed.created.replace("migrations/", "")]: null });
  expect(await written(p, `--from schema.sql --rename ${guessed.renameHint}`)).toMatchObject({
    renameHint: null,
    down: true,
  });
  await p.ok("up");
  expect(await p.column("SELECT email FROM people")).toEqual(["a@b"]);
  await p.ok("down --yes");
  expect([await p.column("SELECT mail FROM users"), (await p.ok("schema")).stdout]).toEqual([["a@b"], before]);
});

test("a rename that does not fit the schemas is refused", async () => {
  const p = await wanting(USERS, USERS.replace("users", "people").replace("mail", "email"));
  for (const [rename, message] of Object.entries({
    users: "cannot read",
    "users=people,users=folk": "twice",
    "user=people": "no table user.",
    "users=folk": "no table folk",
    "users=people,people.mail=email": "old name",
    "users.mail=email": "renamed too",
    "users=people,users.fax=email": "no column users.fax",
    "users=people,users.mail=age": "cannot become",
  }))
    expect(await refused(p, `--from schema.sql --rename ${rename}`)).toContain(message);
});

test.each(["init.sql", "29990101_a.sql", "V1__a.sql", "7_a/migration.sql"])("the file runs after %s", async (name) => {
  const p = await wanting({ [name]: USERS }, "", withDown);
  for (const more of ["a INT", "a INT, b INT"]) {
    p.writeFile("schema.sql", USERS.replace("age INT", `age INT, ${more}`));
    await written(p);
  }
  expect((await p.json("up")).applied).toHaveLength(3);
  expect((await written(p)).created).toBeNull();
  await p.ok("down --yes");
});

test("a variable's value never reaches the file", async () => {
  const env = { MIGRATE_VAR_prefix: "acme_", MIGRATE_VAR_token: `"it's-hush"`, MIGRATE_VAR_n: "20", ...withDown.env };
  const table = (more) => `CREATE TABLE \${prefix}t (id INT PRIMARY KEY${more});`;
  const p = await wanting(table(""), table(`, a VARCHAR(20) DEFAULT '\${token}' COMMENT '$\${text}'`), { env });
  const { text, ...report } = await written(p);
  expect(text + JSON.stringify(report)).not.toMatch(/acme_|hush/);
  expect(text).toContain(`DEFAULT '\${token}' COMMENT '$\${text}'`);
  p.writeFile("other.sql", table(`, b VARCHAR(20) DEFAULT '\${n}'`));
  expect(await refused(p, "--from other.sql")).toContain("cannot be told apart");
  p.setEnv({ ...env, MIGRATE_VAR_prefix: "other_" });
  await p.ok("up");
  expect(await p.tables()).toEqual(["other_t"]);
});

test("the objects of a repeatable file stay its own", async () => {
  const view = (column) => `CREATE OR REPLACE VIEW v AS SELECT ${column} FROM users;`;
  const wider = USERS.replace("age INT", "age INT, a INT");
  const p = await wanting({ "1_a.sql": USERS, "R__v.sql": view("id") }, wider + view("a"));
  expect(await refused(p)).toContain("R__v.sql defines it");
  p.write({ "R__v.sql": view("a") });
  expect((await written(p)).text).not.toContain("VIEW");
  await p.ok("up");
});

test("what cannot be built passes only if it is shown to stay the same", async () => {
  const other = await project();
  await other.sql("CREATE TABLE far (id INT PRIMARY KEY)");
  const view = `CREATE VIEW v AS SELECT id FROM ${other.database}.far;`;
  const key = `ALTER TABLE users ADD FOREIGN KEY (age) REFERENCES ${other.database}.far (id);`;
  const p = await wanting(USERS + view + key, `${USERS + view + key} CREATE TABLE n (id INT);`);
  expect(await written(p)).toMatchObject({
    statements: [{ name: "n" }],
    untried: expect.arrayContaining(["the view v"]),
  });
  for (const schema of [USERS + key, USERS + view, USERS + view.replace("id", "id + 1 id") + key]) {
    p.writeFile("schema.sql", schema);
    expect(await refused(p)).toMatch(/\.sql:1: the (view v|table users) cannot be tried/);
  }
  await p.ok("up");
  p.writeFile("schema.sql", (await p.ok("schema")).stdout);
  expect((await written(p)).created).toBeNull();
});

test("a procedure that cannot be run counts once the real database shows what it did", async () => {
  const call = (body) =>
    `${USERS}\nDELIMITER //\nCREATE PROCEDURE p() BEGIN DO (SELECT COUNT(*) FROM mysql.db); ${body} END//\nDELIMITER ;\nCALL p();\nDROP PROCEDURE p;`;
  const harmless = await wanting(call(""), USERS);
  expect(await refused(harmless)).toContain("Apply them first");
  await harmless.ok("up");
  expect((await written(harmless)).created).toBeNull();
  const altering = await wanting(call("ALTER TABLE users ADD a INT;"), USERS);
  await altering.ok("up");
  expect(await refused(altering)).toContain("the table users differs");
});

test("tables from before an ALTER DATABASE keep their character set, and a wanted default is written", async () => {
  const p = await wanting(`${USERS} ALTER DATABASE CHARACTER SET latin1;`, "");
  await p.ok("up");
  p.writeFile("schema.sql", `ALTER DATABASE CHARACTER SET ascii;\n${(await p.ok("schema")).stdout}`);
  expect((await written(p)).text).toBe("ALTER DATABASE CHARACTER SET ascii COLLATE ascii_general_ci;\n");
});

test("the manual's check fails until schema.sql and the folder are in step", async () => {
  const page = readFileSync(`${root}/docs/schema-first.md`, "utf8");
  const [, check] = /## Keeping the two in step.*?```sh\n(.*?)```/s.exec(page);
  const p = await wanting(USERS, USERS.replace("age INT", "age INT, a INT"));
  const run = () => p.run([], { command: ["sh", "-ec", `migrate() { ${binary} "$@"; }\n${check}`] });
  expect((await run()).code).toBe(1);
  // The failed check has left the migration that was missing.
  expect((await run()).code).toBe(0);
});
