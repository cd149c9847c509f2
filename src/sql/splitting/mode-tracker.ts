/** Follows a file's SET statements, since `sql_mode` and the character set change how later ones are read. */

import { type Mode, modeOf } from "../mode.ts";
import { KnownVariables } from "../session/known-variables.ts";
import type { Assignment } from "../syntax/session/set.ts";
import { assignmentsIn } from "../syntax/session/statements.ts";
import type { Code } from "../syntax/span.ts";
import { isName, unquote } from "../tokens.ts";
import { Kind } from "./scanner.ts";

const LONGEST_REMEMBERED_VALUE = 1024;

export class ModeTracker {
  mode: Mode;
  private readonly variables = new KnownVariables(
    ({ scope, name }) => settingOf(scope === "global" ? this.initial : this.mode, name),
    LONGEST_REMEMBERED_VALUE,
  );

  constructor(private readonly initial: Mode) {
    this.mode = initial;
  }

  /** Says how `sql_mode` and `names` got their values: as written, from variables that it has followed, or otherwise. */
  observe(setStatement: Code): Map<string, "plain" | "derived" | "computed"> {
    const origins = new Map<string, "plain" | "derived" | "computed">();
    let { sqlMode, charset } = this.mode;
    const assignments = assignmentsIn(setStatement);
    for (const assignment of assignments) {
      const { scope, name, value } = assignment;
      if (scope !== "session" || !/^(sql_mode|names|character_set_client)$/.test(name)) continue;
      const text = this.textOf(assignment);
      const origin = value.tokens.some(({ kind }) => kind === Kind.Variable) ? "derived" : "plain";
      origins.set(name === "sql_mode" ? name : "names", text === undefined ? "computed" : origin);
      if (name === "sql_mode") sqlMode = text ?? sqlMode;
      else charset = text?.toLowerCase() ?? charset;
    }
    this.variables.assign(assignments, this.mode);
    this.mode = modeOf(sqlMode, this.initial.server, charset);
    return origins;
  }

  private textOf({ name, value, isDefault }: Assignment): string | undefined {
    const [first, second] = value.tokens;
    if (isDefault) return settingOf(this.initial, name);
    if (first && (name === "names" || (!second && isName(first)))) return unquote(first);
    return this.variables.textOf(value, this.mode);
  }
}

function settingOf(mode: Mode, name: string): string | undefined {
  if (name === "sql_mode") return mode.sqlMode;
  return name === "names" || name === "character_set_client" ? mode.charset : undefined;
}
