/** Runs the shell commands of MIGRATE_BEFORE and MIGRATE_AFTER. */

import type { Settings } from "../config/settings.ts";
import { asMigrateError, MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import { stopIfSignalled, type Waiter } from "../server/waiting.ts";
import { openHookOutput } from "./hook-output.ts";

const GROUP_END_WAIT_MS = 3000;
/** A closed terminal does not end our run, so it must not end a hook. */
const IGNORING_HANGUP = `trap '' HUP; exec /bin/sh -c "$0"`;

/** The hooks of one run. The after hook fires if, and only if, the run got as far as the before hook. */
export class Hooks {
  /** The migrations that the run has finished so far. */
  completed = 0;
  private hasBegun = false;
  private readonly told: Record<string, string>;

  constructor(
    private readonly settings: Settings,
    private readonly operator: Operator,
    { direction, database, planned }: { direction: Direction; database: string; planned: number },
  ) {
    this.told = { MIGRATE_COMMAND: direction, MIGRATE_DATABASE: database, MIGRATE_PLANNED: String(planned) };
  }

  /** Only the first call runs the hook. */
  async before(): Promise<void> {
    if (this.hasBegun) return;
    this.hasBegun = true;
    const { signal } = this.operator;
    stopIfSignalled(signal);
    const problem = this.settings.before && (await runHook(this.settings.before, this.told, signal));
    stopIfSignalled(signal);
    if (problem) throw new MigrateError("hook", `MIGRATE_BEFORE ${problem}, so nothing was migrated.`);
  }

  /** Returns the run's failure, which may now be this hook's. */
  async after(failure: MigrateError | undefined): Promise<MigrateError | undefined> {
    const { settings, operator, completed } = this;
    if (!this.hasBegun || !settings.after) return failure;
    const outcome = operator.signal.aborted ? "interrupted" : failure ? "failure" : "success";
    const problem = await runHook(settings.after, {
      ...this.told,
      MIGRATE_OUTCOME: outcome,
      MIGRATE_COMPLETED: String(completed),
    });
    if (!problem) return failure;
    if (failure) operator.warn(`MIGRATE_AFTER ${problem}.`);
    return failure ?? new MigrateError("hook", `All ${completed} migration(s) ran, but MIGRATE_AFTER ${problem}.`);
  }

  /** Ends the work with the after hook. The work returns the fields of the JSON document, which a failure keeps. */
  async around<Done extends object>(work: () => Promise<Done>): Promise<Done> {
    const done = await work().catch(async (error) => {
      throw await this.after(asMigrateError(error));
    });
    const failure = await this.after(undefined);
    if (failure) throw Object.assign(failure, { result: done });
    return done;
  }
}

/** Runs a shell command, and returns why it failed, if it did. Its output goes to stderr, so that stdout stays ours. */
async function runHook(
  command: string,
  variables: Record<string, string>,
  signal?: Waiter["signal"],
): Promise<string | undefined> {
  // In a group of its own, a signal reaches all that it started. A terminal does that by itself, and the hook may need it.
  const detached = signal !== undefined && !(await import("node:tty")).isatty(0);
  const output = openHookOutput();
  const child = Bun.spawn(["/bin/sh", "-c", IGNORING_HANGUP, command], {
    env: { ...process.env, ...variables },
    stdio: ["ignore", output.fd, output.fd],
    detached,
  });
  const forward = () => send(detached ? -child.pid : child.pid, signal?.reason);
  signal?.addEventListener("abort", forward);
  const status = await child.exited;
  // Ctrl-C reaches the hook and us at once, and we may hear of its end first.
  if (status > 128 || child.signalCode) await Bun.sleep(50);
  signal?.removeEventListener("abort", forward);
  // What the hook started must not outlast the after hook.
  const deadline = Date.now() + GROUP_END_WAIT_MS;
  while (detached && signal.aborted && Date.now() < deadline && send(-child.pid, 0)) await Bun.sleep(20);
  await output.close();
  if (status === 0) return undefined;
  return child.signalCode ? `was ended by ${child.signalCode}` : `exited with status ${status}`;
}

/** False if there is no such process any more. */
function send(pid: number, signal: string | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}
