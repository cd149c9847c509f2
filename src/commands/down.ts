/** `migrate down`: runs the down parts of applied migrations, where the settings allow it. */
import { down, dryRunDown } from "../deploy/down.ts";
import { MigrateError } from "../errors.ts";
import { downResult, dryRunResult } from "../output/runs.ts";
import { command, settingsOf, withProject } from "./command.ts";

export default command({
  name: "down",
  purpose: "repair",
  summary: "run down parts, if MIGRATE_ALLOW_DOWN=true",
  examples: ["migrate down 3 --dry-run", "migrate down", "migrate down 0007_add_index --yes", "migrate down --all"],
  args: {
    "count-or-name": {
      type: "positional",
      required: false,
      description: "how many to roll back (default 1), or the oldest",
    },
    all: { type: "boolean", description: "roll back every applied migration" },
    "dry-run": { type: "boolean", description: "print the statements and change nothing" },
    resume: { type: "boolean", description: "go on with a down that stopped" },
    yes: { type: "boolean", description: "approve the plan" },
  },
  run(args, operator) {
    const target = args["count-or-name"];
    if (args.all && target !== undefined)
      throw new MigrateError("usage", "Give a count, a name or --all, not two of them.");
    const settings = settingsOf(args, operator);
    if (!settings.allowDown) {
      throw new MigrateError(
        "down_disabled",
        "migrate rolls forward: a down cannot bring dropped data back. To undo a change, write a corrective migration with `migrate create <name>`.\nTo run written down parts in this environment, set MIGRATE_ALLOW_DOWN=true.",
      );
    }
    const options = { target, all: !!args.all, resume: !!args.resume, yes: !!args.yes };
    return withProject(settings, operator, async (database, folder) =>
      args["dry-run"]
        ? dryRunResult(await dryRunDown(database, folder, operator, options), "reverted")
        : downResult(await down(database, folder, operator, options)),
    );
  },
});
