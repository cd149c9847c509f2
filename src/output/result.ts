/** The result that every command returns, and how it is printed as text. */
import type { MigrateError } from "../errors.ts";
import type { Channel, Line } from "./terminal.ts";

/** What a command has to say, in both forms. Only the one that is asked for is made. */
export interface CommandResult {
  json(): object;
  text(): Iterable<Line>;
  /** Text that is data, and must reach a file or a pipe unchanged. */
  verbatim?: string;
  /** A check found something, so the exit code is 2. */
  hasFindings?: boolean;
  /** The command failed, and this is the part that did succeed. */
  failure?: MigrateError | undefined;
}

export function printText(result: CommandResult, stdout: Channel): void {
  if (result.verbatim !== undefined && !stdout.isTerminal) stdout.write(result.verbatim);
  else stdout.lines(result.text());
}

export function plainResult(json: object, ...lines: Line[]): CommandResult {
  return { json: () => json, text: () => lines };
}

export function indented(text: string, by = "    "): string[] {
  return text.split("\n").map((line) => by + line);
}
