/** Loads and checksums code migrations (TypeScript or JavaScript), and finds the line that an error came from. */
import { readFileSync, realpathSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { MigrateError, messageOf, systemReason } from "../errors.ts";
import { formatDigest } from "../sql/checksum.ts";

type MigrationFunction = (db: unknown, tools: unknown) => unknown;

export interface CodeModule {
  up: MigrationFunction;
  down?: MigrationFunction;
  validate?: MigrationFunction;
  description?: string;
  /** Lint rules that are waived for its statements. */
  allow?: string[];
}

/** Runs the file's top level, and returns what it exports. */
export async function loadCode(path: string): Promise<CodeModule> {
  let exported: Record<string, unknown>;
  try {
    exported = await import(resolve(path));
  } catch (error) {
    throw unloadable(path, error);
  }
  const module = (typeof exported.up === "function" ? exported : exported.default) as CodeModule | undefined;
  if (typeof module?.up !== "function") {
    throw new MigrateError(
      "invalid_file",
      `${path}:1: a code migration exports a function named up. A helper's name must not start with a digit.`,
    );
  }
  return module;
}

/** Parses the file without running it. The checksum is over its code, so comments and layout do not count. */
export function parseCode(path: string): { checksum: string; marks: string } {
  let source: string;
  try {
    source = readFileSync(path, "utf8");
  } catch (error) {
    throw new MigrateError("unreadable", `Cannot read ${path}: ${systemReason(error)}.`);
  }
  try {
    new Bun.Transpiler({ loader: path.endsWith(".ts") ? "ts" : "js" }).scan(source);
  } catch (error) {
    throw unloadable(path, error);
  }
  // The source's own tokens are hashed, because the transpiler's output may change with Bun's version.
  const words =
    source.match(
      /"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|`(?:\\[\s\S]|[^`\\])*`|\/\/.*|\/\*[\s\S]*?\*\/|[\w$]+|\\.|\S/g,
    ) ?? [];
  const code = words.filter((word) => !/^\/[/*]/.test(word)).join(" ");
  return { checksum: formatDigest(Bun.hash.xxHash64(code.replace(/\r\n?/g, "\n"))), marks: "" };
}

/** The innermost `file:line` of a stack that lies in the migration's folder. */
export function placeIn(path: string, stack: string | undefined): { file: string; line: number } | undefined {
  const folders = [dirname(resolve(path)), dirname(withoutLinks(path))];
  for (const [, file = "", line] of (stack ?? "").matchAll(
    /^\s*at (?:.*? \()?(?:file:\/\/)?(\/.+?):(\d+)(?::\d+)?\)?$/gm,
  )) {
    const folder = folders.find((candidate) => file.startsWith(`${candidate}/`));
    if (folder && !file.includes("/node_modules/", folder.length))
      return { file: `${dirname(path)}/${relative(folder, file)}`, line: Number(line) };
  }
  return undefined;
}

function withoutLinks(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    // Bun's realpath reads /proc, which a chroot may lack.
    return resolve(path);
  }
}

function unloadable(path: string, error: unknown): MigrateError {
  const first = error instanceof AggregateError ? error.errors[0] : error;
  const { position, stack } = (first ?? {}) as { position?: { file: string; line: number } | null; stack?: string };
  const isHelper = position?.file.startsWith("/") && position.file !== resolve(path);
  const place = position?.line
    ? { file: isHelper ? relative(".", position.file) : path, line: position.line }
    : placeIn(path, stack);
  const message = (first as { message?: string } | undefined)?.message ?? messageOf(first);
  return new MigrateError(
    "invalid_file",
    `${place?.file ?? path}:${place?.line ?? 1}: cannot load this code migration: ${message}`,
    { file: path, line: 1, ...place },
  );
}
