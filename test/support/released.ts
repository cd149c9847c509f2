// The released versions of `migrate`, built from git, for tests that today's binary must agree with.
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";

const root = resolve(import.meta.dir, "../..");

/** The commits that were released, oldest first. */
export const RELEASES = ["e36dae8", "428cccf"];

const isInClone = (commit) => Bun.spawnSync(["git", "cat-file", "-e", `${commit}^{commit}`], { cwd: root }).success;

/** False in a shallow clone and in a copy without git history. */
export const hasRelease = Bun.which("git") !== null && RELEASES.every(isInClone);

/** The path of a released binary. Pass it to a project's commands as `{ command: [releasedBinary()] }`. */
export function releasedBinary(release = RELEASES[0]) {
  const cache = join(root, "node_modules/.cache");
  const binary = join(cache, `migrate-${release}`);
  if (existsSync(binary)) return binary;
  if (!hasRelease) throw new Error(`Commit ${release} is not in this clone. Run: git fetch --unshallow`);
  mkdirSync(cache, { recursive: true });
  // From here, its imports find the installed node_modules.
  const source = mkdtempSync(join(cache, "release-"));
  try {
    run(["git", "archive", "--output", join(source, "source.tar"), release], root);
    run(["tar", "-xf", "source.tar"], source);
    run([process.execPath, "scripts/lib/build.ts"], source);
    renameSync(join(source, "dist/migrate"), binary);
  } finally {
    rmSync(source, { recursive: true, force: true });
  }
  return binary;
}

function run(command, cwd) {
  const { success, stderr } = Bun.spawnSync(command, { cwd });
  if (!success) throw new Error(`${command.join(" ")} failed:\n${stderr}`);
}

// scripts/test builds them beforehand, so that its processes do not each build their own.
if (import.meta.main && hasRelease) for (const release of RELEASES) releasedBinary(release);
