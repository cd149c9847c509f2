import { version } from "../../package.json";

export interface Target {
  /** As Bun names it, such as `bun-linux-arm64`. */
  name: Bun.Build.CompileTarget;
  /** That platform's Bun. */
  runtime: string;
}

export { version };

export async function compile(outfile: string, target?: Target): Promise<void> {
  await Bun.build({
    entrypoints: ["src/main.ts"],
    target: "bun",
    format: "esm",
    splitting: true,
    // knex and users' code see the names of functions and classes.
    minify: { whitespace: true, syntax: true, identifiers: true, keepNames: true },
    bytecode: true,
    define: { BUILD_COMMIT: JSON.stringify(commit()) },
    external: OTHER_DRIVERS,
    compile: {
      outfile,
      ...(target && { target: target.name, executablePath: target.runtime }),
      // Otherwise the working directory's .env leaks into the settings, and its bunfig.toml runs code.
      autoloadDotenv: false,
      autoloadBunfig: false,
      // A code migration may import a package from the project's node_modules.
      autoloadPackageJson: true,
    },
  });
}

/** knex names the driver of every database that it supports. */
const OTHER_DRIVERS =
  "better-sqlite3 mariadb mariadb/* mysql oracledb pg pg-native pg-query-stream sqlite3 tedious".split(" ");

function commit(): string {
  if (!Bun.which("git")) return "unknown";
  const described = Bun.spawnSync(["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]);
  return described.success ? described.stdout.toString().trim() : "unknown";
}
