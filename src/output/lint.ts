/** Lint findings as text, as JSON, and as annotations for GitHub Actions. */
import { type Finding, INVALID_FILE } from "../lint/lint.ts";
import type { CommandResult } from "./result.ts";
import { type Line, oneLine } from "./terminal.ts";

export function lintResult(findings: Finding[], files: number, annotate: boolean): CommandResult {
  const summary =
    findings.length > 0
      ? `${findings.length} finding(s) in ${files} file(s).${waiverAdvice(findings)}`
      : `No findings in ${files} file(s).`;
  return {
    json: () => ({ findings }),
    text: () => [...findings.map(lineOf), ...(annotate ? findings.map(annotationOf) : []), summary],
    hasFindings: findings.length > 0,
  };
}

function waiverAdvice(findings: Finding[]): string {
  const invalid = findings.filter(({ rule }) => rule === INVALID_FILE).length;
  if (invalid === findings.length) return "";
  return ` To accept one${invalid > 0 ? ` other than ${INVALID_FILE}` : ""}, put \`-- migrate:allow <rule>\` above its statement.`;
}

function lineOf({ rule, file, line, message }: Finding): Line {
  return ["yellow", oneLine(`${file}:${line}: ${rule}:`), oneLine(` ${message}`)];
}

/** A workflow command of GitHub Actions. */
function annotationOf({ rule, file, line, message }: Finding): Line {
  const data = (text: string) => text.replace(/[%\r\n]/g, encodeURIComponent);
  const property = (text: string) => data(text).replace(/[:,]/g, encodeURIComponent);
  return { unbroken: `::error file=${property(file)},line=${line},title=${property(rule)}::${data(message)}` };
}
