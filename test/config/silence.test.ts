import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { parse } from "dotenv";
import { checkLines } from "../../src/config/env-lines.ts";
import { PASSWORD } from "../support/project.ts";
import { project } from "../support/shared.ts";
import { onTerminal } from "../support/terminal.ts";

const TABLE = { "1_a.sql": "CREATE TABLE a (id INT PRIMARY KEY);" };
const check = (text) => checkLines({ path: ".env", exists: true, values: parse(text), text }, () => true);

test.each([
  "set MIGRATE_ALLOW_DESTRUCTIVE=false",
  "set migrate_allow_destructive=false",
  'declare -x MIGRATE_ALLOW_DESTRUCTIVE="false"',
  "  - MIGRATE_ALLOW_DESTRUCTIVE=false",
  "\u200bMIGRATE_ALLOW_DESTRUCTIVE=false",
  "MIGRATE_ALLOW_DESTRUCTIVE\u200b=false",
  "MIGRATE_ALLOW_\u00adDESTRUCTIVE=false",
  '$env:MIGRATE_ALLOW_DESTRUCTIVE = "false"',
  "$MIGRATE_ALLOW_DESTRUCTIVE=false",
  '"MIGRATE_ALLOW_DESTRUCTIVE": "false",',
  "ENV MIGRATE_ALLOW_DESTRUCTIVE false",
  "MIGRATE_ALLOW_DESTRUCTIVE:false",
  "MIGRATE_ALLOW_DESTRUCTIVE",
  "APP_ENV=prodMIGRATE_ALLOW_DESTRUCTIVE=false",
  'A="1" MIGRATE_ALLOW_DESTRUCTIVE="false"',
  "MIGRATE_ALLOW_DESTRUCTIVE false\nMIGRATE_ALLOW_DESTRUCTIVE=true",
  "set DB_NAME=other",
  "DB_PORT 3307",
  "DB_USER=a DB_PASS=hunter2",
  "set DATABASE_URL=mysql://a:hunter2@b/c",
  "set MIGRATE_VAR_x=hunter2",
])("the line %j is an error", (line) => {
  expect(() => check(`X=1\r\n${line}\n`)).toThrow(/^\.env:2 names (?!.*hunter2)/);
});

test("a setting that a stray quote or a YAML key swallows is an error", () => {
  expect(() => check('A="x\nMIGRATE_ALLOW_DESTRUCTIVE=false\nB=y"\n')).toThrow(".env:2");
  expect(() => check("environment:\n  MIGRATE_ALLOW_DESTRUCTIVE: false\n")).toThrow(".env:2");
});

test.each([
  "export MIGRATE_ONLINE = true # not MIGRATE_ONLINE=false",
  "MIGRATE_ONLINE: true",
  "# set MIGRATE_ONLINE=true\n; DB_NAME=a\n// DB_NAME=a\nREM DB_NAME=a",
  "URL=mysql://$DB_USER:$DB_PASS@$DB_HOST/x\nURL=other",
  "WORDPRESS_DB_HOST=a\nAUTO_MIGRATE_DIR=b\ndb_name=c\nset OTHER=1\n[section]",
  "MIGRATE_AFTER='\necho $MIGRATE_OUTCOME\nMIGRATE_DIR=seeds migrate up\n'",
  'COMMAND="DB_NAME=x run"\nWHICH=DB_NAME',
  "DB_PASS\nDB_NAME=a\nexport DB_NAME DB_USER\necho $DB_NAME",
  "DB_NAME=a\nDB_NAME='a'",
])("%j passes", (text) => {
  expect(check(text)).toEqual([]);
});

test("a setting that is given twice gets a warning", () => {
  expect(check("MIGRATE_ONLINE=true\nMIGRATE_ONLINE=false")).toEqual([
    expect.stringContaining(".env:1: MIGRATE_ONLINE"),
  ]);
});

test("each setting that loses to the file is named, without secrets", async () => {
  const p = await project(TABLE, { env: { MIGRATE_VAR_key: "from-file", APP: "1" } });
  const env = {
    DB_NAME: "other",
    DB_PASS: "hunter2",
    DB_HOST: "localhost",
    DATABASE_URL: "mysql://a:hunter2@localhost/c",
    MIGRATE_VAR_key: "hunter2",
    APP: "2",
  };
  const { stderr } = await p.ok("up", { env });
  expect(stderr).toContain(`DB_NAME is "${p.database}" in .env and "other" in the environment`);
  expect(stderr.match(/(?<=^Warning: )\w+/gm).sort()).toEqual(Object.keys(env).slice(0, -1).sort());
  expect(stderr).not.toMatch(new RegExp(`hunter2|from-file|${PASSWORD}`));
  expect((await p.ok("up", { env: p.env })).stderr).toBe("");
  expect((await p.ok(`up --database ${p.database}`, { env: { DB_NAME: "other" } })).stderr).toBe("");
});

test("on a terminal, a run with work names its database and server", async () => {
  const p = await project(TABLE);
  const target = `Database ${p.database} on ${p.server.socket}, as ${p.user}`;
  expect((await onTerminal(p, "up")).output).toContain(target);
  expect((await onTerminal(p, "up")).output).not.toContain(target);
  p.write({ "2_b.sql": "DO 1;" });
  expect((await onTerminal(p, `up --databases ${p.database}`)).output).toContain(target);
  p.write({ "3_c.sql": "DO 1;" });
  expect((await p.ok("up")).stderr).toBe("");
});

test("create writes where up reads", async () => {
  const p = await project({}, { env: { MIGRATE_DIR: "db" } });
  expect((await p.ok("create x")).stdout).toStartWith("Created: db/");
  expect((await p.ok("create x --dir own")).stdout).toStartWith("Created: own/");
  p.writeFile("staging.env", "MIGRATE_DIR=staged\nset DB_NAME=x");
  expect((await p.ok("create x --env staging.env")).stdout).toStartWith("Created: staged/");
  expect((await p.ok("create x --env absent")).stderr).toContain("Cannot read the env file");
  p.writeFile(".env", "set MIGRATE_DIR=db");
  expect(await p.fails("create x")).toContain(".env:1");
});

test("a path may start at the home folder, and any other variable in it is an error", async () => {
  const p = await project();
  const env = { HOME: p.path("home") };
  p.writeFile("home/db/1_a.sql", TABLE["1_a.sql"]);
  p.writeFile("home/secret", PASSWORD);
  p.setEnv({
    MIGRATE_DIR: "~/db",
    MIGRATE_BACKUP_DIR: "$HOME/backups",
    DB_PASS: undefined,
    DB_PASS_FILE: `\${HOME}/secret`,
    DB_SOCK: `~/${"../".repeat(2)}${p.server.socket.slice(p.server.dir.length + 1)}`,
  });
  await p.ok("up", { env });
  expect(readdirSync(p.path("home/backups"))).toHaveLength(1);
  expect(await p.fails("up")).toContain("HOME is not set");
  for (const path of ["$BACKUPS", "~root/b", `/srv/\${APP}/b`, "~/$APP"]) {
    p.setEnv({ MIGRATE_BACKUP_DIR: path });
    expect(await p.fails("up", { env })).toContain("The path in MIGRATE_BACKUP_DIR");
  }
});
