/** A third less text for Node to read at each launch. Names stay, so stack traces still make sense. */
export const QUICK_TO_PARSE = { minifyWhitespace: true, minifySyntax: true, lineLimit: 200 };

export default [
  {
    entryPoints: ['packages/child/src/launch/runtime.ts'],
    outfile: 'dist/bundles/portwarden-runtime.cjs',
    platform: 'node',
    ...QUICK_TO_PARSE,
  },
];
