/**
 * The words that give a statement a trait. Most are also legal names, such as a column `row_count`, so their neighbours
 * decide. Where a comment hides a neighbour, the word keeps its trait, which is the cautious reading.
 */
import { Trait } from "../statement.ts";

/** A word's bytes, and the end of the token before it. */
interface Word {
  bytes: Buffer;
  end: number;
  previousEnd: number;
}

const WORDS = new Map<string, [Trait, isName: (word: Word) => boolean]>([
  ["ROW_COUNT", [Trait.ReadsRowCount, (word) => isNoCall(word) || hasArguments(word)]],
  ["FOUND_ROWS", [Trait.ReadsFoundRows, (word) => isNoCall(word) || hasArguments(word)]],
  ["WARNINGS", [Trait.ReadsWarnings, (word) => followsNoneOf(word, "SHOW")]],
  ["DIAGNOSTICS", [Trait.ReadsWarnings, (word) => followsNoneOf(word, "GET", "CURRENT", "STACKED")]],
  // `SET last_insert_id = 1` is no call, and changes it too.
  ["LAST_INSERT_ID", [Trait.UsesInsertId, () => false]],
  ["SELECT", [Trait.MayBeSlow, () => false]],
  ["SLEEP", [Trait.MayBeSlow, isNoCall]],
  ["GET_LOCK", [Trait.MayBeSlow, isNoCall]],
  ["BENCHMARK", [Trait.MayBeSlow, isNoCall]],
]);
const NEIGHBOURHOOD = 64;
/** The name after one of these may have a list of columns. */
const BEFORE_A_NAME = ["INTO", "TABLE", "EXISTS", "REFERENCES", "INDEX"];

/** For each length, a bit for each letter that one of the words starts with. */
const INITIALS = new Int32Array(32);
for (const word of WORDS.keys())
  INITIALS[word.length] = (INITIALS[word.length] as number) | (1 << (word.charCodeAt(0) & 31));

export function traitOfWord(bytes: Buffer, start: number, end: number, previousEnd: number): Trait | 0 {
  // This spares most words the making of a string.
  if (end - start >= 32 || ((INITIALS[end - start] as number) & (1 << ((bytes[start] as number) & 31))) === 0) return 0;
  const [trait, isName] = WORDS.get(bytes.toString("latin1", start, end).toUpperCase()) ?? [];
  return trait && !isName?.({ bytes, end, previousEnd }) ? trait : 0;
}

function isNoCall(word: Word): boolean {
  return /^\s*[^\s(/#*-]/.test(textAfter(word)) || BEFORE_A_NAME.includes(previousWord(word));
}

function hasArguments(word: Word): boolean {
  return /^\s*\(\s*[\w$`"\x80-\xff]/.test(textAfter(word));
}

function followsNoneOf(word: Word, ...keywords: string[]): boolean {
  const before = previousWord(word);
  // `SHOW COUNT(*) WARNINGS` has a parenthesis there, and a versioned comment its own marks.
  return before ? !keywords.includes(before) : !/(\*\s*\)|\*\/|!\d*)$/.test(textBefore(word));
}

function previousWord(word: Word): string {
  return /[A-Z_]*$/.exec(textBefore(word).toUpperCase())?.[0] ?? "";
}

function textBefore({ bytes, previousEnd }: Word): string {
  return bytes.toString("latin1", Math.max(0, previousEnd - NEIGHBOURHOOD), previousEnd);
}

function textAfter({ bytes, end }: Word): string {
  return bytes.toString("latin1", end, end + NEIGHBOURHOOD);
}
