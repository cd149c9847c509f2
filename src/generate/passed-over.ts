/** Tells what the wanted schema says of an object that is no difference by itself, and so is not written. */

import type { Change } from "../schema/changes/change.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { inWords, keyOf } from "./side.ts";

const MOST_NAMED = 5;

/** One warning for each such thing. */
export function passedOver(from: SchemaObject[], to: SchemaObject[], changes: Change[]): string[] {
  const old = new Map(from.map((object) => [keyOf(object), object]));
  // An ALTER of a routine keeps both.
  const written = new Set(changes.filter(({ settings }) => settings).map(({ object }) => keyOf(object)));
  const warning = (what: string, differs: (old: SchemaObject, wanted: SchemaObject) => boolean) => {
    const names = to.flatMap((wanted) => {
      const before = old.get(keyOf(wanted));
      return before && !written.has(keyOf(wanted)) && differs(before, wanted) ? inWords(keyOf(wanted)) : [];
    });
    if (names.length === 0) return [];
    const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : "";
    return `The wanted schema has another ${what} than the migrations for ${names.slice(0, MOST_NAMED).join(", ")}${more}. That alone is no difference; to change it, write a migration by hand.`;
  };
  return [
    warning("DEFINER", (before, { definer }) => definer !== undefined && definer !== before.definer),
    warning("sql_mode", (before, { settings }) => settings.sql_mode !== before.settings.sql_mode),
  ].flat();
}
