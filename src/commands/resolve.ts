/** `migrate resolve`: records what a person has found out about a dirty or edited migration. */
import { MigrateError } from "../errors.ts";
import { plainResult } from "../output/result.ts";
import { RESOLUTIONS, resolve } from "../recovery/resolve.ts";
import { command, settingsOf, withProject } from "./command.ts";

export default command({
  name: "resolve",
  purpose: "repair",
  summary: "settle a dirty migration by hand, or accept an edit",
  examples: ["migrate resolve 0007_add_index --applied", "migrate resolve 20260131120000000 --statement-ran"],
  args: {
    name: { type: "positional", required: true, description: "a name or a version" },
    applied: { type: "boolean", description: "all of it has taken effect; also accepts an edit" },
    pending: { type: "boolean", description: "none of it has taken effect" },
    "statement-ran": { type: "boolean", description: "its statement in doubt has taken effect" },
    "statement-not-run": { type: "boolean", description: "its statement in doubt has not" },
  },
  async run(args, operator) {
    const [resolution, another] = RESOLUTIONS.filter((flag) => args[flag]);
    if (!resolution || another)
      throw new MigrateError("usage", `resolve takes exactly one of --${RESOLUTIONS.join(", --")}.`);
    const resolved = await withProject(settingsOf(args, operator), operator, (database, folder) =>
      resolve(database, folder, operator, args.name, resolution),
    );
    return plainResult({ resolved }, resolved.message);
  },
});
