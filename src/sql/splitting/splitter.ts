/** Splits a file into statements, a chunk at a time, so that a dump need not fit into memory. */
import { TokenHasher } from "../checksum.ts";
import type { Mode } from "../mode.ts";
import { SqlSyntaxError, type Statement } from "../statement.ts";
import { tokenize } from "../tokens.ts";
import { ModeTracker } from "./mode-tracker.ts";
import { countLines, Kind, lineEnd, Scanner } from "./scanner.ts";
import { type LineComment, readStatement, unclosed } from "./statement-reader.ts";
import { type LineEnding, lineEndingAt, repairText } from "./text-repair.ts";

/** Fills part of a buffer and says with how many bytes; 0 is the end. */
export type ReadBytes = (into: Buffer, offset: number) => number;

/** A stretch of a file, whose end also ends a statement. */
export interface Piece {
  bytes: Buffer;
  /** Where it starts in the file. */
  line: number;
}

interface SplitOptions {
  mode: Mode;
  /** These are read, in turn, instead of the input. */
  pieces?: Piece[] | undefined;
  /** A comment line that ends the statement before it even without a semicolon. */
  endsStatement?: (comment: string) => boolean;
  chunkSize?: number;
  /** A statement's bytes last only until the next is asked for. Fresh memory costs as much as tokenizing. */
  reusesMemory?: boolean;
  /** Reading stops with an error at a statement that is longer. */
  maxStatementSize?: number;
  /** No semicolon ends a stored program in Oracle syntax, and no breakpoint a statement: the first release's checksums. */
  leavesOracleUnsplit?: boolean;
}

const MAX_DELIMITER = 15;
// No decision looks further ahead than this, so chunk boundaries cannot change one.
const LOOKAHEAD = 32;
/** Only a `--` comment can be a directive, but a short one of another form may be meant as one. */
const SHORT_COMMENT = 400;
const PROTOCOL_LIMIT = 2 ** 30;
const CLIENT_COMMANDS = /^(SOURCE|SYSTEM|CONNECT|CHARSET|QUIT|EXIT|TEE|NOTEE|PAGER|PROMPT|WARNINGS|NOWARNING)$/;

/** Turns a stream of bytes into statements and the comments around them. It holds one statement at a time. */
export class Splitter {
  /** How many bytes of the input have been consumed. */
  offset = 0;
  private bytes: Buffer = Buffer.alloc(0);
  private memory = this.bytes;
  private at = 0;
  private line = 1;
  private atLineStart = true;
  private exhausted = false;
  private delimiter: Buffer | undefined;
  // With no line break to go by, CRLF in a literal becomes LF, as in the client.
  private ending: LineEnding = "\r\n";
  private modes: ModeTracker;
  private piecesRead = 0;
  private readonly hasher = new TokenHasher();

  constructor(
    private readonly read: ReadBytes,
    private readonly options: SplitOptions,
  ) {
    this.modes = new ModeTracker(options.mode);
    this.exhausted = options.pieces !== undefined;
  }

  /** Forgets the delimiter and the mode: a section does not inherit them from one that does not run. */
  startSection(): void {
    this.modes = new ModeTracker(this.options.mode);
    this.delimiter = undefined;
  }

  *items(): Generator<Statement | LineComment> {
    for (;;) {
      const { bytes } = this;
      if (bytes[this.at] === 0xef && bytes[this.at + 1] === 0xbb && bytes[this.at + 2] === 0xbf) {
        // Files that were joined carry byte order marks in the middle too.
        this.advance(this.at + 3);
        continue;
      }
      const scanner = new Scanner(bytes, this.modes.mode, this.delimiter);
      scanner.end = this.at;
      scanner.betweenStatements = true;
      scanner.readsBreakpoints = !this.options.leavesOracleUnsplit;
      const kind = scanner.next();
      const first = bytes[this.at];
      if (scanner.end > this.safeEnd) this.readMore();
      else if (kind === Kind.End) {
        if (!this.startPiece()) return;
      } else if (kind === Kind.Unclosed) throw unclosed(this.line, first as number);
      else if (kind === Kind.Space) this.skipSpace(scanner.end);
      else if (kind === Kind.Comment || kind === Kind.Delimiter || first === 59 || first === 26) {
        const isRead = kind === Kind.Comment && (first === 45 || scanner.end - this.at <= SHORT_COMMENT);
        const comment = isRead ? scanner.text() : undefined;
        const { line, atLineStart: alone } = this;
        this.advance(scanner.end);
        this.atLineStart = false;
        if (comment) yield { comment, line, alone };
      } else if (scanner.end - this.at === 9 && scanner.text().toUpperCase() === "DELIMITER") this.changeDelimiter();
      else yield* this.statement(scanner);
    }
  }

  private startPiece(): boolean {
    const piece = this.options.pieces?.[this.piecesRead++];
    if (!piece) return false;
    this.bytes = piece.bytes;
    this.line = piece.line;
    this.at = 0;
    this.atLineStart = true;
    return true;
  }

  private get safeEnd(): number {
    return this.exhausted ? this.bytes.length : this.bytes.length - LOOKAHEAD;
  }

  private statement(scanner: Scanner): (Statement | LineComment)[] {
    if (scanner.end - this.at <= 9 && CLIENT_COMMANDS.test(scanner.text().toUpperCase())) {
      const remedy = /source/i.test(scanner.text()) ? "put that file's statements into a migration" : "remove it";
      throw new SqlSyntaxError(this.line, `\`${scanner.text()}\` is a command of the client, not SQL; ${remedy}`);
    }
    scanner.end = this.at;
    scanner.betweenStatements = scanner.insideOpen = false;
    const result = readStatement({
      scanner,
      hasher: this.hasher,
      mode: this.modes.mode,
      line: this.line,
      safeEnd: this.safeEnd,
      hasOwnDelimiter: this.delimiter !== undefined,
      leavesOracleUnsplit: this.delimiter !== undefined || this.options.leavesOracleUnsplit === true,
      endsStatement: this.options.endsStatement ?? (() => false),
    });
    if (!result) {
      this.readMore();
      return [];
    }
    const { statement, comments, next } = result;
    this.ending = result.ending ?? this.ending;
    // Only a comment on a line of its own ends a statement without being consumed.
    this.atLineStart = this.bytes[next] === 45 && scanner.start === next;
    this.advance(next);
    if (statement.bytes.length === 0) return comments;
    repairText(statement, this.ending);
    if (statement.head === "SET") this.modes.observe({ tokens: tokenize(statement) });
    return [...comments, statement];
  }

  private skipSpace(end: number): void {
    for (let at = this.at; at < end; at++) {
      const ending = lineEndingAt(this.bytes, at);
      if (!ending) continue;
      this.ending = ending;
      this.atLineStart = true;
      break;
    }
    this.advance(end);
  }

  private changeDelimiter(): void {
    const end = lineEnd(this.bytes, this.at);
    if (end > this.safeEnd) {
      this.readMore();
      return;
    }
    const argument = /^[ \t]+(?:(['"`])(.+?)\1|([^ \t]+))/.exec(this.bytes.toString("latin1", this.at + 9, end));
    const delimiter = argument?.[2] ?? argument?.[3];
    if (!delimiter || delimiter.includes("\\") || delimiter.length > MAX_DELIMITER) {
      throw new SqlSyntaxError(this.line, `DELIMITER takes a space and 1 to ${MAX_DELIMITER} characters, no backslash`);
    }
    const rest = this.bytes.toString("latin1", this.at + 9 + (argument?.[0].length ?? 0), end).trim();
    if (!/^($|--|#|\/\*.*\*\/$|;+$)/.test(rest) && rest !== delimiter) {
      throw new SqlSyntaxError(
        this.line,
        "the client ignores what follows a DELIMITER on its line; move it to the next",
      );
    }
    this.delimiter = delimiter === ";" ? undefined : Buffer.from(delimiter, "latin1");
    this.advance(end);
  }

  private advance(to: number): void {
    this.line += countLines(this.bytes, this.at, to);
    this.offset += to - this.at;
    this.at = to;
  }

  /** At least doubles what is held, so that reading a long statement again stays linear. */
  private readMore(): void {
    const held = this.bytes.length - this.at;
    const { maxStatementSize = PROTOCOL_LIMIT, chunkSize = 1 << 16 } = this.options;
    if (held > maxStatementSize + LOOKAHEAD) {
      const problem = `this statement or comment is longer than the limit of ${maxStatementSize} bytes (${Math.round(maxStatementSize / 2 ** 20)} MB), or has an unclosed quote or comment`;
      throw new SqlSyntaxError(this.line, problem);
    }
    const fits = this.options.reusesMemory && held * 2 < this.memory.length;
    // Outgrown buffers are freed late, so near the limit one last step replaces several.
    const isNearLimit = held > chunkSize && held * 5 > maxStatementSize;
    const size = isNearLimit ? maxStatementSize + 2 * LOOKAHEAD : held + Math.max(chunkSize, held);
    if (!fits) this.memory = Buffer.allocUnsafe(size);
    const bytes = this.memory;
    let length = this.bytes.copy(bytes, 0, this.at);
    while (length < bytes.length && !this.exhausted) {
      const count = this.read(bytes, length);
      length += count;
      this.exhausted = count === 0;
    }
    this.bytes = bytes.subarray(0, length);
    this.at = 0;
  }
}

export function readFrom(bytes: Buffer): ReadBytes {
  let at = 0;
  return (into, offset) => {
    const count = bytes.copy(into, offset, at);
    at += count;
    return count;
  };
}

/** The statements of a text that is already in memory. */
export function splitText(text: string | Buffer, mode: Mode): Statement[] {
  const bytes = Buffer.from(text);
  const splitter = new Splitter(readFrom(bytes), { mode, chunkSize: bytes.length + 1 });
  return [...splitter.items()].filter((item) => "bytes" in item);
}
