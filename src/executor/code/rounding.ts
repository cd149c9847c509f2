/** Finds the values that JavaScript cannot hold as the server has them, so that code does not copy a rounded one unawares. */

import type { Settings } from "../../config/settings.ts";
import { type ValueOptions, valueOptionsOf } from "../../config/url-options.ts";
import type { TypedResult } from "../../server/connection.ts";
import type { TypedOptions } from "../../server/session.ts";

interface Field {
  name: string;
  table: string;
  columnType: number;
  decimals: number;
  extendedFormat?: string;
}

const Type = { Timestamp: 7, Bigint: 8, Datetime: 12, Json: 245 };

export class Rounding {
  /** How DATABASE_URL wants values to be read. A query's own options go before them. */
  readonly options: ValueOptions;
  /** Dates from columns that have more digits than a Date. Most are never written back, so they are only noted. */
  private readonly cutDates = new WeakMap<Date, string>();

  constructor(
    { connection, fileValues }: Settings,
    private readonly warn: (text: string) => void,
  ) {
    this.options = connection.isFromUrl ? valueOptionsOf(fileValues.DATABASE_URL ?? process.env.DATABASE_URL) : {};
  }

  checkResult({ rows, fields }: TypedResult, options: TypedOptions): void {
    if (!Array.isArray(fields) || !Array.isArray(rows)) return;
    // A CALL answers with a list of results.
    if (fields.some(Array.isArray)) {
      for (const [at, each] of fields.entries()) this.checkResult({ rows: rows[at], fields: each }, options);
      return;
    }
    for (const [at, field] of (fields as (Field | undefined)[]).entries())
      if (field) this.checkColumn(field, () => rows.map((row) => valueIn(row, field, at, options)));
  }

  checkBindings(bindings: unknown[]): void {
    for (const value of bindings.flat(2)) {
      const column = value instanceof Date && this.cutDates.get(value);
      if (column)
        this.warn(
          `a time that was read from ${column} is sent back without its microseconds, which a JavaScript Date does not hold. Put dateStrings=true in DATABASE_URL, or .options({ dateStrings: true }) on the query that reads it`,
        );
    }
  }

  private checkColumn({ name, columnType, decimals, extendedFormat }: Field, values: () => unknown[]): void {
    if ((columnType === Type.Datetime || columnType === Type.Timestamp) && decimals > 3)
      for (const value of values()) if (value instanceof Date) this.cutDates.set(value, name);
    const mayBeLarge = columnType === Type.Bigint || columnType === Type.Json || extendedFormat === "json";
    if (mayBeLarge && values().some(holdsUnsafeInteger))
      this.warn(
        `${name} holds an integer that is too large for a JavaScript number, so the code gets it rounded. Put supportBigNumbers=true&bigNumberStrings=true in DATABASE_URL, or .options({ supportBigNumbers: true }) on the query`,
      );
  }
}

function valueIn(row: Record<string, unknown>, { name, table }: Field, at: number, { nestTables }: TypedOptions) {
  if (Array.isArray(row)) return row[at];
  if (typeof nestTables === "string") return row[table + nestTables + name];
  return nestTables ? (row[table] as Record<string, unknown> | undefined)?.[name] : row[name];
}

function holdsUnsafeInteger(value: unknown): boolean {
  // Beyond 64 bits, the server has a floating-point number too.
  if (typeof value === "number") return Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) <= 2 ** 64;
  return typeof value === "object" && value !== null && Object.values(value).some(holdsUnsafeInteger);
}
