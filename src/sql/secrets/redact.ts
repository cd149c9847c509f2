/** Hides passwords and the values of variables in statements and in the server's messages, before they are shown or stored. */

import { Kind } from "../splitting/scanner.ts";
import { asWritten } from "../statement.ts";
import { applyEdits, type Edit, type Sql, sqlOf } from "../text.ts";
import { type Token, tokenize, unquote } from "../tokens.ts";
import { mentionsPassword, secretsIn } from "./passwords.ts";
import { hideValues, hideValuesAndPieces, secretValues } from "./values.ts";

export { mentionsPassword };

const PREVIEW_LENGTH = 100;
const HIDDEN = "'***'";
/** A syntax error quotes this much of the statement. */
const LONGEST_QUOTE = 80;
const SHORTEST_START = 12;
/** What a password follows, in a message that quotes a statement which we cannot see, as from a procedure. */
const QUOTES_PASSWORD = / near '[\s\S]*(PASSWORD\s*=|(?<!(ED|ING|ORDER|GROUP)\s+)\bBY\s*['"])/i;

/** The statement with each string hidden that may be a password. */
export function redacted(sql: Sql): string {
  const text = sql.bytes.toString();
  if (!mentionsPassword(text)) return text;
  const edits = secretsIn(tokenize(sql)).map(({ start, end }): Edit => ({ start, end, text: HIDDEN }));
  return applyEdits(sql.bytes, edits).toString();
}

/** The statement with all its literals hidden, but for the names of accounts. */
export function withoutLiterals(sql: Sql): string {
  const tokens = tokenize(sql);
  const isLiteral = ({ kind, text }: Token, at: number) =>
    (kind === Kind.String || (kind === Kind.Word && /^(\d{4,}|0x\w+)$/.test(text))) &&
    tokens[at + 1]?.kind !== Kind.Variable;
  const hidden = new Set([...tokens.filter(isLiteral), ...secretsIn(tokens)]);
  const edits = [...hidden].map(({ start, end }): Edit => ({ start, end, text: HIDDEN }));
  return applyEdits(sql.bytes, edits).toString();
}

/** The start of a statement on one line, fit for a message. */
export function preview(sql: Sql): string {
  // A statement of a file has its placeholders. One that was made at run time has only the values.
  const shown = asWritten(sql);
  const tokens = tokenize(shown === sql ? withoutValues(sql) : shown, (_, count) => count > PREVIEW_LENGTH);
  const secrets = new Set(secretsIn(tokens));
  let text = "";
  tokens.forEach((token, at) => {
    if (at > 0 && tokens[at - 1]?.end !== token.start) text += " ";
    text += secrets.has(token) ? HIDDEN : token.text.slice(0, PREVIEW_LENGTH + 1).replace(/\s+/g, " ");
  });
  return text.length > PREVIEW_LENGTH ? `${text.slice(0, PREVIEW_LENGTH)}…` : text;
}

/** A server's message about a statement, without the passwords that it may quote from it. */
export function redactMessage(message: string, sql: Sql & { dynamic?: Sql | undefined }): string {
  // The message about a PREPARE or an EXECUTE quotes the text that was built for it.
  const shown = sql.dynamic ? withoutPasswords(message, sql.dynamic) : message;
  return hideValuesAndPieces(withoutPasswords(shown, sql));
}

function withoutValues(sql: Sql): Sql {
  return secretValues().size === 0 ? sql : sqlOf(hideValues(sql.bytes.toString()), sql.mode);
}

function withoutPasswords(message: string, sql: Sql): string {
  if (!mentionsPassword(sql.bytes.toString()) && !mentionsPassword(message) && !QUOTES_PASSWORD.test(message))
    return message;
  const tokens = tokenize(sql);
  const secrets = secretsIn(tokens);
  const quoteAt = / near '/.exec(message)?.index ?? syntaxQuoteAt(message, sql, tokens, secrets);
  const withoutQuote =
    quoteAt === undefined
      ? message
      : `${message.slice(0, quoteAt).trimEnd()} (the quoted text may hold a password and is left out)`;
  return secrets
    .map((token) => unquote(token, sql.mode))
    .filter((secret) => secret.length > 2)
    .reduce(withoutSecret, withoutQuote);
}

/** Where a syntax error in another language than English starts to quote the statement, if a password is in reach. */
function syntaxQuoteAt(message: string, { bytes }: Sql, tokens: Token[], secrets: Token[]): number | undefined {
  const [first, last] = [secrets[0]?.start ?? 0, secrets.at(-1)?.start ?? -1];
  for (const { start } of tokens.filter(({ start }) => start >= first - LONGEST_QUOTE && start <= last)) {
    const at = message.indexOf(`'${bytes.toString("utf8", start, start + LONGEST_QUOTE).slice(0, 20)}`);
    if (at >= 0) return at;
  }
  return undefined;
}

/** The server cuts a long value short, so its start is hidden too. */
function withoutSecret(message: string, secret: string): string {
  const text = message.replaceAll(secret, "***");
  const at = secret.length > SHORTEST_START ? text.indexOf(secret.slice(0, SHORTEST_START)) : -1;
  if (at < 0) return text;
  let length = SHORTEST_START;
  while (length < secret.length && text[at + length] === secret[length]) length++;
  return `${text.slice(0, at)}***${text.slice(at + length)}`;
}
