/** Tells quotes and comments from the rest in SQL that another tool reads by its own rules. Text here is latin1. */
import type { Mode } from "../mode.ts";
import { countLines, Kind, Scanner } from "./scanner.ts";
import type { Piece } from "./splitter.ts";

export interface TextPart {
  /** Of a versioned comment, only its opening is such a part. */
  type: "quoted" | "comment" | "versioned comment" | "other";
  text: string;
  lineBreaks: number;
}

/** All of the text, in order. */
export function* textPartsOf(bytes: Buffer, mode: Mode): Generator<TextPart> {
  const scanner = scannerFor(bytes, mode);
  for (let kind = scanner.next(); kind !== Kind.End; kind = scanner.next()) {
    const text = bytes.toString("latin1", scanner.start, scanner.end);
    let type: TextPart["type"] = "other";
    if (kind >= Kind.String) type = "quoted";
    else if (kind === Kind.Comment) type = "comment";
    else if (kind === Kind.Open && text !== "/*+") type = "versioned comment";
    yield { type, text, lineBreaks: countLines(bytes, scanner.start, scanner.end) };
  }
}

/** Cuts at each match of a global pattern that is outside quotes, comments and parentheses. It may be a comment itself. */
export function cutAt(delimiter: RegExp, { bytes, line }: Piece, mode: Mode): Piece[] {
  const text = bytes.toString("latin1");
  const scanner = scannerFor(bytes, mode);
  const find = (from: number) => {
    delimiter.lastIndex = from;
    return delimiter.exec(text);
  };
  const pieces: Piece[] = [];
  let start = 0;
  let depth = 0;
  let isEmpty = true;
  for (let match = find(0); match; ) {
    const kind = scanner.next();
    const isWhole =
      kind === Kind.Comment || kind === Kind.Unclosed || kind >= Kind.String || /^@["'`]/.test(tokenOf(2));
    // From a DELIMITER line on, the splitter knows where statements end.
    if (kind === Kind.End || (isEmpty && /^delimiter$/i.test(tokenOf(10)))) break;
    if (depth <= 0 && match.index < (isWhole ? scanner.start + 1 : scanner.end)) {
      pieces.push({ bytes: bytes.subarray(start, match.index), line });
      scanner.end = match.index + match[0].length;
      line += countLines(bytes, start, scanner.end);
      start = scanner.end;
      isEmpty = true;
    } else if (kind === Kind.Symbol && /[()]/.test(tokenOf(1))) depth += tokenOf(1) === "(" ? 1 : -1;
    // The line break that ends a comment is part of it, so a comment and an empty line are no `\n\n`.
    else if (kind === Kind.Comment && tokenOf(1) !== "/" && /^\r?\n\s*$/.test(match[0]))
      scanner.end = text.indexOf("\n", scanner.end) + 1 || text.length;
    else isEmpty &&= kind === Kind.Space || kind === Kind.Comment;
    if (match.index < scanner.end) match = find(scanner.end);
  }
  return [...pieces, { bytes: bytes.subarray(start), line }];

  function tokenOf(length: number): string {
    return text.slice(scanner.start, Math.min(scanner.end, scanner.start + length));
  }
}

/** These tools know no dollar quotes, and take `--` for a comment even without a space after it. */
function scannerFor(bytes: Buffer, mode: Mode): Scanner {
  const scanner = new Scanner(bytes, mode);
  scanner.readsDollarQuotes = false;
  scanner.betweenStatements = true;
  return scanner;
}
