import { QUICK_TO_PARSE } from '../child/bundles.mjs';
import { PAGE_BUNDLE } from '../shell/page-bundle.mjs';

export default [
  // One file starts in a fraction of the time that a hundred do. `ws` stays outside: only `shell` loads it.
  {
    entryPoints: ['packages/cli/src/main.ts'],
    outfile: 'dist/bin/portwarden.js',
    platform: 'node',
    external: ['ws'],
    ...QUICK_TO_PARSE,
  },
  { ...PAGE_BUNDLE, entryPoints: ['packages/shell/src/web/page/sdk.ts'], outfile: 'dist/bundles/portwarden-page.js' },
];
