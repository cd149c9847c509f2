/** Keeps the messages of a run on many databases readable: each names its database, and none is repeated. */

import type { Operator } from "../../executor/operator.ts";

export function operatorFor(operator: Operator, database: string): Operator {
  return changed(operator, {
    notice: (text) => operator.notice(`${database}: ${text}`),
    warn: (text) => operator.warn(`${database}: ${text}`),
    planned: (count, direction) => operator.planned(count, direction, database),
    progress: (progress) => operator.progress(progress && { ...progress, database }),
  });
}

/** Files are checked for each database, and more than once. A warning is about a file, a notice about a database. */
export class MessageLog {
  private readonly texts = new Set<string>();

  withoutRepeatedMessages(operator: Operator, database: string): Operator {
    const isNew = (key: string) => this.texts.size < this.texts.add(key).size;
    return changed(operator, {
      notice: (text) => isNew(`${database}\0${text}`) && operator.notice(text),
      warn: (text) => isNew(text) && operator.warn(text),
    });
  }
}

function changed(operator: Operator, changes: Partial<Operator>): Operator {
  return {
    signal: operator.signal,
    get progressIntervalMs() {
      return operator.progressIntervalMs;
    },
    notice: operator.notice.bind(operator),
    warn: operator.warn.bind(operator),
    target: operator.target.bind(operator),
    planned: operator.planned.bind(operator),
    started: operator.started.bind(operator),
    progress: operator.progress.bind(operator),
    confirm: operator.confirm.bind(operator),
    ...changes,
  };
}
