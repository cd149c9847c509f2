/**
 * A step is the statements that are sent in one packet with one journal write. This file has its type, and the
 * questions that can be answered about it before it runs.
 */

import { NO_REACH, type Reach } from "../../analysis/walk/reach.ts";
import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import type { BatchPosition, Witness } from "../../records/journal-entry.ts";
import { type Effect, headOf, setsAutocommit } from "../../sql/classify.ts";
import { Trait } from "../../sql/statement.ts";
import type { Builtin } from "../../sql/syntax/data/calls.ts";
import { settingsIn, userVariablesIn } from "../../sql/syntax/session/variable-uses.ts";
import type { HiddenEffects } from "../connection-state/hidden-state.ts";
import {
  codeOf,
  settingsAssignedIn,
  statementsOf,
  storedCodeOf,
  usesBuiltin,
  usesSetting,
  withStrings,
} from "./step-code.ts";

/** Statements that reach the server in one packet, with one journal write. */
export interface Step {
  statements: Runnable[];
  /** One reads ROW_COUNT() or the like of another, so nothing of ours may come between. Else they are plain inserts, or one. */
  joined: boolean;
  effect: Effect;
  /** It may write to a table that a rollback does not restore. */
  unsafe: boolean;
  /** The statements that make it so, where a table is the cause. */
  unsafeWrites?: Runnable[];
  /** The stored code that it may run. */
  reach: Reach;
  /** The ALGORITHM with which an online statement is being tried. */
  online?: "instant" | "inplace" | "copy";
  /** In a code migration: it has changed nothing before this, batches aside. */
  isFirstChange?: boolean;
  /** It runs inside the transaction of `-- migrate:transaction`. */
  isInOurTransaction?: boolean;
  /** Its first statement reads the ROW_COUNT() of the one before, so it runs only if that was 0. */
  needsZeroCount?: boolean;
  /**
   * For a series of inserts that a rollback undoes without a trace: it is sent without a SHOW WARNINGS after each. If one
   * warns after all, the series is rolled back, this turns false, and the next try reads the warnings.
   */
  expectsNoWarnings?: boolean;
  /** For DDL: how its objects looked before it, as evidence of whether it ran. */
  definitionsBefore?: Witness | undefined;
  hiddenState?: HiddenEffects;
  /** For one chunk of a batch: how far the statement has got once this has run. Absent on its last. */
  batch?: BatchPosition | undefined;
  /** For the last step of a file: what to write instead of a checkpoint. */
  closingSql?: string[] | undefined;
}

/** Reading these changes them, and no rollback puts them back. */
const UNREPEATABLE: Builtin[] = ["LASTVAL", "SETVAL", "GET_LOCK", "RELEASE_LOCK", "RELEASE_ALL_LOCKS"];
/** Cancelled, these return a value as if all were well. */
const SWALLOWS_CANCEL: Builtin[] = ["SLEEP", "GET_LOCK", "BENCHMARK"];

export function stepOf(statement: Runnable, reach = NO_REACH): Step {
  return { statements: [statement], joined: false, effect: effectOf([statement]), unsafe: false, reach };
}

/** Whether it may leave variables changed when it fails halfway. */
export function mayAssign({ statements, reach }: Pick<Step, "statements" | "reach">): boolean {
  const assigns = (statement: Runnable) => {
    const { traits, variables } = statement.dynamic ?? statement;
    return (
      (traits & Trait.AssignsVariable) !== 0 ||
      (variables.length > 0 && /^(LOAD|SELECT|WITH)$/.test(headOf(kindOf(statement))))
    );
  };
  if (statements.some(assigns) || reach.isUnseen) return true;
  // A stored program counts if it names any variable.
  return (
    reach.programs.some(({ span }) => userVariablesIn(span).length > 0 || settingsIn(span).length > 0) ||
    settingsAssignedIn(reach.programs).some(({ scope, scoped }) => scoped && scope === "session")
  );
}

/** Whether, after a rollback and with LAST_INSERT_ID() put back, a second try sees all as the first did. */
export function isRepeatable(step: Step): boolean {
  return !mayAssign(step) && !usesBuiltin(codeOf(step), ...UNREPEATABLE);
}

/** Whether all that it runs can be read, and none of it ends a transaction. */
export function keepsTransaction({ statements, reach }: Step): boolean {
  const inner = statementsOf(reach.programs);
  return (
    !reach.isUnseen &&
    [...statements.map(kindOf), ...inner].every(
      (kind) => headOf(kind) === "CALL" || (/^(write|query|session)$/.test(kind.effect) && !setsAutocommit(kind)),
    )
  );
}

/** Whether one statement reads a count of the one before. If we are killed, MariaDB's failure to answer us changes those. */
export function passesCounts(step: Step): boolean {
  const code = step.joined ? codeOf(step) : [];
  return usesBuiltin(code, "ROW_COUNT", "GET DIAGNOSTICS") || usesSetting(code, "warning_count", "error_count");
}

export function swallowsCancel(step: Step): boolean {
  const mayWait = step.statements.some((statement) => (statement.dynamic ?? statement).traits & Trait.MayBeSlow);
  return (mayWait || step.reach.programs.length > 0) && usesBuiltin(codeOf(step), ...SWALLOWS_CANCEL);
}

/** Whether it sets its own idle limit, or takes a named lock, which no status flag shows. */
export function affectsIdleLimit(step: Step): boolean {
  // A string that a SET keeps may be run later, by a procedure.
  const code = step.effect === "session" ? withStrings(codeOf(step)) : codeOf(step);
  return usesBuiltin(code, "GET_LOCK") || usesSetting(code, "wait_timeout");
}

/** Whether it could tell that we have changed `autocommit`, `unique_checks` or `wait_timeout`. */
export function seesOurSettings(step: Step): boolean {
  if (step.statements.some((statement) => (statement.dynamic ?? statement).traits & Trait.ReadsOurSettings))
    return true;
  return usesSetting(storedCodeOf(step), "autocommit", "unique_checks", "wait_timeout");
}

export function firstOf({ statements }: Step): Runnable {
  return statements[0] as Runnable;
}

export function lastOf({ statements }: Step): Runnable {
  return statements.at(-1) as Runnable;
}

/** The first statement that can change the database. */
export function mainOf(step: Step): Runnable {
  return step.statements.find(isSignificant) ?? firstOf(step);
}

export function effectOf(statements: Runnable[]): Effect {
  const significant = statements.filter(isSignificant);
  const effects = new Set(significant.map((statement) => kindOf(statement).effect));
  if (effects.size === 0) return "session";
  if (significant.length === 1 && significant[0] === statements.at(-1)) return [...effects][0] as Effect;
  const onlyData = [...effects].every((effect) => effect === "write" || effect === "query");
  if (!onlyData || statements.some(({ head, kind }) => head === "SET" && setsAutocommit(kind))) return "opaque";
  return effects.has("write") ? "write" : "query";
}

/** Whether it can do more than change the state of its connection. */
export function isSignificant(statement: Runnable): boolean {
  const { effect } = kindOf(statement);
  return effect !== "session" && effect !== "none";
}
