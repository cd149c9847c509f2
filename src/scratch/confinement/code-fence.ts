/**
 * Keeps a code migration away from the real database during `rehearse` and `drift`. Its `db` leads to the scratch
 * database, but the code can also read the env file and connect by itself, with any driver and by any address.
 * So the fence goes by protocol: a socket is cut when a MySQL server greets it, before anyone can log in.
 * What runs where we cannot see its sockets, such as another program, is not started.
 *
 * The fence stays up until the process ends, since a timer can outlive the function that set it.
 * It guards against accidents, not against code that sets out to get past it.
 */
import { Socket } from "node:net";
import { messageOf } from "../../errors.ts";
import { placeIn } from "../../migrations/code.ts";
import { Connection } from "../../server/connection.ts";

/** Something that the code tried and was not allowed. */
interface Breach {
  reason: string;
  line: number;
}

const REFUSAL = "not allowed in rehearse and drift: ";
const OWN_CONNECTION = "it opens a database connection of its own";
const OTHER_PROGRAM = "it starts another program, which could reach the real database";
const WORKER = "it starts a worker, which could reach the real database";

/** Watches one migration's file. Whatever code runs after `enter` is taken for that file's. */
export class Fence {
  private breach: Breach | undefined;
  private onBreach: (breach: Breach) => void = () => {};

  constructor(private readonly file: string) {}

  /** `onBreach` also hears of one that came earlier, at the file's top level. */
  enter(onBreach = this.onBreach): void {
    if (!current) raise();
    current = this;
    this.onBreach = onBreach;
    if (this.breach) onBreach(this.breach);
  }

  /** Whether the fence may be why the code failed. A helper that failed for one file fails alike for the next. */
  explains(error: unknown): boolean {
    const reason = messageOf(error).split(REFUSAL)[1];
    if (reason && !this.breach) this.refuse(reason);
    return this.breach !== undefined;
  }

  /** Notes the breach, since the code may catch the error and go on as if all were well. */
  refuse(reason: string, stack = new Error().stack): Error {
    hasRefused = true;
    this.breach ??= { reason, line: lineIn(this.file, stack) };
    this.onBreach(this.breach);
    return new Error(REFUSAL + reason);
  }
}

let current: Fence | undefined;
let hasRefused = false;

function raise(): void {
  fenceNodeSockets();
  fenceBunSockets();
  // node:child_process and node:cluster start their programs through these too.
  for (const name of ["spawn", "spawnSync", "$"]) forbid(Bun, name, OTHER_PROGRAM);
  forbid(process, "execve", OTHER_PROGRAM);
  // Bun's own database client has its sockets in native code.
  for (const name of ["SQL", "sql"]) forbid(Bun, name, OWN_CONNECTION);
  forbid(globalThis, "Worker", WORKER);
  forbid(require("node:worker_threads"), "Worker", WORKER);
  for (const event of ["uncaughtException", "unhandledRejection"]) {
    process.on(event, (error) => {
      // A driver reports a cut connection late and in its own words. The breach is on record, and must not end the process.
      if (!hasRefused && process.listenerCount(event) === 1) throw error;
    });
  }
}

/** Wraps a value so that calling it, or a method of it, is a breach. Importing it is still allowed. */
function forbid(owner: object, name: string, reason: string): void {
  const refuse = () => {
    throw current?.refuse(reason);
  };
  const trap: object = new Proxy(function forbidden() {}, {
    apply: refuse,
    construct: refuse,
    get: (target, key) => (key in target || key === "then" ? Reflect.get(target, key) : trap),
  });
  Object.assign(owner, { [name]: trap });
}

function fenceNodeSockets(): void {
  const { connect, push } = Socket.prototype;
  Socket.prototype.connect = function (this: Socket, ...args: unknown[]) {
    if (!Connection.isOpening) {
      const check = greetingCheck();
      this.push = (chunk, encoding) => {
        const error = chunk && check(chunk);
        if (!error) return push.call(this, chunk, encoding);
        this.destroy(error);
        return false;
      };
    }
    return Reflect.apply(connect, this, args);
  };
}

function fenceBunSockets(): void {
  const { connect } = Bun;
  const fenced = (options: Bun.TCPSocketConnectOptions) => {
    if (Connection.isOpening) return connect(options);
    const check = greetingCheck();
    const handlers = options.socket;
    const data = (socket: Bun.Socket, chunk: Buffer) => {
      if (check(chunk)) socket.terminate();
      else return handlers.data?.(socket, chunk);
    };
    return connect({ ...options, socket: Object.assign(Object.create(handlers), { data }) });
  };
  Object.assign(Bun, { connect: fenced });
}

/** For one socket: takes what it receives, and returns an error once that turns out to be a MySQL server's greeting. */
function greetingCheck(): (chunk: Uint8Array) => Error | undefined {
  const fence = current;
  const { stack } = new Error();
  const head: number[] = [];
  return (chunk) => {
    head.push(...Buffer.from(chunk.slice(0, 5 - head.length)));
    // Three bytes of a short length, packet number 0, protocol version 10.
    const isGreeting = head[2] === 0 && head[3] === 0 && head[4] === 10;
    return isGreeting ? fence?.refuse(OWN_CONNECTION, stack) : undefined;
  };
}

function lineIn(file: string, stack: string | undefined): number {
  const place = placeIn(file, stack);
  return place?.file === file ? place.line : 1;
}
