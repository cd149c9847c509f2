import { mkdirSync } from "node:fs";
import { numbers } from "../support/numbers.ts";
import { Project } from "../support/project.ts";
import { median, TOOLS, timed } from "./tools.ts";

/** A million rows by one statement, and in batches of two sizes with no pause. The client runs the small steps too, with no journal. */
export async function batch(server, { rounds = 7 }) {
  const project = await Project.create(server);
  await project.sql(`CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL, note VARCHAR(40));
    INSERT INTO t
    SELECT a.i * 1000 + b.i, 0, 'a short note' FROM ${numbers(0, 999)} a, ${numbers(0, 999)} b ORDER BY 1`);
  const ways = ["single", "pause=0", "pause=0 size=1000", "client, size=1000"];
  const step = (at) => `UPDATE t SET n = n + 1 WHERE id > ${at * 1000 - 1} AND id <= ${at * 1000 + 999};\n`;
  mkdirSync(project.path("steps/migrations"), { recursive: true });
  project.writeFile("steps/migrations/all.sql", Array.from({ length: 1000 }, (_, at) => step(at)).join(""));
  const times = Object.fromEntries(ways.map((way) => [way, []]));
  let count = 0;
  for (let round = 0; round < rounds; round++) {
    for (const way of ways) {
      const directive = way === "single" ? "" : `-- migrate:batch ${way}\n`;
      const isClient = way.startsWith("client");
      count++;
      if (!isClient) project.write({ [`${count}_a.sql`]: `${directive}UPDATE t SET n = n + 1;` });
      const command = isClient ? TOOLS.client(project, project.path("steps")) : TOOLS.migrate(project, project.dir);
      await settle(server);
      times[way].push((await timed(project, command)).ms);
      const [rows] = await project.column(`SELECT COUNT(*) FROM t WHERE n = ${count}`);
      if (rows !== 1_000_000) throw new Error(`Only ${rows} rows were changed once.`);
    }
  }
  console.log("\nan UPDATE of 1000000 rows");
  for (const way of ways) {
    const ms = median(times[way]);
    console.log(
      `  ${way.padEnd(18)}${ms.toFixed(0).padStart(7)} ms  ${(ms / median(times.single)).toFixed(2)} x single`,
    );
  }
}

/** Keeps the server's cleaning up after one run out of the next one's time. */
export async function settle(server) {
  for (let tries = 0; tries < 100; tries++) {
    const [[, , status]] = await server.sql("SHOW ENGINE INNODB STATUS");
    if (Number(/History list length (\d+)/.exec(status)[1]) < 10) break;
    await Bun.sleep(100);
  }
  Bun.spawnSync(["sync"]);
}
