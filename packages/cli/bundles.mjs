// One file starts in a fraction of the time that a hundred do. `ws` stays outside: only `shell` loads it.
export default [
  { entryPoints: ['packages/cli/src/main.ts'], outfile: 'dist/bin/portwarden.js', platform: 'node', external: ['ws'] },
];
