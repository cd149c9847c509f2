/**
 * Code can start work that `CodeWork` does not follow, such as hashing a password. If the process ended at once, a
 * statement at the end of that work would be lost without a word.
 */

const GRACE_MS = 2000;

let hasCodeRun = false;

export function noteCodeRun(): void {
  hasCodeRun = true;
}

/** After code has run, the process first gets a moment to end by itself, so that a late statement gets its warning. */
export function exitAfterLeftoverWork(exitCode: number, signal: AbortSignal): void {
  if (!hasCodeRun || signal.aborted) process.exit(exitCode);
  const exit = () => process.exit(exitCode);
  process.once("beforeExit", exit);
  setTimeout(exit, GRACE_MS).unref();
}
