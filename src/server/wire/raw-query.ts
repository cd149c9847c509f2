/**
 * A mysql2 command that sends bytes as they are and keeps every result up to the first error.
 * mysql2's own query re-encodes the text, drops earlier results on an error, and after SET NAMES slips in
 * a SELECT that a migration would see in ROW_COUNT(). This folder is all that knows the driver's command interface.
 */

export type Row = (string | null)[];

export interface Result {
  /** Empty unless the statement returns rows. */
  columns: string[];
  rows: Row[];
  affectedRows: number;
  status: number;
  warnings: number;
}

export interface ServerError extends Error {
  errno?: number;
  code?: string;
  fatal?: boolean;
}

export interface Reply {
  results: Result[];
  error?: ServerError;
}

export enum ServerStatus {
  InTransaction = 1,
  Autocommit = 2,
  MoreResults = 8,
  NoBackslashEscapes = 512,
}

interface Packet {
  buffer: Buffer;
  offset: number;
  end: number;
  peekByte(): number;
  isEOF(): boolean;
  isError(): boolean;
  asError(encoding: string): ServerError;
  eofStatusFlags(): number;
  eofWarningCount(): number;
  readInt16(): number;
  readLengthCodedNumber(): number;
  readLengthCodedString(encoding: string): string | null;
}

export interface Driver {
  serverStatus: number;
  stream: import("node:net").Socket;
  addCommand(command: Pick<RawQuery, "execute" | "onResult">): void;
  writePacket(packet: ReturnType<typeof packetOf>): void;
  /** Gets all bytes that arrive, after TLS. */
  packetParser: { execute(bytes: Buffer): void };
  _resetSequenceId(): void;
  /** Fails every command that waits for an answer. */
  _handleFatalError(error: Error): void;
  _warnPacketsOutOfOrder(): void;
}

const COM_QUERY = 3;
// The newline ends a line comment that a statement may finish with.
export const SEPARATOR = "\n;";

export class RawQuery {
  private readonly results: Result[] = [];
  private current: Result | undefined;
  private readingRows = false;

  constructor(
    private readonly statements: (string | Buffer)[],
    /** Rows of a result beyond this many are read and dropped. */
    private readonly maxRows: number,
    private readonly settle: (reply: Reply) => void,
  ) {}

  /** mysql2 calls this when the connection is lost. */
  onResult(error: ServerError): void {
    error.fatal = true;
    this.settle({ results: this.results, error });
  }

  /** mysql2 calls this to start, then for each packet, until it returns true. */
  execute(packet: Packet | undefined, driver: Driver): boolean {
    if (!packet) {
      driver._resetSequenceId();
      driver.writePacket(this.request(driver));
      return false;
    }
    if (packet.isError()) {
      this.settle({ results: this.results, error: packet.asError("utf8") });
      return true;
    }
    const result = this.read(packet);
    if (!result) return false;
    this.results.push(result);
    driver.serverStatus = result.status;
    if (result.status & ServerStatus.MoreResults) return false;
    this.settle({ results: this.results });
    return true;
  }

  private request(driver: Driver) {
    const size = this.statements.reduce(
      (sum, sql) => sum + Buffer.byteLength(sql) + SEPARATOR.length,
      5 - SEPARATOR.length,
    );
    const buffer = requestBuffer(driver, size);
    buffer[4] = COM_QUERY;
    let at = 5;
    for (const sql of this.statements) {
      if (at > 5) at += buffer.write(SEPARATOR, at, "latin1");
      at += typeof sql === "string" ? buffer.write(sql, at) : sql.copy(buffer, at);
    }
    return packetOf(buffer);
  }

  /** The result, if this packet completes it. */
  private read(packet: Packet): Result | undefined {
    const { current } = this;
    if (!current) {
      const result: Result = { columns: [], rows: [], affectedRows: 0, status: 0, warnings: 0 };
      if (packet.peekByte() !== 0) {
        this.current = result;
        return undefined;
      }
      packet.offset++;
      result.affectedRows = Number(packet.readLengthCodedNumber());
      packet.readLengthCodedNumber();
      result.status = packet.readInt16();
      result.warnings = packet.readInt16();
      return result;
    }
    if (packet.isEOF()) {
      this.readingRows = !this.readingRows;
      if (this.readingRows) return undefined;
      current.status = packet.eofStatusFlags();
      current.warnings = packet.eofWarningCount();
      this.current = undefined;
      return current;
    }
    if (!this.readingRows) current.columns.push(columnName(packet));
    else if (current.rows.length < this.maxRows) current.rows.push(rowOf(packet, current.columns));
    return undefined;
  }
}

/** The buffer's first four bytes are left for the header. */
export function packetOf(buffer: Buffer) {
  return {
    buffer,
    length: () => buffer.length,
    writeHeader(sequence: number) {
      buffer.writeUIntLE(buffer.length - 4, 0, 3);
      buffer[3] = sequence;
    },
  };
}

const LARGE_REQUEST = 2 ** 16;
const requestBuffers = new WeakMap<Driver, Buffer>();

/**
 * Large requests reuse a buffer, since the server would idle while fresh memory is mapped. That is safe because a
 * connection sends a request only after its last one was answered.
 */
function requestBuffer(driver: Driver, size: number): Buffer {
  if (size < LARGE_REQUEST) return Buffer.allocUnsafe(size);
  const kept = requestBuffers.get(driver);
  const buffer = kept && kept.length >= size ? kept : Buffer.allocUnsafe(size + LARGE_REQUEST);
  requestBuffers.set(driver, buffer);
  return buffer.subarray(0, size);
}

/** A row of short ASCII values is decoded in one piece, which is quicker for a long history. */
function rowOf(packet: Packet, columns: string[]): Row {
  const text = packet.buffer.toString("latin1", packet.offset, packet.end);
  // The marks of NULL and of a long value are not ASCII either.
  if (/[\x80-\xff]/.test(text)) return columns.map(() => packet.readLengthCodedString("utf8"));
  const row: Row = [];
  for (let at = 0; at < text.length; ) {
    const end = at + 1 + text.charCodeAt(at);
    row.push(text.slice(at + 1, end));
    at = end;
  }
  return row;
}

function columnName(packet: Packet): string {
  // Catalog, database, table alias and table come first.
  for (let field = 0; field < 4; field++) {
    const length = packet.readLengthCodedNumber();
    packet.offset += length;
  }
  return packet.readLengthCodedString("utf8") ?? "";
}
