/** Counts the statements of a rehearsal that block writes, and picks those that fail `rehearse --check`. */

import type { BrokenObject, Rehearsal, RehearsedStatement } from "./report.ts";

export interface Counts {
  statements: number;
  blocking: number;
  /** Of those that block, how many do so on a table that has rows, or may have. */
  blockingWithRows: number;
  /** Of those with rows, how many are waived. */
  waived: number;
  /** They may block: their algorithm is not known, or they did not run on the scratch database. */
  unknown: number;
}

export interface CheckFinding {
  migration: string;
  file: string;
  line: number;
  statement: string;
  message: string;
}

export function countsOf({ statements, unchecked }: Rehearsal): Counts {
  const blocking = statements.filter(({ blocksWrites }) => blocksWrites);
  const withRows = blocking.filter(({ hasRows }) => hasRows !== false);
  return {
    statements: statements.length,
    blocking: blocking.length,
    blockingWithRows: withRows.length,
    waived: withRows.filter(({ waived }) => waived).length,
    unknown: statements.filter(({ blocksWrites }) => blocksWrites === null).length + unchecked.length,
  };
}

/** Only what is known to be harmless passes. */
export function checkFindings({ statements, unchecked, broken = [] }: Rehearsal): CheckFinding[] {
  const harmful = statements.filter(({ blocksWrites, hasRows }) => blocksWrites !== false && hasRows !== false);
  return [
    ...harmful.map((entry) => ({ ...entry, message: problemOf(entry) })),
    ...unchecked.map((entry) => ({ ...entry, message: `may block writes: ${entry.reason}` })),
    ...broken.map((entry) => ({ ...entry, message: describeBreak(entry), waived: false })),
  ]
    .filter(({ waived }) => !waived)
    .map(({ migration, file, line, statement, message }) => ({ migration, file, line, statement, message }));
}

export function describeBreak({ type, name, error }: BrokenObject): string {
  return `breaks the ${type} ${name}: ${error}`;
}

function problemOf({ table, blocksWrites, hasRows }: RehearsedStatement): string {
  const rows = hasRows ? "has rows" : "may have rows by then (--data would show it)";
  return blocksWrites
    ? `blocks writes to ${table}, which ${rows}`
    : `may block writes to ${table}, which ${rows}: the server does not tell how it runs this`;
}
