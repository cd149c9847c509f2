/**
 * What Atlas's and Liquibase's files have in common: only some of their text runs, and it has delimiters of its own.
 * Such a file is cut into pieces, which the splitter reads in turn. Text here is latin1, so that bytes stay as they are.
 */
import type { Piece } from "../../../sql/splitting/splitter.ts";

const SECTION_MARKER = /^\s*--\s*((up|down)\s*$|(migrate:\s*|\+(goose|migrate)\s+)(up|down)\b)/i;

export interface Remark {
  line: number;
  text: string;
}

/** Queries that must be true before a file runs. */
export interface CheckGroup {
  name: string;
  /** One true query is enough. */
  isOneOf: boolean;
  pieces: Piece[];
}

/** What another tool's markers say about the up or the down part of a file. */
export interface Cut {
  /** Absent if the file is read from start to end, like any other. */
  pieces?: Piece[];
  /** Set if the pieces are the wanted part alone: whether the file has that part. */
  exists?: boolean;
  checks?: CheckGroup[];
  /** The line that calls the file a whole schema. */
  checkpointAt?: number;
  /** The line that asks for one transaction, which the file gets if its statements allow it. */
  wantsTransactionAt?: number;
  /** Why it must not run. It can still be read, for its checksum. */
  refusals: Remark[];
  warnings: Remark[];
}

export function pieceOf(text: string, line: number): Piece {
  return { bytes: Buffer.from(text, "latin1"), line };
}

/** For a message. */
export function readable(latin1: string): string {
  return Buffer.from(latin1, "latin1").toString();
}

export function literalPattern(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
}

/** The other tool runs what follows `-- DOWN`, while we never do. Neither guess is safe. */
export function refuseSectionMarkers(cut: Cut, lines: string[], firstLine: number, instead: string): void {
  const at = lines.findIndex((line) => SECTION_MARKER.test(line));
  if (at >= 0)
    cut.refusals.push({ line: firstLine + at, text: `an up or down marker has no place in this file; ${instead}` });
}
