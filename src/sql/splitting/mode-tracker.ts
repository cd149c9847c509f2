/** Follows a file's SET statements, since `sql_mode` and the character set change how later ones are read. */

import { type Mode, modeOf } from "../mode.ts";
import { type Assignment, assignmentsOf, evaluate, systemVariable } from "../syntax/assignments.ts";
import { isName, isUserVariable, type Token, unquote, variableName } from "../tokens.ts";
import { Kind } from "./scanner.ts";

const LONGEST_REMEMBERED_VALUE = 1024;

export class ModeTracker {
  mode: Mode;
  private readonly variables = new Map<string, string | undefined>();

  constructor(private readonly initial: Mode) {
    this.mode = initial;
  }

  /** Says how `sql_mode` and `names` got their values: as written, from variables that it has followed, or otherwise. */
  observe(setStatement: Token[]): Map<string, "plain" | "derived" | "computed"> {
    const origins = new Map<string, "plain" | "derived" | "computed">();
    let { sqlMode, charset } = this.mode;
    // The server evaluates every right-hand side before it assigns any.
    const results = assignmentsOf(setStatement).map((assignment) => ({ ...assignment, text: this.textOf(assignment) }));
    for (const { scope, name, text, value } of results) {
      if (scope === "session" && /^(sql_mode|names|character_set_client)$/.test(name)) {
        const origin = value.some(({ kind }) => kind === Kind.Variable) ? "derived" : "plain";
        origins.set(name === "sql_mode" ? name : "names", text === undefined ? "computed" : origin);
      }
      if (scope === "user") this.variables.set(name, text && text.length > LONGEST_REMEMBERED_VALUE ? undefined : text);
      else if (scope === "global" || text === undefined) continue;
      else if (name === "sql_mode") sqlMode = text;
      else if (name === "names" || name === "character_set_client") charset = text.toLowerCase();
    }
    this.mode = modeOf(sqlMode, this.initial.server, charset);
    return origins;
  }

  private textOf({ scope, name, value }: Assignment): string | undefined {
    const [first] = value;
    if (scope !== "user" && first?.key === "DEFAULT") return settingOf(this.initial, name);
    if (name === "names" && first) return unquote(first);
    if (scope !== "user" && value.length === 1 && isName(first)) return unquote(first);
    return evaluate(value, this.mode, (variable) => {
      if (isUserVariable(variable)) return this.variables.get(variableName(variable));
      const read = systemVariable(variable);
      return settingOf(read.scope === "global" ? this.initial : this.mode, read.name);
    });
  }
}

function settingOf(mode: Mode, name: string): string | undefined {
  if (name === "sql_mode") return mode.sqlMode;
  return name === "names" || name === "character_set_client" ? mode.charset : undefined;
}
