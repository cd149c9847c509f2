/** A statement as the splitter hands it on: its bytes, its line, and what was noticed while reading it. */
import { countLines } from "./splitting/scanner.ts";
import type { Sql } from "./text.ts";

/** What the splitter noticed on its way, so that a long statement need not be read again. */
export enum Trait {
  ReadsRowCount = 1,
  ReadsFoundRows = 2,
  ReadsWarnings = 4,
  /** A subquery or a function that waits: its size does not tell how long it runs. */
  MayBeSlow = 8,
  AssignsVariable = 16,
  /** A literal or a name holds bytes that are not UTF-8, in a connection that speaks it. */
  NotUtf8 = 32,
  /** It has a backslash at the end of a line, outside quotes, which the client drops. */
  ContinuesLine = 64,
  /** It reads a setting that we change around a write: `autocommit`, `unique_checks` or `wait_timeout`. */
  ReadsOurSettings = 128,
  /** It has a comma outside parentheses, as an INSERT of several rows does. */
  HasList = 256,
  CallsFunction = 512,
  UsesInsertId = 1024,
}

/** The traits that an ordinary INSERT or CREATE TABLE may have. */
export const ORDINARY = Trait.HasList | Trait.CallsFunction | Trait.UsesInsertId;

export const READS_DIAGNOSTICS = Trait.ReadsRowCount | Trait.ReadsFoundRows | Trait.ReadsWarnings;

export interface Statement extends Sql {
  line: number;
  /** The first word that the server acts on, in upper case; empty if there is none. */
  head: string;
  hash: bigint;
  traits: number;
  /** The user variables that it names. */
  variables: string[];
  /** The line of a merge conflict's marker in it. */
  conflictAt?: number | undefined;
  /** The line of a CRLF that is kept inside quotes, where the client would drop the CR. */
  carriageReturnAt?: number | undefined;
  /** Present if placeholders in it were filled in. All other fields describe the result. */
  filling?: Filling | undefined;
}

export interface Filling {
  /** The statement as the file has it, which is what is shown and what checksums cover. */
  written: Statement;
  /** The variables whose values it holds. */
  names: string[];
  /** The values that would be read as SQL if their string were run, with the start of that string. */
  unsafeAsSql: { name: string; stringAt: number }[];
}

export function asWritten<T extends Sql & { filling?: Filling | undefined }>(statement: T): T | Statement {
  return statement.filling?.written ?? statement;
}

/** The line of the file that holds this byte of the statement. */
export function lineAt({ line, bytes }: Pick<Statement, "line" | "bytes">, offset: number): number {
  return line + countLines(bytes, 0, offset);
}

export class SqlSyntaxError extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}
