/**
 * Keeps two runs apart on Galera and on Group Replication, through the table `<table>_lease`. Other servers need only
 * run-lock.ts.
 *
 * A node may read an old state of the lease, but cannot commit a write that rests on it: certification rolls that back.
 * So a node that gets the lease has applied all that the last holder did before giving it up.
 */

import type { Database } from "../server/database.ts";
import { Errno, errnoOf } from "../server/errno.ts";
import { GROUP_NAME, readMember } from "../server/group-member.ts";
import { lockTimeout, pause, stopIfSignalled, type Waiter } from "../server/waiting.ts";
import { literal } from "../sql/quote.ts";
import { actor } from "./actor.ts";
import { disownJournalSql } from "./journal.ts";

const BEAT_MS = 1000;
const POLL_MS = 250;
/**
 * Expiry is counted in polls and not in seconds, since DDL stalls a whole Galera cluster. A clock would run on while a
 * live holder cannot write its heartbeat.
 */
const POLLS_UNTIL_EXPIRY = 60;
const EXPIRY_SECONDS = (POLL_MS * POLLS_UNTIL_EXPIRY) / 1000;
/** A write loses a few times to a run that starts at the same moment. If it goes on losing, this node is behind. */
const CONFLICTS_IN_A_RACE = 3;
const CATCHING_UP = "this node to apply what another run has written";
/** Galera calls a lost conflict a deadlock. On a group, certification fails, or the applier aborts the write or blocks it. */
const CONFLICTS = [Errno.Deadlock, Errno.CertificationConflict, Errno.ErrorDuringCommit, Errno.LockWaitTimeout];

/** The run lock across a cluster, where named locks are local to a node: a replicated row with a heartbeat. */
export class Lease {
  isLost = false;
  private readonly token = crypto.randomUUID();
  private readonly table: string;
  private heartbeat: Timer | undefined;

  constructor(private readonly database: Database) {
    this.table = database.table("_lease");
  }

  /** A single-primary group needs it too: its primary and its mode can change under a run, and a new primary may be behind. */
  static async isNeeded(database: Database): Promise<boolean> {
    const variables = await database.variables("wsrep_on", "wsrep_provider", GROUP_NAME);
    const isGalera = variables.get("wsrep_on") === "ON" && variables.get("wsrep_provider") !== "none";
    return isGalera || Boolean(variables.get(GROUP_NAME));
  }

  static async isHeldElsewhere(database: Database): Promise<boolean> {
    const [[silentSeconds] = []] = await database.control.tryQuery(
      `SELECT TIMESTAMPDIFF(SECOND, beat_at, UTC_TIMESTAMP()) FROM ${database.table("_lease")}
        WHERE id = 1 AND token IS NOT NULL AND node <> ${literal(database.server.identity.node)}`,
    );
    if (!silentSeconds) return false;
    // A member that is behind has not applied the latest heartbeats. Not every account may ask for its lag.
    const member = await readMember(database.control).catch(() => undefined);
    return Number(silentSeconds) < EXPIRY_SECONDS + (member?.lagSeconds ?? 0);
  }

  /** Call with the node's named locks held: they prove that a holder on this node is dead. */
  async acquire(waiter: Waiter, deadline: number): Promise<void> {
    await this.prepare();
    let hasTold = false;
    const waitFor = async (what: string) => {
      if (Date.now() >= deadline) throw lockTimeout(what);
      if (!hasTold) waiter.notice(`Waiting for ${what}...`);
      hasTold = true;
      await pause(POLL_MS, waiter.signal);
      stopIfSignalled(waiter.signal);
    };
    const { control } = this.database;
    // A member's applier locks the rows of transactions that still await their turn to commit.
    await control.query("SET SESSION innodb_lock_wait_timeout = 1");
    await this.take(waitFor);
    this.keepAlive();
    // A dead run's last statement may still be at work on its node. It must not commit after we have read the journal.
    while (!(await this.disownJournal())) await waitFor(CATCHING_UP);
    await control.query("SET SESSION innodb_lock_wait_timeout = DEFAULT");
  }

  async release(): Promise<void> {
    if (!this.heartbeat) return;
    clearInterval(this.heartbeat);
    await this.beat(`token = '${this.token}'`, "token = NULL,").catch(() => {});
  }

  private async take(waitFor: (what: string) => Promise<void>): Promise<void> {
    const node = this.database.server.identity.node;
    const claim = `token = '${this.token}', node = ${literal(node)}, holder = ${literal(actor().join("@"))},`;
    let seen = "";
    let silentPolls = 0;
    let conflicts = 0;
    for (;;) {
      const [[token, beats, holderNode, holder] = []] = await this.database.control.query(
        `SELECT token, beats, node, holder FROM ${this.table} WHERE id = 1`,
      );
      if (token === this.token) return;
      if (beats === undefined || token === null || holderNode === node || silentPolls >= POLLS_UNTIL_EXPIRY) {
        const changed = await (beats === undefined
          ? this.write(`INSERT IGNORE INTO ${this.table} (id) VALUES (1)`)
          : this.beat(`beats = ${Number(beats)}`, claim));
        silentPolls = 0;
        conflicts = changed === undefined ? conflicts + 1 : 0;
        if (conflicts > CONFLICTS_IN_A_RACE) await waitFor(CATCHING_UP);
      } else {
        await waitFor(`a run on another node of the cluster (${holder})`);
        // Only a poll that could commit counts: it shows that a live holder could have, too.
        const committed = await this.write(
          `INSERT INTO ${this.table} (id) VALUES (2) ON DUPLICATE KEY UPDATE beats = beats + 1`,
        );
        silentPolls = seen === beats ? silentPolls + (committed ? 1 : 0) : 0;
        seen = String(beats);
      }
    }
  }

  /** Heartbeats share the control connection, so they neither pile up on it nor wait long for a backup's lock. */
  private keepAlive(): void {
    const update = this.database.server.capabilities.hasSetStatement
      ? "SET STATEMENT lock_wait_timeout = 1 FOR UPDATE"
      : "UPDATE /*+ SET_VAR(lock_wait_timeout = 1) */";
    let isBeating = false;
    this.heartbeat ??= setInterval(async () => {
      if (isBeating) return;
      isBeating = true;
      const changed = await this.beat(`token = '${this.token}'`, "", update).catch(() => undefined);
      this.isLost ||= changed === 0;
      isBeating = false;
    }, BEAT_MS);
  }

  /** False if this node has yet to apply another's write to the journal. */
  private async disownJournal(): Promise<boolean> {
    try {
      return (await this.write(disownJournalSql(this.database))) !== undefined;
    } catch (error) {
      // There is no journal yet, or the table is not ours, which `prepareTables` reports.
      if (errnoOf(error) === Errno.NoSuchTable || errnoOf(error) === Errno.UnknownColumn) return true;
      throw error;
    }
  }

  private async prepare(): Promise<void> {
    const { control } = this.database;
    // From here on, reads on Galera wait for what other nodes have committed.
    if ((await this.database.variables("wsrep_sync_wait")).size > 0)
      await control.query("SET SESSION wsrep_sync_wait = 7");
    if (!(await control.send([`SELECT 1 FROM ${this.table} LIMIT 0`])).error) return;
    await control.query(`CREATE TABLE IF NOT EXISTS ${this.table} (
      id TINYINT UNSIGNED PRIMARY KEY, token CHAR(36), node TEXT, holder TEXT,
      beats BIGINT UNSIGNED NOT NULL DEFAULT 0, beat_at DATETIME
    ) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4`);
  }

  private beat(condition: string, assignments: string, update = "UPDATE"): Promise<number | undefined> {
    return this.write(
      `${update} ${this.table} SET ${assignments} beats = beats + 1, beat_at = UTC_TIMESTAMP() WHERE id = 1 AND ${condition}`,
    );
  }

  /** The rows changed; undefined if another node's write won. */
  private async write(sql: string): Promise<number | undefined> {
    const { results, error } = await this.database.control.send([sql]);
    if (error && !CONFLICTS.includes(errnoOf(error) as Errno)) throw error;
    return results[0]?.affectedRows;
  }
}
