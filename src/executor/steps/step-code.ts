/** All the SQL that a step runs, which is its statements and the stored programs that they reach, and what that uses. */

import type { Reach } from "../../analysis/walk/reach.ts";
import type { Runnable } from "../../migrations/reading/script.ts";
import type { Classified, Effect } from "../../sql/classify.ts";
import { type Builtin, builtinsIn } from "../../sql/syntax/data/calls.ts";
import { fragmentsInStrings, sessionUsingPart } from "../../sql/syntax/data/whole-statement.ts";
import { Body } from "../../sql/syntax/programs/body.ts";
import type { VariableName } from "../../sql/syntax/session/set.ts";
import { assignmentsIn, statementSettings } from "../../sql/syntax/session/statements.ts";
import { settingsIn } from "../../sql/syntax/session/variable-uses.ts";

interface StepCode {
  statements: Runnable[];
  effect: Effect;
  reach: Reach;
}

/** The stored programs that the step may run, with the dynamic SQL that they may build. */
export function storedCodeOf(step: Omit<StepCode, "statements">): Body[] {
  const { programs } = step.reach;
  return runsUnknownSql(step) ? withStrings(programs) : programs;
}

/** The same, with the step's own statements. */
export function codeOf(step: StepCode): Body[] {
  const own = step.statements.map((statement) => new Body(sessionUsingPart(statement.dynamic ?? statement)));
  return [...(runsUnknownSql(step) ? withStrings(own) : own), ...storedCodeOf(step)];
}

/** Adds each string as code of its own, for where any of them may end up in dynamic SQL. */
export function withStrings(code: Body[]): Body[] {
  return code.flatMap((body) => [body, ...fragmentsInStrings(body.span).map((span) => new Body(span))]);
}

export function statementsOf(code: Body[]): Classified[] {
  return code.flatMap(({ statements }) => statements.map(({ kind }) => kind));
}

export function usesBuiltin(code: Body[], ...builtins: Builtin[]): boolean {
  return code.some(({ span }) => builtins.some((builtin) => builtinsIn(span).has(builtin)));
}

/** Whether the code reads or sets one of these system variables. */
export function usesSetting(code: Body[], ...names: string[]): boolean {
  const used = [...code.flatMap(({ span }) => settingsIn(span)), ...settingsAssignedIn(code)];
  // SHOW VARIABLES names them in strings.
  const shown = code
    .filter((body) => usesBuiltin([body], "SHOW VARIABLES"))
    .flatMap(({ span }) => fragmentsInStrings(span));
  return [...used.map(({ name }) => name), ...shown.flatMap((span) => span.names)].some((name) => names.includes(name));
}

export function settingsAssignedIn(code: Body[]): VariableName[] {
  return statementsOf(code)
    .flatMap((kind) => [...assignmentsIn(kind), ...statementSettings(kind)])
    .filter(({ scope }) => scope !== "user");
}

function runsUnknownSql({ effect, reach }: Omit<StepCode, "statements">): boolean {
  return effect === "opaque" && reach.isUnseen;
}
