// TypeScript 7 has no JavaScript API for ts-jest to call, so esbuild strips the types.
const { pathToFileURL } = require('node:url');
const { transformSync } = require('esbuild');

module.exports = {
  process: (source, sourcefile) =>
    transformSync(source, {
      sourcefile,
      loader: 'ts',
      format: 'cjs',
      target: 'node20',
      sourcemap: 'inline',
      supported: { 'dynamic-import': false },
      define: { 'import.meta.url': JSON.stringify(pathToFileURL(sourcefile).href) },
    }),
};
