// The short form of `scripts/faults online-client` and `online-server`.
import { expect, test } from "bun:test";
import { allowTriggers } from "../support/online.ts";
import { runOnlineFaults } from "../support/online-faults.ts";
import { isMariadb, Server } from "../support/server.ts";
import { server } from "../support/shared.ts";

allowTriggers(server);

test("a copy under writers ends exact, wherever the binary is killed", async () => {
  expect((await runOnlineFaults(server, "client", { kills: 12, seed: 1 })).kills).toBe(12);
});

test("a copy under writers ends exact after the server has crashed", async () => {
  using own = await Server.start(isMariadb ? [] : ["--log-bin-trust-function-creators"], { durable: true });
  expect((await runOnlineFaults(own, "server", { kills: 2, seed: 1 })).kills).toBe(2);
});
