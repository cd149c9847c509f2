/** Reads one statement for the splitter: finds its end, and takes its hash and its traits in the same pass. */
import type { TokenHasher } from "../checksum.ts";
import { type Mode, serverRuns } from "../mode.ts";
import { SqlSyntaxError, type Statement, Trait } from "../statement.ts";
import { unquote } from "../tokens.ts";
import { BlockTracker, MAX_NESTING } from "./blocks.ts";
import { countLines, DOLLAR, Kind, lineEnd, Scanner } from "./scanner.ts";
import { type LineEnding, lineEndingAt } from "./text-repair.ts";
import { traitOfWord } from "./word-traits.ts";

export interface LineComment {
  comment: string;
  line: number;
  /** Whether nothing but blanks comes before it on its line. */
  alone: boolean;
  inStatement?: boolean;
}

interface ReadStatement {
  statement: Statement;
  /** The `--` comments inside it. */
  comments: LineComment[];
  /** Where reading goes on. */
  next: number;
  ending: LineEnding | undefined;
}

export interface ReaderState {
  scanner: Scanner;
  hasher: TokenHasher;
  mode: Mode;
  line: number;
  /** A token that ends beyond this may go on in the next chunk. */
  safeEnd: number;
  hasOwnDelimiter: boolean;
  leavesOracleUnsplit: boolean;
  endsStatement: (comment: string) => boolean;
}

/** Reads the statement that starts at the scanner's end. Returns undefined if it needs the next chunk. */
export function readStatement(reading: ReaderState): ReadStatement | undefined {
  const { scanner, hasher, mode, safeEnd } = reading;
  const { bytes } = scanner;
  const start = scanner.end;
  const blocks = new BlockTracker(
    mode.ansiQuotes && /ORACLE/i.test(mode.sqlMode),
    undefined,
    reading.leavesOracleUnsplit,
  );
  const statement: Statement = { bytes, mode, line: reading.line, head: "", hash: 0n, traits: 0, variables: [] };
  const comments: LineComment[] = [];
  let counted = start;
  let line = reading.line;
  const lineAt = (at: number) => {
    line += countLines(bytes, counted, at);
    counted = at;
    return line;
  };
  let end = start;
  let next = -1;
  let parentheses = 0;
  let skipped = false;
  let followsName = false;
  // After `=` or RETURNING, a name before a parenthesis is a function even at the top level.
  let isInExpressions = false;
  let ending: LineEnding | undefined;
  let endsAtLine = bytes.length;
  let nameEnd = 0;
  hasher.begin(bytes, start);

  while (next < 0) {
    const kind = scanner.next();
    const at = scanner.start;
    if (scanner.end > safeEnd) return undefined;
    const byte = bytes[at] as number;
    if (kind === Kind.Symbol) {
      if (byte === 40) {
        if (followsName && (parentheses > 0 || isInExpressions)) statement.traits |= Trait.CallsFunction;
        if (++parentheses > MAX_NESTING) throw tooDeep(lineAt(at));
      } else if (byte === 41) parentheses--;
      else if (byte === 44) statement.traits |= parentheses === 0 ? Trait.HasList : 0;
      else if (byte === 61) isInExpressions = true;
      else if (byte === 59 && blocks.endsAtSemicolon) next = scanner.end;
      else if (byte === 58 && bytes[at + 1] === 61) statement.traits |= Trait.AssignsVariable;
      else if (byte === 92 && ((bytes[at + 1] as number) | 32) === 103) next = at + 2;
      else if (byte < 32 || (byte === 92 && bytes[at + 1] !== 78)) throw strayByte(lineAt(at), byte);
      else if (byte >= 60 && bytes[at + 6] === byte && !skipped && isConflictMarker(bytes, at))
        statement.conflictAt ??= lineAt(at);
      if (next >= 0) break;
    } else if (kind === Kind.Word) {
      if (byte > 57) statement.traits |= traitOfWord(bytes, at, scanner.end, end);
      if (parentheses === 0 && scanner.end - at === 9) isInExpressions ||= scanner.text().toUpperCase() === "RETURNING";
      // MySQL's `(TABLE t)` is a subquery without SELECT.
      if (
        (byte | 32) === 116 &&
        scanner.end - at === 5 &&
        bytes[end - 1] === 40 &&
        scanner.text().toUpperCase() === "TABLE"
      )
        statement.traits |= Trait.MayBeSlow;
    } else if (kind === Kind.Space) {
      for (let blank = at; blank < scanner.end && !ending; blank++) ending = lineEndingAt(bytes, blank);
      if (byte === 92) statement.traits |= Trait.ContinuesLine;
      if (scanner.end > endsAtLine) next = at;
      continue;
    } else if (kind === Kind.Variable) noteVariable(statement, scanner);
    else if (kind === Kind.Comment) {
      if (byte !== 45) continue;
      const comment = { comment: scanner.text(), line: lineAt(at), alone: startsLine(bytes, at) };
      const atTop = parentheses <= 0 && blocks.depth <= 0;
      if (atTop && comment.alone && reading.endsStatement(comment.comment)) next = at;
      else comments.push({ ...comment, inStatement: true });
      continue;
    } else if (kind === Kind.Open) skipped = !serverRuns(scanner.text(), mode.server);
    else if (kind === Kind.Close) skipped = false;
    else if (kind === Kind.Unclosed) throw unclosed(lineAt(at), byte);
    else if (kind === Kind.End || kind === Kind.Delimiter) {
      if (kind === Kind.End && blocks.depth > 0 && !reading.hasOwnDelimiter) {
        throw new SqlSyntaxError(reading.line, "a BEGIN, IF, CASE or loop in this statement has no END");
      }
      next = scanner.end;
      break;
    }

    if (kind !== Kind.Open && kind !== Kind.Close) followsName = kind === Kind.Word || kind === Kind.QuotedName;
    if (kind === Kind.String && byte === DOLLAR) hashAsTokens(hasher, bytes.subarray(0, scanner.end), at, mode);
    else hasher.add(kind, at, scanner.end);
    if (blocks.interested && kind >= Kind.Symbol && !skipped && at >= nameEnd) {
      // To the grammar of blocks, a name with placeholders is one word, and `${end}` is no END.
      if (bytes[scanner.end] === 123 && bytes[scanner.end - 1] === DOLLAR)
        nameEnd = placeholdersEnd(bytes, scanner.end - 1);
      const key = kind <= Kind.Word && (bytes[end - 1] !== 46 || at > end) ? scanner.text().toUpperCase() : "";
      if (statement.head === "") {
        statement.head = key || scanner.text().slice(0, 1);
        if (key === "USE") endsAtLine = useLineEnd(bytes, scanner.end);
      }
      blocks.read(key, parentheses > (byte === 40 ? 1 : 0));
      if (blocks.depth > MAX_NESTING) throw tooDeep(lineAt(at));
    }
    end = scanner.end;
  }
  if (scanner.insideOpen) throw new SqlSyntaxError(reading.line, "this statement ends inside a /*! or /*+ comment");
  statement.bytes = bytes.subarray(start, end);
  statement.hash = hasher.finish();
  return { statement, comments, next, ending: ending ?? lineEndingAt(bytes, next) };
}

/** Checksums of format v1 take the text between dollar quotes for SQL tokens. */
function hashAsTokens(hasher: TokenHasher, bytes: Buffer, from: number, mode: Mode): void {
  const scanner = new Scanner(bytes, mode);
  scanner.end = from;
  scanner.readsDollarQuotes = false;
  for (let kind = scanner.next(); kind !== Kind.End; kind = scanner.next()) {
    if (kind !== Kind.Space && kind !== Kind.Comment) hasher.add(kind, scanner.start, scanner.end);
  }
}

function placeholdersEnd(bytes: Buffer, from: number): number {
  return from + (/^(\$\{[\w.:-]+\}\w*)*/.exec(bytes.toString("latin1", from, from + 512))?.[0].length ?? 0);
}

/** Git marks a conflict with seven equal characters in a row, such as `<<<<<<<`, which valid SQL never has. */
function isConflictMarker(bytes: Buffer, at: number): boolean {
  return /^([<=>|])\1{6}$/.test(bytes.toString("latin1", at, at + 7));
}

function startsLine(bytes: Buffer, at: number): boolean {
  let before = at - 1;
  while (bytes[before] === 32 || bytes[before] === 9) before--;
  return before < 0 || lineEndingAt(bytes, before) !== undefined;
}

export function unclosed(line: number, byte: number): SqlSyntaxError {
  const what =
    byte === 47
      ? "comment"
      : byte === DOLLAR
        ? "dollar quote"
        : byte === 64
          ? "quote"
          : `quote (${String.fromCharCode(byte)})`;
  return new SqlSyntaxError(line, `unclosed ${what}: it opens here and the file ends inside it`);
}

/** The client takes `use db` for a whole statement at the end of its line, without a semicolon. */
function useLineEnd(bytes: Buffer, from: number): number {
  const end = lineEnd(bytes, from);
  return /^\s+(`[^`]+`|[^\s;#/-]+)\s*$/.test(bytes.toString("latin1", from, end)) ? end : bytes.length;
}

function noteVariable(statement: Statement, scanner: Scanner): void {
  const text = scanner.text();
  if (/^@@(session\.|local\.)?(warning|error)_count$/i.test(text)) statement.traits |= Trait.ReadsWarnings;
  if (/^@@(session\.|local\.)?(autocommit|unique_checks|wait_timeout)$/i.test(text))
    statement.traits |= Trait.ReadsOurSettings;
  const isHostOfAccount = [34, 39, 96].includes(scanner.bytes[scanner.start - 1] ?? 0);
  if (text.startsWith("@@") || isHostOfAccount) return;
  statement.variables.push(unquote({ kind: Kind.Variable, text }).toLowerCase());
}

function tooDeep(line: number): SqlSyntaxError {
  return new SqlSyntaxError(line, `parentheses or blocks nest more than ${MAX_NESTING} deep`);
}

function strayByte(line: number, byte: number): SqlSyntaxError {
  if (byte === 92) return new SqlSyntaxError(line, "a backslash command of the client is not SQL; remove it");
  const hint = byte === 0 ? "; if the file is UTF-16, save it as UTF-8 or with a byte order mark" : "; remove it";
  return new SqlSyntaxError(line, `control character 0x${byte.toString(16).padStart(2, "0")} outside a literal${hint}`);
}
