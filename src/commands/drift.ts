/** `migrate drift`: compares the live schema with the one that the migrations, or a schema file, make. */
import { parsePath } from "../config/paths.ts";
import { drift } from "../drift/drift.ts";
import { appliedReplays, fileReplay } from "../drift/replays.ts";
import { driftResult, repairResult } from "../output/scratch.ts";
import { command, settingsOf, withProject } from "./command.ts";

export default command({
  name: "drift",
  purpose: "inspect",
  summary: "compare the live schema with the migrations",
  examples: ["migrate drift", "migrate drift --against schema.sql", "migrate drift --sql > repair.sql"],
  args: {
    against: { type: "string", valueHint: "file", description: "compare with this SQL file instead" },
    sql: { type: "boolean", description: "print the SQL that would end the drift, and run nothing" },
  },
  run(args, operator) {
    const settings = settingsOf(args, operator);
    // A comparison with a file needs no folder.
    if (args.against !== undefined) settings.isDirNamed = false;
    return withProject(settings, operator, async (database, folder) => {
      const expected = await (args.against === undefined
        ? appliedReplays(database, folder, operator)
        : fileReplay(database, parsePath(args.against, "--against"), operator));
      const options = { isFromFile: args.against !== undefined, writesSql: args.sql === true };
      const found = await drift(database, expected, operator, options);
      return options.writesSql ? repairResult(found, operator) : driftResult(found);
    });
  },
});
