/**
 * Carries the user's triggers across the cutover, so that each fires exactly once for every write, even after a crash.
 *
 * A trigger's name is unique in the database and stays with the original, so the shadow gets an interim trigger for
 * each. That acts only while the user's trigger is not on the table: not before the cutover, then from the instant of
 * the cutover until the instant that the user's trigger is created again.
 */

import { isWorkName, shortHash, type WorkNames } from "../../schema/work-names.ts";
import { classify } from "../../sql/classify.ts";
import { modeOf } from "../../sql/mode.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { endsOf } from "../../sql/syntax/printed.ts";
import type { Firing } from "../../sql/syntax/programs/program-nodes.ts";
import { applyEdits, type Edit, type Sql, sqlOf } from "../../sql/text.ts";
import { CannotCopy, type UserTrigger } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { outdatePreparedStatements, triggersOn } from "./copy-triggers.ts";

export async function readUserTriggers(session: CopySession, names: WorkNames): Promise<UserTrigger[]> {
  const triggers: UserTrigger[] = [];
  for (const { name } of await triggersOn(session, names.table)) {
    if (isWorkName(name)) continue;
    const [row = []] = await session.connection.query(`SHOW CREATE TRIGGER ${quoteName(name)}`);
    const [, sqlMode = "", sql = "", charset = "", collation = ""] = row.map(String);
    if (/\uFFFD/.test(sql) || (!charset.startsWith("utf8") && /\P{ASCII}/u.test(sql)))
      throw new CannotCopy(`the trigger ${name} holds text that is not UTF-8; create it again from a UTF-8 file`);
    triggers.push({ name, sql, sqlMode, charset, collation });
  }
  return triggers;
}

/** Our triggers shift the positions of the user's, so the order counts only among those that fire together. */
export function areSameTriggers(a: UserTrigger[], b: UserTrigger[]): boolean {
  const firingOf = ({ sql, sqlMode }: UserTrigger) => {
    const { timing, events } = partsOf(sqlOf(sql, modeOf(sqlMode))).firing;
    return `${timing} ${events}`;
  };
  const sorted = (all: UserTrigger[]) => JSON.stringify(all.toSorted((x, y) => firingOf(x).localeCompare(firingOf(y))));
  return sorted(a) === sorted(b);
}

export class UserTriggers {
  constructor(
    private readonly session: CopySession,
    private readonly names: WorkNames,
    private readonly triggers: UserTrigger[],
  ) {}

  async createInterimTriggers(): Promise<void> {
    const { session, names } = this;
    const present = await this.namesOn(names.shadow);
    for (const trigger of this.triggers) {
      if (present.includes(this.interimNameOf(trigger))) continue;
      const isReal = `SELECT 1 FROM information_schema.triggers WHERE event_object_schema = DATABASE()
        AND event_object_table = ${literal(names.table)} AND trigger_name = ${literal(trigger.name)}`;
      await this.create(trigger, ({ name, table, head, end }) => [
        { ...name, text: quoteName(this.interimNameOf(trigger)) },
        { ...table, text: quoteName(names.shadow) },
        { ...head, text: ` BEGIN IF NOT EXISTS (${isReal}) THEN ` },
        { ...end, text: "\n; END IF; END" },
      ]);
      await session.letApplicationRun();
    }
  }

  async dropInterimTriggers(): Promise<void> {
    const present = await this.namesOn(this.names.shadow);
    for (const name of present.filter(isWorkName)) {
      await this.session.connection.query(`DROP TRIGGER ${quoteName(name)}`);
      await this.session.letApplicationRun();
    }
  }

  async areInPlace(): Promise<boolean> {
    const present = await this.namesOn(this.names.table);
    return !present.some(isWorkName) && this.triggers.every(({ name }) => present.includes(name));
  }

  /** After the cutover, with the table and the original locked. */
  async replaceInterimTriggers(): Promise<void> {
    const { session, names } = this;
    const [onOriginal, present] = [await this.namesOn(names.old), await this.namesOn(names.table)];
    await outdatePreparedStatements(session, names.table);
    for (const trigger of this.triggers) {
      const interim = this.interimNameOf(trigger);
      const order = present.includes(interim) ? ` PRECEDES ${quoteName(interim)} ` : " ";
      if (onOriginal.includes(trigger.name)) await session.connection.query(`DROP TRIGGER ${quoteName(trigger.name)}`);
      if (!present.includes(trigger.name)) await this.create(trigger, ({ head }) => [{ ...head, text: order }]);
      if (present.includes(interim)) await session.connection.query(`DROP TRIGGER ${quoteName(interim)}`);
    }
    await outdatePreparedStatements(session, names.table);
  }

  private async create(
    { sql, sqlMode, charset, collation }: UserTrigger,
    edit: (parts: TriggerParts) => Edit[],
  ): Promise<void> {
    const text = sqlOf(sql, modeOf(sqlMode));
    const settings = {
      sql_mode: literal(sqlMode),
      character_set_client: literal(charset),
      collation_connection: literal(collation),
    };
    await this.session.runWithSettings(settings, applyEdits(text.bytes, edit(partsOf(text))));
  }

  private interimNameOf({ name }: UserTrigger): string {
    return this.names.of(`own_${shortHash(name)}`);
  }

  private async namesOn(table: string): Promise<string[]> {
    return (await triggersOn(this.session, table)).map(({ name }) => name);
  }
}

type TextRange = Omit<Edit, "text">;

interface TriggerParts {
  firing: Firing;
  name: TextRange;
  table: TextRange;
  /** Between FOR EACH ROW and the body. */
  head: TextRange;
  /** After the body. */
  end: TextRange;
}

function partsOf(trigger: Sql): TriggerParts {
  const statement = classify(trigger);
  const node = nodeOf(statement);
  if (node.type !== "create-program" || !node.firing)
    throw new CannotCopy("a trigger of the table cannot be read; drop it first, and create it again afterwards");
  const { nameSpan, firing, body } = node;
  return {
    firing,
    name: { start: nameSpan.start, end: nameSpan.end },
    table: { start: firing.tableSpan.start, end: firing.tableSpan.end },
    head: { start: firing.eachRowEnd, end: body.span.start },
    end: { start: endsOf(statement).bare, end: trigger.bytes.length },
  };
}
