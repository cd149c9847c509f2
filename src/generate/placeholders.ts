/**
 * Puts `${name}` back where a variable's value stands in a planned statement. The server prints what it was sent, and
 * the file must hold no value: it may be a secret, and is another in the next environment.
 */

import type { ScriptStatement } from "../migrations/reading/script.ts";
import type { Change, Renames } from "../schema/changes/change.ts";
import { modeOf } from "../sql/mode.ts";
import { hideValues, SHORTEST_SECRET, secretValues } from "../sql/secrets/values.ts";
import { asWritten } from "../sql/statement.ts";
import { applyEdits, sqlOf } from "../sql/text.ts";
import { placeholdersIn } from "../sql/variables/placeholders.ts";
import { refusal } from "./refusal.ts";
import type { Side } from "./side.ts";

interface PlaceholderContext {
  values: ReadonlyMap<string, string>;
  /** The real database's name, which no printed definition holds. */
  database: string;
  from: Side;
  to: Side;
  renames: Renames;
}

export function withPlaceholders(changes: Change[], context: PlaceholderContext): Change[] {
  if (context.values.size === 0) return changes;
  const problems = new Set<string>();
  const written = changes.map((change) => rewritten(change, context, problems));
  if (problems.size === 0) return written;
  throw refusal(
    "inexpressible",
    "A variable's value could end up in the file",
    [...problems],
    "Write that change by hand",
  );
}

/** For a remark, in which a value may be part of a name. */
export function withoutValues(remark: string): string {
  const values = [...secretValues()].filter(([, value]) => value.length >= SHORTEST_SECRET && /^\w+$/.test(value));
  return values.reduce((text, [name, value]) => replaced(text, value, `\${${name}}`), hideValues(remark));
}

function replaced(text: string, value: string | RegExp, placeholder: string): string {
  const parts = text.split(/(\$\{[\w.:-]+\})/);
  return parts.map((part, at) => (at % 2 ? part : part.replaceAll(value, () => placeholder))).join("");
}

function rewritten(change: Change, context: PlaceholderContext, problems: Set<string>): Change {
  const { sql, object, loses = [], notes = [] } = change;
  const { values, from, to, renames } = context;
  const names = [object.name, renames.tables.get(object.name) ?? object.name];
  const sourcesIn = ({ log }: Side) => [...new Set(names)].flatMap((name) => log.definitions.get(name) ?? []);
  const goal = to.objects.find(({ type, name }) => type === object.type && name === names[1]);
  const [own, all] = [sourcesIn(to), [...sourcesIn(to), ...sourcesIn(from)]];
  const used = (statements: ScriptStatement[]) => new Set(statements.flatMap(({ filling }) => filling?.names ?? []));
  const variables = [...values].filter(([name, value]) => value !== "" && used(all).has(name));
  // What is no placeholder must not be read as one.
  const escapes = placeholdersIn(sqlOf(sql, modeOf())).map(({ start }) => ({ start, end: start, text: "$" }));
  let text = applyEdits(Buffer.from(sql), escapes).toString();
  for (const [name, value] of variables.sort(([, a], [, b]) => b.length - a.length)) {
    const placeholder = `\${${name}}`;
    const pattern = patternOf(value, placeholder, textOf(all));
    const count = (within: string) => within.match(pattern)?.length ?? 0;
    const where = `the ${object.type.toLowerCase()} ${object.name}`;
    const source = withoutPlaceholders(textOf(goal ? own : all));
    const uses = textOf(own).split(placeholder).length - 1;
    const printed = goal?.type === "TABLE" ? count(goal.sql) : undefined;
    // The server adds numbers of its own, as in int(11).
    const isTooOften = value.length < SHORTEST_SECRET && /^\d+$/.test(value) && (printed ?? 0) > uses;
    if (count(withoutPlaceholders(text)) > 0 && (isTooOften || count(source) > 0))
      problems.add(`${where} has the value of ${placeholder} as plain text too, and the two cannot be told apart`);
    else if (printed === 0 && uses > 0 && value !== context.database)
      problems.add(`in ${where}, the server has spelled the value of ${placeholder} in another way`);
    text = replaced(text, pattern, placeholder);
  }
  const shown = { ...object, name: withoutValues(object.name) };
  return { ...change, sql: text, object: shown, loses: loses.map(withoutValues), notes: notes.map(withoutValues) };
}

function textOf(statements: ScriptStatement[]): string {
  return statements.map((statement) => asWritten(statement).bytes.toString()).join("\n");
}

function withoutPlaceholders(text: string): string {
  return text.replace(/\$\{[\w.:-]+\}/g, "\0");
}

/** The value however the server escapes it. It is a whole word, except on a side where its placeholder was not. */
function patternOf(value: string, placeholder: string, written: string): RegExp {
  const body = [...value].map((letter) => {
    const plain = letter.replace(/[\\^$.*+?()[\]{}|]/, "\\$&");
    const code = { "\n": "n", "\r": "r" }[letter];
    if (code) return `(?:${plain}|\\\\${code})`;
    return /['"`\\]/.test(letter) ? `(?:\\\\${plain}|${plain}{1,2})` : plain;
  });
  const pieces = written.split(placeholder);
  const before = /^\w/.test(value) && !pieces.slice(0, -1).some((piece) => /[\w}]$/.test(piece)) ? "(?<!\\w)" : "";
  const after = /\w$/.test(value) && !pieces.slice(1).some((piece) => /^[\w$]/.test(piece)) ? "(?!\\w)" : "";
  // The server has its own case for a keyword, such as an engine's name.
  const isBare = before !== "" && after !== "" && pieces.slice(0, -1).some((piece) => /[\s=]$/.test(piece));
  return new RegExp(`${before}${body.join("")}${after}`, isBare ? "gi" : "g");
}
