/**
 * An `up` that is checked now and runs later: when the other databases are checked too, or when its own has been
 * created. No lock is held in between, so it is planned again at its turn, and that plan is held against the first.
 */

import { dirname } from "node:path";
import { MigrateError } from "../../errors.ts";
import type { Operator } from "../../executor/operator.ts";
import type { Folder } from "../../migrations/folder.ts";
import type { Database } from "../../server/database.ts";
import type { Completed } from "../applier.ts";
import { approve } from "../approval/approval.ts";
import { Hooks } from "../hooks.ts";
import type { PlannedMigration } from "../preflight/plan.ts";
import { describeTarget } from "../target.ts";
import { previewUp, type UpOptions, up } from "../up.ts";
import { MessageLog } from "./operator.ts";

export interface Turn {
  applied: Completed[];
  /** Set if this run created the database. */
  created?: true;
}

export class CheckedUp {
  /** The plan to approve, if approval is required and there is work. */
  planText: string | undefined;
  private readonly migrations = new Map<string, { checksum: string; done: number }>();

  private constructor(
    readonly name: string,
    private readonly folder: Folder,
    private readonly options: UpOptions,
    private readonly messages: MessageLog,
  ) {}

  /** Undefined if the database needs nothing. */
  static async of(
    database: Database,
    folder: Folder,
    operator: Operator,
    options: UpOptions,
    messages: MessageLog,
    name: string,
  ): Promise<CheckedUp | undefined> {
    const checked = new CheckedUp(name, folder, options, messages);
    const plan = await previewUp(database, folder, operator, options, () => checked.startPlanning(operator));
    if (!plan) return undefined;
    for (const { name, inspection, earlier } of plan)
      checked.migrations.set(name, { checksum: inspection.checksum, done: earlier?.done ?? 0 });
    if (database.settings.requireApproval && plan.length > 0)
      checked.planText = (await (await import("../approval/plan-text.ts")).planText(database, plan)).join("\n");
    return checked;
  }

  get count(): number {
    return this.migrations.size;
  }

  /** The before hook fires only when work is certain: another run may have done it all since the check. */
  async run(database: Database, operator: Operator, hooks: Hooks): Promise<Turn> {
    if (database.isMissing && this.count > 0) await hooks.before();
    const created = database.isMissing && (await database.create());
    if (created) operator.notice(`Created the database ${database.name}.`);
    const applied = await up(database, this.folder, operator, this.options, {
      startPlanning: () => this.startPlanning(operator),
      runPlan: async (run, plan) => {
        for (const planned of plan) this.refuseIfChanged(planned, database.settings.requireApproval);
        return (await import("../run.ts")).applyPlan(run, plan, hooks);
      },
    }).catch((error) => {
      if (created && error instanceof MigrateError) error.result.created = true;
      throw error;
    });
    return { applied, ...(created && { created }) };
  }

  private startPlanning(operator: Operator): Operator {
    forgetLoadedCode();
    return this.messages.withoutRepeatedMessages(operator, this.name);
  }

  /** Less work than was checked is fine. More is fine only where nobody had to approve it. */
  private refuseIfChanged({ name, file, inspection, earlier }: PlannedMigration, needsApproval: boolean): void {
    const checked = this.migrations.get(name);
    const isEdited = checked !== undefined && checked.checksum !== inspection.checksum;
    const isMore = !checked || (earlier?.done ?? 0) < checked.done;
    if (!isEdited && !(isMore && needsApproval)) return;
    const change = isEdited
      ? "was edited after this run had checked it"
      : "has work to do that was not in the approved plan";
    throw new MigrateError("plan_changed", `${file} ${change}, so nothing was migrated here. Run the command again.`, {
      migration: name,
      file,
    });
  }
}

/** `up --create-database` on one missing database. It is made only after the files are checked and approved. */
export async function createAndUp(
  database: Database,
  folder: Folder,
  operator: Operator,
  options: UpOptions,
): Promise<Turn> {
  const { name, settings } = database;
  const checked = (await CheckedUp.of(database, folder, operator, options, new MessageLog(), name)) as CheckedUp;
  operator.target(describeTarget(settings, [name]));
  if (checked.planText) await approve(operator, `About to apply to ${name}:\n${checked.planText}`, "up", options.yes);
  const hooks = new Hooks(settings, operator, { direction: "up", database: name, planned: checked.count });
  return hooks.around(() => checked.run(database, operator, hooks));
}

/** A code migration or its helper may read DB_NAME as it loads, so each database loads them anew. */
function forgetLoadedCode(): void {
  const ours = `${dirname(Bun.main)}/`;
  for (const path of Object.keys(require.cache))
    if (path.startsWith("/") && !path.startsWith(ours) && !/\/node_modules\/|\.node$/.test(path))
      delete require.cache[path];
}
