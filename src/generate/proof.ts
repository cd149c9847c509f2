/** Applies a draft to the scratch database that holds the migrations' schema, and compares what comes of it. */

import type { MigrateError } from "../errors.ts";
import type { Operator } from "../executor/operator.ts";
import { lint } from "../lint/lint.ts";
import { blocksWrites } from "../lint/rules/blocks-writes.ts";
import { migrationAt } from "../migrations/migration.ts";
import type { Direction } from "../migrations/reading/directives.ts";
import { isGalera } from "../online/obstacles.ts";
import { OnlineRehearsal } from "../rehearse/online-rehearsal.ts";
import type { Change } from "../schema/changes/change.ts";
import { compareSchemas } from "../schema/compare.ts";
import type { SchemaObject } from "../schema/model/schema-object.ts";
import { entryAt, replaysOf } from "../scratch/replay.ts";
import type { Sandbox } from "../scratch/sandbox.ts";
import type { Database } from "../server/database.ts";
import { changesTable, classify } from "../sql/classify.ts";
import { modeOf } from "../sql/mode.ts";
import { Span } from "../sql/syntax/span.ts";
import { sqlOf } from "../sql/text.ts";
import type { Workspace } from "./current-schema.ts";
import type { Draft } from "./draft.ts";
import { OnlineChoice } from "./online-choice.ts";
import { withoutValues } from "./placeholders.ts";
import { describeDifference, refusal } from "./refusal.ts";
import { type Side, schemaIn, without } from "./side.ts";

export class Proof {
  constructor(
    private readonly workspace: Workspace,
    private readonly sandbox: Sandbox,
    /** The objects that cannot be built, and stay as they are. */
    private readonly settled: Set<string>,
    /** The file of each object that a repeatable file defines. */
    private readonly repeated: Map<string, string>,
  ) {}

  /** Throws unless the draft leads to the wanted schema, and back. It marks the statements that are to run online. */
  async run(draft: Draft, current: Side, wanted: Side): Promise<void> {
    const repeatables = this.workspace.replays.filter(({ repeatable }) => repeatable);
    const hasChanges = draft.parts.up.length > 0;
    if (hasChanges) await this.apply(draft, "up", current);
    for (const replay of repeatables) {
      const failure = await this.sandbox.run(replay);
      if (failure) throw unproved("up", [`${failure.file}:${failure.line} would fail after it: ${failure.message}`]);
    }
    await this.compare(
      "up",
      wanted,
      hasChanges || repeatables.length > 0 ? await schemaIn(this.sandbox) : current.objects,
    );
    if (!draft.parts.down) return;
    await this.apply(draft, "down", current);
    const goal = { ...current, objects: without(current.objects, this.repeated) };
    await this.compare("down", goal, without(await schemaIn(this.sandbox), this.repeated));
  }

  private async apply(draft: Draft, direction: Direction, current: Side): Promise<void> {
    const { real, scratch, operator } = this.workspace;
    const { skipped } = this.sandbox;
    const alters = (draft.parts[direction] ?? []).filter(isAlter);
    draft.save();
    const flagged = direction === "up" && alters.length > 0 ? this.blockingLines(draft, current) : [];
    const rehearsal = new OnlineRehearsal(real, scratch, await isGalera(scratch.database));
    const choice = new OnlineChoice(rehearsal, new Set(flagged));
    const skippedBefore = skipped.length;
    for (const replay of await draftReplay(real, draft.path, operator, direction)) {
      const failure = await this.sandbox.run(replay, choice);
      if (failure) throw unproved(direction, [`${failure.statement}\n  failed: ${failure.message}`]);
    }
    const untried = skipped
      .slice(skippedBefore)
      .map((each) => `${each.statement}\n  cannot be tried, as ${each.reason}`);
    if (untried.length > 0) throw unproved(direction, untried);
    for (const [at, change] of alters.entries()) {
      const verdict = choice.verdicts[at];
      const obstacle = verdict?.obstacle ?? (verdict?.isOnline ? change.onlineObstacle : undefined);
      if (verdict?.isOnline && !obstacle) draft.online.add(change);
      if (obstacle)
        change.notes = [
          ...(change.notes ?? []),
          `This blocks writes, and cannot run online: ${withoutValues(obstacle)}.`,
        ];
    }
    // Only comments were added. `up` reads some of those too, so the text is checked again.
    draft.save();
    await draftReplay(real, draft.path, operator, direction);
  }

  private async compare(direction: Direction, goal: Side, objects: SchemaObject[]): Promise<void> {
    const { settled, repeated } = this;
    const { datedEvents } = goal;
    const differences = compareSchemas(without(goal.objects, settled), without(objects, settled), { datedEvents });
    const problems = differences.map((difference) => {
      const file = repeated.get(`${difference.type.toUpperCase()} ${difference.name}`);
      return describeDifference(difference) + (file ? `\n  ${file} defines it, so change it there` : "");
    });
    if ((await this.workspace.scratch.charset()) !== goal.charset)
      problems.push("the database's default would still differ");
    if (problems.length > 0) throw unproved(direction, problems);
  }

  /** What `lint` will say of the file, for which it reads the migrations before it. */
  private blockingLines({ path, parts }: Draft, { log }: Side): number[] {
    const draft = migrationAt(path);
    const earlier = this.workspace.replays.filter(({ repeatable }) => !repeatable).map(({ migration }) => migration);
    const tables = log.relativesOf(parts.up.flatMap(({ sql }) => Span.of(sqlOf(sql, modeOf())).names));
    const findings = lint([...earlier, draft], (each) => each === draft, tables);
    return findings.filter(({ rule }) => rule === blocksWrites.name).map(({ line }) => line);
  }
}

function isAlter({ sql }: Change): boolean {
  return changesTable(classify(sqlOf(sql, modeOf())));
}

function unproved(direction: Direction, problems: string[]): MigrateError {
  const part = direction === "up" ? "The migration" : "The down part";
  const remedy = direction === "up" ? "Write that change by hand" : "Run this with MIGRATE_ALLOW_DOWN off";
  return refusal("unproved", `${part} did not hold on the scratch database`, problems, remedy);
}

/** A file that `up` or `down` is yet to run, under the server's settings as they are. */
function draftReplay(database: Database, path: string, operator: Operator, direction: Direction) {
  return replaysOf(database, [entryAt(path)], operator, { direction, liftsSettings: false });
}
