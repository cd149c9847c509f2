/** `migrate rehearse`: runs the pending migrations on a scratch database. */
import { rehearsalResult } from "../output/scratch.ts";
import { pendingReplays, rehearse } from "../rehearse/rehearse.ts";
import { command, settingsOf, withProject } from "./command.ts";

export default command({
  name: "rehearse",
  purpose: "check",
  summary: "run the pending migrations on a scratch database",
  examples: ["migrate rehearse", "migrate rehearse --check", "migrate rehearse --data --down"],
  args: {
    check: { type: "boolean", description: "exit 2 if a statement would block writes, or break a stored object" },
    data: { type: "boolean", description: "copy the rows too, and measure times" },
    down: { type: "boolean", description: "run each up, down and up again" },
  },
  run(args, operator) {
    const options = { data: !!args.data, down: !!args.down };
    return withProject(settingsOf(args, operator), operator, async (database, folder) => {
      const pending = await pendingReplays(database, folder, operator, options.down);
      return rehearsalResult(await rehearse(database, pending, operator, options), !!args.check);
    });
  },
});
