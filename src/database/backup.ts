import { spawn, spawnSync } from "node:child_process";
import { closeSync, createWriteStream, fsyncSync, mkdirSync, openSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type { Address } from "../config/settings.ts";
import { MigrateError, systemReason } from "../errors.ts";
import type { Database } from "./database.ts";
import { stopIfSignalled } from "./waiting.ts";

/** Dumps the database to one compressed file, which has its final name only once it is complete. */
export async function takeBackup(database: Database, dir: string, signal: AbortSignal): Promise<string> {
  const stamp = new Date().toISOString().replace(/\D/g, "");
  const file = `${database.name.replace(/[^\w-]/g, "_")}_${stamp}.sql.gz`;
  const partial = join(dir, `.${file}.partial`);
  let fd: number | undefined;
  try {
    const command = dumpCommand(database);
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    fd = openSync(partial, "wx", 0o600);
    await dump(command, database.settings.connection.password, fd, signal);
    fsyncSync(fd);
    renameSync(partial, join(dir, file));
    return join(dir, file);
  } catch (error) {
    if (fd !== undefined) rmSync(partial, { force: true });
    stopIfSignalled(signal);
    throw new MigrateError(
      "backup",
      `The backup to ${dir} (MIGRATE_BACKUP_DIR) failed, so nothing was migrated: ${systemReason(error)}`,
    );
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** The dump programs leave out in silence what the account cannot see. */
export async function hiddenFromBackup({ control, server }: Database): Promise<string[]> {
  const grants = (await control.tryQuery("SHOW GRANTS")).join("\n");
  const has = (privileges: string) =>
    new RegExp(`^GRANT (.*, )?(ALL PRIVILEGES|${privileges})(,| ON )`, "m").test(grants);
  const readsCatalog = /^GRANT SELECT\b.* ON (\*\.\*|`mysql`\.(\*|`proc`))|SHOW_ROUTINE/m.test(grants);
  return [
    ...(server.mariadb || has("TRIGGER") ? [] : ["triggers"]),
    ...(readsCatalog || has("EXECUTE|CREATE ROUTINE|ALTER ROUTINE") ? [] : ["routines"]),
  ];
}

async function dump(
  [program = "", ...args]: string[],
  password: string,
  fd: number,
  signal: AbortSignal,
): Promise<void> {
  // Unlike its arguments, a process's environment is hidden from other users.
  const child = spawn(program, args, {
    env: { ...process.env, MYSQL_PWD: password },
    stdio: ["ignore", "pipe", "pipe"],
    signal,
  });
  let complaints = "";
  let tail = "";
  child.stderr.on("data", (chunk: Buffer) => {
    complaints = (complaints + chunk).slice(-2000);
  });
  const exit = new Promise<number | null>((resolve) => child.on("close", resolve).on("error", () => resolve(null)));
  const keepTail = async function* (chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      tail = (tail + chunk.subarray(-200).toString("latin1")).slice(-200);
      yield chunk;
    }
  };
  try {
    await pipeline(child.stdout, keepTail, createGzip({ level: 3 }), createWriteStream("", { fd, autoClose: false }));
  } catch (error) {
    child.kill();
    throw error;
  }
  const code = await exit;
  if (code !== 0) throw new Error(complaints.trim() || `${program} ended with status ${code}`);
  if (!tail.includes("-- Dump completed")) throw new Error(`the output of ${program} is cut short`);
}

function dumpCommand({ server, settings, name }: Database): string[] {
  const found = ["mariadb-dump", "mysqldump"].flatMap((program) => {
    const path = Bun.which(program, { PATH: process.env.PATH ?? "" });
    return path
      ? [{ path, mariadb: /mariadb/i.test(spawnSync(path, ["--no-defaults", "--version"]).stdout?.toString() ?? "") }]
      : [];
  });
  const tool = found.find(({ mariadb }) => mariadb === server.mariadb) ?? found[0];
  if (!tool) throw new Error("neither mariadb-dump nor mysqldump is on the PATH.");
  return [
    tool.path,
    "--no-defaults",
    ...addressArguments(settings.connection.address, tool.mariadb),
    `--user=${settings.connection.user}`,
    ..."--single-transaction --routines --triggers --events --hex-blob --no-tablespaces".split(" "),
    "--default-character-set=utf8mb4",
    "--max-allowed-packet=1G",
    ...(tool.mariadb ? [] : ["--set-gtid-purged=OFF", "--loose-column-statistics=0", "--loose-skip-masking-policies"]),
    "--",
    name,
  ];
}

function addressArguments(address: Address, mariadb: boolean): string[] {
  if ("socket" in address) return ["--protocol=socket", `--socket=${address.socket}`];
  const tcp = ["--protocol=tcp", `--host=${address.host}`, `--port=${address.port}`];
  if (!address.tls) return tcp;
  const authority = address.caFile ? `--ssl-ca=${address.caFile}` : "--ssl-capath=/etc/ssl/certs";
  return [...tcp, authority, mariadb ? "--ssl-verify-server-cert" : "--ssl-mode=VERIFY_IDENTITY"];
}
