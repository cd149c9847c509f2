/** All that the executor knows of online/: which statements must not block writes, and whom to hand them to. */
import type { Settings } from "../config/settings.ts";
import { kindOf, type Runnable } from "../migrations/reading/script.ts";
import type { CopyPosition } from "../records/journal-entry.ts";
import type { Session } from "../server/session.ts";
import { changesTable } from "../sql/classify.ts";
import type { Checkpointer } from "./checkpointer.ts";
import type { Context } from "./context.ts";
import type { ProgressTicker } from "./progress-ticker.ts";
import type { Step } from "./steps/step.ts";
import type { StepRunner } from "./steps/step-runner.ts";
import type { StopPlace } from "./stop.ts";

/** Runs the statements that must not block writes. */
export interface OnlineChanger {
  /** `send` runs a text in the statement's place, as any step is run. Undefined if a shadow copy did the work instead. */
  run<T>(step: Step, statement: Runnable, send: (text?: Buffer) => Promise<T>): Promise<T | undefined>;
  /** For when the migration no longer gets to the statement whose copy is unfinished. */
  concludeEarlierCopy(position: CopyPosition, at: StopPlace): Promise<void>;
}

/** The parts of the executor that an online statement uses. */
export interface ExecutorParts {
  context: Context;
  session: Session;
  checkpointer: Checkpointer;
  steps: StepRunner;
  ticker: ProgressTicker;
}

/** Called only for a migration that needs it, so that no other run pays for loading online/. */
export type LoadOnlineChanger = (parts: ExecutorParts) => Promise<OnlineChanger>;

export function isOnline(statement: Runnable, settings: Pick<Settings, "online">): boolean {
  return statement.online === true || (settings.online && changesTable(kindOf(statement)));
}

/** A copy that has begun goes on, even if the directive or the setting is gone. */
export function isCopyOf(position: CopyPosition, statement: Runnable): boolean {
  return kindOf(statement).effect === "ddl" && (statement.dynamic ?? statement).hash.toString(16) === position.hash;
}
