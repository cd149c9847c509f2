/** The entry point. It runs one command, and is the only place that prints an error and sets the exit code. */

import { runCommand } from "citty";
import { version } from "../package.json";
import { readCommandLine } from "./commands/command-line.ts";
import { asMigrateError, MigrateError, systemReason } from "./errors.ts";
import { exitAfterLeftoverWork } from "./executor/code/leftover-work.ts";
import { ConsoleOperator } from "./output/console-operator.ts";
import { printJson } from "./output/json.ts";
import { type CommandResult, plainResult, printText } from "./output/result.ts";
import { Channel } from "./output/terminal.ts";
import { hideValues, hideValuesIn } from "./sql/secrets/values.ts";

/** Set by the build. */
declare const BUILD_COMMIT: string | undefined;

const SIGNAL_NUMBERS = { SIGINT: 2, SIGTERM: 15 };
/** A second signal ends the process at once, but only after this long: a wrapper may repeat the first one to us. */
const REPEATED_SIGNAL_MS = 1000;

const stdout = new Channel(1);
const stderr = new Channel(2);
const stopper = new AbortController();

main(process.argv.slice(2)).then((code) => exitAfterLeftoverWork(code, stopper.signal));

async function main(argv: string[]): Promise<number> {
  const asJson = argv.includes("--json");
  let exitCode = 0;
  /** Prints the error, and gives its JSON form. */
  const report = (thrown: unknown) => {
    const { code, message, details } = asMigrateError(thrown);
    stderr.line(["red", "Error: ", hideValues(message)]);
    exitCode = 1;
    return hideValuesIn({ code, message, ...details });
  };
  listenForSignals();
  try {
    const result = await dispatch(argv, asJson);
    if (result.failure && asJson) throw Object.assign(result.failure, { result: result.json() });
    if (result.hasFindings) exitCode = 2;
    if (asJson) printJson(result.json(), stdout, report);
    else printText(result, stdout);
    if (result.failure) throw result.failure;
    if (stdout.failure) throw new MigrateError("output", `Cannot write the result: ${systemReason(stdout.failure)}.`);
  } catch (thrown) {
    const error = report(thrown);
    const empty = argv.includes("up") ? { applied: [] } : {};
    if (asJson) printJson({ ...empty, ...asMigrateError(thrown).result, error }, stdout, report);
  }
  return signalExitCode() ?? exitCode;
}

async function dispatch(argv: string[], asJson: boolean): Promise<CommandResult> {
  const request = await readCommandLine(argv);
  if ("rawArgs" in request) {
    const operator = new ConsoleOperator(stopper.signal, asJson ? stderr : stdout, stderr);
    return (await runCommand(request.command.definition, { rawArgs: request.rawArgs, data: operator }))
      .result as CommandResult;
  }
  if (request.show === "help") return (await import("./commands/help.ts")).help(request.command);
  const commit = typeof BUILD_COMMIT === "string" ? BUILD_COMMIT : "unknown";
  return plainResult({ version, commit }, `migrate ${version} (${commit})`);
}

function listenForSignals(): void {
  let firstAt = 0;
  for (const name of Object.keys(SIGNAL_NUMBERS)) {
    process.on(name, () => {
      // Leaving at once is as safe as being killed: intent is recorded before a statement runs.
      if (firstAt > 0 && Date.now() - firstAt > REPEATED_SIGNAL_MS) process.exit(signalExitCode());
      firstAt ||= Date.now();
      stopper.abort(name);
    });
  }
  // A closed terminal is no reason to give up a long ALTER.
  process.on("SIGHUP", () => {});
}

function signalExitCode(): number | undefined {
  const { aborted, reason } = stopper.signal;
  return aborted ? 128 + SIGNAL_NUMBERS[reason as keyof typeof SIGNAL_NUMBERS] : undefined;
}
