/**
 * Reads an SQL migration through before any of it runs, to refuse what would fail halfway and to collect what the
 * executor must know in advance.
 */

import { formatDigest, Marks } from "../../sql/checksum.ts";
import { changesTable, endsTransaction, headOf, setsAutocommit } from "../../sql/classify.ts";
import { mentionsPassword } from "../../sql/secrets/redact.ts";
import { asWritten, ORDINARY, Trait } from "../../sql/statement.ts";
import { onlyComparesPlaceholders, variablesInStrings } from "../../sql/syntax/data/whole-statement.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import { assignmentsIn, dynamicSqlIn } from "../../sql/syntax/session/statements.ts";
import { userVariablesIn } from "../../sql/syntax/session/variable-uses.ts";
import { DynamicFlow } from "../../sql/variables/dynamic-flow.ts";
import { Adjacency } from "./adjacency.ts";
import { asBatchable } from "./batchable.ts";
import { invalidFile, MISPLACED_ONLINE, type Script, type ScriptStatement } from "./script.ts";

/** What one pass over a file tells, before any of it runs. */
export interface Inspection {
  total: number;
  checksum: string;
  marks: string;
  /** The numbers of the statements that the next one must follow directly; see adjacency.ts. */
  joined: Set<number>;
  variables: string[];
  /** Whether a user variable may hold a password. */
  hasSecrets: boolean;
  /** The variables that fill its placeholders, and the session settings that it may set to their values. */
  filled?: { names: string[]; settings: string[] } | undefined;
  /** The file holds only DDL that sets no variable and changes nothing else about its session. */
  leavesNoState: boolean;
}

const MAX_VARIABLES = 1000;

/** Reads the whole script, and refuses what cannot work. `check` skims each statement and may refuse too. */
export function inspect(script: Script, check?: (statement: ScriptStatement) => void): Inspection {
  const marks = new Marks();
  const adjacency = new Adjacency();
  const transactions = new TransactionCheck(script);
  const variables = new Set<string>();
  const flow = script.hasVariables ? new DynamicFlow() : undefined;
  const [filledNames, filledSettings] = [new Set<string>(), new Set<string>()];
  let last: ScriptStatement | undefined;
  let hasSecrets = false;
  let leavesNoState = true;
  let declaresCharset = false;
  for (const statement of skimUnlessRefused(script)) {
    const { kind, traits, number, conflictAt } = statement;
    if (conflictAt)
      throw invalidFile(script.path, conflictAt, "this is the marker of a merge conflict; finish the merge");
    declaresCharset ||= statement.head === "SET" && assignmentsIn(kind).some(({ name }) => name === "names");
    adjacency.add(statement);
    const problem =
      unsupported(statement) ??
      flow?.add(statement) ??
      (declaresCharset ? undefined : encodingProblem(statement)) ??
      transactions.add(statement);
    if (problem) throw invalidFile(script.path, statement.line, problem);
    if (adjacency.joined.has(number - 1) && (statement.batch || last?.batch)) {
      throw invalidFile(
        script.path,
        statement.line,
        "ROW_COUNT(), warnings and one-statement settings do not carry over to or from a batch",
      );
    }
    check?.(statement);
    marks.add(number, statement.digest);
    for (const name of variablesOf(statement)) variables.add(name);
    if (variables.size > MAX_VARIABLES)
      throw invalidFile(script.path, statement.line, `a file may use at most ${MAX_VARIABLES} user variables`);
    // Flyway's built-in names, which have a colon, are no secrets.
    const secrets = statement.filling?.names.filter((name) => !name.includes(":"));
    if (secrets) for (const name of secrets) filledNames.add(name);
    if (filledNames.size > 0)
      for (const { scope, name, value } of assignmentsIn(kind))
        if (scope === "session" && (secrets?.length || userVariablesIn(value).length > 0)) filledSettings.add(name);
    hasSecrets ||=
      (statement.variables.length > 0 || kind.effect === "session") &&
      (mentionsPassword(statement.bytes.toString("latin1")) || (!!secrets?.length && mayKeepText(statement)));
    // OPTIMIZE and the like report failure as a row, so their answer must be read before they count as done.
    leavesNoState &&=
      kind.effect === "ddl" &&
      kind.object !== undefined &&
      kind.object !== "DATABASE" &&
      (traits & ~ORDINARY) === 0 &&
      statement.variables.length === 0;
    last = statement;
  }
  transactions.finish();
  return {
    total: last?.number ?? 0,
    checksum: formatDigest(last?.digest ?? 0n),
    marks: marks.toString(),
    joined: adjacency.joined,
    variables: [...variables],
    hasSecrets,
    filled: filledNames.size > 0 ? { names: [...filledNames], settings: [...filledSettings] } : undefined,
    leavesNoState: leavesNoState && !script.isTransaction,
  };
}

/** What another tool's markers rule out comes before any other fault, which it may have caused. */
function* skimUnlessRefused(script: Script): Generator<ScriptStatement> {
  const refuse = () => {
    const refusal = script.cut?.refusals[0];
    if (refusal) throw invalidFile(script.path, refusal.line, refusal.text);
  };
  try {
    for (const statement of script.skim()) {
      refuse();
      yield statement;
    }
  } catch (error) {
    refuse();
    throw error;
  }
  refuse();
}

/** The checksum alone, of a file that need not be runnable any more. */
export function fingerprintOf(script: Script): { checksum: string; marks: string } {
  const marks = new Marks();
  let digest = 0n;
  for (const statement of script.skim()) {
    digest = statement.digest;
    marks.add(statement.number, digest);
  }
  return { checksum: formatDigest(digest), marks: marks.toString() };
}

/** Whether the statement may put its text, in any form, into a user variable or a prepared statement. */
function mayKeepText(statement: ScriptStatement): boolean {
  const { kind, traits, variables, head } = statement;
  if (head === "PREPARE") return true;
  if (variables.length === 0 || (kind.effect === "write" && !(traits & Trait.AssignsVariable))) return false;
  return !onlyComparesPlaceholders(asWritten(statement));
}

/** The user variables that a statement names, also inside the text of dynamic SQL. */
function variablesOf({ variables, kind, head }: ScriptStatement): string[] {
  const inside = head === "SET" || dynamicSqlIn(kind) ? variablesInStrings(kind) : [];
  return [...variables, ...inside].filter((name) => name.length <= 64);
}

function unsupported({ head, kind, batch, online }: ScriptStatement): string | undefined {
  if (online && !changesTable(kind) && head !== "EXECUTE" && kind.effect !== "none") return MISPLACED_ONLINE;
  if (head === "XA") return "XA transactions are not supported; use START TRANSACTION";
  const node = /^(COMMIT|ROLLBACK|LOAD)$/.test(headOf(kind)) ? nodeOf(kind) : undefined;
  if (node?.type === "transaction" && node.releases)
    return "RELEASE would close the connection before the migration is recorded; remove that word";
  if (node?.type === "insert" && node.readsLocalFile)
    return "LOAD DATA LOCAL is not supported; use INSERT statements, or a file on the server";
  const write = batch && asBatchable(kind);
  return typeof write === "string" ? `cannot batch this statement: ${write}` : undefined;
}

/** Writes are let through: their bytes may be binary data, so the executor goes by the server's warnings. */
function encodingProblem({ traits, kind }: ScriptStatement): string | undefined {
  if (!(traits & Trait.NotUtf8) || kind.effect === "write") return undefined;
  return "this statement holds text that is not UTF-8; save the file as UTF-8, or declare its encoding with SET NAMES";
}

/** Refuses a transaction that is left open, holds a batch, or would be committed early by one of its statements. */
class TransactionCheck {
  private openedAt: number | undefined;
  private autocommit = true;
  private firstCommit: ScriptStatement | undefined;

  constructor(private readonly script: Script) {}

  add(statement: ScriptStatement): string | undefined {
    const { kind, line, batch } = statement;
    const ends = kind.effect !== "write" && endsTransaction(kind);
    if (ends || batch) this.firstCommit ??= statement;
    if (batch && (this.openedAt !== undefined || !this.autocommit))
      return "a batch commits each step, so it cannot be inside a transaction";
    if (statement.head === "SET" && setsAutocommit(kind)) {
      const value = assignmentsIn(kind).findLast(({ name }) => name === "autocommit")?.literal ?? "";
      this.autocommit = !/^(0|off|false)$/i.test(value);
    }
    if (kind.effect === "begin") this.openedAt = line;
    else if (ends || kind.effect === "opaque") this.openedAt = undefined;
    else if (kind.effect === "write" && !this.autocommit) this.openedAt ??= line;
    return undefined;
  }

  finish(): void {
    const { script, firstCommit, openedAt } = this;
    if (script.cut?.wantsTransactionAt && !firstCommit) script.isTransaction = true;
    if (script.isTransaction && firstCommit) {
      const what = firstCommit.batch
        ? "a batch commits each step"
        : `${firstCommit.head} commits implicitly or ends the transaction`;
      throw invalidFile(
        script.path,
        firstCommit.line,
        `${what}, so -- migrate:transaction cannot make this file all-or-nothing; move the statement to a file of its own`,
      );
    }
    if (openedAt !== undefined) {
      throw invalidFile(
        script.path,
        openedAt,
        "the file ends inside the open transaction that starts here, so its changes would be lost; add COMMIT",
      );
    }
  }
}
