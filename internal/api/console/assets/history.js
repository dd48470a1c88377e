// Turns a bucket's running totals into what happened between two looks.

export const keptSeconds = 300;
// Over a longer silence, an average would pass for a measurement.
const longestStepSeconds = 15;

export class History {
  /** Each has its time in seconds. A value that is missing leaves a gap in its plot. */
  samples = [];
  /** The seqnos that each vbucket has gained a second. */
  vbucketRates = [];
  #last = null;

  add(status) {
    const last = this.#last;
    const time = Date.parse(status.time) / 1000;
    const elapsed = last ? time - Date.parse(last.time) / 1000 : 0;
    const continues = elapsed > 0 && elapsed <= longestStepSeconds && last.opened === status.opened;
    this.#last = status;
    this.samples = this.samples.filter((s) => s.time >= time - keptSeconds && s.time < time);
    this.vbucketRates = status.vbuckets.map((vb, id) => (continues ? Math.max(0, vb.high_seqno - last.vbuckets[id].high_seqno) / elapsed : 0));
    if (!continues) {
      this.samples.push({ time });
      return;
    }
    this.samples.push({
      time,
      reads: (status.reads - last.reads) / elapsed,
      writes: (status.writes - last.writes) / elapsed,
      median: quantile(0.5, last.latency, status.latency),
      p99: quantile(0.99, last.latency, status.latency),
      backlog: status.backlog_items,
    });
  }
}

/** Estimates a quantile of what a cumulative histogram gained, as Prometheus does. */
export function quantile(q, before, after) {
  const rank = q * (after.total - before.total);
  if (rank <= 0) return undefined;
  let below = 0;
  let floor = 0;
  for (const [i, bound] of after.bounds_seconds.entries()) {
    const upTo = after.counts[i] - before.counts[i];
    if (upTo >= rank) return floor + ((bound - floor) * (rank - below)) / (upTo - below);
    [below, floor] = [upTo, bound];
  }
  return floor;
}
