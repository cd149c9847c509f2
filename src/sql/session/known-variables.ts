/**
 * The user variables whose text a file spells out beyond doubt. It is for those who act on a value: the splitter, the
 * history guard and a resume. `SessionVariables` has all that a variable *may* hold.
 */
import type { Classified } from "../classify.ts";
import type { Mode } from "../mode.ts";
import { type Statement, Trait } from "../statement.ts";
import { type Assignment, type VariableName, variableOf } from "../syntax/session/set.ts";
import { assignmentsIn } from "../syntax/session/statements.ts";
import { inlineAssignmentsIn } from "../syntax/session/variable-uses.ts";
import type { Span } from "../syntax/span.ts";
import { hasKeys } from "../tokens.ts";
import { exactText } from "./possible-texts.ts";

type ClassifiedStatement = Pick<Statement, "head" | "mode" | "traits" | "variables"> & { kind: Classified };

export class KnownVariables {
  private readonly texts = new Map<string, string>();

  /** Without `settingOf`, an expression that reads a system variable is unknown. */
  constructor(
    private readonly settingOf?: (setting: VariableName) => string | undefined,
    private readonly longest = Number.POSITIVE_INFINITY,
  ) {}

  textOf(expression: Span, mode: Mode): string | undefined {
    return exactText(expression, mode, (token) => {
      const variable = variableOf(token);
      return variable.scope === "user" ? this.texts.get(variable.name) : this.settingOf?.(variable);
    });
  }

  /** `alsoAssigned` are the variables that stored code or dynamic SQL may change while the statement runs. */
  follow(statement: ClassifiedStatement, alsoAssigned: string[] = []): void {
    this.assign(assignmentsIn(statement.kind), statement.mode, [...variablesAssignedBy(statement), ...alsoAssigned]);
  }

  /** The server evaluates every right-hand side of a SET before it assigns any. */
  assign(assignments: Assignment[], mode: Mode, forgotten: string[] = []): void {
    const results = assignments.flatMap(({ scope, name, value }) =>
      scope === "user" ? { name, text: this.textOf(value, mode) } : [],
    );
    for (const name of forgotten) this.texts.delete(name);
    for (const { name, text } of results) {
      if (text === undefined || text.length > this.longest) this.texts.delete(name);
      else this.texts.set(name, text);
    }
  }

  forgetAll(): void {
    this.texts.clear();
  }
}

/** The user variables that a statement names and may give a new value. */
export function variablesAssignedBy({ head, kind, traits, variables }: ClassifiedStatement): string[] {
  if (variables.length === 0 || head === "EXECUTE") return [];
  // The splitter has seen a `:=` even in the rows of an INSERT, which are not parsed.
  if (traits & Trait.AssignsVariable || kind.effect === "opaque") return variables;
  if (kind.effect === "query" && hasKeys(kind.tokens, "INTO")) return variables;
  const assignments = [...assignmentsIn(kind), ...inlineAssignmentsIn(kind)];
  return assignments.flatMap(({ scope, name }) => (scope === "user" ? name : []));
}
