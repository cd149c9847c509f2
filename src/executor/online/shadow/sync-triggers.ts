/**
 * Our triggers on the table. The log triggers note the key of each changed row, and cannot fail the application's write.
 * The mirror triggers repeat each write in the shadow, and are on only for the last moments before the swap.
 */

import { isWorkName, type WorkNames } from "../../../schema/work-names.ts";
import { Errno } from "../../../server/errno.ts";
import { literal, quoteName } from "../../../sql/quote.ts";
import { shadowMatch } from "./columns.ts";
import { dependsOnZone, valuesOf } from "./conversions.ts";
import { type CopyPlan, LOG_ID } from "./copy-plan.ts";
import { ReplaceMirror } from "./replace-mirror.ts";
import { readPrinted } from "./table-definition.ts";
import type { Workbench } from "./workbench.ts";

export type Purpose = "log" | "mirror";

/** In this order of making, and the reverse of dropping, no part of a set can fail on a row that the shadow has wrong. */
const EVENTS = ["DELETE", "UPDATE", "INSERT"] as const;
type Event = (typeof EVENTS)[number];

/**
 * Positive, unique and rising. AUTO_INCREMENT would lock the whole log until the end of each UPDATE or DELETE, so the
 * application's writers would wait for each other, and deadlock.
 */
const NEXT_LOG_ID = "UUID_SHORT() & (~0 >> 1)";

export class SyncTriggers {
  constructor(
    private readonly bench: Workbench,
    private readonly names: WorkNames,
  ) {}

  async count(purpose: Purpose): Promise<number> {
    const present = await triggersOn(this.bench, this.names.table);
    return EVENTS.filter((event) => present.some(({ name }) => name === this.nameOf(purpose, event))).length;
  }

  /** Call with the table locked. */
  async create(purpose: Purpose, plan: CopyPlan): Promise<void> {
    const { bench, names } = this;
    const present = await triggersOn(bench, names.table);
    const own = purpose === "mirror" ? present.filter(({ name }) => !isWorkName(name)) : [];
    // MySQL loads no triggers for a table that it opened only to read, and PRECEDES would then not find them.
    if (own.length > 0) await reopen(bench, names.table);
    else await outdatePreparedStatements(bench, names.table);
    const replace = purpose === "mirror" ? await ReplaceMirror.ifNeeded(bench, names, plan) : undefined;
    for (const event of EVENTS) {
      const name = this.nameOf(purpose, event);
      if (present.some((each) => each.name === name)) continue;
      // One of the table's own may add a child row, whose parent must be in the shadow by then.
      const first = own.find((each) => each.event === `AFTER ${event}`);
      const order = first ? `PRECEDES ${quoteName(first.name)}` : "";
      const body = purpose === "log" ? this.logBody(event, plan) : this.mirrorBody(event, plan, replace);
      await bench.connection.query(
        `CREATE TRIGGER ${quoteName(name)} AFTER ${event} ON ${quoteName(names.table)} FOR EACH ROW ${order} BEGIN ${body} END`,
      );
    }
    const noting = this.nameOf(purpose, "REPLACE");
    if (replace && !present.some(({ name }) => name === noting))
      await bench.connection.query(
        `CREATE TRIGGER ${quoteName(noting)} BEFORE INSERT ON ${quoteName(names.table)} FOR EACH ROW BEGIN ${replace.noteSql()} END`,
      );
    await outdatePreparedStatements(bench, names.table);
  }

  /** An earlier run may have been cut off after it dropped them, and before it renewed the prepared statements. */
  async drop(purpose: Purpose, { mayBeHalfDone = false } = {}): Promise<void> {
    const { bench, names } = this;
    if ((await this.count(purpose)) === 0 && !mayBeHalfDone) return;
    await bench.patiently(names.table, () =>
      bench.locked([names.table], async () => {
        await outdatePreparedStatements(bench, names.table);
        const drops = ["REPLACE" as const, ...EVENTS.toReversed()].map(
          (event) => `DROP TRIGGER IF EXISTS ${quoteName(this.nameOf(purpose, event))}`,
        );
        await bench.connection.query(...drops);
        await outdatePreparedStatements(bench, names.table);
      }),
    );
  }

  private nameOf(purpose: Purpose, event: Event | "REPLACE"): string {
    return this.names.of(`${purpose}_${event.toLowerCase()}`);
  }

  private logBody(event: Event, { key }: CopyPlan): string {
    const columns = key.columns.map(({ name }) => quoteName(name));
    // A server that starts twice in one second gives out the same ids again.
    const note = (row: string) =>
      `BEGIN DECLARE migrate_taken BOOL; DECLARE CONTINUE HANDLER FOR ${Errno.Duplicate} SET migrate_taken = TRUE;
        REPEAT SET migrate_taken = FALSE;
          INSERT INTO ${quoteName(this.names.log)} (${LOG_ID}, ${columns}) VALUES (${NEXT_LOG_ID}, ${columns.map((column) => `${row}.${column}`)});
        UNTIL NOT migrate_taken END REPEAT; END;`;
    if (event !== "UPDATE") return note(event === "INSERT" ? "NEW" : "OLD");
    const changes = key.columns.map(({ name, charset }) => {
      const value = (row: string) =>
        charset ? `CAST(${row}.${quoteName(name)} AS BINARY)` : `${row}.${quoteName(name)}`;
      return `${value("OLD")} <> ${value("NEW")}`;
    });
    return `${note("OLD")} IF ${changes.join(" OR ")} THEN ${note("NEW")} END IF;`;
  }

  private mirrorBody(event: Event, plan: CopyPlan, replace: ReplaceMirror | undefined): string {
    const { key, columns, settings } = plan;
    const shadow = quoteName(this.names.shadow);
    const where = shadowMatch(
      key,
      key.columns.map(({ name }) => `OLD.${quoteName(name)}`),
    );
    const remove = `DELETE FROM ${shadow} WHERE ${where};`;
    if (event === "DELETE") return replace?.deleteSql(remove) ?? remove;
    const values = valuesOf(plan, this.bench.capabilities, "NEW.");
    const targets = columns.map(({ to }) => quoteName(to.name));
    const change =
      event === "INSERT"
        ? `INSERT INTO ${shadow} (${targets}) VALUES (${values});`
        : `UPDATE ${shadow} SET ${targets.map((target, at) => `${target} = ${values[at]}`)} WHERE ${where};`;
    const write = change + (replace?.forgetSql() ?? "");
    if (!dependsOnZone(plan)) return write;
    // A trigger runs in the application's time zone, and the copy converted in the file's.
    const restore = "SET SESSION time_zone = migrate_zone;";
    return `DECLARE migrate_zone VARCHAR(64) DEFAULT @@session.time_zone;
      DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN ${restore} RESIGNAL; END;
      SET SESSION time_zone = ${literal(settings.timeZone)}; ${write} ${restore}`;
  }
}

/** In the order in which they fire. `event` is as `AFTER INSERT`. */
export async function triggersOn(
  { connection, home }: Workbench,
  table: string,
): Promise<{ name: string; event: string }[]> {
  const rows = await connection.query(
    `SELECT trigger_name, action_timing, event_manipulation FROM information_schema.triggers
      WHERE event_object_schema = ${literal(home)} AND event_object_table = ${literal(table)} ORDER BY action_order, 2, 3`,
  );
  return rows.map(([name, timing, event]) => ({ name: String(name), event: `${timing} ${event}` }));
}

/**
 * Call with the table locked, before its triggers change. The application's prepared statements would otherwise keep the
 * old list of tables that the triggers use, and fail with "table doesn't exist". An ALTER that changes nothing renews them.
 * Call it afterwards too, since the lock does not keep a statement from being prepared.
 */
export async function outdatePreparedStatements(bench: Workbench, table: string): Promise<void> {
  if (bench.capabilities.keepsPreparedAcrossTriggers) await reopen(bench, table);
}

async function reopen(bench: Workbench, table: string): Promise<void> {
  const algorithm = bench.capabilities.hasVersionedCatalog ? "INPLACE" : "NOCOPY";
  const printed = await readPrinted(bench.connection, { database: bench.home, name: table });
  await bench.connection.query(`ALTER TABLE ${quoteName(table)} COMMENT ${printed?.comment}, ALGORITHM=${algorithm}`);
}
