import { expect, test } from "bun:test";
import { isMariadb } from "../support/server.ts";
import { project } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const BASICS = "SELECT, INSERT, UPDATE, DELETE, CREATE, SHOW VIEW";
const REST = "EXECUTE, TRIGGER, EVENT";
const ALL_THREE = ["routines", "triggers", "events"];

/** An account that has only the documented grant on the scratch databases, and those given. */
async function withGrants(grants) {
  const p = await project({ "1_a.sql": "CREATE TABLE t (n INT);" });
  await p.ok("up");
  const account = `${p.user}@localhost`;
  const role = `role_${p.user}`;
  const activate = `GRANT ${role} TO ${account}; SET DEFAULT ROLE ${role} ${isMariadb ? "FOR" : "TO"} ${account}`;
  await p.sql(`REVOKE ALL ON ${p.database}.* FROM ${account}; ${grants.includes("$role") ? `CREATE ROLE ${role};` : ""}
    GRANT ALL ON \`${p.database}\\_migrate\\_scratch\\_%\`.* TO ${account};
    ${grants.replaceAll("$activate", activate).replaceAll("$db", p.database).replaceAll("$me", account).replaceAll("$role", role)}`);
  return p;
}

const GRANTS = [
  [`GRANT ${BASICS} ON $db.* TO $me`, ALL_THREE],
  [`GRANT ${BASICS}, ${REST} ON $db.* TO $me`, []],
  [`GRANT ${BASICS}, ${REST} ON *.* TO $me`, []],
  ["GRANT ALL ON `$db%`.* TO $me", []],
  [`GRANT ALL ON \`$db%\`.* TO $me; GRANT ${BASICS} ON $db.* TO $me`, ALL_THREE],
  [`GRANT ${BASICS} ON $db.* TO $me; GRANT ${REST} ON $db.* TO $role; $activate`, []],
  ["GRANT ALL ON `$db%`.* TO $role; $activate", []],
  [`GRANT ${BASICS} ON $db.* TO $me; GRANT ${REST} ON $db.* TO $role; GRANT $role TO $me`, ALL_THREE],
  [`GRANT ${BASICS} ON $db.* TO $me; GRANT TRIGGER ON $db.t TO $me`, ALL_THREE],
  ["GRANT SELECT ON $db.t TO $me; GRANT SELECT ON $db.migrations_events TO $me", ["tables and views", ...ALL_THREE]],
];

test.each(GRANTS.filter(([grants]) => HAS.roles || !grants.includes("$role")))(
  "schema names what is hidden after %s",
  async (grants, hidden) => {
    const p = await withGrants(grants);
    expect((await p.json("schema")).unseen ?? []).toEqual(hidden);
    // The server agrees: it shows an event exactly when we say nothing of events.
    await p.sql("CREATE EVENT e ON SCHEDULE EVERY 1 DAY DISABLE DO DO 1");
    expect((await p.ok("schema")).stdout.includes("EVENT `e`")).toBe(!hidden.includes("events"));
  },
);

test("drift, a rehearsal and a backup say that routines are hidden", async () => {
  const p = await withGrants(`GRANT ${BASICS}, TRIGGER, EVENT ON $db.* TO $me; CREATE PROCEDURE p() DO 1`);
  const drift = await p.ok("drift");
  expect(drift.stdout).not.toContain("No drift");
  p.write({ "2_b.sql": "DO 1;" });
  p.setEnv({ MIGRATE_BACKUP_DIR: "backups" });
  for (const { stderr } of [drift, await p.ok("schema"), await p.ok("rehearse"), await p.ok("up")])
    expect(stderr).toMatch(/no right to see routines.*EXECUTE/);
});

test.if(isMariadb)("packages are part of the schema, and of drift", async () => {
  const p = await project(
    {
      "1_a.sql": `SET sql_mode = ORACLE;\nDELIMITER //\nCREATE PACKAGE k AS FUNCTION f RETURN INT; END//
      CREATE PACKAGE BODY k AS FUNCTION f RETURN INT AS BEGIN RETURN 7; END; END//`,
    },
    { privileged: true },
  );
  await p.ok("up");
  const { schema, objects } = await p.json("schema");
  expect(objects.map(({ type }) => type)).toEqual(["package", "package body"]);
  expect(schema).not.toContain("DEFINER");
  const copy = await project({ "1_a.sql": schema });
  await copy.ok("up");
  expect((await copy.json("schema")).schema).toBe(schema);
  expect((await p.json("drift")).notReplayed).toHaveLength(2);
  p.write({ "2_b.sql": "DO 1;" });
  expect((await p.json("rehearse")).notRehearsed).toHaveLength(2);
  p.write({ "1_a.sql": "DO 1;" });
  expect((await p.json("drift", 2)).differences).toHaveLength(2);
});
