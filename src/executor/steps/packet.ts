/** Sends a step's statements inside their frame, and sorts the answers. */

import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import { Errno } from "../../server/errno.ts";
import type { Ours, PacketPart, Session } from "../../server/session.ts";
import { type Result, type ServerError, ServerStatus } from "../../server/wire/raw-query.ts";
import { headOf, isMaintenance } from "../../sql/classify.ts";
import { Trait } from "../../sql/statement.ts";
import { mustEndPacket } from "../evidence.ts";
import type { Warnings } from "../warnings.ts";
import { type Frame, mayChangeInsertId, REMEMBER_ID_IN_GROUP } from "./frame.ts";
import { lastOf, passesCounts, type Step, swallowsCancel } from "./step.ts";

// Few enough for the server's network buffer: writing rows to a client that has died would end the packet early.
const SHOW_WARNINGS: PacketPart = { sql: "SHOW WARNINGS LIMIT 10" };

/** What became of one packet. */
export interface Answer {
  /** One for each of the step's statements that succeeded. */
  results: Result[];
  error: ServerError | undefined;
  /** The numbers of the warnings that came with the error. */
  warnings: number[];
  failedAt: "before" | "statement" | "after" | undefined;
  /** A step that expected no warnings had some. Their text is gone, and its transaction was not committed. */
  missedWarnings?: boolean;
}

export function partsOf(step: Step, frame: Frame, texts: Buffer[]): { parts: PacketPart[]; positions: number[] } {
  const asPart = (ours: Ours) => (typeof ours === "string" ? { sql: ours } : ours);
  const parts: PacketPart[] = frame.before.map(asPart);
  const readsEach = !step.joined && !skipsWarnings(step, frame);
  const positions = step.statements.map((statement, at) => {
    const kind = kindOf(statement);
    if (at > 0 && !step.joined && mayChangeInsertId(statement)) parts.push({ sql: REMEMBER_ID_IN_GROUP });
    const position =
      parts.push({
        sql: texts[at] as Buffer,
        manyResults: kind.effect === "opaque" || headOf(kind) === "CALL",
        endsPacket: mustEndPacket(statement),
      }) - 1;
    if (readsEach || at === texts.length - 1) parts.push(SHOW_WARNINGS);
    return position;
  });
  parts.push(...frame.after.map(asPart));
  return { parts, positions };
}

/** `wasCancelled` says whether we have asked the server to end the statement. */
export async function sendStep(
  session: Session,
  step: Step,
  frame: Frame,
  texts: Buffer[],
  warnings: Warnings,
  wasCancelled: () => boolean,
): Promise<Answer> {
  const { parts, positions } = partsOf(step, frame, texts);
  const ownEnd = parts.length - frame.after.length;
  const mayGarble =
    !step.unsafe && step.effect === "write" && step.statements.some(({ traits }) => traits & Trait.NotUtf8);
  if (mayGarble) parts[ownEnd - 1] = { sql: "SHOW WARNINGS" };
  const mayHideCancel = (frame.wrapped || !frame.saves) && step.effect !== "commit" && swallowsCancel(step);
  const maintains = isMaintenance(kindOf(lastOf(step)));
  // If we are killed, the step may store a wrong count. So its checkpoint goes in a second packet, which is then never sent.
  const mayMiscount = frame.saves && frame.after.length > 0 && passesCounts(step);
  // Some statements say "OK" and have failed. Their answer is read before the journal is told.
  const isChecked = mayGarble || mayHideCancel || maintains || mayMiscount || skipsWarnings(step, frame);
  let outcome = await session.send(isChecked ? parts.slice(0, ownEnd) : parts);
  if (skipsWarnings(step, frame) && !session.connection.closed) {
    const { results, error } = outcome;
    if (positions.some((position) => results[position]?.warnings)) {
      const numbers = outcome.warnings ?? (await session.recover());
      // Another try would override whoever cancelled it. The whole series fails, so that a resume shows the warnings.
      if (error?.errno === Errno.Interrupted) return { results: [], error, warnings: numbers, failedAt: "statement" };
      return { results: [], error, warnings: numbers, failedAt: undefined, missedWarnings: true };
    }
  }
  if (isChecked && !outcome.error) {
    const { results } = outcome;
    const last = positions.at(-1) as number;
    const error =
      (mayGarble ? garbling(results.at(-1)) : undefined) ??
      (maintains ? lockFailure(results[last], wasCancelled()) : undefined) ??
      (mayHideCancel && wasCancelled() ? serverError(Errno.Interrupted, "The statement was cancelled") : undefined);
    const first = mayHideCancel ? positions[0] : last;
    outcome = error
      ? { results: results.slice(0, first), error, warnings: await session.recover() }
      : { ...(await session.send(parts.slice(ownEnd))), results };
  }

  const { results: all, error } = outcome;
  const results = positions.flatMap((position) => all[position] ?? []);
  results.forEach((result, at) => {
    const isFollowed = (!step.joined && !skipsWarnings(step, frame)) || at === positions.length - 1;
    warnings.report(
      step.statements[at] as Runnable,
      result,
      isFollowed ? all[(positions[at] as number) + 1] : undefined,
    );
  });
  const failedAt =
    all.length < frame.before.length ? "before" : results.length < positions.length ? "statement" : "after";
  return { results, error, warnings: outcome.warnings ?? [], failedAt: error && failedAt };
}

/** Only our own transaction can be rolled back to read them after all. */
function skipsWarnings({ expectsNoWarnings }: Step, { wrapped }: Frame): boolean {
  return wrapped && expectsNoWarnings === true;
}

/** Outside strict mode, the server stores question marks and only warns. */
function garbling(warnings: Result | undefined): ServerError | undefined {
  const row = warnings?.rows.find(([, code]) => Number(code) === Errno.IncorrectValue);
  return row && serverError(Errno.IncorrectValue, row[2]);
}

/** The rows of OPTIMIZE TABLE and the like have no error number, so the frame has asked for them in English. */
export function lockFailure(result: Pick<Result, "rows"> | undefined, wasCancelled: boolean): ServerError | undefined {
  for (const [, , , text] of result?.rows ?? []) {
    if (text?.startsWith("Lock wait timeout")) return serverError(Errno.LockWaitTimeout, text);
    if (text?.startsWith("Deadlock found")) return serverError(Errno.Deadlock, text);
    if (wasCancelled && /interrupted|killed/i.test(text ?? "")) return serverError(Errno.Interrupted, text);
  }
  return undefined;
}

export function leftTransactionOpen(result: Result | undefined): boolean {
  return ((result?.status ?? 0) & ServerStatus.InTransaction) !== 0;
}

/** The server's message, without the statements of ours that a syntax error quotes after the file's. */
export function describeError({ message, errno }: ServerError): string {
  const own = errno === Errno.Syntax ? message.replace(/(?:\n|(?<=['"]));[\s\S]*(['"][^'"]*)$/, "$1") : message;
  return `${own}${errno && errno > 0 ? ` (error ${errno})` : ""}${hintFor(errno, own)}`;
}

function hintFor(errno: number | undefined, message: string): string {
  if (errno === Errno.UntrustedCreator)
    return " With the binary log on, a trigger or function takes an account with SUPER, or an administrator's SET GLOBAL log_bin_trust_function_creators = 1.";
  if (errno === Errno.IncorrectValue && /\\x[0-9A-F]{2}/.test(message))
    return " If the file is not UTF-8, save it as UTF-8 or declare its encoding with SET NAMES.";
  if (errno === Errno.Syntax && /[\u00a0\u200b\u2018\u2019\u201c\u201d]/.test(message))
    return " The quoted text has a no-break space, a zero-width space or a curly quote, as pasted text may.";
  return "";
}

function serverError(errno: number, message: string | null | undefined): ServerError {
  return Object.assign(new Error(message ?? ""), { errno });
}
