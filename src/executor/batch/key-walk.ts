/** The SQL that cuts a table into chunks of its primary key, so that a batch meets each row once. */

import type { KeyColumn } from "../../server/catalog.ts";
import type { Connection } from "../../server/connection.ts";
import type { Row } from "../../server/wire/raw-query.ts";
import { literal, quoteName } from "../../sql/quote.ts";

const INTEGERS = /^(tiny|small|medium|big)?int$/;
const NUMBERS = /^((tiny|small|medium|big)?int|decimal|year)$/;
/** These sort by a number that is not what they print. */
const NUMBERED = /^(enum|set|bit)$/;
const BINARY = /binary|blob/;
const PRINTED = /^(date|time|datetime|timestamp|uuid|inet[46])$/;

/** SQL that walks a primary key in chunks. A position is a list of SQL literals, one for each column. */
export class KeyWalk {
  constructor(
    private readonly table: string,
    private readonly key: KeyColumn[],
    private readonly index = "PRIMARY",
    /** What stands before a column's name, as `t.`. */
    private readonly prefix = "",
  ) {}

  /** What to select from a row for `position`. */
  columnsSql(): string {
    // The bytes of a UUID or an address are not what it prints.
    const form = ({ type }: KeyColumn) => (PRINTED.test(type) ? "CHAR CHARACTER SET ascii" : "BINARY");
    return this.key.map((column) => `HEX(CAST(${this.operand(column)} AS ${form(column)}))`).join(", ");
  }

  /** Finds the key of the `size`th row after the position; no row means that fewer are left. */
  nextSql(after: string[] | undefined, size: number): string {
    const order = this.key.map(({ name, descending }) => quoteName(name) + (descending ? " DESC" : ""));
    return `SELECT ${this.columnsSql()} FROM ${this.table} FORCE INDEX (${quoteName(this.index)}) WHERE ${this.range(after, undefined)} ORDER BY ${order.join(", ")} LIMIT ${size - 1}, 1`;
  }

  position(row: Row): string[] {
    return this.key.map(({ type, charset, collation }, at) => {
      const hex = row[at] ?? "";
      const text = Buffer.from(hex, "hex").toString();
      if (NUMBERS.test(type) || NUMBERED.test(type)) return text;
      if (BINARY.test(type)) return `_binary X'${hex}'`;
      // From bytes, or the optimizer takes `k = 'ab' OR k = 'Ab'` for one condition, whatever their COLLATE says.
      return charset ? `CONVERT(X'${hex}' USING ${charset}) COLLATE ${collation}` : literal(text);
    });
  }

  /**
   * If a chunk of an integer key is just `size` wide, the end of the next chunk of that width. That cannot hold more than
   * `size` rows, whatever the table has.
   */
  sameWidthOn(after: string[], through: string[], size: number): string[] | undefined {
    const [column, another] = this.key;
    if (!column || another || column.descending || !INTEGERS.test(column.type)) return undefined;
    const [start, end] = [BigInt(after[0] as string), BigInt(through[0] as string)];
    return end - start === BigInt(size) ? [String(end + BigInt(size))] : undefined;
  }

  /** Finds the highest value of a key of one integer. */
  highestSql(): string {
    return `SELECT ${this.columnsSql()} FROM ${this.table} ORDER BY ${quoteName(this.key[0]?.name ?? "")} DESC LIMIT 1`;
  }

  get dependsOnTimeZone(): boolean {
    return this.key.some(({ type }) => type === "timestamp");
  }

  /** A TIMESTAMP is compared in local time, in which an hour comes twice when the clocks go back. */
  async ambiguityIn(connection: Connection): Promise<string | undefined> {
    const column = this.key.find(({ type }) => type === "timestamp");
    if (!column) return undefined;
    const halfYears = Array.from({ length: 130 }, (_, at) => Date.UTC(1972, at * 6, 15) / 1000);
    const [clocks] = await connection.query(
      `SELECT ${halfYears.map((time) => `HEX(TIME(FROM_UNIXTIME(${time})) + 0)`).join(", ")} LIMIT 1`,
    );
    if (new Set(clocks).size === 1) return undefined;
    return `the key column ${column.name} is a TIMESTAMP, and this time zone changes its clocks; put SET time_zone = '+00:00' before it`;
  }

  /** The condition for the rows after one position, through another. */
  range(after: string[] | undefined, through: string[] | undefined): string {
    const bounds = [after && this.compare(after, true), through && this.compare(through, false)];
    return bounds.filter(Boolean).join(" AND ") || "TRUE";
  }

  /** Spelled out with OR, since the servers do not use an index for `(a, b) > (1, 2)`. */
  private compare(position: string[], isAfter: boolean): string {
    const cases = this.key.map((column, at) => {
      const equal = this.key.slice(0, at).map((earlier, index) => `${this.operand(earlier)} = ${position[index]}`);
      const operator =
        (isAfter === column.descending ? "<" : ">") + (!isAfter && at === this.key.length - 1 ? "=" : "");
      return [...equal, `${this.operand(column)} ${operator} ${position[at]}`].join(" AND ");
    });
    return `((${cases.join(") OR (")}))`;
  }

  private operand({ name, type }: KeyColumn): string {
    const column = this.prefix + quoteName(name);
    return NUMBERED.test(type) ? `(${column} + 0)` : column;
  }
}

/** Why this key cannot be walked, if it cannot. */
export function unwalkable(key: KeyColumn[]): string | undefined {
  if (key.length === 0) return "the table has no primary key";
  const inexact = key.find(({ type }) => type === "float" || type === "double");
  if (inexact) return `the key column ${inexact.name} is a floating-point number, which does not compare exactly`;
  const other = key.find(
    ({ type, charset }) => !charset && ![NUMBERS, NUMBERED, BINARY, PRINTED].some((types) => types.test(type)),
  );
  return other && `the key column ${other.name} is of type ${other.type}, which has no order to walk in`;
}
