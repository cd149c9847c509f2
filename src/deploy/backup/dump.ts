/** Takes the backup before a run, with the dump program of MySQL or MariaDB. */

import { spawn, spawnSync } from "node:child_process";
import { mkdirSync, renameSync, rmSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import type { Address } from "../../config/address.ts";
import { MigrateError, systemReason } from "../../errors.ts";
import { vendorOf } from "../../server/capabilities.ts";
import type { Database } from "../../server/database.ts";
import { type Activity, Watchdog } from "../../server/link/watchdog.ts";
import { stopIfSignalled } from "../../server/waiting.ts";
import { checkBackup, countDumps, type DumpTool } from "./dump-checks.ts";

const DUMP_STATEMENTS = "sql_no_cache|information_schema|^(show|use|lock tables) ";

/** Dumps the database to one compressed file, which has its final name only once it is complete. */
export async function takeBackup(
  database: Database,
  dir: string,
  operator: { signal: AbortSignal; warn(text: string): void },
): Promise<string> {
  const { signal } = operator;
  const stamp = new Date().toISOString().replace(/\D/g, "");
  const file = `${database.name.replace(/[^\w-]/g, "_")}_${stamp}.sql.gz`;
  const partial = join(dir, `.${file}.partial`);
  let output: FileHandle | undefined;
  try {
    const tool = findTool(database);
    for (const gap of await checkBackup(database, tool)) operator.warn(gap);
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    output = await open(partial, "wx", 0o600);
    const dumpsBefore = await countDumps(database);
    const longest = await dump(database, tool, output);
    if ((await countDumps(database)) === dumpsBefore)
      throw new Error(`${tool.path} reached another server than the one that is being migrated.`);
    if (longest >= database.server.maxPacket) {
      operator.warn(
        `The backup has a statement of over ${longest} bytes, more than the server's max_allowed_packet. To load it, raise that limit on the server and in the client.`,
      );
    }
    await output.sync();
    renameSync(partial, join(dir, file));
    return join(dir, file);
  } catch (error) {
    if (output) rmSync(partial, { force: true });
    stopIfSignalled(signal);
    throw new MigrateError(
      "backup",
      `The backup to ${dir} (MIGRATE_BACKUP_DIR) failed, so nothing was migrated: ${systemReason(error)}`,
    );
  } finally {
    await output?.close().catch(() => {});
  }
}

/** Returns the length of the longest line, which holds at least one row. */
async function dump(database: Database, tool: DumpTool, output: FileHandle): Promise<number> {
  const [program = "", ...args] = dumpCommand(database, tool);
  // Unlike its arguments, a process's environment is hidden from other users.
  const child = spawn(program, args, {
    env: { ...process.env, MYSQL_PWD: database.settings.connection.password },
    stdio: ["ignore", "pipe", "pipe"],
    signal: database.link.limits.signal,
    killSignal: "SIGKILL",
  });
  // The program itself would wait a day for an answer that is lost.
  let silence: string | undefined;
  const watchdog = new Watchdog(database.link.limits, (reason) => {
    silence = reason;
    child.kill("SIGKILL");
  });
  watchdog.probe = () => activityOfDump(database);
  watchdog.requestSent();
  let complaints = "";
  let tail = "";
  let line = 0;
  let longest = 0;
  child.stderr.on("data", (chunk: Buffer) => {
    complaints = (complaints + chunk).slice(-2000);
  });
  const exit = new Promise<number | null>((resolve) => child.on("close", resolve).on("error", () => resolve(null)));
  const watch = async function* (chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      watchdog.answerCame();
      tail = (tail + chunk.subarray(-200).toString("latin1")).slice(-200);
      for (let at = 0; at < chunk.length; ) {
        const end = chunk.indexOf("\n", at);
        line += (end < 0 ? chunk.length : end) - at;
        longest = Math.max(longest, line);
        if (end < 0) break;
        [at, line] = [end + 1, 0];
      }
      yield chunk;
      watchdog.requestSent();
    }
  };
  const write = async (chunks: AsyncIterable<Buffer>) => {
    for await (const chunk of chunks) await output.writeFile(chunk);
  };
  try {
    await pipeline(child.stdout, watch, createGzip({ level: 3, chunkSize: 2 ** 18 }), write);
  } catch (error) {
    child.kill();
    throw error;
  } finally {
    watchdog.stop();
  }
  const code = await exit;
  if (silence) throw new Error(silence);
  if (code !== 0) throw new Error(complaints.trim() || `${program} ended with status ${code}`);
  if (!tail.includes("-- Dump completed")) throw new Error(`the output of ${program} is cut short`);
  return longest;
}

/** The program's connection has no mark, and the application may share its account. So it is known by its statements. */
async function activityOfDump({ control }: Database): Promise<Activity> {
  const working = await control.tryQuery(
    `SELECT 1 FROM information_schema.processlist WHERE user = SUBSTRING_INDEX(USER(), '@', 1)
      AND db = DATABASE() AND id <> CONNECTION_ID() AND command = 'Query'
      AND LOWER(info) REGEXP '${DUMP_STATEMENTS}' LIMIT 1`,
  );
  return working.length > 0 ? "working" : "none";
}

/** The server's own kind of program, if it is there. */
function findTool({ server }: Database): DumpTool {
  const found = ["mariadb-dump", "mysqldump"].flatMap((program) => {
    const path = Bun.which(program, { PATH: process.env.PATH ?? "" });
    return path
      ? [{ path, vendor: vendorOf(spawnSync(path, ["--no-defaults", "--version"]).stdout?.toString() ?? "") }]
      : [];
  });
  const tool = found.find(({ vendor }) => vendor === server.capabilities.vendor) ?? found[0];
  if (!tool) throw new Error("neither mariadb-dump nor mysqldump is on the PATH.");
  return tool;
}

function dumpCommand({ settings, name }: Database, tool: DumpTool): string[] {
  return [
    tool.path,
    "--no-defaults",
    ...addressArguments(settings.connection.address, tool.vendor === "MariaDB"),
    `--user=${settings.connection.user}`,
    ..."--single-transaction --routines --triggers --events --hex-blob --no-tablespaces".split(" "),
    "--default-character-set=utf8mb4",
    "--max-allowed-packet=1G",
    ...(tool.vendor === "MariaDB"
      ? []
      : ["--set-gtid-purged=OFF", "--loose-column-statistics=0", "--loose-skip-masking-policies"]),
    "--",
    name,
  ];
}

function addressArguments(address: Address, mariadb: boolean): string[] {
  if ("socket" in address) return ["--protocol=socket", `--socket=${address.socket}`];
  const tcp = ["--protocol=tcp", `--host=${address.host}`, `--port=${address.port}`];
  // From 11.4 on, MariaDB's programs insist on verified TLS unless they are told not to.
  if (!address.tls) return mariadb ? [...tcp, "--skip-ssl"] : tcp;
  const authority = address.caFile ? `--ssl-ca=${address.caFile}` : "--ssl-capath=/etc/ssl/certs";
  return [...tcp, authority, mariadb ? "--ssl-verify-server-cert" : "--ssl-mode=VERIFY_IDENTITY"];
}
