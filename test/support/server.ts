import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createConnection } from "mysql2/promise";

const mysqld = process.env.TEST_MYSQLD;
export const isMariadb = !mysqld;
const [, major, minor] =
  /Ver (\d+)\.(\d+)/.exec(isMariadb ? "" : Bun.spawnSync([mysqld, "--no-defaults", "--version"]).stdout) ?? [];
export const isMysqlSince = (wantedMajor, wantedMinor) =>
  major * 100 + Number(minor) >= wantedMajor * 100 + wantedMinor;
/** The folder with the server's own client programs comes first. */
export const clientPath = [mysqld && dirname(mysqld), process.env.PATH].filter(Boolean).join(":");
export const client = Bun.which(isMariadb ? "mariadb" : "mysql", { PATH: clientPath });

const asUser = process.getuid() === 0 ? ["--user=root"] : [];
// Conda's MySQL 5.7 finds neither its plugins nor its error messages, and would send each of those as an empty text.
const base = join(dirname(mysqld ?? ""), "..");
const isConda57 = !isMariadb && !isMysqlSince(8, 0) && existsSync(`${base}/conda-meta`);
const folders = isConda57 ? [`--lc-messages-dir=${base}/share/mysql`, `--plugin-dir=${base}/lib/plugin`] : [];
const QUICK = ["--innodb-flush-log-at-trx-commit=2", "--innodb-flush-method=nosync", "--sync-binlog=0"];
const servers = new Set();
let template = "";

process.on("exit", stopAll);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

export function stopAll() {
  for (const server of servers) server.remove();
  if (template) rmSync(template, { recursive: true, force: true, maxRetries: 5 });
  template = "";
}

/** A throwaway server on a private socket. */
export class Server {
  dir = mkdtempSync(join(tmpdir(), "migrate-"));
  socket = join(this.dir, "socket");

  /** `durable` keeps the server's default flushing, for measurements and for crashes. */
  static async start(options = [], { durable = false } = {}) {
    const server = new Server();
    servers.add(server);
    server.options = [...(durable ? [] : QUICK), ...options];
    // MySQL takes this option only when it makes its data folder.
    const fixed = options.filter((option) => !isMariadb && option.startsWith("--lower-case-table-names"));
    if (fixed.length > 0) initialise(join(server.dir, "data"), server.dir, fixed);
    else cpSync(emptyData(), join(server.dir, "data"), { recursive: true });
    rmSync(join(server.dir, "data/auto.cnf"), { force: true });
    await server.boot();
    return server;
  }

  async boot() {
    const own = isMariadb ? ["mariadbd", "--no-defaults"] : [mysqld, "--no-defaults", "--loose-mysqlx=OFF"];
    const listens = this.options.some((option) => option.startsWith("--port="));
    const place = [
      `--datadir=${this.dir}/data`,
      // A server that starts deletes the temporary tables that it finds, even another server's.
      `--tmpdir=${this.dir}`,
      `--socket=${this.socket}`,
      `--pid-file=${this.dir}/pid`,
      `--log-error=${this.dir}/log.err`,
    ];
    const network = listens ? "--bind-address=127.0.0.1" : "--skip-networking";
    this.process = Bun.spawn([...own, ...asUser, ...folders, ...place, network, ...this.options], {
      stdio: ["ignore", "ignore", "ignore"],
    });
    for (const deadline = Date.now() + 120_000; ; await Bun.sleep(25)) {
      this.root = await this.connect().catch(() => undefined);
      if (this.root) return this.sql("SET wait_timeout = 86400");
      if (this.process.exitCode !== null || Date.now() > deadline) {
        throw new Error(`The server did not start:\n${readFileSync(`${this.dir}/log.err`, "utf8").slice(-3000)}`);
      }
    }
  }

  async connect(database) {
    const connection = await createConnection({
      socketPath: this.socket,
      user: "root",
      database,
      multipleStatements: true,
      dateStrings: true,
    });
    connection.on("error", () => {});
    return connection;
  }

  /** Rows as arrays. */
  async sql(sql, values) {
    return (await this.root.query({ sql, rowsAsArray: true }, values))[0];
  }

  /** Runs the work while a global variable has another value. */
  async withGlobal(name, value, work) {
    // The server keeps the old value, since the largest ones do not fit a JavaScript number.
    const saved = `@before_${name}`;
    await this.sql(`SET ${saved} = @@global.${name}`);
    await this.sql(`SET GLOBAL ${name} = ?`, [value]);
    try {
      await work();
    } finally {
      await this.sql(`SET GLOBAL ${name} = ${saved}`);
    }
  }

  async crash() {
    this.process.kill("SIGKILL");
    await this.process.exited;
    rmSync(`${this.socket}.lock`, { force: true });
  }

  remove() {
    this.process?.kill("SIGKILL");
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
    servers.delete(this);
  }

  [Symbol.dispose]() {
    this.remove();
  }
}

export function freePort() {
  return new Promise((resolve) => {
    const listener = createServer().listen(0, "127.0.0.1", () => {
      const { port } = listener.address();
      listener.close(() => resolve(port));
    });
  });
}

function emptyData() {
  if (template) return template;
  template = mkdtempSync(join(tmpdir(), "migrate-empty-"));
  initialise(template, template);
  return template;
}

function initialise(data, temporary, options = []) {
  const command = isMariadb
    ? ["mariadb-install-db", "--no-defaults", "--auth-root-authentication-method=normal", "--skip-test-db"]
    : [mysqld, "--no-defaults", "--initialize-insecure"];
  const { success, stderr } = Bun.spawnSync([
    ...command,
    ...asUser,
    ...options,
    `--datadir=${data}`,
    `--tmpdir=${temporary}`,
  ]);
  if (!success) throw new Error(`Could not initialise a server:\n${stderr}`);
}
