/**
 * Carries a hook's output to our stderr. A hook that wrote there itself would die halfway once the reader had gone, as
 * after `2>&1 | head -1`, and could leave the application in maintenance mode.
 */
import { closeSync, mkdtempSync, openSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";

/** The second `cat` discards the rest once the first can no longer write. */
const RELAY = "command -p cat; command -p cat >/dev/null";
/** A process that the hook leaves in the background keeps the pipe open, and is not waited for. */
const FLUSH_WAIT_MS = 500;

interface HookOutput {
  fd: number;
  /** Waits for what has been written to be passed on. */
  close(): Promise<void>;
}

/** The relay is a process of its own, so that it serves the hook and its children even after we have ended. */
export function openHookOutput(): HookOutput {
  const pipe = openPipe(tmpdir()) ?? openPipe("/dev/shm");
  if (!pipe) return { fd: 2, close: async () => {} };
  const relay = Bun.spawn(["/bin/sh", "-c", RELAY], { stdio: [pipe.reader, 2, "ignore"], detached: true });
  relay.unref();
  closeSync(pipe.reader);
  return {
    fd: pipe.writer,
    async close() {
      closeSync(pipe.writer);
      await Promise.race([relay.exited, Bun.sleep(FLUSH_WAIT_MS)]);
    },
  };
}

/** Bun's own pipes are sockets, on which a hook's `> /dev/stderr` fails. Undefined if the folder cannot hold a FIFO. */
function openPipe(parent: string): { reader: number; writer: number } | undefined {
  let folder: string | undefined;
  try {
    folder = mkdtempSync(`${parent}/migrate-hook-`);
    const path = `${folder}/output`;
    Bun.spawnSync(["/bin/sh", "-c", 'command -p mkfifo "$0"', path]);
    // Opening one end alone would wait for the other.
    const both = openSync(path, "r+");
    const ends = { reader: openSync(path, "r"), writer: openSync(path, "w") };
    closeSync(both);
    return ends;
  } catch {
    return undefined;
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}
