/**
 * A mysql2 command that keeps an idle connection from reaching the server's `wait_timeout`. It is COM_STATISTICS, since
 * a query or COM_PING would change the ROW_COUNT() that a migration's next statement sees.
 */

import { type Driver, packetOf } from "./raw-query.ts";

const COM_STATISTICS = 9;

export class KeepAlive {
  /** mysql2 calls `onResult` when the connection is lost. */
  constructor(readonly onResult: () => void) {}

  /** mysql2 calls this to start, and then with the one packet of the answer. */
  execute(packet: unknown, driver: Driver): boolean {
    if (packet) {
      this.onResult();
      return true;
    }
    driver._resetSequenceId();
    driver.writePacket(packetOf(Buffer.from([0, 0, 0, 0, COM_STATISTICS])));
    return false;
  }
}
