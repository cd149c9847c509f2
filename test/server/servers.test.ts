import { expect, test } from "bun:test";
import { createPrivateKey, sign as standardSign } from "node:crypto";
import { chmodSync, copyFileSync, existsSync, symlinkSync } from "node:fs";
import { sign } from "../../src/server/wire/ed25519.ts";
import { binary, PASSWORD, Project } from "../support/project.ts";
import { isMariadb, Server } from "../support/server.ts";
import { gate, project, server } from "../support/shared.ts";
import { HAS } from "../support/versions.ts";

const TABLE = { "1_a.sql": "CREATE TABLE a (id INT);" };

test("eight first runs at once apply each file once", async () => {
  const p = await project({ ...TABLE, "2_b.sql": "INSERT INTO a VALUES (1);" }, { database: "d".repeat(64) });
  await Promise.all(Array.from({ length: 8 }, () => p.ok("up")));
  expect(await p.column("SELECT id FROM a")).toEqual([1]);
});

test("a second run names the first and waits; status and other databases do not", async () => {
  const hold = await gate();
  const p = await project({ ...TABLE, "2_b.sql": `LOCK TABLES a WRITE; INSERT INTO a VALUES (${hold.sql});` });
  const first = p.start("up");
  await p.running(hold.name);
  const second = p.start("up");
  await second.says("Waiting for another run (connection");
  expect((await p.ok("status")).stdout).toMatch(/^running .*2_b/);
  expect(await p.fails("up --lock-timeout 100ms")).toContain("Gave up waiting");
  await (await project(TABLE)).ok("up");
  await hold.open();
  expect([(await first.done).code, (await second.done).code]).toEqual([0, 0]);
  expect(await p.column("SELECT COUNT(*) FROM a")).toEqual([1]);
});

test("the lock outlasts a short wait_timeout", async () => {
  const p = await project({ ...TABLE, "2_b.sql": "DO SLEEP(2.5); INSERT INTO a VALUES (1);" });
  await server.withGlobal("wait_timeout", 1, async () => {
    await Promise.all([p.ok("up"), Bun.sleep(1500).then(() => p.ok("up --resume"))]);
  });
  expect(await p.column("SELECT id FROM a")).toEqual([1]);
});

test("a run that loses its lock stops before the next statement", async () => {
  const hold = await gate();
  const p = await project({ ...TABLE, "2_b.sql": `DO ${hold.sql}; INSERT INTO a VALUES (1);` });
  const run = p.start("up");
  await p.running(hold.name);
  const [[control]] = await server.sql("SELECT MIN(id) FROM information_schema.processlist WHERE user = ?", [p.user]);
  await server.sql(`KILL ${control}`);
  await Bun.sleep(100);
  await hold.open();
  expect((await run.done).stderr).toContain("lock was lost");
  expect(await p.column("SELECT id FROM a")).toEqual([]);
});

test("on a read-only server, only what reads works", async () => {
  const p = await project(TABLE, { privileged: true });
  await p.ok("up");
  await server.withGlobal("read_only", 1, async () => {
    await p.ok("status");
    await p.ok("up");
    p.write({ "2_b.sql": "DROP TABLE a;" });
    expect(await p.fails("up")).toContain("read-only");
  });
  expect(await p.tables()).toEqual(["a"]);
});

test("a password arrives byte for byte, and a cut one is explained", async () => {
  const password = "a#b$c+d/e@f%g h";
  const p = await project(TABLE, { env: { DB_PASS: `'${password}'` } });
  await server.sql(`ALTER USER ${p.user}@localhost IDENTIFIED BY ?`, [password]);
  await p.ok("up");
  p.setEnv({ DB_PASS: password });
  const stderr = await p.fails("up");
  expect(stderr).toMatch(/Access denied.*unquoted #/);
  expect(stderr).not.toContain("b$c");
});

test.each([
  [{ DB_SOCK: "absent.sock" }, /^Error: The socket absent.sock does not exist. Check DB_SOCK.*\n$/],
  [{ DB_SOCK: ".env" }, /^Error: .env is not a socket. Check DB_SOCK.\n$/],
  [{ DB_NAME: "absent" }, /^Error: Unknown database absent. Check DB_NAME.*\n$/],
])("%j gives one line with the cause", async (env, message) => {
  expect(await (await project({}, { env, privileged: true })).fails("status")).toMatch(message);
});

test("a socket without permission is named", async () => {
  using own = await Server.start();
  const p = await Project.create(own);
  copyFileSync(binary, p.path("migrate"));
  for (const dir of [own.dir, p.dir]) chmodSync(dir, 0o755);
  chmodSync(own.socket, 0);
  const command = [
    ...(process.getuid() === 0 ? ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"] : []),
    "./migrate",
  ];
  expect(await p.fails("status", { command })).toMatch(/Permission denied on the socket .*DB_SOCK/);
});

test("--wait covers a socket that does not exist yet", async () => {
  const p = await project(TABLE, { env: { DB_SOCK: "late.sock" } });
  const run = p.start("up --wait 30s");
  await run.says("Waiting for the server");
  symlinkSync(server.socket, p.path("late.sock"));
  expect((await run.done).code).toBe(0);
});

test("socket authentication takes an empty password", async () => {
  const name = Bun.spawnSync(["id", "-un"]).stdout.toString().trim();
  using own = await Server.start(isMariadb ? [] : ["--plugin-load-add=auth_socket.so"]);
  const p = await Project.create(own, TABLE, { env: { DB_USER: name, DB_PASS: "" } });
  const plugin = isMariadb ? "unix_socket" : "auth_socket";
  await own.sql(
    `CREATE USER IF NOT EXISTS ?@localhost; GRANT ALL ON ${p.database}.* TO ?@localhost; ALTER USER ?@localhost IDENTIFIED WITH ${plugin}`,
    [name, name, name],
  );
  await p.ok("up");
  expect(await p.tables()).toEqual(["a"]);
});

test("with a password of 32 bytes, the ed25519 signature is the standard one", () => {
  const [password, challenge] = ["a password of exactly 32 bytes..", Buffer.from("challenge")];
  const der = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), Buffer.from(password)]);
  expect(sign(password, challenge)).toEqual(
    standardSign(null, challenge, createPrivateKey({ key: der, format: "der", type: "pkcs8" })),
  );
});

// Debian has this plugin in mariadb-server, which the tests do not need otherwise.
const [[pluginDir]] = await server.sql("SELECT @@plugin_dir");
test.if(isMariadb && existsSync(`${pluginDir}/auth_ed25519.so`))("ed25519 connects", async () => {
  const p = await project(TABLE);
  await server.sql(
    `INSTALL SONAME 'auth_ed25519'; ALTER USER ${p.user}@localhost IDENTIFIED VIA ed25519 USING PASSWORD('${PASSWORD}')`,
  );
  await p.ok("up");
  expect(await p.tables()).toEqual(["a"]);
});

test.if(isMariadb)("an unsupported plugin is named, with the remedy", async () => {
  const p = await project(TABLE);
  await server.withGlobal("secure_auth", 0, async () => {
    await server.sql(`ALTER USER ${p.user}@localhost IDENTIFIED VIA mysql_old_password USING PASSWORD('${PASSWORD}')`);
    expect(await p.fails("up")).toMatch(/mysql_old_password, which is not supported. Set DB_USER/);
  });
});

test.if(HAS.cachingSha2)("caching_sha2_password connects with an empty cache", async () => {
  const p = await project(TABLE);
  await server.sql("FLUSH PRIVILEGES");
  await p.ok("up");
  expect(await p.tables()).toEqual(["a"]);
});
