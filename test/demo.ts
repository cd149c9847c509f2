import { cpSync } from "node:fs";
import { binary, Project, root } from "./support/project.ts";
import { Server } from "./support/server.ts";

using server = await Server.start();
const project = await Project.create(server, {}, { database: "shop" });
cpSync(`${root}/docs/example`, project.path("migrations"), { recursive: true });

migrate("up --step 2");
await sql("INSERT INTO users (email) VALUES ('a@example.com'), ('b@example.com'), ('A@example.com')");
migrate("status");
console.log("\n# Two users share an address, so the next migration stops halfway.");
migrate("up", 1);
await sql("DELETE FROM users WHERE id = 3");
migrate("up --resume");
migrate("status");

function migrate(line, expected = 0) {
  console.log(`\n$ migrate ${line}`);
  const { exitCode } = Bun.spawnSync([binary, ...line.split(" ")], {
    cwd: project.dir,
    env: { TERM: process.env.TERM, NO_COLOR: process.env.NO_COLOR },
    stdio: ["ignore", "inherit", "inherit"],
  });
  if (exitCode !== expected) throw new Error(`migrate ${line} exited with ${exitCode}`);
}

function sql(statement) {
  console.log(`\nshop> ${statement};`);
  return project.sql(statement);
}
