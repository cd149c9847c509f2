/** The words for the algorithm that an online statement will use, in a rehearsal and in a dry run. */
import type { Forecast } from "../deploy/dry-run.ts";
import { formatBytes } from "../rehearse/sizes.ts";

const ALGORITHMS = {
  instant: "instant",
  inplace: "in place",
  copy: "the server's online copy",
  shadow: "shadow copy",
  direct: "directly, as there is little or nothing to copy",
};

export function describeAlgorithm({ way, diskBytes, obstacle }: Forecast): string {
  const disk = `about ${formatBytes(diskBytes)} of disk`;
  if (way === "direct" && obstacle)
    return `online: directly, as the table is empty; with rows, a shadow copy would be refused: ${obstacle}`;
  if (way)
    return `online: ${ALGORITHMS[way]}, needs ${diskBytes > 0 ? `${way === "inplace" ? "up to " : ""}${disk}` : "no disk to speak of"}`;
  const otherwise = obstacle ? `it is refused: ${obstacle}` : `a shadow copy, which needs ${disk}`;
  return `online: the server's own way if it has one, or else ${otherwise}`;
}

export function describeCaveats(forecast: Forecast | undefined): string[] {
  return (forecast?.notes ?? []).map((note) => `note: ${note}`);
}
