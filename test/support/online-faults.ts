// Kills the binary or the server at random moments of a shadow copy, while an application writes.
import { random } from "./faults.ts";
import { LiveTable, SHAPES } from "./live-writers.ts";
import { PHASES, phaseOf } from "./online-changes/phases.ts";

/** Half of the copies have the shape with the most steps. */
const MIX = Object.values(SHAPES).flatMap((shape) => [SHAPES["triggers, parents and children"], shape]);
const GIVES_UP = 0.08;
const AIMS = ["setup", "copy", "copy", "compare", "compare", "swap", "swapped", undefined];
const AIMED_SPAN_MS = 10;

export async function runOnlineFaults(server, fault, { kills, seed }) {
  const next = random(seed);
  const tally = { kills: 0, copies: 0, givenUp: 0, stages: {} };
  // It adapts, so that about one run in four ends before its kill. Kills then reach the last steps too.
  let spanMs = 300;
  while (tally.kills < kills) {
    const live = await LiveTable.create(server, MIX[tally.copies % MIX.length]);
    const { p } = live;
    const startWriters = () =>
      live.start(seed + tally.kills + tally.copies, { expectsCrash: fault === "server", pauseMs: 10 });
    const stages = [];
    try {
      await startWriters();
      let isChanged = true;
      for (;;) {
        const run = p.start("up --resume");
        await Promise.race([run.done, new Promise((resolve) => Object.assign(run, { onOutput: resolve }))]);
        // Some phases are too short for a random moment to find them often.
        const aim = PHASES.indexOf(AIMS[Math.floor(next() * AIMS.length)]);
        const isBeforeAim = async () => run.child.exitCode === null && PHASES.indexOf(await phaseOf(p)) < aim;
        const isAimed = await isBeforeAim();
        while (await isBeforeAim()) await Bun.sleep(2);
        await Promise.race([run.done, Bun.sleep(next() * (isAimed ? AIMED_SPAN_MS : spanMs))]);
        if (run.child.exitCode !== null || tally.kills === kills) {
          const { code, stderr } = await run.done;
          if (code !== 0) throw new Error(`The run needs a manual step:\n${stderr}`);
          spanMs *= 0.85;
          break;
        }
        if (fault === "client") run.child.kill("SIGKILL");
        else await server.crash();
        await run.done;
        if (fault === "server") {
          await live.stop();
          await server.boot();
          await startWriters();
        }
        await live.keepsWorking(2);
        const stage = await stageOf(p);
        stages.push(stage);
        tally.stages[stage] = (tally.stages[stage] ?? 0) + 1;
        tally.kills++;
        if (!isAimed) spanMs *= 1.05;
        if (stage === "outside the copy" || next() >= GIVES_UP) continue;
        // After the swap there is no way back: the command cleans up, and says so with exit code 1.
        const { code, stderr } = await p.run("resolve 2_change --pending");
        if ((code === 0) === (stage === "clean-up")) throw new Error(`resolve exited with ${code}:\n${stderr}`);
        if (code !== 0) continue;
        isChanged = false;
        tally.givenUp++;
        break;
      }
      await live.requireExact({ isChanged });
    } catch (error) {
      error.message = `Seed ${seed}, ${JSON.stringify(live.shape)}, killed in ${stages.join(", ")}: ${error.message}`;
      throw error;
    } finally {
      await live.remove();
    }
    tally.copies++;
  }
  return tally;
}

/** Where the copy was cut off, by the journal and the catalog. */
async function stageOf(p) {
  const phase = await phaseOf(p);
  if (phase !== "swap") return phase === "swapped" ? "clean-up" : (phase ?? "outside the copy");
  if (!(await p.tables()).includes("t__migrate_new")) return "clean-up";
  const has = async (list, name, pattern) =>
    (
      await p.sql(
        `SELECT 1 FROM information_schema.${list}s WHERE ${name}_schema = DATABASE() AND ${name}_name LIKE '${pattern}'`,
      )
    ).length > 0;
  if (await has("trigger", "trigger", "%migrate_own%")) return "rename";
  return (await has("referential_constraint", "constraint", "%migrate_fk_________s")) ||
    (await has("referential_constraint", "constraint", "%migrate_fk_________o"))
    ? "key hand-over"
    : "mirror";
}
