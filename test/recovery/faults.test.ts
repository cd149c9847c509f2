import { expect, test } from "bun:test";
import { runFaults } from "../support/faults.ts";
import { isMysqlSince, Server } from "../support/server.ts";
import { isMariadbFrom, server } from "../support/shared.ts";

test("SIGKILL at random moments loses and repeats nothing, with no manual step", async () => {
  expect(await runFaults(server, "client", { kills: 60, seed: 1 })).toMatchObject({ kills: 60, doubts: 0 });
});

test("a killed connection ends exact, or at a named statement in doubt", async () => {
  expect((await runFaults(server, "connection", { kills: 40, seed: 2 })).kills).toBe(40);
});

// Before MariaDB 10.6 and MySQL 8.0, the server itself can lose a table if it crashes during DDL, and no answer to the doubt brings that back.
const whereDdlSurvivesCrash = test.if(isMysqlSince(8, 0) || isMariadbFrom(10, 6));

whereDdlSurvivesCrash("a crashed server ends exact, or at a named statement in doubt", async () => {
  using own = await Server.start([], { durable: true });
  expect((await runFaults(own, "server", { kills: 6, seed: 3 })).kills).toBe(6);
});
