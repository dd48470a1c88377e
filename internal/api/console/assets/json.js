// JSON as text. Parsing it would round large numbers, and reorder and merge members.

/** Indenting without end would turn a few kilobytes of brackets into a hundred megabytes. */
const deepestIndent = 24;

/** Splits JSON, even if it is cut short, and leaves out the space between its tokens. */
export const tokensOf = (json) => json.match(/"[^"\\]*(?:\\.?[^"\\]*)*"?|[{}[\],:]|[^\s"{}[\],:]+/g) ?? [];

/** Gives each token with the space that sets it on its line. Strings and literals go through mark. */
export function layOut(tokens, mark = (token) => token) {
  const opens = (token) => token === "{" || token === "[";
  const closes = (token) => token === "}" || token === "]";
  let depth = 0;
  const newline = () => `\n${"  ".repeat(Math.min(depth, deepestIndent))}`;
  return tokens.map((token, i) => {
    if (opens(token)) {
      depth++;
      return closes(tokens[i + 1]) ? token : token + newline();
    }
    if (closes(token)) {
      depth--;
      return opens(tokens[i - 1]) ? token : newline() + token;
    }
    if (token === ",") return token + newline();
    return token === ":" ? ": " : mark(token, tokens[i + 1]);
  });
}

const space = /[ \t\n\r]*/y;
const scalar = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.+-])/y;
const characters = /[^"\\\0-\x1f]*/y;
const escape = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/**
 * Returns the first mistake in JSON, as its offset and the reason, or null if there
 * is none. Browsers word their own messages differently, and not all give a place.
 */
export function firstMistake(text) {
  let at = 0;
  const mistake = (reason) => ({ at, reason });

  function take(pattern) {
    pattern.lastIndex = at;
    const found = pattern.test(text);
    if (found) at = pattern.lastIndex;
    return found;
  }

  function next(character) {
    take(space);
    return text[at] === character && ++at > 0;
  }

  function restOfString() {
    do take(characters);
    while (take(escape));
    if (text[at] === "\\") return mistake("this is not an escape; write a backslash as \\\\");
    if (text[at] === "\n" || at === text.length) return mistake("the string has no closing quote");
    if (text[at] !== '"') return mistake("a control character must be escaped, as a tab is by \\t");
    at++;
    return null;
  }

  function memberName() {
    if (!next('"')) return mistake("expected a name in double quotes");
    return restOfString() ?? (next(":") ? null : mistake("expected a colon"));
  }

  const closers = []; // a stack of its own, as the depth has no limit
  for (;;) {
    let found = closers.at(-1) === "}" && memberName();
    if (found) return found;
    const closer = next("{") ? "}" : next("[") ? "]" : null;
    if (closer && !next(closer)) {
      closers.push(closer);
      continue;
    }
    if (!closer && next('"')) found = restOfString();
    else if (!closer && !take(scalar)) found = mistake(/[-+.\d]/.test(text[at]) ? "this is not a JSON number" : "expected a value");
    if (found) return found;
    while (closers.length && next(closers.at(-1))) closers.pop();
    take(space);
    if (!closers.length) return at === text.length ? null : mistake("there is more after the end of the value");
    if (!next(",")) return mistake(`expected a comma or ${closers.at(-1)}`);
  }
}
