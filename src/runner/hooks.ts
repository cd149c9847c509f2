import type { Waiter } from "../database/waiting.ts";

/** Runs a shell command, and returns why it failed, if it did. Its output goes to stderr, so that stdout stays ours. */
export async function runHook(
  command: string,
  variables: Record<string, string>,
  signal?: Waiter["signal"],
): Promise<string | undefined> {
  const child = Bun.spawn(["/bin/sh", "-c", command], {
    env: { ...process.env, ...variables },
    stdio: ["ignore", 2, 2],
  });
  const forward = () => child.kill(signal?.reason);
  signal?.addEventListener("abort", forward);
  const status = await child.exited;
  signal?.removeEventListener("abort", forward);
  if (status === 0) return undefined;
  return child.signalCode ? `was ended by ${child.signalCode}` : `exited with status ${status}`;
}
