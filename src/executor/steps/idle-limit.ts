/**
 * Bounds how long the server waits for us while our connection holds locks, so that a runner which freezes or loses its
 * network does not hold up the application. A live runner never reaches a limit, since it keeps its session alive.
 */

import type { Settings } from "../../config/settings.ts";
import { NEVER_IDLE_OUT } from "../../server/facts.ts";
import { atMost, idleSecondsInOurTransaction, type Session } from "../../server/session.ts";
import type { Overrides } from "./overrides.ts";
import { affectsIdleLimit, type Step, seesOurSettings } from "./step.ts";

const SAVE = "@migrate_files_idle_limit = @@session.wait_timeout";
/** An assignment that undoes `limitIdleTime`. It does no harm if that never ran. */
export const RESTORE_IDLE_TIME =
  "SESSION wait_timeout = CAST(COALESCE(@migrate_files_idle_limit, @@session.wait_timeout) AS UNSIGNED)";

/** For a transaction of our own making, which the client would not have held open at all. */
export function idleLimit(settings: Settings): Overrides {
  return { wait_timeout: atMost("wait_timeout", idleSecondsInOurTransaction(settings)) };
}

/** The same as assignments, which also save the file's value. A step that would see the change goes without it. */
export function limitIdleTime(settings: Settings, step?: Step): string {
  if (step && seesIdleLimit(step)) return SAVE;
  return `${SAVE}, SESSION wait_timeout = ${idleLimit(settings).wait_timeout}`;
}

/** Under `-- migrate:transaction` the limit is set once, so such a step gets the file's value back while it runs. */
export function hidingIdleLimit(step: Step): Overrides {
  return step.isInOurTransaction && seesIdleLimit(step) ? { wait_timeout: "@migrate_files_idle_limit" } : {};
}

function seesIdleLimit(step: Step): boolean {
  return seesOurSettings(step) && affectsIdleLimit(step);
}

/**
 * Code can keep this process busy for any time, and nothing keeps its session alive meanwhile. So the server's
 * `wait_timeout` applies to a code migration only while it may hold locks.
 */
export class CodeIdleLimit {
  private isLifted = false;
  private isPermanent = false;

  constructor(private readonly session: Session) {}

  async beforeStatement(step: Step): Promise<void> {
    this.isPermanent ||= affectsIdleLimit(step);
    const mayKeepLocks = this.isPermanent || !this.session.autocommit || /^(begin|lock|opaque)$/.test(step.effect);
    if (!this.isLifted || !mayKeepLocks) return;
    this.isLifted = false;
    await this.session.send(["SET SESSION wait_timeout = @migrate_server_wait_timeout"]);
  }

  /** Call before code gets to run. */
  async liftUnlessHoldingLocks(hasLockedTables: boolean): Promise<void> {
    if (this.isLifted || this.isPermanent || hasLockedTables || this.session.inTransaction) return;
    this.isLifted = true;
    await this.session.send([`SET @migrate_server_wait_timeout = @@session.wait_timeout, SESSION ${NEVER_IDLE_OUT}`]);
  }
}
