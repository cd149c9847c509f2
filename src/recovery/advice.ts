/** The wording of the report on a stopped migration: what happened, what took effect, and the commands to go on. */

import { shellWord } from "../config/suggest.ts";
import type { Header } from "../records/journal-entry.ts";
import type { Difference } from "../sql/checksum.ts";
import { describeCopy } from "./copy-report.ts";
import type { Recovery } from "./doubt.ts";

export function describeDifference({ from, to }: Difference): string {
  return from >= to ? `statement ${from}` : `one of statements ${from} to ${to}`;
}

/** What happened, what has taken effect, and the commands to go on. `flags` repeats the shared flags of this call. */
export function describeRecovery(recovery: Recovery, flags: string, statementStart?: string): string[] {
  const { code, copy } = recovery;
  const { next, otherwise = [] } = nextSteps(recovery, flags);
  return [
    ...(code ? codeFacts(recovery) : sqlFacts(recovery, statementStart)),
    ...(copy ? describeCopy(copy) : []),
    ...next,
    ...otherwise,
  ];
}

/** The lines that say what to do next, and those for what can be done instead. */
export function nextSteps(recovery: Recovery, flags: string): { next: string[]; otherwise?: string[] } {
  const { name, direction, doubt, code, copy } = recovery;
  const resolve = (flag: string) => `migrate resolve ${shellWord(name)} --${flag}${flags}`;
  const resume = resumeCommand(recovery, flags);
  const [finished, undone] = direction === "up" ? ["applied", "pending"] : ["pending", "applied"];
  const isSwapped = copy?.phase === "swapped";
  const undoing = !copy
    ? "you undid it"
    : isSwapped
      ? "you undid it, the swapped change too"
      : "gives the copy up and removes it; you undid all before it";
  const byHand = [
    "Or settle it by hand:",
    `  ${resolve(finished)}  (you finished it)`,
    `  ${resolve(undone)}  (${undoing})`,
  ];
  const rerun = `  ${resolve("statement-not-run")}  (run the code again with \`${direction} --resume\`; ${copy ? "its copy and " : ""}its batches keep their positions)`;
  if (code && !code.canResume) {
    return {
      next: ["Code cannot be resumed by statement. Finish or undo its changes by hand, then:", ...byHand.slice(1)],
      otherwise: copy || recovery.batchRows !== undefined || recovery.done > 0 ? [rerun] : [],
    };
  }
  const goOn = isSwapped ? "To remove what is left and go on, run:" : "To go on, fix the cause and run:";
  if (!doubt) return { next: [goOn, `  ${resume}`], otherwise: [...byHand, ...(code && copy ? [rerun] : [])] };
  if (doubt.several) {
    return {
      next: ["Undo the writes of that transaction by hand, then:", `  ${resolve("statement-not-run")}`, `  ${resume}`],
      otherwise: byHand,
    };
  }
  return {
    next: [
      `Look at the database, say whether statement ${doubt.statement} ran, then resume:`,
      `  ${resolve("statement-ran")}`,
      `  ${resolve("statement-not-run")}`,
      `  ${resume}`,
    ],
  };
}

export function resumeCommand({ direction, through }: Pick<Header, "direction" | "through">, flags: string): string {
  return `migrate ${direction} --resume${through === undefined ? "" : ` ${shellWord(through)}`}${flags}`;
}

export function describeUnjournalled(name: string, flags: string): string[] {
  return [
    "It has no journal (another tool or a person marked it), so how far it got is unknown.",
    "Compare the database with the file, finish or undo it by hand, then:",
    `  migrate resolve ${shellWord(name)} --applied${flags}  (you finished it)`,
    `  migrate resolve ${shellWord(name)} --pending${flags}  (you undid it)`,
  ];
}

const VERBS = { failed: "failed", interrupted: "was interrupted", lost: "lost its connection" };

function sqlFacts(
  { file, total, done, failure, doubt, batchRows, direction, copy }: Recovery,
  statementStart?: string,
): string[] {
  const part = direction === "down" ? " (down)" : "";
  const lines = failure
    ? [
        `${file}:${failure.line}: statement ${failure.statement} of ${total} ${VERBS[failure.outcome]}${part}`,
        ...(statementStart ? [`  ${statementStart}`] : []),
        `  ${failure.message}`,
      ]
    : [
        `${file}: the run ended ${done >= total ? "after its last statement" : `at statement ${done + 1} of ${total}`}${part} without recording why`,
      ];
  const effective = copy?.phase === "swapped" ? done + 1 : done;
  const effect =
    effective === 0
      ? doubt || batchRows || copy?.phase === "swap"
        ? "No earlier statement has"
        : "No statement has"
      : effective === 1
        ? "Statement 1 has"
        : `Statements 1-${effective} have`;
  lines.push(`${effect} taken effect.`);
  if (batchRows !== undefined)
    lines.push(`Statement ${done + 1} is a batch, done for the first ${batchRows} rows of its table.`);
  if (failure && failure.statement > done + 1 && !doubt)
    lines.push(`What ran after that was rolled back; a resume starts at statement ${done + 1}.`);
  if (doubt)
    lines.push(
      `Statement ${doubt.statement} of ${total} (${file}:${doubt.line}) is in doubt${doubt.several ? ", with later ones" : ""}: ${doubt.reason}.`,
    );
  return lines;
}

function codeFacts({ file, failure, code, done, batchRows, copy }: Recovery): string[] {
  const { count = 0, recent = [] } = code ?? {};
  const lines = [
    failure
      ? `${failure.file ?? file}:${failure.line}: ${failure.message}`
      : `${file}: the run ended without recording why`,
  ];
  if (count === 0)
    lines.push(
      `It had run no statement that changes anything, batches ${copy ? "and its online statement " : ""}aside.`,
    );
  else
    lines.push(
      `It had run ${count} changing statement(s)${count > recent.length ? `, the last ${recent.length} of them` : ""}:`,
      ...recent.map((sql) => `  ${sql}`),
    );
  if (count > 0 && !failure) lines.push("The last may not have finished, and others may have followed it.");
  if (done > 0 || batchRows !== undefined)
    lines.push(
      `${done} batch(es) are done${batchRows === undefined ? "" : `, and the first ${batchRows} rows of the next`}.`,
    );
  return lines;
}
