/** Helpers for waits that Ctrl-C or a timeout can end. */

import { MigrateError } from "../errors.ts";

/** What a long wait needs from its caller: a way to be stopped, and a way to say why it waits. */
export interface Waiter {
  signal: AbortSignal;
  notice(text: string): void;
}

/** Sleeps, and wakes early on a signal. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  if (ms <= 0 || signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    signal.addEventListener("abort", wake);
  });
}

export function stopIfSignalled(signal: AbortSignal): void {
  if (signal.aborted) throw new MigrateError("interrupted", `Stopped by ${signal.reason}.`);
}

export function lockTimeout(what: string, advice: string[] = []): MigrateError {
  return new MigrateError(
    "lock_timeout",
    [`Gave up waiting for ${what}. Try again when it has ended, or raise --lock-timeout.`, ...advice].join("\n"),
  );
}
