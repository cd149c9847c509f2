import { afterAll, expect, test } from "bun:test";
import { readdirSync, symlinkSync } from "node:fs";
import { Relay } from "../support/relay.ts";
import { Server } from "../support/server.ts";
import { gate, project, server } from "../support/shared.ts";
import { admit, writesOn } from "../support/silent-faults.ts";

const FILES = { "1_a.sql": "CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1);" };
const other = await Server.start();
afterAll(() => other.remove());

async function knownToBoth(files, env) {
  const p = await project(files, { env, privileged: true });
  await admit(other, p);
  return p;
}

test("a link to the socket that a hook moves stops the run before it writes there", async () => {
  const p = await knownToBoth(FILES, { DB_SOCK: "link", MIGRATE_BEFORE: `ln -sf ${other.socket} link` });
  symlinkSync(server.socket, p.path("link"));
  const before = await writesOn(other);
  expect((await p.json("up", 1)).error).toMatchObject({ code: "other_server" });
  expect([await p.history(), await writesOn(other)]).toEqual([[], before]);
});

const WORK = {
  "a second file": [{ ...FILES, "2_b.sql": "INSERT INTO t VALUES (2);" }, "up"],
  code: [{ "1_a.js": "export const up = (db) => db.raw('CREATE TABLE t (id INT)');" }, "up"],
  "many databases": [FILES, (p) => `up --databases ${p.database}`],
  "a rehearsal": [FILES, "rehearse"],
  "a drift check": [FILES, "drift"],
};

test.each(Object.keys(WORK))("each connection of %s is checked", async (name) => {
  const [files, line] = WORK[name];
  for (let stray = 1; ; stray++) {
    const p = await knownToBoth(files);
    await using relay = await Relay.before(p);
    relay.route = (number) => (number === stray ? other : server).socket;
    const before = await writesOn(other);
    const { code, stderr } = await p.run(typeof line === "string" ? line : line(p));
    expect(await writesOn(other)).toBe(before);
    if (relay.links.length <= stray) return expect([code, stray > 1]).toEqual([0, true]);
    expect([code, stderr]).toEqual([1, expect.stringContaining("leads to another server")]);
    expect((await p.history()).join()).not.toContain("dirty");
  }
});

test("a backup of another server is not kept, and nothing is migrated", async () => {
  const p = await knownToBoth(FILES, { MIGRATE_BACKUP_DIR: "backups" });
  await using relay = await Relay.before(p);
  relay.route = (number) => (number === 1 ? other : server).socket;
  expect(await p.fails("up")).toContain("reached another server");
  expect([readdirSync(p.path("backups")), await p.tables()]).toEqual([[], []]);
});

test("a stop is not recorded on the server that the address leads to afterwards", async () => {
  const hold = await gate();
  const p = await knownToBoth({ "1_a.sql": `DO ${hold.sql};` });
  await using relay = await Relay.before(p);
  const run = p.start("up");
  await p.running(hold.name);
  const before = await writesOn(other);
  relay.route = () => other.socket;
  for (const link of relay.links) link.server.destroy();
  expect((await run.done).stderr).toContain("leads to another server");
  expect(await writesOn(other)).toBe(before);
  await hold.open();
});

test("behind a proxy that greets with its own id, a signal cancels our statement and not the application's", async () => {
  const [hold, applicationHold] = [await gate(), await gate()];
  const p = await project({ "1_a.sql": `DO ${hold.sql};` }, { privileged: true });
  const application = await server.connect();
  const applicationQuery = application.query(`SELECT ${applicationHold.sql} AS answer`);
  await using relay = await Relay.before(p);
  relay.greetWithId(application.threadId);
  const run = p.start("up");
  await p.running(hold.name);
  run.child.kill("SIGINT");
  expect(await run.done).toMatchObject({ code: 130, stderr: expect.stringContaining("cancelled by SIGINT") });
  await applicationHold.open();
  expect((await applicationQuery)[0]).toEqual([{ answer: 2 }]);
  await hold.open();
  await p.ok("up --resume");
  await application.end();
});

test("an online change runs behind such a proxy", async () => {
  const p = await project(
    {
      "1_a.sql": "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1);",
      "2_b.sql": "-- migrate:online\nALTER TABLE t MODIFY n BIGINT;",
    },
    { privileged: true },
  );
  await using relay = await Relay.before(p);
  relay.greetWithId(2 ** 31);
  await p.ok("up");
  expect((await p.sql("SHOW COLUMNS FROM t LIKE 'n'"))[0][1]).toStartWith("bigint");
});

const COM_QUIT = Buffer.from([1, 0, 0, 0, 1]);

/** Sends all queries to the session of one connection, which `choose` picks. */
function multiplex(relay, choose) {
  relay.greetWithId(2 ** 31);
  const greet = relay.onAnswer;
  relay.onRequest = (bytes, link) => {
    link.hasQuit = bytes.equals(COM_QUIT);
    if (!link.request) return bytes;
    const session = choose(link);
    session.asker = link;
    session.server.write(bytes);
    return null;
  };
  relay.onAnswer = (bytes, link) => (link.asker ? void link.asker.client.write(bytes) : greet(bytes, link));
}

test.each(["up", "rehearse"])("%s refuses a proxy that gives its clients one session", async (line) => {
  const p = await project(FILES, { privileged: true });
  await using relay = await Relay.before(p);
  let shared = null;
  multiplex(relay, (link) => {
    if (!shared || shared.hasQuit) shared = link;
    return shared;
  });
  expect((await p.json(line, 1)).error.code).toBe("proxy");
  expect(await p.column("SHOW TABLES")).toEqual([]);
});

test("a proxy that resets the session between queries is refused, and status still works there", async () => {
  const p = await project(FILES);
  await using relay = await Relay.before(p);
  const COM_RESET_CONNECTION = Buffer.from([1, 0, 0, 0, 31]);
  relay.onRequest = (bytes, link) => {
    link.held = link.request ? bytes : undefined;
    return link.held ? COM_RESET_CONNECTION : bytes;
  };
  relay.onAnswer = (bytes, link) => {
    if (!link.held) return bytes;
    link.server.write(link.held);
    link.held = undefined;
    return null;
  };
  expect(await p.fails("up")).toContain("does not keep the session");
  expect(await p.column("SHOW TABLES")).toEqual([]);
  await p.ok("status");
});

test.each([
  ["8.0.11-TiDB-v7.5.0", "TiDB"],
  ["8.0.30-Vitess", "Vitess"],
  ["5.7.25-OceanBase_CE-v4.2.1", "OceanBase"],
])("a server that greets as %s is refused by name", async (version, name) => {
  const p = await project(FILES);
  await using relay = await Relay.before(p);
  relay.onAnswer = (bytes, link) => {
    if (link.answers > 0) return bytes;
    const greeting = Buffer.concat([bytes.subarray(0, 5), Buffer.from(version), bytes.subarray(bytes.indexOf(0, 5))]);
    greeting.writeUIntLE(greeting.length - 4, 0, 3);
    return greeting;
  };
  expect(await p.fails("up")).toContain(`The server is ${name} (version ${version}), which is not supported`);
});

test("a server that does not know our first statements is named", async () => {
  const p = await project(FILES);
  await using relay = await Relay.before(p);
  relay.onRequest = (bytes) => Buffer.from(bytes.toString("latin1").replace("UUID_SHORT()", "@@not_there_"), "latin1");
  const [[version]] = await server.sql("SELECT VERSION()");
  expect((await p.json("status", 1)).error).toMatchObject({
    code: "unsupported_server",
    message: expect.stringContaining(version),
  });
});
