import { liveSchema, printSchema } from "../checks/schema.ts";
import { plainResult } from "../output/result.ts";
import { command, settingsOf, withDatabase } from "./command.ts";

export default command({
  name: "schema",
  summary: "print the schema as loadable SQL",
  examples: ["migrate schema > schema.sql"],
  args: {},
  async run(args, operator) {
    const objects = await withDatabase(settingsOf(args), operator, liveSchema);
    const schema = printSchema(objects);
    const listed = objects.map(({ type, name, sql }) => ({ type: type.toLowerCase(), name, sql }));
    return { ...plainResult({ schema, objects: listed }, schema.trimEnd()), verbatim: schema };
  },
});
