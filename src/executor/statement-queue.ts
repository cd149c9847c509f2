/** Feeds a file's statements to the executor, without holding the whole file in memory. */

import { MigrateError } from "../errors.ts";
import type { ScriptStatement } from "../migrations/reading/script.ts";
import { refusal } from "./stop.ts";

const MAX_GROUP_BYTES = 256 * 1024;
const MAX_GROUP_STATEMENTS = 2048;
const GROUP_TARGET_MS = 100;
const MAX_BYTES_AHEAD = 4 * 2 ** 20;
/** A socket holds only a few hundred answers, and the server stands still until we take them. */
const STATEMENTS_AT_ONCE = 64;
/** The runtime would let several times as much of a dump pile up before it frees any. */
const BYTES_BETWEEN_COLLECTIONS = 8 * 2 ** 20;

/** The statements still to run. It reads ahead while the server works, and sizes the runs of inserts that share a commit. */
export class StatementQueue {
  private ahead: ScriptStatement[] = [];
  private at = 0;
  private groupSize = 16;
  private nextSlice: ReturnType<typeof setImmediate> | undefined;
  private uncollected = 0;
  private lastRead: ScriptStatement | undefined;
  private failure: { error: unknown } | undefined;

  constructor(private readonly source: Iterator<ScriptStatement>) {}

  peek(): ScriptStatement | undefined {
    if (this.at === this.ahead.length) this.pull();
    if (this.at === this.ahead.length && this.failure) throw this.failure.error;
    return this.ahead[this.at];
  }

  take(): ScriptStatement | undefined {
    const statement = this.peek();
    if (statement) this.at++;
    return statement;
  }

  /** Makes the last statement that was taken the next again. */
  giveBack(): void {
    this.at--;
  }

  /** Adds the statements that `fits` accepts to the first, within the bounds of one commit. */
  takeGroup(first: ScriptStatement, maxBytes: number, fits: (next: ScriptStatement) => boolean): ScriptStatement[] {
    const group = [first];
    let room = Math.min(maxBytes, MAX_GROUP_BYTES) - first.bytes.length;
    while (group.length < this.groupSize && room > 0) {
      const next = this.peek();
      if (!next || next.bytes.length > room || !fits(next)) break;
      room -= next.bytes.length;
      group.push(next);
      this.at++;
    }
    return group;
  }

  /** A group holds its row locks until it commits, so a slow one makes the next smaller. */
  groupTook(statements: number, ms: number): void {
    const fitting = Math.floor((statements * GROUP_TARGET_MS) / Math.max(ms, 1));
    this.groupSize = Math.max(1, Math.min(fitting, this.groupSize * 4, MAX_GROUP_STATEMENTS));
  }

  readAhead(): void {
    this.ahead = this.ahead.slice(this.at);
    this.at = 0;
    clearImmediate(this.nextSlice);
    if (this.uncollected >= BYTES_BETWEEN_COLLECTIONS) {
      this.uncollected = 0;
      Bun.gc(true);
    }
    this.readSlice(this.ahead.reduce((sum, statement) => sum + statement.bytes.length, 0));
  }

  close(): void {
    clearImmediate(this.nextSlice);
    this.source.return?.();
  }

  /** Reads a few statements towards the next group, and goes on once the answers that have come meanwhile are taken. */
  private readSlice(held: number): void {
    let bytes = held;
    for (let count = 0; count < STATEMENTS_AT_ONCE; count++) {
      // Building a step looks at the next statement, so that is read too, unless it would take too much memory.
      const maxBytes = this.ahead.length < 2 ? MAX_BYTES_AHEAD : MAX_GROUP_BYTES;
      if (this.ahead.length > this.groupSize || bytes >= maxBytes || !this.pull()) return;
      bytes += this.ahead.at(-1)?.bytes.length ?? 0;
    }
    this.nextSlice = setImmediate(() => this.readSlice(bytes));
  }

  /** A read error is thrown only when its statement is due, so that it never interrupts a running step. */
  private pull(): boolean {
    try {
      const { done, value } = this.source.next();
      if (done) return false;
      this.ahead.push(value);
      this.lastRead = value;
      this.uncollected += value.bytes.length;
      return true;
    } catch (error) {
      const last = this.lastRead;
      // The stop belongs to the statement that could not be read. The one before it may have run well.
      const unread = last && { number: last.number + 1, line: last.line };
      this.failure = { error: unread && error instanceof MigrateError ? refusal(error, unread) : error };
      return false;
    }
  }
}
