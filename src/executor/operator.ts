/** How a run talks to the person or program that started it, without knowing about terminals or JSON. */

import type { Direction } from "../migrations/reading/directives.ts";
import type { Waiter } from "../server/waiting.ts";

export interface Progress {
  /** Given in a run on many. */
  database?: string;
  file: string;
  statement: number;
  /** 0 for a code migration. */
  total: number;
  preview: string;
  elapsedMs: number;
  /** From 0 to 1, where the whole is known. */
  share?: number | undefined;
  detail?: string | undefined;
  leftMs?: number | undefined;
}

/** Whoever runs the command: is told what happens, answers questions, and may stop the run. */
export interface Operator extends Waiter {
  readonly progressIntervalMs: number;
  warn(text: string): void;
  /** Where the run is about to write. Only a person at a terminal is told. */
  target(description: string): void;
  /** `database` is given in a run on many. */
  planned(count: number, direction: Direction, database?: string): void;
  started(name: string, direction: Direction, note?: string): void;
  progress(progress: Progress | undefined): void;
  /** Undefined if there is no terminal to ask on. */
  confirm(question: string): Promise<boolean | undefined>;
}
