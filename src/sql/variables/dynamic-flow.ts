/**
 * Follows a value from its string, through variables, to dynamic SQL. The value is escaped for that string only, so the
 * server would read it as SQL when it runs the string.
 */
import { Kind } from "../splitting/scanner.ts";
import type { Statement } from "../statement.ts";
import { findKeys, isName, isUserVariable, type Token, tokenize, unquote, variableName } from "../tokens.ts";

const STARTS_AS_SQL =
  /^\s*(ALTER|CREATE|DROP|RENAME|TRUNCATE|GRANT|REVOKE|INSERT|REPLACE|UPDATE|DELETE|SELECT|SET|CALL)\s/i;

/** A value on its way. `isSql` if the text around it starts as a statement does. */
interface Carried {
  name: string;
  isSql: boolean;
}

export class DynamicFlow {
  /** What each variable may hold, by `@name`, or by the name of a routine's own variable. */
  private readonly held = new Map<string, Carried>();
  /** The file's procedures that run dynamic SQL. Any of their arguments may become SQL. */
  private readonly dynamicRoutines = new Set<string>();
  /** QUOTE() escapes with backslashes even under NO_BACKSLASH_ESCAPES. */
  private trustsQuote = true;

  /** Why the statement is refused, if it is. */
  add(statement: Statement): string | undefined {
    const { head, filling } = statement;
    if (head === "CREATE") this.noteRoutine(statement);
    if ((this.held.size === 0 && !filling?.unsafeAsSql.length) || /^(INSERT|REPLACE)$/.test(head)) return undefined;
    const strings = new Map(filling?.unsafeAsSql.map(({ stringAt, name }) => [stringAt, name]));
    this.trustsQuote = statement.mode.backslashEscapes;
    const parts = partsOf(tokenize(statement));
    let name: string | undefined;
    // In a loop, a later assignment reaches an earlier PREPARE.
    for (const part of parts.length > 1 ? [...parts, ...parts] : parts)
      name ??= this.follow(part, strings, parts.length === 1);
    for (const key of this.held.keys()) if (!key.startsWith("@")) this.held.delete(key);
    return (
      name &&
      `the value of \${${name}} would become part of dynamic SQL, for which it is not escaped; pass it with EXECUTE … USING${this.trustsQuote ? `, or build the text with QUOTE('\${${name}}')` : ""}`
    );
  }

  private noteRoutine(statement: Statement): void {
    // Most CREATE statements are of tables, and are not read to their end.
    const tokens = tokenize(statement, ({ key }, count) => key === "TABLE" && count <= 5);
    if (!tokens.some(({ key }) => key === "PREPARE" || key === "IMMEDIATE")) return;
    const name = tokens[tokens.findIndex(({ key }, at) => key === "(" && at > findKeys(tokens, ["PROCEDURE"])) - 1];
    if (isName(name)) this.dynamicRoutines.add(unquote(name).toLowerCase());
  }

  /** The name of a value that the part runs as SQL. `surelyRuns` if it is no part of a block. */
  private follow(part: Token[], strings: Map<number, string>, surelyRuns: boolean): string | undefined {
    const at = part.findIndex(({ key }) => /^(PREPARE|IMMEDIATE|CALL|SET|DECLARE|SELECT|DO|UPDATE|INSERT)$/.test(key));
    const verb = part[at]?.key;
    const rest = part.slice(at + 1);
    if (verb === "PREPARE" || verb === "IMMEDIATE") {
      const using = findKeys(rest, ["USING"], part[at]?.depth);
      return this.carriedBy(rest.slice(verb === "PREPARE" ? 2 : 0, using < 0 ? undefined : using), strings)?.name;
    }
    if (verb === "CALL") {
      const carried = this.carriedBy(rest, strings);
      const routine = rest[findKeys(rest, ["("]) - 1];
      const isDynamic = carried?.isSql || (routine && this.dynamicRoutines.has(unquote(routine).toLowerCase()));
      return isDynamic ? carried?.name : undefined;
    }
    const assign = (target: Token | undefined, value: Token[], replaces = false) => {
      const [key, carried] = [target && keyOf(target), this.carriedBy(value, strings)];
      if (key && carried) this.held.set(key, carried);
      else if (key && replaces) this.held.delete(key);
    };
    if (verb === "DECLARE") assign(rest[0], rest.slice(1));
    for (const [index, { key, depth }] of part.entries()) {
      const isWalrus = key === ":" && part[index + 1]?.key === "=";
      const startsItem = index === at + 2 || part[index - 2]?.key === ",";
      if (isWalrus || (verb === "SET" && key === "=" && depth === part[at]?.depth && startsItem)) {
        const end = part.findIndex((token, later) => later > index && token.key === "," && token.depth <= depth);
        assign(part[index - 1], part.slice(index + 1, end < 0 ? undefined : end), surelyRuns && verb === "SET");
      }
      if (verb !== "SELECT" || key !== "INTO") continue;
      for (let target = index + 1; target === index + 1 || part[target - 1]?.key === ","; target += 2)
        assign(part[target], part.slice(at, index));
    }
    return undefined;
  }

  /** What an expression may pass on. A value that is only compared with something, or is quoted, goes no further. */
  private carriedBy(tokens: Token[], strings: Map<number, string>): Carried | undefined {
    const first = tokens.find(({ kind }) => kind === Kind.String);
    const isSql = first !== undefined && STARTS_AS_SQL.test(first.text.slice(1));
    let quotedAt = Number.POSITIVE_INFINITY;
    for (const [at, token] of tokens.entries()) {
      if (token.depth <= quotedAt && token.key !== "(") quotedAt = Number.POSITIVE_INFINITY;
      if (token.depth > quotedAt) continue;
      if (token.key === "HEX" || (token.key === "QUOTE" && this.trustsQuote)) quotedAt = token.depth;
      const isCompared = [tokens[at - 1], tokens[at + 1]].some((other) => /^([=<>!]|LIKE)$/.test(other?.key ?? ""));
      const name = strings.get(token.start);
      const carried = name === undefined ? this.held.get(keyOf(token) ?? "") : { name, isSql };
      if (carried && !(isCompared && at > 1)) return { name: carried.name, isSql: isSql || carried.isSql };
    }
    return undefined;
  }
}

function keyOf(token: Token): string | undefined {
  if (isUserVariable(token)) return `@${variableName(token)}`;
  return isName(token) ? unquote(token).toLowerCase() : undefined;
}

/** The simple statements of a block, each without the conditions before it. */
function partsOf(tokens: Token[]): Token[][] {
  const parts: Token[][] = [[]];
  for (const [at, token] of tokens.entries()) {
    const startsBranch =
      /^(THEN|ELSE|DO|BEGIN)$/.test(token.key) &&
      /^(SET|PREPARE|EXECUTE|CALL|SELECT|DECLARE)$/.test(tokens[at + 1]?.key ?? "");
    if (token.key === ";" || startsBranch) parts.push([]);
    else parts.at(-1)?.push(token);
  }
  return parts;
}
