// Numbers as people read them.

const whole = new Intl.NumberFormat("en");
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const threeDigits = (n) => Number(n.toPrecision(3));

export const count = (n) => whole.format(n);

export const short = (n) => compact.format(Math.round(n * 10) / 10).replace("K", "k");

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

export function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  let unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${n >= 100 ? Math.round(n) : threeDigits(n)} ${units[unit]}`;
}

export function latency(seconds) {
  const s = threeDigits(seconds);
  if (s === 0) return "0";
  if (s < 1e-3) return `${threeDigits(s * 1e6)} µs`;
  return s < 1 ? `${threeDigits(s * 1e3)} ms` : `${s} s`;
}

/** Gives the two largest units, as in "3 h 12 min". */
export function duration(seconds) {
  const s = Math.floor(seconds);
  const parts = [[Math.floor(s / 86400), "d"], [Math.floor(s / 3600) % 24, "h"], [Math.floor(s / 60) % 60, "min"], [s % 60, "s"]];
  const first = parts.findIndex(([n]) => n > 0);
  if (first < 0) return "0 s";
  return parts.slice(first, first + 2).filter(([n]) => n > 0).map((part) => part.join(" ")).join(" ");
}
