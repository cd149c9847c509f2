/** A code migration runs inside our process. This keeps its output, its exits and its chdir from spoiling ours. */

import { formatWithOptions } from "node:util";
import type { Settings } from "../../config/settings.ts";
import type { Operator } from "../operator.ts";
import { CodeWork } from "./code-work.ts";
import { noteCodeRun } from "./leftover-work.ts";

const PRINTERS = "log info debug dir dirxml table group groupCollapsed count timeLog timeEnd".split(" ");

const { exit } = process;

/**
 * Sets the process up for a user's code: it sees the env file, and can neither write into our JSON nor end the process
 * without a record. Returns the undo. The guards on output and exit stay, since a timer can outlive the code that set it.
 */
export function containCode(operator: Pick<Operator, "notice" | "signal">, { fileValues }: Settings): () => void {
  const { stdout, stderr } = process;
  noteCodeRun();
  const folder = process.cwd();
  let isRunning = true;
  const shadowed = Object.keys(fileValues).map((name) => [name, process.env[name]] as const);
  Object.assign(process.env, fileValues);
  const print = (...values: unknown[]) => operator.notice(formatWithOptions({ colors: false }, ...values));
  Object.assign(console, Object.fromEntries(PRINTERS.map((name) => [name, print])));
  stdout.write = stderr.write.bind(stderr);
  process.exit = (code) => {
    // After a signal, we may have to leave while the code is still running.
    if (CodeWork.isCaller || (isRunning && !operator.signal.aborted))
      throw new Error(`the code called process.exit(${code ?? ""})`);
    return exit.call(process, code);
  };
  return () => {
    isRunning = false;
    if (process.cwd() !== folder) process.chdir(folder);
    for (const [name, value] of shadowed) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  };
}
