/** Opens an SQL file as a stream of bytes, and converts it to UTF-8 if it was saved as UTF-16. */
import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { MigrateError, systemReason } from "../../errors.ts";
import { type ReadBytes, readFrom } from "../../sql/splitting/splitter.ts";

/** An open file that reads as UTF-8, or as its own bytes if it has no UTF-16 byte order mark. */
export interface FileSource {
  read: ReadBytes;
  size: number;
  /** How it opens, a byte a character, without a byte order mark. */
  head: string;
  close(): void;
}

/** What a file was when it was first read. It is filled in by that reading, and later ones are held to it. */
export interface FirstReading {
  /** Shows most changes before anything has run. */
  stamp?: string;
  /** The hash of each block. They show the rest, such as a change while the file is open. */
  blocks: bigint[];
}

const HEAD_SIZE = 8192;
const BLOCK_SIZE = 1 << 16;

export function fileChanged(path: string): MigrateError {
  return new MigrateError("file_changed", `${path} changed after it was checked. None of its new text has run.`);
}

/** With `first`, no byte is handed out that differs from those of the first reading. */
export function openSource(path: string, first?: FirstReading): FileSource {
  const unreadable = (error: unknown) =>
    error instanceof MigrateError
      ? error
      : new MigrateError("unreadable", `Cannot read ${path}: ${systemReason(error)}.`);
  let fd: number | undefined;
  try {
    // Without O_NONBLOCK, opening a named pipe would wait for a writer.
    const opened = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    fd = opened;
    const stats = fstatSync(opened);
    if (!stats.isFile()) throw new Error("it is not a regular file");
    if (first) {
      const stamp = `${stats.ino}:${stats.size}:${stats.mtimeMs}`;
      first.stamp ??= stamp;
      if (first.stamp !== stamp) throw fileChanged(path);
    }
    const blockSize = Math.min(first ? BLOCK_SIZE : HEAD_SIZE, stats.size + 1);
    const { opening, raw } = readInBlocks(opened, blockSize, (block, number) => {
      if (!first) return;
      const hash = Bun.hash.xxHash3(block);
      first.blocks[number] ??= hash;
      if (first.blocks[number] !== hash) throw fileChanged(path);
    });
    const start = opening.subarray(0, HEAD_SIZE);
    const encoding = encodingOf(start.subarray(0, 4));
    const decoded = encoding ? transcode(raw, encoding) : raw;
    return {
      read(into, offset) {
        try {
          return decoded(into, offset);
        } catch (error) {
          throw unreadable(error);
        }
      },
      size: stats.size,
      head: encoding ? new TextDecoder(encoding).decode(start) : start.toString("latin1").replace(/^\xEF\xBB\xBF/, ""),
      close: () => closeSync(opened),
    };
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    throw unreadable(error);
  }
}

/** The first few lines of a file, where tools put what they say about all of it. */
export function openingOf(path: string): string {
  const source = openSource(path);
  try {
    const bytes = Buffer.allocUnsafe(4096);
    return bytes.toString("utf8", 0, source.read(bytes, 0)).replace(/^\uFEFF/, "");
  } finally {
    source.close();
  }
}

/** Empty for a file that cannot be read. That is said when it is to run, and must not stop other commands. */
export function headOf(path: string): string {
  try {
    const source = openSource(path);
    source.close();
    return source.head;
  } catch {
    return "";
  }
}

/** `check` sees each block before any of it is handed out. The last block is short, and may be empty. */
function readInBlocks(fd: number, size: number, check: (block: Buffer, number: number) => void) {
  const memory = Buffer.allocUnsafe(size);
  let number = 0;
  const nextBlock = () => {
    let length = 0;
    for (let count = -1; count !== 0 && length < size; length += count)
      count = readSync(fd, memory, length, size - length, null);
    const read = memory.subarray(0, length);
    check(read, number++);
    return read;
  };
  let block = nextBlock();
  let at = 0;
  const raw: ReadBytes = (into, offset) => {
    if (at === size) [block, at] = [nextBlock(), 0];
    const count = block.copy(into, offset, at);
    at += count;
    return count;
  };
  return { opening: block, raw };
}

function encodingOf(mark: Buffer): "utf-16le" | "utf-16be" | undefined {
  const hex = mark.toString("hex");
  if (hex === "0000feff") throw new Error("it is UTF-32; save it as UTF-8");
  return hex.startsWith("fffe") ? "utf-16le" : hex.startsWith("feff") ? "utf-16be" : undefined;
}

function transcode(raw: ReadBytes, encoding: "utf-16le" | "utf-16be"): ReadBytes {
  const decoder = new TextDecoder(encoding, { fatal: true });
  const chunk = Buffer.allocUnsafe(1 << 16);
  let pending = readFrom(Buffer.alloc(0));
  return (into, offset) => {
    for (;;) {
      const copied = pending(into, offset);
      if (copied > 0) return copied;
      const count = raw(chunk, 0);
      try {
        pending = readFrom(Buffer.from(decoder.decode(chunk.subarray(0, count), { stream: count > 0 })));
      } catch {
        throw new Error("it starts as UTF-16 but is not valid UTF-16; save it as UTF-8");
      }
      if (count === 0) return 0;
    }
  };
}
