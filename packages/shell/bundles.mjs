import { PAGE_BUNDLE } from './page-bundle.mjs';

export default [
  {
    entryPoints: ['packages/shell/src/worker/main.ts'],
    outfile: 'dist/bundles/portwarden-broker.cjs',
    platform: 'node',
  },
  {
    // A sandboxed preload can require `electron` and next to nothing else.
    entryPoints: ['packages/shell/src/electron/preload.ts'],
    outfile: 'dist/bundles/portwarden-preload.cjs',
    format: 'cjs',
    external: ['electron'],
  },
  {
    ...PAGE_BUNDLE,
    entryPoints: ['packages/shell/src/electron/page.ts'],
    outfile: 'dist/bundles/portwarden-electron-page.js',
    globalName: 'portwarden',
    // Apps see the names of the socket classes.
    keepNames: true,
  },
];
