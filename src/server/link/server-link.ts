/**
 * A command's link to one server. It owns the control connection, which holds the run lock and never runs a migration's
 * SQL. It keeps that alive, replaces it when it is lost, and asks the server about connections that get no answer.
 */

import type { ConnectionSettings } from "../../config/connection.ts";
import { Connection } from "../connection.ts";
import { isConnectionLimit } from "../errno.ts";
import { isSameProcess, type Server, setUpControl } from "../facts.ts";
import { killSql, readProcess, WAITS_FOR_LOCK } from "../processlist.ts";
import { refuseLookAlike } from "./look-alikes.ts";
import { FINGERPRINT, hasKeptSession, refuseOtherServer, sessionNotKept } from "./same-server.ts";
import type { Activity, WaitLimits } from "./watchdog.ts";

/** A live run's control connection is never idle for longer, which tells it from a dead run's. */
export const HEARTBEAT_MS = 1000;
const KILLED_CONNECTION_EXIT_MS = 250;
const PROBES_BEHIND_PROXY = 8;

export class ServerLink {
  private constructor(
    public control: Connection,
    public server: Server,
    /** Their database is the one that a new control connection enters. */
    public settings: ConnectionSettings,
    readonly limits: WaitLimits,
  ) {
    this.watchControl();
  }

  /** `sameAs` is the server that the command has been working on, if this is not its first connection. */
  static async open(settings: ConnectionSettings, limits: WaitLimits, sameAs: Server | undefined) {
    const { control, server, name } = await openControl(settings, limits, sameAs);
    return { link: new ServerLink(control, server, settings, limits), name };
  }

  /** Replaces a lost control connection with one to the same server. Its locks went with it. */
  async reconnect(): Promise<void> {
    const lost = this.control;
    lost.close();
    if (lost.lock && this.server.capabilities.strandsKilledConnections) await Bun.sleep(KILLED_CONNECTION_EXIT_MS);
    const { control, server } = await openControl(this.settings, this.limits, this.server);
    // The server may not have noticed the loss, and would keep the lock for weeks.
    const mayLinger = lost.lock !== undefined && isSameProcess(this.server.identity, server.identity);
    if (mayLinger && (await holdsItsLock(control, lost))) await control.send([killSql("CONNECTION", lost.id)]);
    this.control = control;
    this.server = server;
    this.watchControl();
  }

  /** Lets the connection's watchdog ask the server what it is doing. */
  watch(connection: Connection): void {
    connection.watchdog.probe = () =>
      this.outOfBand((asker) => activityOf(asker, connection), connection).catch((error) =>
        isConnectionLimit(error) ? "unknown" : "none",
      );
  }

  /** For questions about a busy connection. They go by the control connection, or by a new one if that cannot answer. */
  async outOfBand<T>(work: (asker: Connection) => Promise<T>, busy: Connection): Promise<T> {
    const { control } = this;
    if (control !== busy && !control.closed && !control.watchdog.isStalled) return work(control);
    const asker = await Connection.openOnce({ ...this.settings, database: "" }, this.limits);
    try {
      refuseOtherServer(this.server.fingerprint, await asker.value(`SELECT ${FINGERPRINT} LIMIT 1`));
      return await work(asker);
    } finally {
      asker.close();
    }
  }

  /** Call before anything relies on the control connection's session, as a named lock does. */
  async refuseSharedSessions(): Promise<void> {
    const { control } = this;
    // A pool may hand out the same session again for as long as it has just one client, so it gets a second.
    const isBehindProxy = control.id !== control.greeting.id;
    const connection = { ...this.settings, database: "" };
    const second = isBehindProxy ? (await openControl(connection, this.limits, this.server)).control : undefined;
    try {
      if (second?.id === control.id) throw sessionNotKept();
      for (let probes = 0; probes < (second ? PROBES_BEHIND_PROXY : 1); probes++) {
        const asked = second && probes % 2 === 0 ? [second, control] : [control];
        if ((await Promise.all(asked.map(hasKeptSession))).includes(false)) throw sessionNotKept();
      }
    } finally {
      second?.close();
    }
  }

  /** A server can crash and be back within the second that it started in. After this, a restart has another start time. */
  async outwaitStartSecond(): Promise<void> {
    await this.control.query(`DO SLEEP(LEAST(1, GREATEST(0, ${this.server.identity.startedAt} + 1 - @@timestamp)))`);
  }

  private watchControl(): void {
    const { control } = this;
    this.watch(control);
    control.watchdog.whenIdle(HEARTBEAT_MS, async () => {
      // A proxy may replace a session that it has lost, without the locks and without a word.
      const isKept = await hasKeptSession(control).catch(() => true);
      if (!isKept && control.lock) control.abandon("Connection lost: a proxy has replaced its session on the server");
    });
  }
}

async function activityOf(asker: Connection, busy: Connection): Promise<Activity> {
  const process = await readProcess(asker, busy.id);
  // While it runs a routine of another definer, the processlist hides it from our account.
  if (!process) return (await holdsItsLock(asker, busy)) ? "working" : "none";
  if (process.idleSeconds !== undefined) return "none";
  return WAITS_FOR_LOCK.test(process.state) ? "waiting-for-lock" : "working";
}

async function holdsItsLock(asker: Connection, { id, lock }: Connection): Promise<boolean> {
  return lock !== undefined && Number(await asker.value(`SELECT IS_USED_LOCK(${lock}) LIMIT 1`)) === id;
}

async function openControl(settings: ConnectionSettings, limits: WaitLimits, sameAs: Server | undefined) {
  const control = await Connection.open(settings, limits);
  try {
    refuseLookAlike(control.greeting.version);
    const { server, name } = await setUpControl(control);
    if (sameAs) refuseOtherServer(sameAs.fingerprint, server.fingerprint);
    return { control, server, name };
  } catch (error) {
    control.close();
    throw error;
  }
}
