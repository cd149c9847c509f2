/**
 * How a scratch database replaces, skips or refuses statements while it uses the same executor as a real run, and how
 * the policy on destructive changes has its say.
 */

import type { Runnable } from "../migrations/reading/script.ts";
import type { Session } from "../server/session.ts";
import type { TrackedState } from "./connection-state/tracked-state.ts";
import type { Operator } from "./operator.ts";

/** Where a statement is about to run. */
export interface Stage {
  session: Session;
  state: TrackedState;
  operator: Operator;
  /** `file:line`, for notices. */
  place: string;
  /** It shares its packet with other statements. */
  isJoined: boolean;
}

/** Which alternative of a replacement succeeded, and how long it took. */
export interface ReplacementOutcome {
  alternative: number;
  durationMs: number;
}

export interface Replacement {
  /** Tried in turn until one succeeds; the last one's error is the statement's. None skips it. */
  alternatives: Buffer[];
  /** May throw to refuse the statement. */
  before?(alternative: number, stage: Stage): Promise<void>;
  /** Called at the end, whatever that is. A statement that failed or was skipped has no outcome. */
  after?(stage: Stage, outcome: ReplacementOutcome | undefined): Promise<void>;
}

/** Sees each statement just before it runs. It may replace the statement, or throw to refuse it. */
export type Interceptor = (statement: Runnable) => Replacement | undefined;

/** Judges the statements of a step by the state of the server, before any of them is sent. */
export interface Guard {
  /** Called once for a step, while its session is idle. */
  look(statements: Runnable[], session: Session): Promise<void>;
  /** Called for each of its statements, in order. Throws to refuse it. */
  check(statement: Runnable): Promise<void>;
}
