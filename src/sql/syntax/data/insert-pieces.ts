/** Cuts a long INSERT into shorter ones, for a reader that must see every row but cannot hold the tokens of them all. */
import { type Classified, classify, classifyTokens } from "../../classify.ts";
import { Kind, Scanner } from "../../splitting/scanner.ts";
import type { Sql } from "../../text.ts";
import { Span } from "../span.ts";

const PIECE_BYTES = 16 * 1024;
const [OPEN, CLOSE, COMMA] = [40, 41, 44];

export interface InsertPiece {
  /** The statement up to VALUES, and some of its rows. */
  sql: Sql;
  /** Unlike that of `classify`, it has the rows. */
  kind: Classified;
  /** With its `SET STATEMENT … FOR`. */
  span: Span;
  /** The bytes before this one repeat the first piece. */
  ownFrom: number;
  /** Added to a position among the piece's own bytes, it gives the position in the statement. */
  offset: number;
}

/** Any other statement is one piece. */
export function* inPieces(sql: Sql): Generator<InsertPiece> {
  const { bytes, mode } = sql;
  const kind = bytes.length > PIECE_BYTES ? classify(sql) : undefined;
  const head = bytes.subarray(0, kind?.insertsValues ? kind.tokens.at(-1)?.end : 0);
  let from = 0;
  const upTo = (end: number): InsertPiece => {
    const own = bytes.subarray(from, end);
    const ownFrom = from === 0 ? 0 : head.length;
    const piece = { bytes: from === 0 ? own : Buffer.concat([head, own]), mode };
    const span = Span.of(piece);
    return { sql: piece, kind: classifyTokens(span.tokens), span, ownFrom, offset: from - ownFrom };
  };
  const scanner = new Scanner(bytes, mode);
  let depth = 0;
  // Nothing is cut after a versioned comment, as the parentheses in one count only on some servers.
  for (let next = scanner.next(); head.length > 0 && next !== Kind.End && next !== Kind.Open; next = scanner.next()) {
    // ON DUPLICATE KEY UPDATE stays whole.
    if (depth === 0 && next === Kind.Word && scanner.text().toUpperCase() === "ON") break;
    const symbol = next === Kind.Symbol ? bytes[scanner.start] : undefined;
    if (symbol === OPEN) depth++;
    else if (symbol === CLOSE) depth--;
    else if (symbol === COMMA && depth === 0 && scanner.start >= Math.max(head.length, from + PIECE_BYTES)) {
      yield upTo(scanner.start);
      from = scanner.start;
    }
  }
  yield upTo(bytes.length);
}
