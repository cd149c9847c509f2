/**
 * Finds the passwords in a statement. The server quotes a statement when it is malformed, so this must also find them
 * after a mistyped keyword, and without their quotes.
 */

import { Kind } from "../splitting/scanner.ts";
import type { Token } from "../tokens.ts";

// The two keywords, with their usual typing mistakes.
const IDENTIFIED = String.raw`I[DN]\w{2,5}F\w{0,2}D`;
const PASSWORD = "PAS{1,3}W[OR]{0,3}D";
const ACCOUNT_STATEMENT = String.raw`\b(?:(?:CREATE|ALTER|REPLACE)\s+USER(?:\s+IF(?:\s+NOT)?\s+EXISTS)?|GRANT\s[^;]{0,300}?\sTO)\s+(?!IF\b)`;

// Also inside a string, where dynamic SQL keeps its text.
const PASSWORD_SYNTAX = new RegExp(
  [
    String.raw`\bIDENTIFIED\b|\b(?:${IDENTIFIED}|IDENTIF\w*)\s+(?:BY|WITH|VIA)\b|\bIDENTIFIEDBY\b`,
    String.raw`\bSET\s+${PASSWORD}\b|\b(?:OLD_|MASTER_|SOURCE_)?${PASSWORD}\s*[('"]|_(?:${PASSWORD}|PWD|SST_AUTH)\s*=`,
    // A string after an account's name, whatever words lead to it.
    String.raw`${ACCOUNT_STATEMENT}[^\s;,]+\s+(?:\w+\s+){0,4}(?:=\s*)?\\?['"](?![,)])`,
    String.raw`\b(?:START\s+(?:SLAVE|REPLICA|GROUP_REPLICATION|ALL)|CHANGE\s+(?:MASTER|REPLICATION))\b[^;]{0,1000}?(?:PASS\w*|PWD)\s*=`,
    // The connection strings of FEDERATED and CONNECT tables.
    String.raw`:\/\/[^/\s:]+:[^/\s]+@|\b(?:CONNECTION|OPTION_LIST)\s*=?\s*['"][^'"]{0,1000}?\b(?:PASSWORD|PWD)\s*=`,
  ].join("|"),
  "i",
);
const BEFORE_PASSWORD = new RegExp(`^IDENTIF|^${IDENTIFIED}$|${PASSWORD}$|_(PWD|SST_AUTH)$|^(MASTER|SOURCE)_PASS`);
/** In a statement about accounts, a string after one of these is a name or a remark. */
const BEFORE_PUBLIC_STRING = /^(USER|EXISTS|TO|GRANT|ON|ROLE|,|SUBJECT|ISSUER|CIPHER|COMMENT|ATTRIBUTE)$/;
const CONNECTION_PASSWORD = /\b(PASSWORD|PWD)\s*=/i;

export function mentionsPassword(text: string): boolean {
  return PASSWORD_SYNTAX.test(text);
}

/** From the first sign of a password on, every string but an account's name is taken for one. */
export function secretsIn(tokens: Token[]): Token[] {
  const secrets: Token[] = [];
  let inSecretPart = false;
  let isAboutAccounts = false;
  tokens.forEach((token, at) => {
    const { key, text } = token;
    const previous = tokens[at - 1];
    const isQuoted = token.kind === Kind.String || text.startsWith('"');
    if (key === ";") inSecretPart = isAboutAccounts = false;
    isAboutAccounts ||= startsAccountStatement(tokens, at);
    inSecretPart ||= isQuoted ? mentionsPassword(text) || CONNECTION_PASSWORD.test(text) : BEFORE_PASSWORD.test(key);
    // A quote inside a password ends its string, and the rest follows without a space.
    const isRest =
      isAboutAccounts && previous === secrets.at(-1) && previous?.end === token.start && !/^[,)]/.test(key);
    const isSecret = isQuoted
      ? tokens[at + 1]?.kind !== Kind.Variable &&
        (inSecretPart || (isAboutAccounts && !BEFORE_PUBLIC_STRING.test(previous?.key ?? "")))
      : isAboutAccounts && inSecretPart && isBarePassword(tokens, at);
    if (isSecret || isRest) secrets.push(token);
  });
  return secrets;
}

/** Replication has an account too. */
function startsAccountStatement(tokens: Token[], at: number): boolean {
  const { key } = tokens[at] as Token;
  const before = tokens[at - 1]?.key ?? "";
  if (key === "USER") return /^(CREATE|ALTER|REPLACE)$/.test(before);
  if (key === "PASSWORD") return before === "SET" && at === 1;
  return /^(GRANT|IDENTIFIED|MASTER_PASSWORD|SOURCE_PASSWORD)$/.test(key);
}

/** A word or a number where only a password can stand, and not a keyword, a variable or a placeholder. */
function isBarePassword(tokens: Token[], at: number): boolean {
  const { key, text, kind } = tokens[at] as Token;
  const [second, first] = [tokens[at - 2]?.key ?? "", tokens[at - 1]?.key ?? ""];
  if (kind === Kind.Variable || /^(PASSWORD|RANDOM|\?|\$)$/.test(key) || tokens[at + 1]?.key === "(") return false;
  if (first === "=") return second.endsWith("PASSWORD") || tokens[1]?.key === "PASSWORD";
  return first === "BY" || (/^(AS|USING)$/.test(first) && text.startsWith("0x"));
}
