/**
 * Runs a code migration. Code cannot be resumed by statement, so the journal keeps a list of the changes that it sent.
 */

import { MigrateError, messageOf } from "../../errors.ts";
import { type CodeModule, placeIn } from "../../migrations/code.ts";
import { batchOptions, type Direction, parseDirective } from "../../migrations/reading/directives.ts";
import { placed, type ScriptStatement } from "../../migrations/reading/script.ts";
import type { JournalEntry, Notes } from "../../records/journal-entry.ts";
import type { TypedResult } from "../../server/connection.ts";
import type { TypedOptions } from "../../server/session.ts";
import { extendDigest, formatDigest } from "../../sql/checksum.ts";
import { changesTable } from "../../sql/classify.ts";
import { mentionsPassword, preview, redactMessage } from "../../sql/secrets/redact.ts";
import { ModeTracker } from "../../sql/splitting/mode-tracker.ts";
import { splitText } from "../../sql/splitting/splitter.ts";
import { sqlOf } from "../../sql/text.ts";
import type { Context } from "../context.ts";
import type { Executor } from "../executor.ts";
import type { TypedError } from "../steps/step-runner.ts";
import { refusal, Stop } from "../stop.ts";
import { containCode } from "./code-process.ts";
import { CodeWork } from "./code-work.ts";
import { isPlainRead } from "./plain-reads.ts";
import { Rounding } from "./rounding.ts";

type BatchArgument = string | { toSQL(): { sql: string; bindings: readonly unknown[] } };

const STATEMENTS_LISTED = 30;
const NOTE_INTERVAL_MS = 250;
/** How long work that the code did not await may go on. It can be a timer that is never meant to end. */
const UNAWAITED_WAIT_MS = 2000;
const UNAWAITED_POLL_MS = 5;

/** Runs a code migration's function, with a knex whose statements go through the executor. */
export class CodeRun {
  readonly ran: NonNullable<Notes["code"]> = { count: 0, recent: [], hasOnlyRead: true };
  private readonly modes: ModeTracker;
  /** Once set, no more statements run, even if the code catches it. */
  private stop: Stop | undefined;
  private lastInLine: Promise<unknown> = Promise.resolve();
  private line = 1;
  /** Of the call that built the statement that is running. */
  private stack: string | undefined;
  private sent = 0;
  /** How many of the statements in `ran` belong to the open transaction. */
  private uncommitted = 0;
  private notedAt = 0;
  private batches = { count: 0, digest: 0n };
  private readonly work: CodeWork;
  private readonly rounding: Rounding;
  /** `returned` is the wait for what the function did not await. */
  private stage: "running" | "returned" | "ended" = "running";
  /** Rejects at the first error that the code does not catch. */
  private readonly strayError = Promise.withResolvers<never>();

  constructor(
    private readonly context: Context,
    private readonly executor: Executor,
    private readonly module: CodeModule,
    private readonly earlier?: JournalEntry,
  ) {
    this.modes = new ModeTracker(context.database.server.mode);
    this.work = new CodeWork(context.file, context.operator);
    this.rounding = new Rounding(context.database.settings, (text) => this.work.warn(text, this.stack));
  }

  async run(direction: Direction): Promise<void> {
    const { context, module } = this;
    const { createKnex, UnsentStatements } = await import("./knex.ts");
    const unsent = new UnsentStatements();
    const db = createKnex(context.target.database, context.database.server.version, unsent, (query) =>
      this.inTurn(query.stack, () =>
        this.query(query.sql, query.bindings, { ...this.rounding.options, ...query.options }),
      ),
    );
    const tools = {
      batch: (statement: BatchArgument, options: { size?: number; pause?: string | number } = {}) =>
        this.inTurn(new Error().stack, () => this.batch(statement, options)),
    };
    let phase = "";
    const release = containCode(context.operator, context.database.settings);
    this.work.onError = (error) => {
      this.stop ??= this.stopFor(error, "");
      this.strayError.reject(error);
    };
    try {
      await this.call(() => module[direction]?.(db, tools));
      await this.executor.concludeEarlierCopy({ number: this.sent, line: this.line });
      phase = "validate() failed: ";
      if (direction === "up" && module.validate && (await this.call(() => module.validate?.(db, tools))) === false)
        throw new Error("it returned false");
      phase = "";
      const forgotten = unsent.firstChange();
      if (forgotten) this.work.warn("this statement was built but never awaited, so it did not run", forgotten.stack);
      if (this.executor.session.inTransaction)
        throw new Error("the code ended inside an open transaction, which was rolled back");
    } catch (error) {
      this.stop ??= this.stopFor(error, phase);
      await this.lastInLine;
      if (this.executor.session.inTransaction) this.markRolledBack();
      throw this.stop;
    } finally {
      this.stage = "ended";
      this.work.onError = undefined;
      release();
    }
  }

  private async query(sql: string, bindings: unknown[], options: TypedOptions): Promise<TypedResult> {
    const results: TypedResult[] = [];
    for (const statement of this.parse(sql, bindings)) {
      const step = await this.executor.describe(statement);
      const { programs, isUnseen } = step.reach;
      const changes = /^(write|ddl|opaque)$/.test(step.effect) || isUnseen || programs.some(({ writes }) => writes);
      const hadOnlyRead = this.ran.hasOnlyRead === true;
      step.isFirstChange = hadOnlyRead;
      if (this.ran.hasOnlyRead)
        this.ran.hasOnlyRead =
          !changes && (await isPlainRead(statement.kind, this.context.reaches.code, this.context.target.database));
      // The text before binding, so that no data is kept.
      const entry = preview(results.length === 0 && bindings.length > 0 ? sqlOf(sql, statement.mode) : statement);
      if (changes) await this.note(entry, statement.kind.effect !== "write");
      if (!this.executor.session.inTransaction) this.uncommitted = 0;
      const result = await this.executor.runTyped(step, options).catch((error: TypedError | Stop) => {
        const { doubt, errno } = error instanceof Stop ? error.options : error;
        // The server refused it and kept nothing of it, so the code is as safe to run again as it was before.
        if (errno && !doubt && !this.executor.checkpointer.position.copy) this.ran.hasOnlyRead = hadOnlyRead;
        if (changes && doubt) Object.assign(this.ran, withEntry(this.ran, `${entry}  (it failed, and ${doubt})`));
        throw error;
      });
      if (result) this.rounding.checkResult(result, options);
      if (result && statement.head === "UPDATE") countMatchedRows(result.rows);
      if (changes) Object.assign(this.ran, withEntry(this.ran, entry));
      if (changes) this.uncommitted++;
      if (statement.kind.effect === "rollback") this.markRolledBack();
      if (statement.head === "SET") this.modes.observe(statement.kind);
      results.push(result ?? { rows: Object.assign([], { affectedRows: 0, insertId: 0 }), fields: [] });
    }
    return results.length === 1
      ? (results[0] as TypedResult)
      : { rows: results.map(({ rows }) => rows), fields: results.map(({ fields }) => fields) };
  }

  /** Batches count as the statements of a script, so the journal keeps their positions in the same way. */
  private async batch(given: BatchArgument, options: { size?: number; pause?: string | number }): Promise<number> {
    const { sql, bindings } = typeof given === "string" ? { sql: given, bindings: [] } : given.toSQL();
    const [parsed, another] = this.parse(sql, [...bindings]);
    if (!parsed || another) throw new Error("batch() takes one UPDATE or DELETE");
    const { size, pause } = options;
    const batch = batchOptions(size?.toString(), typeof pause === "number" ? `${pause}ms` : pause);
    const before = this.batches;
    const [count, digest] = [before.count + 1, extendDigest(before.digest, parsed.hash)];
    this.batches = { count, digest };
    const statement = { ...parsed, number: count, digest, batch };
    const { done = 0, batch: saved } = this.earlier ?? {};
    const hasChanged =
      count === done
        ? formatDigest(digest) !== this.earlier?.digest
        : count === done + 1 && saved && saved.hash !== parsed.hash.toString(16);
    if (hasChanged)
      throw new Stop(
        "failed",
        "a batch that has already run, wholly or partly, has changed; put it back as it was",
        statement,
      );
    if (count <= done) return 0;
    this.executor.checkpointer.position = {
      ...this.executor.checkpointer.position,
      done: before.count,
      digest: before.digest,
    };
    return this.executor.runBatch(statement, batch);
  }

  private parse(sql: string, bindings: unknown[]): ScriptStatement[] {
    this.rounding.checkBindings(bindings);
    const text = bindings.length > 0 ? this.executor.session.connection.format(sql, bindings) : sql;
    const directives = [...sql.matchAll(/--\s*migrate:(allow.*|online\b)/gi)].map(([comment]) =>
      parseDirective({ comment, line: 1, alone: true }),
    );
    const waivers = directives.flatMap((directive) => (directive?.type === "allow" ? directive.rules : []));
    const asksOnline = directives.some((directive) => directive?.type === "online");
    const allowed = [...waivers, ...(this.module.allow ?? [])];
    return splitText(text, this.modes.mode).map((each) => {
      const statement = placed(each, { line: this.line, number: ++this.sent, allowed });
      return { ...statement, online: asksOnline && changesTable(statement.kind) };
    });
  }

  private markRolledBack(): void {
    const first = this.ran.recent.length - this.uncommitted;
    this.ran.recent = this.ran.recent.map((entry, at) =>
      at < first ? entry : `${entry}  (its transaction was rolled back)`,
    );
    this.uncommitted = 0;
  }

  /** Says in the journal what is about to run, so that a killed run leaves a list too. */
  private async note(entry: string, always: boolean): Promise<void> {
    const { journal, database } = this.context;
    if (!journal || (!always && this.ran.count >= STATEMENTS_LISTED && Date.now() - this.notedAt < NOTE_INTERVAL_MS))
      return;
    this.notedAt = Date.now();
    await database.control.query(journal.notesSql({ code: withEntry(this.ran, entry) }));
  }

  /** One connection runs one statement at a time, however many the code starts at once. */
  private inTurn<T>(stack: string | undefined, work: () => Promise<T>): Promise<T> {
    if (this.stage === "ended") {
      if (!this.stop)
        this.work.warn("this statement came after the migration had ended, and did not run. Await it", stack);
      // An error would let the code go on, in a `catch`, while another migration runs.
      return new Promise(() => {});
    }
    if (this.stage === "returned" && !this.stop)
      this.work.warn("this statement came after the function had returned. Await it, or it may come too late", stack);
    const result = this.lastInLine.then(async () => {
      if (this.stop) throw this.stop;
      this.stack = stack;
      const place = placeIn(this.context.file, stack);
      this.line = place?.line ?? this.line;
      try {
        return await CodeWork.outside(work);
      } catch (error) {
        if (error instanceof MigrateError || error instanceof Stop) {
          this.stop = error instanceof Stop ? error : refusal(error, { number: this.sent, line: this.line });
          this.stop.file = place?.file;
        }
        throw Object.assign(error as object, { migrationPlace: place, serverMessage: messageOf(error) });
      }
    });
    this.lastInLine = result.catch(() => {});
    return result;
  }

  /** Calls a function of the code, and then waits for the work that it started and did not await. */
  private async call(code: () => unknown): Promise<unknown> {
    this.stage = "running";
    const result = await Promise.race([this.work.call(code), this.strayError.promise]);
    this.stage = "returned";
    const { signal } = this.context.operator;
    for (let waitedMs = 0; ; waitedMs += UNAWAITED_POLL_MS) {
      await this.drain();
      if (!this.work.isPending) return result;
      signal.throwIfAborted();
      if (waitedMs >= UNAWAITED_WAIT_MS) break;
      await Bun.sleep(UNAWAITED_POLL_MS);
    }
    this.work.warn(
      "the function returned, but a timer or other work that it started is still pending. No statement of that work will run: await it, or end it",
    );
    return result;
  }

  /** Waits until no statement is in line. */
  private async drain(): Promise<void> {
    for (let waited: unknown; waited !== this.lastInLine; ) {
      waited = this.lastInLine;
      await waited;
      await new Promise(setImmediate);
    }
    if (this.stop) throw this.stop;
  }

  private stopFor(error: unknown, phase: string): Stop {
    const { operator, file } = this.context;
    const { stack, migrationPlace, serverMessage } = (error ?? {}) as {
      stack?: string;
      migrationPlace?: ReturnType<typeof placeIn>;
      serverMessage?: string;
    };
    const place = migrationPlace ?? placeIn(file, stack);
    const at = { number: this.sent, line: place?.line ?? this.line };
    if (operator.signal.aborted)
      return new Stop("interrupted", `stopped by ${operator.signal.reason}`, at, { isRefusal: true });
    // knex puts the statement, with its data, in front of the server's message.
    const message = serverMessage ?? messageOf(error);
    const safe = mentionsPassword(messageOf(error))
      ? redactMessage(message, sqlOf(messageOf(error), this.modes.mode))
      : message;
    return Object.assign(new Stop("failed", phase + safe, at), { file: place?.file });
  }
}

function withEntry({ count, recent }: NonNullable<Notes["code"]>, entry: string): NonNullable<Notes["code"]> {
  return { count: count + 1, recent: [...recent, entry].slice(-STATEMENTS_LISTED) };
}

/** Under knex's own connection flags, an UPDATE reports the rows that it matched, not those that it changed. */
function countMatchedRows(header: unknown): void {
  // In every language, the server's message has the rows matched first, then those changed.
  const [matched, changed] = (header as { info?: string }).info?.match(/\d+/g) ?? [];
  if (changed) Object.assign(header as object, { affectedRows: Number(matched), changedRows: Number(changed) });
}
