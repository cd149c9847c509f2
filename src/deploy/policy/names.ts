/** Tells which object a name in a statement means, as the server would. */

import type { Database } from "../../server/database.ts";
import type { ObjectName } from "../../sql/text.ts";

export class Names {
  /** `home` is where the migrations run: a scratch database, in a rehearsal. */
  constructor(
    readonly database: Database,
    readonly home = database.name,
  ) {}

  /** `current` is the database of a name that gives none. */
  schemaOf({ database }: ObjectName, current: string): string {
    const schema = database ?? current;
    return this.fold(schema) === this.fold(this.database.name) ? this.home : schema;
  }

  tableKey(table: ObjectName, current: string): string {
    return this.fold(`${this.schemaOf(table, current)}\0${table.name}`);
  }

  fold(name: string): string {
    return this.database.server.foldName(name);
  }
}
