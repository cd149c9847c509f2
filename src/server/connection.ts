/**
 * One connection to the server, over a socket, TCP or TLS. The control connection and every session are built on it.
 */

import { readFileSync } from "node:fs";
import {
  type ConnectionOptions,
  createConnection,
  type Connection as MysqlConnection,
  type QueryOptions,
} from "mysql2";
import { type Address, isLoopback } from "../config/address.ts";
import type { ConnectionSettings } from "../config/connection.ts";
import { MigrateError, systemReason } from "../errors.ts";
import type { Mode } from "../sql/mode.ts";
import { Errno, isConnectionLimit, isConnectionLost } from "./errno.ts";
import { type WaitLimits, Watchdog } from "./link/watchdog.ts";
import { KeepAlive } from "./wire/keep-alive.ts";
import {
  type Driver,
  RawQuery,
  type Reply,
  type Result,
  type Row,
  type ServerError,
  ServerStatus,
} from "./wire/raw-query.ts";
import { UnixStream } from "./wire/unix-stream.ts";

/** A result as mysql2 gives it to applications. */
export interface TypedResult {
  rows: unknown;
  fields: unknown;
}

const STATEMENTS_PER_PACKET = 100;
const CLOSING_MS = 3000;
/** Firewalls and NAT gateways forget a TCP connection that is quiet for some minutes, as during a long ALTER. */
const TCP_KEEP_ALIVE_MS = 30_000;
export const HANDSHAKE_COLLATION = "utf8mb4_general_ci";

export class Connection {
  /** True while the socket of one of ours is being made, which tells it from a socket of a migration's code. */
  static isOpening = false;
  closed = false;
  /** What CONNECTION_ID() returns, once the connection is set up. */
  id = 0;
  /** A proxy greets with an id and a version of its own. */
  greeting = { id: 0, version: "" };
  /** A named lock that it holds. That shows it to be there even while the processlist hides it. */
  lock: string | undefined;
  readonly watchdog: Watchdog;
  private readonly driver: MysqlConnection & Driver;
  /** Why it was lost, for the requests that come after. */
  private loss: ServerError | undefined;

  private constructor(driver: MysqlConnection, limits: WaitLimits) {
    this.driver = driver as MysqlConnection & Driver;
    this.watchdog = new Watchdog(limits, (reason) =>
      this.abandon(reason, limits.signal.aborted ? "interrupted" : undefined),
    );
    const onClose = () => {
      this.closed = true;
      this.watchdog.retire();
    };
    driver.on("error", onClose).on("end", onClose);
  }

  /** The server counts a connection until it has finished closing it, so a limit gets a moment to clear. */
  static async open(settings: ConnectionSettings, limits: WaitLimits): Promise<Connection> {
    const deadline = Date.now() + CLOSING_MS;
    for (let tries = 0; ; tries++) {
      try {
        return await Connection.openOnce(settings, limits);
      } catch (error) {
        if (!isConnectionLimit(error) || Date.now() >= deadline) throw error;
        await Bun.sleep(Math.min(200, 2 ** tries));
      }
    }
  }

  static openOnce(settings: ConnectionSettings, limits: WaitLimits): Promise<Connection> {
    return new Promise((resolve, reject) => {
      Connection.isOpening = true;
      try {
        const driver = createConnection(driverOptions(settings));
        const connection = new Connection(driver, limits);
        connection.watchdog.requestSent();
        driver.once("error", reject).once("connect", ({ connectionId, serverVersion }) => {
          connection.greeting = { id: connectionId, version: serverVersion };
          connection.watchdog.answerCame();
          connection.watchAnswers();
          resolve(connection);
        });
      } finally {
        Connection.isOpening = false;
      }
    });
  }

  private watchAnswers(): void {
    const { driver, watchdog } = this;
    const parser = driver.packetParser;
    driver.packetParser = {
      execute(bytes) {
        watchdog.bytesCame();
        parser.execute(bytes);
      },
    };
    // mysql2 would only warn, and then take what follows a gap for the answer to an earlier statement.
    driver._warnPacketsOutOfOrder = () =>
      this.abandon("Connection lost: the server ended it, or part of an answer is missing");
  }

  /** The server's status flags after the last statement that succeeded. */
  get status(): number {
    return this.driver.serverStatus;
  }

  /** Sends the statements in one packet. The server stops at the first that fails. Never rejects. */
  send(statements: (string | Buffer)[], maxRows = Number.POSITIVE_INFINITY): Promise<Reply> {
    const wasInTransaction = this.status & ServerStatus.InTransaction;
    if (this.loss) return Promise.resolve({ results: [], error: this.loss });
    this.watchdog.requestSent();
    return new Promise((resolve) => {
      const settle = (reply: Reply) => {
        this.watchdog.answerCame();
        this.closed ||= isConnectionLost(reply.error);
        // Galera aborts whatever is in the way of another node's DDL, and calls that a deadlock.
        const tryAgain = reply.error?.errno === Errno.Deadlock && !wasInTransaction && statements.every(isHarmless);
        resolve(tryAgain ? this.send(statements, maxRows) : reply);
      };
      this.driver.addCommand(new RawQuery(statements, maxRows, settle));
    });
  }

  async results(...statements: (string | Buffer)[]): Promise<Result[]> {
    const { results, error } = await this.send(statements);
    if (error) throw error;
    return results;
  }

  /** The rows of the last statement. */
  async query(...statements: (string | Buffer)[]): Promise<Row[]> {
    return (await this.results(...statements)).at(-1)?.rows ?? [];
  }

  async value(sql: string): Promise<string | null> {
    return (await this.query(sql))[0]?.[0] ?? null;
  }

  /** For diagnostics that the account or the server may not allow: no rows instead of an error. */
  async tryQuery(sql: string): Promise<Row[]> {
    return (await this.send([sql])).results[0]?.rows ?? [];
  }

  async transaction(statements: string[]): Promise<void> {
    const all = ["START TRANSACTION", ...statements, COMMIT];
    for (let at = 0; at < all.length; at += STATEMENTS_PER_PACKET) {
      const { error } = await this.send(all.slice(at, at + STATEMENTS_PER_PACKET));
      if (!error) continue;
      await this.send([ROLLBACK]);
      throw error;
    }
  }

  typed(options: QueryOptions): Promise<{ result?: TypedResult; error?: ServerError }> {
    if (this.loss) return Promise.resolve({ error: this.loss });
    this.watchdog.requestSent();
    return new Promise((resolve) => {
      this.driver.query(options, (error, rows, fields) => {
        this.watchdog.answerCame();
        resolve(error ? { error } : { result: { rows, fields } });
      });
    });
  }

  /** Resets the server's idle timer, and changes nothing that a statement could see. */
  keepAlive(): void {
    this.watchdog.requestSent();
    this.driver.addCommand(new KeepAlive(() => this.watchdog.answerCame()));
  }

  /** Gives the connection up without a word to the server. To the server, that is as if we had been killed. */
  abandon(reason: string, code = "connection_lost"): void {
    this.closed = true;
    this.watchdog.retire();
    this.loss ??= Object.assign(new Error(reason), { code });
    this.driver._handleFatalError(this.loss);
    this.driver.stream.destroy();
  }

  /** Resolves once all that was sent has left this process. */
  flushed(): Promise<void> {
    const { stream } = this.driver;
    if (!stream.writableNeedDrain) return Promise.resolve();
    return new Promise((resolve) => stream.once("drain", resolve));
  }

  /** Fills in `?` placeholders. */
  format(sql: string, values: unknown[]): string {
    return this.driver.format(sql, values);
  }

  close(): void {
    if (this.closed) this.driver.destroy();
    else this.driver.end(() => {});
    this.closed = true;
    this.watchdog.retire();
  }
}

// Spelled out, because `completion_type` changes what a bare COMMIT or ROLLBACK does.
export const COMMIT = "COMMIT AND NO CHAIN NO RELEASE";
export const ROLLBACK = "ROLLBACK AND NO CHAIN NO RELEASE";

/** A transaction to send in another statement's packet. MariaDB takes it as one block, and so answers only once. */
export function transactionSql(statements: string[], { server, sqlMode }: Mode): string[] {
  const all = ["START TRANSACTION", ...statements, COMMIT];
  return server?.hasAnonymousBlocks && !/ORACLE/i.test(sqlMode) ? [`BEGIN NOT ATOMIC ${all.join(";")}; END`] : all;
}

/** Whether sending it twice does no harm. A migration's statements come as bytes, so only our own can match. */
function isHarmless(sql: string | Buffer): boolean {
  return typeof sql === "string" && /^(SELECT|SHOW|CREATE TABLE IF NOT EXISTS) /.test(sql);
}

function driverOptions({ address, user, password, database }: ConnectionSettings): ConnectionOptions {
  return {
    ...addressOptions(address),
    user,
    password,
    database,
    multipleStatements: true,
    charset: HANDSHAKE_COLLATION,
    // Without these, statements behave as they do in the command-line client.
    flags: ["-FOUND_ROWS", "-IGNORE_SPACE", "-ODBC", "-LOCAL_FILES", "-CLIENT_QUERY_ATTRIBUTES"],
    keepAliveInitialDelay: TCP_KEEP_ALIVE_MS,
    connectAttributes: { program_name: "migrate" },
    authPlugins: {
      client_ed25519: () => async (challenge: Buffer) => (await import("./wire/ed25519.ts")).sign(password, challenge),
    },
  };
}

function addressOptions(address: Address): ConnectionOptions {
  if ("socket" in address) return { socketPath: address.socket, stream: () => new UnixStream(address.socket) };
  const { host, port, tls, caFile } = address;
  // Fetching the server's key in the clear is safe only where nobody can stand in between.
  if (!tls) return { host, port, allowPublicKeyRetrieval: isLoopback(host) };
  return {
    host,
    port,
    ssl: { rejectUnauthorized: true, verifyIdentity: true, ...(caFile && { ca: readAuthority(caFile) }) },
  };
}

function readAuthority(path: string): string {
  try {
    const text = readFileSync(path, "utf8");
    if (!text.includes("-----BEGIN ")) throw new Error("it holds no PEM certificate");
    return text;
  } catch (error) {
    throw new MigrateError("tls", `Cannot read DB_SSL_CA (${path}): ${systemReason(error)}.`);
  }
}
