/**
 * Asks the replicas how far behind they are, so that a copy or a batch can pause for them, and lets a cutover look at
 * their transactions. A member of a replication group counts as a replica. It connects when first asked.
 */

import type { Address } from "../config/address.ts";
import type { Settings } from "../config/settings.ts";
import { codeOf, MigrateError, messageOf } from "../errors.ts";
import { connectError, mayBeStarting } from "./connect-errors.ts";
import { Connection, ROLLBACK } from "./connection.ts";
import { Errno, errnoOf, isConnectionLost } from "./errno.ts";
import { type Member, readMember } from "./group-member.ts";
import { pause, type Waiter } from "./waiting.ts";
import type { Reply } from "./wire/raw-query.ts";

const ASK_EVERY_MS = 100;
const ANSWER_WITHIN_MS = 5000;
const REMINDER_MS = 30_000;
/** MariaDB's, MySQL's, and MySQL's before 8.0.22. Each gives a row for every source. */
const QUESTIONS = ["SHOW ALL SLAVES STATUS", "SHOW REPLICA STATUS", "SHOW SLAVE STATUS"];

export class Replicas {
  readonly all: Replica[];
  private clearAt = Number.NEGATIVE_INFINITY;

  constructor(
    settings: Settings,
    private readonly waiter: Waiter,
  ) {
    this.all = settings.replicas.map((address) => new Replica(address, settings));
  }

  /** What holds the work up now. Throws where waiting cannot help, as for a server that is no replica. */
  async problems(): Promise<string[]> {
    const found = await Promise.all(this.all.map((replica) => replica.problem(this.waiter.signal)));
    return found.filter((problem) => problem !== undefined);
  }

  /** Returns once every replica can take more. `stopIfAsked` ends the wait by throwing. */
  async wait(place: string, stopIfAsked: () => void): Promise<void> {
    if (this.all.length === 0 || performance.now() - this.clearAt < ASK_EVERY_MS) return;
    let told: { gist: string; at: number } | undefined;
    for (;;) {
      const text = (await this.problems()).join("; ");
      stopIfAsked();
      if (!text) break;
      const gist = text.replace(/\d+s behind/g, "behind");
      if (gist !== told?.gist || performance.now() - told.at >= REMINDER_MS) {
        told = { gist, at: performance.now() };
        this.waiter.notice(`${place}: paused: ${text}.`);
      }
      await pause(2 * ASK_EVERY_MS, this.waiter.signal);
    }
    if (told) this.waiter.notice(`${place}: the replicas have caught up; going on.`);
    this.clearAt = performance.now();
  }

  [Symbol.dispose](): void {
    for (const replica of this.all) replica.close();
  }
}

export class Replica {
  readonly name: string;
  private connection: Promise<Connection> | undefined;
  private questions = QUESTIONS;

  constructor(
    private readonly address: Address,
    private readonly settings: Settings,
  ) {
    this.name = "socket" in address ? address.socket : `${address.host}:${address.port}`;
  }

  async problem(signal: AbortSignal): Promise<string | undefined> {
    return this.reach(signal, async (connection) => this.judge(await this.ask(connection)));
  }

  /** Whether it has applied all that it has received, as far as its own figure says. */
  async isLevel(signal: AbortSignal): Promise<boolean> {
    const sources = await this.reach(signal, (connection) => this.ask(connection));
    return typeof sources !== "string" && !this.judge(sources) && sources.every(({ seconds }) => seconds === "0");
  }

  /** Leaves no transaction open, which would hold up the replica's DDL. A text says why there is no answer. */
  async read(statements: string[], signal: AbortSignal): Promise<Reply | string> {
    return this.reach(signal, async (connection) => {
      const reply = await connection.send(statements);
      await connection.send([ROLLBACK]);
      if (connection.closed) throw new Disconnected("the connection was lost");
      return reply;
    });
  }

  private async reach<T>(signal: AbortSignal, work: (connection: Connection) => Promise<T>): Promise<T | string> {
    const answered = new AbortController();
    const silence = pause(ANSWER_WITHIN_MS, AbortSignal.any([signal, answered.signal]));
    try {
      // With no database, since a replica that is behind may not have ours yet.
      this.connection ??= Connection.open(
        { ...this.settings.connection, address: this.address, database: "" },
        { signal, timeoutMs: this.settings.networkTimeoutMs },
      );
      const answer = await Promise.race([this.connection.then(async (open) => ({ value: await work(open) })), silence]);
      if (answer) return answer.value;
      this.close();
      return `the replica ${this.name} is unreachable (no answer)`;
    } catch (error) {
      this.close();
      if (!isPassing(error)) throw this.explain(error);
      return `the replica ${this.name} is unreachable (${codeOf(error) ?? messageOf(error)})`;
    } finally {
      answered.abort();
    }
  }

  close(): void {
    this.connection?.then(
      (connection) => connection.close(),
      () => {},
    );
    this.connection = undefined;
  }

  private async ask(connection: Connection): Promise<Source[]> {
    const channels = await this.askChannels(connection);
    const member = await readMember(connection).catch((error) => {
      if (connection.closed) throw new Disconnected("the connection was lost");
      // A group's settings outlast the membership, so this may be a plain replica now.
      if (channels.length === 0) throw error;
    });
    if (!member || (member.state === "OFFLINE" && channels.length > 0)) return channels;
    // Only a group's primary runs the channels that lead into the group.
    return [groupAsSource(member), ...(member.isSecondary ? [] : channels)];
  }

  private async askChannels(connection: Connection): Promise<Source[]> {
    for (;;) {
      const { results, error } = await connection.send(this.questions.slice(0, 1));
      if (error?.errno === Errno.Syntax && this.questions.length > 1) this.questions = this.questions.slice(1);
      else if (error) throw connection.closed ? new Disconnected("the connection was lost") : error;
      else {
        const sources = results.flatMap(({ columns, rows }) => rows.map((row) => sourceOf(columns, row)));
        return sources.filter(({ channel }) => !channel?.startsWith("group_replication_"));
      }
    }
  }

  private judge(sources: Source[]): string | undefined {
    if (sources.length === 0) throw new Error("it is not a replica");
    for (const { channel, receives, applies, seconds, absence } of sources) {
      const subject = `the replica ${this.name}${channel ? ` (source ${channel})` : ""}`;
      if (absence) return `${subject} ${absence}`;
      if (applies !== "Yes" || receives === "No") return `${subject} is stopped`;
      if (receives !== "Yes" || !seconds) return `${subject} is not connected to its source`;
      if (Number(seconds) * 1000 > this.settings.maxLagMs) return `${subject} is ${seconds}s behind (MIGRATE_MAX_LAG)`;
    }
    return undefined;
  }

  private explain(error: unknown): MigrateError {
    const { connection } = this.settings;
    const errno = errnoOf(error);
    const reason =
      errno === Errno.PrivilegeNeeded
        ? `${connection.user} may not ask. Grant it SLAVE MONITOR (MariaDB) or REPLICATION CLIENT (MySQL) there`
        : codeOf(error)?.startsWith("HANDSHAKE")
          ? connectError(error, { ...connection, address: this.address }).message
          : messageOf(error);
    return new MigrateError(
      "replica",
      `cannot tell the lag of ${this.name} (MIGRATE_REPLICAS): ${reason.replace(/\.$/, "")}.`,
    );
  }
}

class Disconnected extends Error {}

interface Source extends Record<"channel" | "receives" | "applies" | "seconds", string | null | undefined> {
  /** Why a member takes no part in its group. */
  absence?: string | undefined;
}

function groupAsSource({ state, hasQuorum, isApplying, lagSeconds }: Member): Source {
  const cutOff = hasQuorum ? undefined : "is cut off from its group";
  return {
    channel: undefined,
    receives: "Yes",
    applies: isApplying ? "Yes" : "No",
    seconds: String(lagSeconds),
    absence: state === "ONLINE" ? cutOff : `is not online in its group (${state})`,
  };
}

function sourceOf(columns: string[], row: (string | null)[]): Source {
  const field = (pattern: RegExp) => row[columns.findIndex((column) => pattern.test(column))];
  return {
    channel: field(/^(Connection|Channel)_name$/i),
    receives: field(/^(Slave|Replica)_IO_Running$/i),
    applies: field(/^(Slave|Replica)_SQL_Running$/i),
    seconds: field(/^Seconds_Behind_(Master|Source)$/i),
  };
}

function isPassing(error: unknown): boolean {
  if (codeOf(error)?.startsWith("HANDSHAKE") || errnoOf(error) === Errno.AccessDenied) return false;
  return (
    error instanceof Disconnected || mayBeStarting(error) || isConnectionLost(error) || codeOf(error) === "ENETUNREACH"
  );
}
