/**
 * Follows what a code migration starts and may fail to await: timers, requests, file operations and programs.
 * Bun does not list a process's open work, so the functions that start it are wrapped.
 */

import { AsyncLocalStorage } from "node:async_hooks";
import { messageOf } from "../../errors.ts";
import { placeIn } from "../../migrations/code.ts";
import { hideValuesAndPieces } from "../../sql/secrets/values.ts";
import type { Operator } from "../operator.ts";
import { Stop } from "../stop.ts";

type Timer = NodeJS.Timeout & { _destroyed?: boolean };

const TIMERS_BETWEEN_SWEEPS = 1000;

const caller = new AsyncLocalStorage<CodeWork | undefined>();
let latest: CodeWork | undefined;

/** The asynchronous work of one file's top level, or of one run of its function. */
export class CodeWork {
  /** Takes the errors that nobody catches. Without it, they are warnings. */
  onError: ((error: unknown) => void) | undefined;
  private promises = 0;
  private timers: Timer[] = [];
  private readonly warned = new Set<string>();

  constructor(
    private readonly file: string,
    private readonly operator: Pick<Operator, "warn" | "signal">,
  ) {
    if (!latest) watchProcess();
    latest = this;
  }

  /** Whether a migration's code, or something that it started, is running just now. */
  static get isCaller(): boolean {
    return caller.getStore() !== undefined;
  }

  /** Runs work of ours that the code asked for, so that our timers are not taken for its own. */
  static outside<T>(work: () => T): T {
    return caller.run(undefined, work);
  }

  get isPending(): boolean {
    return this.promises > 0 || this.timers.some((timer) => !timer._destroyed && timer.hasRef());
  }

  /** Calls the code. It may wait for ever, so a signal ends our wait for it. */
  call<T>(code: () => T | Promise<T>): Promise<T> {
    const { signal } = this.operator;
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const onSignal = () => reject(signal.reason);
    signal.addEventListener("abort", onSignal);
    if (signal.aborted) onSignal();
    else caller.run(this, async () => code()).then(resolve, reject);
    return promise.finally(() => signal.removeEventListener("abort", onSignal));
  }

  /** Gives each warning once, at the line of the first stack that it comes with. */
  warn(text: string, stack?: string): void {
    if (this.warned.has(text)) return;
    this.warned.add(text);
    const place = placeIn(this.file, stack);
    this.operator.warn(`${place ? `${place.file}:${place.line}` : this.file}: ${text}`);
  }

  addPromise(promise: Promise<unknown>): Promise<unknown> {
    this.promises++;
    // The code gets the derived promise, so a rejection that it ignores is still an unhandled one.
    return promise.finally(() => this.promises--);
  }

  addTimer(timer: Timer): void {
    if (this.timers.push(timer) % TIMERS_BETWEEN_SWEEPS === 0)
      this.timers = this.timers.filter(({ _destroyed }) => !_destroyed);
  }

  takeError(error: unknown): void {
    if (this.onError) this.onError(error);
    // A stop has been reported already.
    else if (!(error instanceof Stop))
      this.warn(
        `work that the code did not await failed: ${hideValuesAndPieces(messageOf(error))}`,
        (error as Error | undefined)?.stack,
      );
  }
}

/** For the rest of the process, since work can outlive the function that started it. */
function watchProcess(): void {
  const onError = (error: unknown) => (caller.getStore() ?? latest)?.takeError(error);
  process.on("unhandledRejection", onError).on("uncaughtException", onError);
  const files = require("node:fs/promises");
  const timers = ["setTimeout", "setInterval", "setImmediate"];
  for (const owner of [globalThis, require("node:timers")])
    wrap(owner, timers, (work, start) => {
      const timer = start() as Timer;
      work.addTimer(timer);
      return timer;
    });
  const followPromise = (work: CodeWork, start: () => unknown) => {
    const result = start();
    return result instanceof Promise ? work.addPromise(result) : result;
  };
  wrap(globalThis, ["fetch"], followPromise);
  wrap(Bun, ["sleep", "write"], followPromise);
  wrap(require("node:timers/promises"), timers, followPromise);
  wrap(files, Object.keys(files), followPromise);
  wrap(require("node:fs"), ["readFile", "writeFile", "readdir", "stat", "open", "read"], (work, start, values) => {
    const callback = values.at(-1);
    if (typeof callback !== "function") return start();
    const { promise, resolve } = Promise.withResolvers<void>();
    values[values.length - 1] = (...results: unknown[]) => {
      resolve();
      callback(...results);
    };
    const result = start();
    work.addPromise(promise);
    return result;
  });
  // node:child_process starts its programs through this too.
  wrap(Bun, ["spawn"], (work, start) => {
    const child = start() as Bun.Subprocess;
    work.addPromise(child.exited);
    return child;
  });
}

/** `around` gets only the calls that a migration's code makes. It may change their `values` before it starts them. */
function wrap(
  owner: object,
  names: string[],
  around: (work: CodeWork, start: () => unknown, values: unknown[]) => unknown,
): void {
  for (const name of names) {
    const original = Reflect.get(owner, name);
    if (typeof original !== "function") continue;
    const apply = (_: unknown, self: unknown, values: unknown[]) => {
      const work = caller.getStore();
      const start = () => Reflect.apply(original, self, values);
      return work ? around(work, start, values) : start();
    };
    Reflect.set(owner, name, new Proxy(original, { apply }));
  }
}
