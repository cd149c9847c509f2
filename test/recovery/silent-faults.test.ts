// The short form of the faults that tell neither side anything. They mostly wait, so they run side by side.
import { afterAll, expect, test } from "bun:test";
import { runFaults } from "../support/faults.ts";
import { Server } from "../support/server.ts";
import { SILENT_FAULTS } from "../support/silent-faults.ts";

// Starting a server blocks this process, and with it the relays, so all are started first.
const faults = Object.keys(SILENT_FAULTS);
const servers = await Promise.all(faults.map(() => Server.start(["--wait-timeout=2"])));
const otherServer = await Server.start();
afterAll(() => {
  for (const server of [...servers, otherServer]) server.remove();
});

test.concurrent.each(faults)("%s at random moments ends exact", async (fault) => {
  const server = servers[faults.indexOf(fault)];
  expect((await runFaults(server, fault, { kills: 3, seed: 4, otherServer })).kills).toBe(3);
});
