// What the two scripts for pages, the Chromium shell's and Electron's, do to stay small.
import { readFileSync } from 'node:fs';
import { transform } from 'esbuild';

/**
 * The tables of messages carry the prose of the protocol document, which no page reads. They come before the file's
 * first function, and no other value in them has a space. A test compares the result with the real tables.
 */
const withoutProse = {
  name: 'without-prose',
  setup(build) {
    build.onLoad({ filter: /protocol[/\\]src[/\\]messages\.ts$/ }, async ({ path }) => {
      // This drops the comments and gives the strings one form.
      const { code } = await transform(readFileSync(path, 'utf8'), { loader: 'ts' });
      const blank = (literal) => (literal.includes(' ') ? '""' : literal);
      const end = code.search(/^(export )?function /m);
      return { contents: code.slice(0, end).replace(/"(?:[^"\\\n]|\\.)*"/g, blank) + code.slice(end) };
    });
  },
};

/** Options for esbuild. */
export const PAGE_BUNDLE = {
  platform: 'browser',
  format: 'iife',
  minify: true,
  plugins: [withoutProse],
  alias: { 'msgpackr/index-no-eval': './packages/shell/src/small-packr.ts' },
};
