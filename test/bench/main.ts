import { mkdtempSync, rmSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { Project } from "../support/project.ts";
import { Server } from "../support/server.ts";
import { batch, settle } from "./live.ts";
import { databases } from "./many.ts";
import { copy, indexed, overlapping, stall } from "./online.ts";
import { median, TOOLS, timed } from "./tools.ts";
import { WORKLOADS } from "./workloads.ts";
import { from } from "./writing.ts";

/** These measure and report in their own way. */
const LIVE = { databases, from, stall, batch, copy, indexed, overlapping };
/** Only for the copies. `plain` is migrate without the directive. */
const COPIERS = ["pt-osc", "plain"];
const tools = [...Object.keys(TOOLS), ...COPIERS];
const text = { type: "string" } as const;
const { values, positionals } = parseArgs({
  options: { scale: text, rounds: text, tools: text, memory: { type: "boolean" }, rivals: { type: "boolean" } },
  allowPositionals: true,
});
const scale = Number(values.scale ?? 1);
const options = {
  scale,
  rounds: values.rounds && Number(values.rounds),
  tools: values.tools?.split(",") ?? tools.filter((tool) => tool !== "released"),
};
const known = Object.keys({ ...WORKLOADS, ...LIVE });
const unknown =
  positionals.find((name) => !known.includes(name)) ?? options.tools.find((name) => !tools.includes(name));
if (unknown) throw new Error(`Unknown: ${unknown}. Workloads: ${known.join(", ")}. Tools: ${tools.join(", ")}.`);

// The server, its data and the migrations all go into temporary folders.
if (values.memory) process.env.TMPDIR = "/dev/shm";
using server = await Server.start([], { durable: true });
console.log(`${(await server.sql("SELECT VERSION()"))[0][0]} in ${server.dir}, ${cpus().length} x ${cpus()[0].model}`);
for (const name of positionals.length > 0 ? positionals : [...Object.keys(WORKLOADS), "batch"]) {
  if (LIVE[name]) await LIVE[name](server, options);
  else report(WORKLOADS[name].title(scale), await measure(WORKLOADS[name]));
}

async function measure({ write, isIdle, rounds, rival = "dbmate" }) {
  const dir = mkdtempSync(`${server.dir}/files-`);
  const [query, expected] = write(dir, scale);
  // The client keeps no history, so it has no idle run.
  const runs = new Map(
    (values.rivals ? ["migrate", rival] : options.tools)
      .filter((tool) => TOOLS[tool] && (!isIdle || tool !== "client"))
      .map((tool) => [tool, []]),
  );
  const projects = new Map();
  for (let round = 0; round < (options.rounds ?? rounds); round++) {
    const turns = [...runs.keys()].filter((tool) => runs.get(tool).every(({ ok }) => ok));
    for (const tool of turns.map((_, at) => turns[(at + round) % turns.length])) {
      const project = projects.get(tool) ?? (await Project.create(server));
      const command = TOOLS[tool](project, dir);
      if (!projects.has(tool)) {
        if (isIdle) await timed(project, command);
        await settle(server);
      }
      const run = await timed(project, command);
      runs.get(tool).push(run);
      if (!run.ok && tool === "migrate") throw new Error("migrate failed.");
      const isChecked = run.ok && !projects.has(tool);
      if (isChecked && (await project.column(query))[0] !== expected) throw new Error(`${tool} did not do the work.`);
      if (isIdle) projects.set(tool, project);
      else await server.sql("DROP DATABASE ??", [project.database]);
    }
  }
  for (const { database } of projects.values()) await server.sql("DROP DATABASE ??", [database]);
  rmSync(dir, { recursive: true });
  return runs;
}

function report(title, runs) {
  console.log(`\n${title}`);
  const timeOf = (tool) => median(runs.get(tool)?.map(({ ms }) => ms) ?? []);
  for (const [tool, each] of runs) {
    const times = each.map(({ ms }) => ms);
    const facts = [
      `${timeOf(tool).toFixed(0).padStart(7)} ms`,
      `(${Math.min(...times).toFixed(0)}-${Math.max(...times).toFixed(0)})`.padEnd(15),
      `${Math.max(...each.map(({ megabytes }) => megabytes))
        .toFixed(0)
        .padStart(5)} MB`,
      ...(tool === "migrate" || !runs.has("migrate")
        ? []
        : [`migrate takes ${(timeOf("migrate") / timeOf(tool)).toFixed(2)} x`]),
    ];
    console.log(`  ${tool.padEnd(9)}${each.every(({ ok }) => ok) ? facts.join("  ") : "  fails"}`);
  }
}
